"""Where lines meet the constraints, for both the Python search and the firmware's.

Along any line a quadratic is a parabola, so this needs only square roots.
"""

from functools import reduce
from typing import Any, NamedTuple

from isc_opt._maths import TINY, ZERO, Real, Vec, absolute, both, maximum, minimum, root, where
from isc_opt.references.solvers.quadratics import Phasors, Problem, Quadratic

_LEAST_CURVATURE = 2e-12  # gives far, finite ends to a constraint that a line never meets


class Span(NamedTuple):
    """The part of a line that lies within constraints, in steps of its direction."""

    low: Real
    high: Real
    margin: Real  # 1 less the least usage on the line: negative if the line misses a constraint

    @property
    def is_open(self) -> Real:
        return both(self.margin >= 0, self.low <= self.high)


def _span(term: Quadratic, origin: Phasors, direction: Phasors) -> Span:
    curvature = term.curvature(direction, direction) + _LEAST_CURVATURE
    slope, excess = term.slope(origin, direction), term.usage(origin) - 1
    centre = -slope / curvature
    margin = -excess - 0.5 * slope * centre
    half = root(2 * margin / curvature)
    if not term.straight:
        return Span(centre - half, centre + half, margin)
    # The centre can be so far off that the near end would cancel. The product of the ends gives it.
    far = centre + where(centre < 0, -half, half)
    near = where(half > 0, 2 * excess / (curvature * where(half > 0, far, 1.0)), far)
    return Span(minimum(near, far), maximum(near, far), margin)


def shared_span(terms: list[Quadratic], origin: Phasors, direction: Phasors) -> Span:
    lows, highs, margins = zip(*(_span(term, origin, direction) for term in terms), strict=True)
    return Span(reduce(maximum, lows), reduce(minimum, highs), reduce(minimum, margins))


def chord(problem: Problem, i_d_h: Real) -> Span:
    """The i_q_h / I_max that meet all constraints at this i_d_h."""
    along_q = problem.along(Vec(0.0, problem.i_base))
    return shared_span(problem.quadratics, problem.at(Vec(i_d_h, 0.0)), along_q)


def chord_slopes(problem: Problem, i_d_h: Real) -> tuple[Span, Span]:
    """The chord, and how each of its fields changes with i_d_h / I_max."""
    origin, i_base = problem.at(Vec(i_d_h, 0.0)), problem.i_base
    along_d, along_q = problem.along(Vec(i_base, 0.0)), problem.along(Vec(0.0, i_base))
    ends = []
    for term in problem.quadratics:
        low, high, margin = _span(term, origin, along_q)
        d_slope, mixed = term.slope(origin, along_d), term.curvature(along_q, along_d)
        # Of the usage along q, at either end.
        q_slope = 0.5 * (term.curvature(along_q, along_q) + _LEAST_CURVATURE) * (high - low) + 1e-9
        lower = Vec(low, (d_slope + mixed * low) / q_slope)
        upper = Vec(high, -(d_slope + mixed * high) / q_slope)
        ends.append((lower, upper, Vec(margin, -d_slope - 0.5 * mixed * (low + high))))
    lows, highs, margins = zip(*ends, strict=True)
    tightest = reduce(_higher, lows), reduce(_lower, highs), reduce(_lower, margins)
    return Span(*(end.re for end in tightest)), Span(*(end.im for end in tightest))


def _higher(a: Vec, b: Vec) -> Any:
    """Of two (value, slope) pairs."""
    return where(a.re >= b.re, a, b)


def _lower(a: Vec, b: Vec) -> Any:
    return where(a.re <= b.re, a, b)


def _line_to_i_sc(problem: Problem) -> tuple[Phasors, Phasors]:
    """From zero current on a round rotor. On a salient one, through about the least harm."""
    given = problem.conditions
    r_s, magnetics = given.machine.r_s, given.machine.magnetics
    x_d, x_q = (given.omega_e * inductance for inductance in magnetics.inductance(ZERO)[:2])
    emf = given.omega_e * magnetics.flux(ZERO).re
    weight = maximum(absolute(emf) / given.u_max - 1, 0.0) / Vec(r_s, x_d).abs2()
    if hasattr(problem.usage, "loss"):
        weight = maximum(weight, given.conductance / (3 * r_s))
    u_d = emf * weight * r_s * (x_q - x_d) / (1 + weight * Vec(r_s, x_q).abs2())
    determinant = r_s * r_s + x_d * x_q
    start, i_sc = Vec(r_s, -x_d) * (u_d / determinant), Vec(x_q, r_s) * (-emf / determinant)
    return Phasors(start, Vec(u_d, emf)), Phasors(i_sc - start, -Vec(u_d, emf))


def fallback_current(problem: Problem, cold: Real = 0.0) -> tuple[Vec, Real]:
    """The least harmful current on a line to i_sc, A, and whether it meets all constraints.

    Under the paper's limits, that line is feasible if anything is. Otherwise it nearly is.
    `cold`, 0 to 1, is how far the winding can still take a current past its steady heat's limit.
    """
    origin, line = _line_to_i_sc(problem)
    (cost,) = getattr(problem.usage, "loss", problem.usage.current)
    best = -cost.slope(origin, line) / (cost.curvature(line, line) + TINY)
    current = shared_span(problem.usage.current, origin, line)
    voltage = shared_span(problem.usage.voltage, origin, line)
    whole = shared_span(problem.quadratics, origin, line)
    # Where limits conflict, the voltage wins, then the current, then whatever wants less voltage.
    share = maximum(minimum(best, whole.high), whole.low)
    share = minimum(share, current.high)
    if hasattr(problem.usage, "heat"):  # but not at a current that would burn the whole winding
        lasting = minimum(share, shared_span(problem.usage.heat, origin, line).high)
        share = lasting + (share - lasting) * cold
    return origin.i + line.i * maximum(share, voltage.low), whole.is_open


def slopes_at_constant_torque(problem: Problem, i_h: Vec) -> tuple[Real, Real, Real]:
    """The highest usage, its slope and the objective's slope, toward a higher i_d_h, in 1/A."""
    torque_gradient = problem.conditions.machine.magnetics.torque_gradient(i_h)
    at, tangent = problem.at(i_h), problem.along(Vec(1.0, -torque_gradient.re / torque_gradient.im))
    pairs = [Vec(term.usage(at), term.slope(at, tangent)) for term in problem.quadratics]
    tightest = reduce(_higher, pairs)
    return tightest.re, tightest.im, problem.objective.slope(at, tangent)
