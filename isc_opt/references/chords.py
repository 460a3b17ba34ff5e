"""Where lines meet the limits, for both the Python search and the firmware's.

Along any line a quadratic form is a parabola, so this needs only square roots.
"""

from functools import reduce
from typing import Any, NamedTuple

from isc_opt._maths import (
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
from isc_opt.machine.steady import torque_per_i_q
from isc_opt.references.limits import Form, Point, Problem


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
