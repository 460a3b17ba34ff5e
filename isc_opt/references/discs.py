"""The geometry of the closed form: every limit is a disc in the dq plane.

These functions serve both the Python solver and the firmware's reference generator.
"""

from functools import reduce
from itertools import combinations
from typing import NamedTuple

from isc_opt._maths import (
    TINY,
    ZERO,
    Real,
    Vec,
    both,
    clip,
    maximum,
    minimum,
    negate,
    root,
    where,
)
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy, has_mtpv_region, minimises_loss


class Disc(NamedTuple):
    centre: Vec  # A
    r2: Real  # A^2; negative for an empty disc

    def holds(self, point: Vec, tolerance: float) -> Real:
        return (point - self.centre).abs2() <= self.r2 * (1 + tolerance)

    def nearest(self, point: Vec) -> Vec:
        return self.centre + (point - self.centre).limited(root(self.r2))

    def half_chord(self, i_q: Real) -> Real:
        offset = i_q - self.centre.im
        return root(self.r2 - offset * offset)


def loss_disc(g_f: Real, i_c: Vec, i_loss2: Real) -> Disc:
    """[res_loss_limit], where `i_loss2` is the loss limit over 1.5 R_s, in A^2."""
    healthy = 1 / (1 + g_f)
    faulty = g_f * healthy
    return Disc(i_c * faulty, healthy * (i_loss2 - faulty * i_c.abs2()))


def strategy_disc(
    motor: Motor, strategy: Strategy, g_f: Real, i_c: Vec, i_max: Real, i_loss2: Real
) -> Disc:
    """What a strategy asks for before the voltage limit; this is what the tables store.

    The centre's d part is the d-axis reference, and the top and bottom are the q-axis limits.
    """
    if minimises_loss(strategy):
        return loss_disc(g_f, i_c, i_loss2)
    if strategy == "mtpa":
        return Disc(ZERO, i_max * i_max)
    i_d = maximum(i_c.re, -i_max)
    return Disc(Vec(i_d, 0.0), i_max * i_max - (i_d * i_d if has_mtpv_region(motor) else 0.0))


def _pair_extreme(a: Disc, b: Disc, sign: float, tolerance: float) -> Vec:
    """The highest (sign 1) or lowest (sign -1) point that two overlapping discs share."""
    pole_a, pole_b = (disc.centre + Vec(0.0, sign * root(disc.r2)) for disc in (a, b))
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


def optimum(
    motor: Motor,
    strategy: Strategy,
    wanted: Disc,
    voltage: Disc,
    i_max: Real,
    i_q_request: Real,
    tolerance: float,
) -> Optimum:
    """The nearest reachable i_q_h, then the i_d_h nearest to the strategy's: [MTPA], [iq_limit].

    Where the discs share no point, the result is the least loss that the voltage allows,
    inside the current limit if that can be had. `tolerance` covers the caller's rounding.
    """
    current = Disc(ZERO, i_max * i_max)
    if not minimises_loss(strategy):
        thermal, start = [current], ZERO
    else:
        # A loss limit up to the rated loss implies the current limit.
        thermal = [wanted] if motor.p_res_max <= motor.p_res_rated else [wanted, current]
        start = wanted.centre.limited(i_max)
    discs = [*thermal, voltage]
    # All centres lie on one line, so this point is in every disc if any point is.
    refuge = voltage.nearest(start)
    feasible = reduce(both, [disc.holds(refuge, tolerance) for disc in thermal])

    bottom, top = _extreme(discs, -1.0, tolerance), _extreme(discs, 1.0, tolerance)
    low, high = bottom.im, top.im
    if not minimises_loss(strategy):
        reach = root(wanted.r2)
        low, high = maximum(low, wanted.centre.im - reach), minimum(high, wanted.centre.im + reach)
    i_q = clip(i_q_request, low, high)
    i_d = wanted.centre.re
    for disc in discs:
        if disc is not wanted:
            half = disc.half_chord(i_q)
            i_d = clip(i_d, disc.centre.re - half, disc.centre.re + half)
    # A chord is ill-conditioned at an extreme, where the point itself is known.
    i_d = where(i_q >= top.im, top.re, where(i_q <= bottom.im, bottom.re, i_d))
    empty = negate(feasible)
    return Optimum(
        where(empty, refuge, Vec(i_d, i_q)),
        where(empty, refuge.im, low),
        where(empty, refuge.im, high),
        feasible,
    )
