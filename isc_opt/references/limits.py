"""Every limit as a quadratic form of the dq current and voltage, which is 1 on the limit."""

from typing import NamedTuple

from isc_opt._maths import (
    ONE,
    PHASE_AXES,
    TINY,
    Real,
    Vec,
    maximum,
)
from isc_opt.machine.admittance import Admittance, l_f_swing
from isc_opt.machine.parameters import Motor
from isc_opt.machine.steady import Constants, voltage, winding_drop
from isc_opt.references.problem import Strategy, minimises_loss


class Point(NamedTuple):
    """An operating point, or a direction."""

    i: Vec  # A
    u: Vec  # V


class Form(NamedTuple):
    """i2 |i|^2 + u2 |u|^2 + 2 Re(cross u conj(i))."""

    i2: Real = 0.0
    u2: Real = 0.0
    cross: Vec | None = None

    def pair(self, a: Point, b: Point) -> Real:
        """The value at a = b, and half the slope at a along b."""
        value = self.i2 * a.i.dot(b.i) + self.u2 * a.u.dot(b.u)
        if self.cross is None:
            return value
        return value + (self.cross * (a.u * b.i.conj() + b.u * a.i.conj())).re

    def times(self, factor: Real) -> "Form":
        return Form(self.i2 * factor, self.u2 * factor, self.cross and self.cross * factor)


def phase_forms(y_per_u: Vec) -> list[Form]:
    """The squared amplitude of each of the inverter's phase currents, A^2."""
    shares = [ONE * (2 / 3), *(axis * (-1 / 3) for axis in PHASE_AXES[1:])]
    return [Form(1.0, share.abs2() * y_per_u.abs2(), share * y_per_u) for share in shares]


def segment_form(r_s: Real, n_p: Real, n_s: Real, y_per_u: Vec) -> Form:
    """The mean loss in the shorted coil and its short, W: [pseg_res], free of sigma and R_sc."""
    own, y2 = 1 - 1 / (3 * n_p), y_per_u.abs2()
    # No short has less resistance than a whole coil with R_sc = 0, whatever an estimate says.
    loop = maximum(y_per_u.re, r_s * (n_p * (n_s - 1) + 1 / 3) * y2)
    spared = r_s * (own / n_s - 1)
    return Form(r_s / (n_p * n_s), loop + n_p * own * spared * y2, y_per_u * spared).times(0.5)


def hardware_admittance(motor: Motor, short: Admittance) -> Vec:
    """S. On a salient motor it is raised to cover the swing of L_f and its third harmonic."""
    return short.value * (1 + abs(l_f_swing(motor)))


class Problem(NamedTuple):
    """The reference problem at one speed and fault."""

    c: Constants
    omega_e: Real
    limits: dict[str, list[Form]]  # by the names of LIMITS
    objective: Form

    @property
    def forms(self) -> list[Form]:
        return [form for forms in self.limits.values() for form in forms]

    def at(self, i_h: Vec) -> Point:
        return Point(i_h, voltage(self.c, i_h, self.omega_e))

    def along(self, step: Vec) -> Point:
        return Point(step, winding_drop(self.c, step, self.omega_e))


def pose(
    motor: Motor,
    c: Constants,
    strategy: Strategy,
    omega_e: Real,
    u_max: Real,
    short: Admittance,
    heat: Real = 1.0,
) -> Problem:
    """`motor` says which limits there are, and `c` gives their values. `heat` scales R_s."""
    loss = Form(1.5 * c.r_s, 0.5 * short.conductance).times(1 / c.p_res_max)
    limits = {
        "current": [Form(i2=1 / (c.i_max * c.i_max))],
        "voltage": [Form(u2=1 / (u_max * u_max + 1e-12 * c.u_dc * c.u_dc))],
    }
    if not minimises_loss(strategy):
        return Problem(
            c, omega_e, limits, limits["current" if strategy == "mtpa" else "voltage"][0]
        )
    limits["loss"] = [loss]
    y_per_u = hardware_admittance(motor, short) * heat
    if motor.i_peak_max:
        limits["peak"] = [f.times(1 / (c.i_peak_max * c.i_peak_max)) for f in phase_forms(y_per_u)]
    if motor.p_segment_max:
        form = segment_form(c.r_s * heat, c.n_p, c.n_s, y_per_u)
        limits["segment"] = [form.times(1 / c.p_segment_max)]
    if motor.r_fe:
        iron = Form(c.r_s * c.r_s, 1.0, Vec(-c.r_s, 0.0)).times(1.5 / (c.r_fe * c.p_res_max))
        loss = Form(loss.i2 + iron.i2, loss.u2 + iron.u2, iron.cross)
    return Problem(c, omega_e, limits, loss)


def i_d_range(motor: Motor) -> tuple[float, float]:
    """A. It stops short of where the reluctance torque cancels the magnet's."""
    reversal = 0.9 * motor.lambda_pm / (motor.l_q - motor.l_d or TINY)
    if reversal > 0:
        return -motor.i_max, min(reversal, motor.i_max)
    return max(reversal, -motor.i_max), motor.i_max
