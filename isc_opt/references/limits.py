"""Every limit as a quadratic form of the dq current and voltage, which is 1 on the limit.

Along any line a form is a parabola, so a search needs only square roots. These functions serve
both the Python search and the firmware.
"""

from functools import reduce
from typing import Any, NamedTuple

from isc_opt._maths import (
    ONE,
    PHASE_AXES,
    TINY,
    Real,
    Vec,
    absolute,
    both,
    maximum,
    minimum,
    root,
    where,
)
from isc_opt.machine.admittance import Admittance, l_f_swing
from isc_opt.machine.parameters import Motor
from isc_opt.machine.steady import Constants, torque_per_i_q, voltage, winding_drop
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


class Span(NamedTuple):
    """The part of a line that lies within limits, in steps of its direction."""

    low: Real
    high: Real
    room: Real  # negative if the line misses one of them

    @property
    def is_open(self) -> Real:
        return both(self.room >= 0, self.low <= self.high)


def _span(form: Form, origin: Point, direction: Point) -> Span:
    inverse, slope = 1 / (form.pair(direction, direction) + 1e-12), form.pair(origin, direction)
    centre = -slope * inverse
    room = 1 - form.pair(origin, origin) - slope * centre
    half = root(room * inverse)
    return Span(centre - half, centre + half, room)


def shared_span(forms: list[Form], origin: Point, direction: Point) -> Span:
    lows, highs, rooms = zip(*(_span(form, origin, direction) for form in forms), strict=True)
    return Span(reduce(maximum, lows), reduce(minimum, highs), reduce(minimum, rooms))


def chord(problem: Problem, i_d_h: Real) -> Span:
    """The i_q_h / I_max that meet all limits at this i_d_h."""
    upward = problem.along(Vec(0.0, problem.c.i_max))
    return shared_span(problem.forms, problem.at(Vec(i_d_h, 0.0)), upward)


def chord_slopes(problem: Problem, i_d_h: Real) -> tuple[Span, Span]:
    """The chord, and how each of its fields changes with i_d_h / I_max."""
    origin, i_max = problem.at(Vec(i_d_h, 0.0)), problem.c.i_max
    upward, onward = problem.along(Vec(0.0, i_max)), problem.along(Vec(i_max, 0.0))
    ends = []
    for form in problem.forms:
        low, high, room = _span(form, origin, upward)
        pull, skew = form.pair(origin, onward), form.pair(upward, onward)
        scale = 2 / (form.pair(upward, upward) * (high - low) + 1e-9)
        closing = 2 * pull + skew * (low + high)
        lower, upper = (
            Vec(low, (pull + skew * low) * scale),
            Vec(high, -(pull + skew * high) * scale),
        )
        ends.append((lower, upper, Vec(room, -closing)))
    lows, highs, rooms = zip(*ends, strict=True)
    tightest = reduce(_higher, lows), reduce(_lower, highs), reduce(_lower, rooms)
    return Span(*(end.re for end in tightest)), Span(*(end.im for end in tightest))


def _higher(a: Vec, b: Vec) -> Any:
    """Of two (value, slope) pairs."""
    return where(a.re >= b.re, a, b)


def _lower(a: Vec, b: Vec) -> Any:
    return where(a.re <= b.re, a, b)


def _line_to_i_c(problem: Problem) -> tuple[Point, Point]:
    """From zero current on a round rotor. On a salient one, through about the least harm."""
    c, omega_e = problem.c, problem.omega_e
    x_d, x_q, emf = omega_e * c.l_d, omega_e * c.l_q, omega_e * c.lambda_pm
    excess = maximum(root(problem.limits["voltage"][0].u2) * absolute(emf) - 1, 0.0)
    weight = excess / Vec(c.r_s, x_d).abs2()
    if "loss" in problem.limits:
        weight = maximum(weight, problem.limits["loss"][0].u2 / problem.limits["loss"][0].i2)
    u_d = emf * weight * c.r_s * (x_q - x_d) / (1 + weight * Vec(c.r_s, x_q).abs2())
    inverse = 1 / (c.r_s * c.r_s + x_d * x_q)
    start = Point(Vec(c.r_s, -x_d) * (u_d * inverse), Vec(u_d, emf))
    return start, Point(Vec(x_q, c.r_s) * (-emf * inverse) - start.i, -start.u)


def refuge(problem: Problem) -> tuple[Vec, Real]:
    """The least harmful current on a line to i_c, A, and whether it meets all limits.

    Under the paper's limits, that line is feasible if anything is. Otherwise it nearly is.
    """
    origin, line = _line_to_i_c(problem)
    cost = problem.limits.get("loss", problem.limits["current"])[0]
    best = -cost.pair(origin, line) / (cost.pair(line, line) + TINY)
    current, volts = (_span(problem.limits[k][0], origin, line) for k in ("current", "voltage"))
    whole = shared_span(problem.forms, origin, line)
    # Where limits conflict, the voltage wins, then the current, then whatever wants less voltage.
    share = minimum(maximum(minimum(best, whole.high), whole.low), current.high)
    return origin.i + line.i * maximum(share, volts.low), whole.is_open


def downhill(problem: Problem, i_h: Vec) -> tuple[Real, Real, Real]:
    """Along the curve of constant torque, toward a higher i_d_h.

    Gives the tightest limit's value, its slope, and the objective's slope.
    """
    c, point = problem.c, problem.at(i_h)
    fall = 1.5 * c.pole_pairs * (c.l_d - c.l_q) / torque_per_i_q(c, i_h.re)
    tangent = problem.along(Vec(1.0, -i_h.im * fall))
    pairs = [Vec(form.pair(point, point), form.pair(point, tangent)) for form in problem.forms]
    tightest = reduce(_higher, pairs)
    return tightest.re, tightest.im, problem.objective.pair(point, tangent)


def i_d_range(motor: Motor) -> tuple[float, float]:
    """A. It stops short of where the reluctance torque cancels the magnet's."""
    reversal = 0.9 * motor.lambda_pm / (motor.l_q - motor.l_d or TINY)
    if reversal > 0:
        return -motor.i_max, min(reversal, motor.i_max)
    return max(reversal, -motor.i_max), motor.i_max
