"""What an unbalanced current does to a shorted motor, and how much of each limit it takes.

The short sees only the voltage along its own axis. All works on arrays and CasADi symbols.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from isc_opt._maths import ONE, TINY, Real, Vec, interpolate, maximum, sqrt
from isc_opt.machine import admittance
from isc_opt.machine.admittance import Admittance
from isc_opt.machine.connection import line_axes, zero_sequence_share
from isc_opt.machine.parameters import Motor
from isc_opt.machine.thermal import Losses, ShortedTurns
from isc_opt.references.limits import Limits
from isc_opt.references.unbalanced.waves import Harmonics, Waves, along, in_dq, turned

ANGLES = 32  # in a half turn, where a crest has no closed form: it is then missed by 0.2 % at most
_ORDERS = (1, 3)  # of the fault current
_OVERHEATED = 1.5  # of the rise to t_max
_WARMING_STEPS = 3  # each leaves under a third of the error in the winding's temperature


@dataclass(frozen=True)
class Short:
    """At the speed of the operating point, and at the motor file's R_s."""

    admittance: Admittance
    mu: Real  # the shorted share of a branch's turns, which only the heat depends on
    swings: bool  # whether the harmonics of a salient rotor's L_f count in its loss and torque


@dataclass(frozen=True)
class Steady:
    """A periodic operating point."""

    motor: Motor
    waves: Waves
    omega_e: Real  # rad/s
    short: Short
    r_s_ratio: Real = 1.0  # R_s over the motor file's

    @property
    def r_s(self) -> Real:
        """Ohm."""
        return self.motor.r_s * self.r_s_ratio

    @cached_property
    def voltage(self) -> Harmonics:
        """V."""
        return self.waves.voltage(self.r_s, self.omega_e)

    @cached_property
    def _turns(self) -> ShortedTurns:
        """With X / R for tau_f. Only their copper warms with the winding."""
        (conductance, x_over_r), mu = self.short.admittance, self.short.mu
        direct = conductance * (1 + x_over_r * x_over_r)
        cold = ShortedTurns.of(self.motor, self.motor.r_s, direct, x_over_r, mu)
        less = 1 / (1 + (self.r_s_ratio - 1) * cold.copper)
        copper, contact = cold.copper * self.r_s_ratio * less, cold.contact * less * less
        return ShortedTurns(self.r_s, direct * less, x_over_r * less, copper, contact)

    @cached_property
    def _admittance(self) -> Admittance:
        x_over_r = self._turns.tau_f
        return Admittance(self._turns.conductance / (1 + x_over_r * x_over_r), x_over_r)

    @cached_property
    def _phase_current(self) -> list[Vec]:
        """The first and third harmonic of the shorted winding's fault-free current, A."""
        return [along(self.waves.current, ONE, order) for order in _ORDERS]

    def _drive(self, swings: bool) -> list[Vec]:
        """The first and third harmonic of y over the admittance at omega_e, V."""
        first, third = (along(self.voltage, ONE, order) for order in _ORDERS)
        unit = self._admittance._replace(conductance=1.0)
        third = third * (unit.at_third_harmonic.value / unit.value)
        if not swings:
            return [first, third]
        first, own = (y / unit.value for y in admittance.loop_currents(self.motor, unit, first))
        return [first, third + own]

    def fault_current(self, swings: bool) -> list[Vec]:
        """The first and third harmonic of y = mu i_f, A."""
        return [u * self._admittance.value for u in self._drive(swings)]

    @cached_property
    def largest_fault_current(self) -> list[Vec]:
        """The same, as the limits on the peak and the segment take it."""
        return [
            u * admittance.upper_bound(self.motor, self._admittance) for u in self._drive(False)
        ]

    @cached_property
    def torque(self) -> Real:
        """The mean in the air gap, Nm."""
        mean = self.waves.torque(self.motor.pole_pairs)[0]
        if not self.short.swings:
            return mean
        return mean + admittance.loop_torque(self.motor, *self.fault_current(True))

    @property
    def ripple(self) -> Vec:
        """The phasor at 2 omega_e of the fault-free current's torque, Nm."""
        return self.waves.torque(self.motor.pole_pairs)[1]

    @cached_property
    def losses(self) -> Losses:
        (res, hot), drive = self._turns.forms(1.0), self._drive(self.short.swings)
        p_res = res.ii * self.waves.mean_square + res.uu * sum(u.abs2() for u in drive)
        return Losses(p_res, sum(map(hot.at, self._phase_current, drive)))

    @property
    def _flux_squared(self) -> Real:
        """The mean square of the air-gap voltage over omega_e^2, Wb^2."""
        return sum(order * order * flux.abs2() for order, flux in self.waves.flux.items())

    @property
    def p_iron(self) -> Real:
        """W; zero for a motor with no r_fe."""
        return 1.5 * self.omega_e**2 * self._flux_squared / (self.motor.r_fe or math.inf)

    @property
    def drag(self) -> Real:
        """The torque that the iron loss takes, Nm."""
        per_speed = 1.5 * self.motor.pole_pairs / (self.motor.r_fe or math.inf)
        return per_speed * self.omega_e * self._flux_squared

    def p_segment(self, y: list[Vec]) -> Real:
        """W, in the shorted coil and its short, at these harmonics of the fault current."""
        motor, short = self.motor, self._admittance
        # No short has less resistance than a whole coil with R_sc = 0, whatever an estimate says.
        least = self.r_s * (motor.n_p * (motor.n_s - 1) + zero_sequence_share(motor.connection))
        resistance = maximum(short.conductance / (short.value.abs2() + TINY), least)
        p_loop = 0.5 * resistance * sum(part.abs2() for part in y)
        pairs = list(zip(self._phase_current, y, strict=True))
        return admittance.segment_loss(motor, self.r_s, pairs, p_loop)

    def peaks_squared(self, y: list[Vec], angles: int = ANGLES) -> list[Real]:
        """The largest is the square of the inverter's peak phase current, A^2."""
        squares = []
        for axis in line_axes(self.motor.connection):
            first, third = (
                along(self.waves.current, axis, order) + part * (2 / 3 * axis.re)
                for order, part in zip(_ORDERS, y, strict=True)
            )
            squares += crests_squared(first, third if self.motor.salient else None, angles)
        return squares

    def voltages_squared(self, angles: int | None) -> list[Real]:
        """The largest is the square of the voltage's peak, V^2. No `angles` is the closed form."""
        u = self.voltage
        if len(u) == 1:
            return [u[1].abs2()]
        if angles is None and not self.motor.salient:
            return [sum(sqrt(part.abs2() + TINY) for part in u.values()) ** 2]
        # This polygon encloses the path between the angles.
        angles = angles or ANGLES
        wider = {k: v * (1.0 if k == 1 else 1 / math.cos(math.pi / angles)) for k, v in u.items()}
        return [in_dq(wider, math.pi * k / angles).abs2() for k in range(angles)]

    def usage(
        self, limits: Limits, u_max: Real, heated: bool, angles: int | None = None
    ) -> dict[str, list[Real]]:
        """Of each constraint: 1 on the limit. If `heated`, the default loss limit is left out."""
        motor, y = self.motor, self.largest_fault_current
        usage = {
            "current": [self.waves.mean_square / limits.i_max**2],
            "voltage": [square / u_max**2 for square in self.voltages_squared(angles)],
        }
        if motor.p_res_limit or not heated:
            usage["loss"] = [self.losses.p_res / limits.p_res_max]
        if motor.i_peak_max:
            squares = self.peaks_squared(y, angles or ANGLES)
            usage["peak"] = [square / limits.i_peak_max**2 for square in squares]
        if motor.p_segment_max:
            usage["segment"] = [self.p_segment(y) / limits.p_segment_max]
        return usage

    def warmed(self) -> "Steady":
        """With R_s at the temperature at which the winding settles.

        Far over the limit, it is that at which the hot spot passes `_OVERHEATED`. Otherwise the
        least harm would be to heat the whole winding, so that the short draws less.
        """
        thermal, point = self.motor.thermal, self
        assert thermal
        t_winding = thermal.t_max
        for _ in range(_WARMING_STEPS + 1):
            point = replace(self, r_s_ratio=thermal.r_s_ratio(t_winding))
            rises = point.temperature_usage()
            cut = (1 + sum((rise / _OVERHEATED) ** 16 for rise in rises)) ** (-1 / 16)
            t_winding = interpolate(thermal.t_coolant, thermal.t_max, rises[0] * cut)
        return point

    def temperature_usage(self) -> list[Real]:
        """The settled rise of the winding and of the shorted turns, over that to t_max."""
        thermal = self.motor.thermal
        assert thermal
        t_winding, excess = thermal.settled(self.losses)
        rise = thermal.t_max - thermal.t_coolant
        return [(t - thermal.t_coolant) / rise for t in (t_winding, t_winding + excess)]


def crests_squared(first: Vec, third: Vec | None, angles: int = ANGLES) -> list[Real]:
    """The largest is the square of the peak of a phasor and its third harmonic."""
    if third is None:
        return [first.abs2()]
    thetas = (math.pi * k / angles for k in range(angles))
    return [(turned(first, theta).re + turned(third, 3 * theta).re) ** 2 for theta in thetas]
