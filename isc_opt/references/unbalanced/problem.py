"""The problem as both solvers see it: the limits in their order, each as rows that must be <= 0."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.blocks.records import flatten
from isc_opt.machine import admittance
from isc_opt.machine.admittance import Admittance
from isc_opt.machine.parameters import Motor
from isc_opt.references.limits import Limits
from isc_opt.references.problem import Requests, i_d_range
from isc_opt.references.unbalanced.model import Short, Steady
from isc_opt.references.unbalanced.waves import Waves

_LEAST_MU = 1e-9  # so few turns that `ShortedTurns` takes the bolted short
_FARTHEST = 10.0  # of the rated torque: a request that no motor meets


class Rank(IntEnum):
    """Where not all can be met, the later ones give way first."""

    VOLTAGE = 0
    PEAK = 1
    LOSS = 2  # with the mean square of the current, and the temperature
    SEGMENT = 3
    DIRECTION = 4  # the torque is not against the request
    RIPPLE = 5
    REQUEST = 6
    COST = 7  # the least ripple, and with none, the least loss


RANKS = {
    "voltage": Rank.VOLTAGE,
    "peak": Rank.PEAK,
    "current": Rank.LOSS,
    "loss": Rank.LOSS,
    "temperature": Rank.LOSS,
    "segment": Rank.SEGMENT,
}


@dataclass(frozen=True)
class Given:
    """What differs between the requests, as arrays or as symbols."""

    omega_e: Real  # rad/s
    u_max: Real  # V
    conductance: Real  # S
    x_over_r: Real
    mu: Real
    i_max: Real  # A
    p_res_max: Real  # W
    i_peak_max: Real  # A
    p_segment_max: Real  # W
    ripple_max: Real  # of the rated torque
    request: Real  # of the rated torque
    side: Real  # 1 if the torque must rise to the request, and -1 if it must fall to it

    @staticmethod
    def of(motor: Motor, requests: Requests, ripple_max: Real) -> "Given":
        """`ripple_max` is in Nm. For a bare G_f, the short is the hottest that has it."""
        omega_e, fault, rated = requests.omega_e, requests.fault, motor.torque_rated
        short, mu = requests.admittance(motor), 1 / (motor.n_s * (motor.turns or np.inf))
        if fault is not None:
            mu = fault.sigma / motor.n_s
            short = admittance.of_fault(motor, fault, omega_e) if motor.salient else short
        request = np.clip(requests.torque / rated, -_FARTHEST, _FARTHEST)
        side = np.where(np.where(request == 0, omega_e, request) < 0, -1.0, 1.0)
        short_values = *short, np.maximum(mu, _LEAST_MU)
        rest = *flatten(requests.limits), ripple_max / rated, request, side
        return Given(*np.broadcast_arrays(omega_e, requests.u_max, *short_values, *rest))

    @staticmethod
    def symbols() -> "Given":
        return Given(*(ca.SX.sym(item.name) for item in fields(Given)))

    @property
    def values(self) -> list[Real]:
        return list(vars(self).values())

    @property
    def limits(self) -> Limits:
        return Limits(self.i_max, self.p_res_max, self.i_peak_max, self.p_segment_max)

    def at(self, rows: Real) -> "Given":
        return Given(*(value[rows] for value in self.values))

    def toward(self, side: Array) -> "Given":
        return replace(self, side=side)


class Problem(NamedTuple):
    """What is the same for all requests. Its unknowns are i_p and i_n, over I_max."""

    motor: Motor
    heated: bool  # whether the settled temperature is a limit, with R_s following it
    swings: bool  # as in `Short`
    balanced: bool = False  # whether i_n is held at zero

    @property
    def size(self) -> int:
        return 2 if self.balanced else 4

    def currents(self, x: Real) -> tuple[Vec, Vec | None]:
        """i_p and i_n, A."""
        i_max = self.motor.i_max
        return Vec(x[0], x[1]) * i_max, None if self.balanced else Vec(x[2], x[3]) * i_max

    def steady(self, waves: Waves, given: Given) -> Steady:
        short = Short(Admittance(given.conductance, given.x_over_r), given.mu, self.swings)
        point = Steady(self.motor, waves, given.omega_e, short)
        return point.warmed() if self.heated else point

    def usage(
        self, point: Steady, given: Given, angles: int | None = None
    ) -> dict[str, list[Real]]:
        usage = point.usage(given.limits, given.u_max, self.heated, angles)
        return usage | ({"temperature": point.temperature_usage()} if self.heated else {})

    def rows(self, waves: Waves, given: Given, angles: int | None = None) -> dict[Rank, list[Real]]:
        """By how much each limit is passed, per unit. A rank with no limit is left out."""
        motor, point = self.motor, self.steady(waves, given)
        rows: dict[Rank, list[Real]] = {rank: [] for rank in Rank}
        for name, terms in self.usage(point, given, angles).items():
            rows[RANKS[name]] += [term - 1 for term in terms]
        for sign, end in zip((-1, 1), i_d_range(motor, motor.i_max), strict=True):
            if abs(end) < motor.i_max:
                rows[Rank.LOSS].append(sign * (waves.current[1].re - end) / motor.i_max)
        torque = point.torque / motor.torque_rated
        sign = (given.request > 0) * 1.0 - (given.request < 0) * 1.0
        rows[Rank.DIRECTION] = [sign * sign - 1 - sign * torque]  # nothing is against zero
        rows[Rank.REQUEST] = [given.side * (given.request - torque)]
        if self.balanced:
            rows[Rank.COST] = [(point.losses.p_res + point.p_iron) / motor.p_res_rated]
        else:
            ripple = point.ripple.abs2() / motor.torque_rated**2
            rows[Rank.RIPPLE], rows[Rank.COST] = [ripple - given.ripple_max**2], [ripple]
        return {rank: terms for rank, terms in rows.items() if terms}
