"""The reference problem and its answer, as both solvers see them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isc_opt._errors import InputError
from isc_opt._maths import Array, Vec
from isc_opt.machine import fault as fault_model
from isc_opt.machine import steady
from isc_opt.machine.admittance import Admittance, conductance_of_g_f, milder_lag
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor

Strategy = Literal["isc-aware", "harmonic", "mtpa", "mtpv"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
LIMITS = ("current", "voltage", "loss", "peak", "segment")
ACTIVE_TOLERANCE = 1e-6  # of a limit's square
REACH_TOLERANCE = 1e-9  # of I_max: a request this close to the envelope is met


class Status(IntEnum):
    OK = 0
    DERATED = 1
    INFEASIBLE = 2


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, got {value!r}")


def minimises_loss(strategy: Strategy) -> bool:
    """The other strategies are baselines, with the current and voltage limits only."""
    return strategy in ("isc-aware", "harmonic")


def unshaped(strategy: Strategy) -> Strategy:
    """The strategy with constant currents: harmonic is isc-aware at an equivalent G_f."""
    return "isc-aware" if strategy == "harmonic" else strategy


def needs_search(motor: Motor, strategy: Strategy) -> str:
    """What takes the problem beyond the paper's three discs; empty if nothing does."""
    if motor.salient:
        return "a salient motor (l_d and l_q differ)"
    keys = [key for key in ("i_peak_max", "p_segment_max", "r_fe") if getattr(motor, key)]
    return f"a motor with {' and '.join(keys)}" if keys and minimises_loss(strategy) else ""


def strategies_of(motor: Motor) -> list[Strategy]:
    return [name for name in STRATEGIES if name != "harmonic" or not needs_search(motor, name)]


def check_strategy(motor: Motor, strategy: Strategy, closed_form: bool = False) -> None:
    """Refuse a strategy, or its closed form, that does not apply to the motor."""
    check_choice("strategy", strategy, STRATEGIES)
    reason = needs_search(motor, strategy)
    if strategy not in strategies_of(motor):
        raise InputError(f"the harmonic strategy does not apply to {reason}; use isc-aware")
    if closed_form and reason:
        raise InputError(f"the closed form does not apply to {reason}; use the NLP and its tables")


def has_mtpv_region(motor: Motor) -> bool:
    """Whether the MTPV line lies inside the current limit at every speed."""
    return motor.lambda_pm < motor.l_eq * motor.i_max


@dataclass(frozen=True)
class Requests:
    """Operating points to solve, as flat arrays of one length."""

    omega_e: Array  # rad/s
    torque: Array  # Nm
    g_f: Array
    u_max: Array  # V
    fault: Fault | None = None  # the shorts behind g_f, where they are known

    @staticmethod
    def of(
        motor: Motor,
        omega_e: ArrayLike,
        torque: ArrayLike,
        severity: Fault | ArrayLike,
        u_dc: ArrayLike | None = None,
    ) -> "Requests":
        """Broadcast the arguments. `severity` is a fault, or G_f itself."""
        given = (severity.sigma, severity.r_sc) if isinstance(severity, Fault) else (severity,)
        arrays = np.broadcast_arrays(omega_e, torque, motor.u_dc if u_dc is None else u_dc, *given)
        speed, request, link, *rest = (np.ravel(array).astype(float) for array in arrays)
        fault = Fault(rest[0], rest[1]) if isinstance(severity, Fault) else None
        g_f = fault_model.g_f(motor, fault, speed) if fault else rest[0]
        return Requests(speed, request, g_f, motor.voltage_gain * link, fault)

    def admittance(self, motor: Motor) -> Admittance:
        """For a bare G_f, that of the milder of the two shorts which have it."""
        conductance = conductance_of_g_f(self.g_f, self.omega_e, motor.r_s, motor.l_eq)
        if self.fault is None:
            l_per_mu = fault_model.l_f_per_mu(motor)
            return Admittance(conductance, milder_lag(conductance, self.omega_e, l_per_mu))
        loop = fault_model.fault_loop(motor, self.fault)
        return Admittance(conductance, self.omega_e * loop.time_constant)


@dataclass(frozen=True)
class Solutions:
    """One answer for each request. An infeasible one holds the least harmful current."""

    status: NDArray[np.int64]
    i_d_h: Array  # A
    i_q_h: Array  # A
    torque: Array  # Nm
    p_res: Array  # W
    usage: Array  # a row for each of the first LIMITS: 1 on it, and quadratic in the current
    shape: Vec  # A: i_d_h also holds re cos 2 (theta_e + phi) + im sin 2 (theta_e + phi)

    @staticmethod
    def of(
        motor: Motor,
        status: NDArray[np.int64],
        i_h: Vec,
        usage: Array,
        torque: Array | None = None,
        shape: Vec | None = None,
    ) -> "Solutions":
        torque = steady.torque(motor, i_h) if torque is None else torque
        shape = shape or Vec(np.zeros(len(status)), np.zeros(len(status)))
        i_d_h, i_q_h, made = i_h.re + 0.0, i_h.im + 0.0, torque + 0.0  # no negative zeros
        return Solutions(status, i_d_h, i_q_h, made, motor.p_res_max * usage[2], usage, shape)

    @property
    def i_h(self) -> Vec:
        return Vec(self.i_d_h, self.i_q_h)

    @property
    def active(self) -> NDArray[np.bool_]:
        """Whether each of LIMITS is reached or passed, by row."""
        return self.usage >= 1 - ACTIVE_TOLERANCE
