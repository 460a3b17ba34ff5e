"""The geometry of the closed form: every limit is a disc in the dq plane.

These functions serve both the Python solver and the firmware's reference generator.
"""

from functools import reduce
from itertools import combinations
from typing import NamedTuple

from isc_opt._maths import TINY, ZERO, Real, Vec, both, clip, maximum, minimum, root, sqrt, where
from isc_opt.references.problem import Strategy, minimises_loss


class Disc(NamedTuple):
    centre: Vec  # A
    r2: Real  # A^2; negative for an empty disc
    may_be_empty: bool = True  # if not, the firmware is spared a test

    @property
    def radius(self) -> Real:
        return root(self.r2) if self.may_be_empty else sqrt(self.r2)

    def holds(self, point: Vec, tolerance: float) -> Real:
        return (point - self.centre).abs2() <= self.r2 * (1 + tolerance)

    def nearest(self, point: Vec) -> Vec:
        return self.centre + (point - self.centre).limited(self.radius)

    def half_chord(self, i_q: Real) -> Real:
        offset = i_q - self.centre.im
        return root(self.r2 - offset * offset)


def loss_disc(g_f: Real, i_sc: Vec, i_loss2: Real) -> Disc:
    """Eq. (19), where `i_loss2` is the loss limit over 1.5 R_s, in A^2."""
    healthy = 1 / (1 + g_f)
    faulty = g_f * healthy
    return Disc(i_sc * faulty, healthy * (i_loss2 - faulty * i_sc.abs2()))


def strategy_disc(
    strategy: Strategy, g_f: Real, i_sc: Vec, i_max: Real, i_loss2: Real, has_mtpv_region: bool
) -> Disc:
    """What a strategy asks for before the voltage limit; this is what the tables store.

    It is the loss circle, or what stands in its place for a baseline. The centre's d part is the
    d-axis reference, and the top and bottom are the q-axis limits.
    """
    if minimises_loss(strategy):
        return loss_disc(g_f, i_sc, i_loss2)
    if strategy == "mtpa":
        return Disc(ZERO, i_max * i_max)
    i_d = maximum(i_sc.re, -i_max)
    return Disc(Vec(i_d, 0.0), i_max * i_max - (i_d * i_d if has_mtpv_region else 0.0))


def _pair_extreme(a: Disc, b: Disc, sign: float, tolerance: float) -> Vec:
    """The highest (sign 1) or lowest (sign -1) point that two overlapping discs share."""
    pole_a, pole_b = (disc.centre + Vec(0.0, sign * disc.radius) for disc in (a, b))
    span = b.centre - a.centre
    # Concentric discs never use the crossing; the guard only keeps it finite.
    inverse = 1 / (span.abs2() + 1e-14 * maximum(a.r2, b.r2) + TINY)
    along = 0.5 + 0.5 * (a.r2 - b.r2) * inverse
    across = root(a.r2 * inverse - along * along)
    crossing = a.centre + span * Vec(along, sign * where(span.re < 0, -across, across))
    return where(
        b.holds(pole_a, tolerance), pole_a, where(a.holds(pole_b, tolerance), pole_b, crossing)
    )


def _extreme(discs: list[Disc], sign: float, tolerance: float) -> Vec:
    """At most two discs hold an extreme in the plane, so the tightest pair gives it."""
    points = [_pair_extreme(a, b, sign, tolerance) for a, b in combinations(discs, 2)]
    return reduce(lambda p, q: where(sign * p.im <= sign * q.im, p, q), points)


class Optimum(NamedTuple):
    i_h: Vec  # A
    i_q_min: Real  # A
    i_q_max: Real  # A
    feasible: Real


class Extremes(NamedTuple):
    """The highest and the lowest point that the discs share, or the fallback current for both."""

    top: Vec  # A
    bottom: Vec  # A
    feasible: Real


def _thermal(strategy: Strategy, circle: Disc, i_max: Real, implied: bool) -> list[Disc]:
    current = Disc(ZERO, i_max * i_max)
    if not minimises_loss(strategy):
        return [current]
    return [circle] if implied else [circle, current]


def extremes(
    strategy: Strategy,
    circle: Disc,
    voltage: Disc,
    i_max: Real,
    tolerance: float,
    loss_implies_current: bool,
) -> Extremes:
    """The fallback current has the least loss that the voltage allows, inside the current limit
    if that can be had. `tolerance` covers the caller's rounding.
    """
    thermal = _thermal(strategy, circle, i_max, loss_implies_current)
    # All centres lie on one line, so this point is in every disc if any point is.
    fallback = voltage.nearest(circle.centre.limited(i_max) if minimises_loss(strategy) else ZERO)
    feasible = reduce(both, [disc.holds(fallback, tolerance) for disc in thermal])
    top, bottom = (
        where(feasible, _extreme([*thermal, voltage], sign, tolerance), fallback)
        for sign in (1.0, -1.0)
    )
    return Extremes(top, bottom, feasible)


def nearest_current(
    strategy: Strategy,
    circle: Disc,
    voltage: Disc,
    i_max: Real,
    ends: Extremes,
    i_q_request: Real,
    loss_implies_current: bool,
) -> Optimum:
    """The nearest reachable i_q_h, then the i_d_h nearest to the strategy's: Eq. (21), Eq. (22)."""
    top, bottom, feasible = ends
    low, high = bottom.im, top.im
    if not minimises_loss(strategy):
        low = where(feasible, maximum(low, circle.centre.im - circle.radius), low)
        high = where(feasible, minimum(high, circle.centre.im + circle.radius), high)
    i_q = clip(i_q_request, low, high)
    i_d = circle.centre.re
    for disc in [*_thermal(strategy, circle, i_max, loss_implies_current), voltage]:
        if disc is not circle:
            half = disc.half_chord(i_q)
            i_d = clip(i_d, disc.centre.re - half, disc.centre.re + half)
    # A chord is ill-conditioned at an extreme, where the point itself is known.
    i_d = where(i_q >= top.im, top.re, where(i_q <= bottom.im, bottom.re, i_d))
    return Optimum(Vec(i_d, i_q), low, high, feasible)


def optimum(
    strategy: Strategy,
    circle: Disc,
    voltage: Disc,
    i_max: Real,
    i_q_request: Real,
    tolerance: float,
    loss_implies_current: bool,
) -> Optimum:
    """Both steps at once. The firmware takes the first less often."""
    implied = loss_implies_current
    ends = extremes(strategy, circle, voltage, i_max, tolerance, implied)
    return nearest_current(strategy, circle, voltage, i_max, ends, i_q_request, implied)
