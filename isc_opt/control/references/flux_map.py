"""The reference generator for a flux map.

The tables give i_d_h, and Newton's method on the map gives i_q_h. They hold at the
design DC link. Any other voltage leaves the flux that the design one leaves at another speed, so
they are read at that speed.
"""

from dataclasses import dataclass, make_dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any

from isc_opt._maths import (
    TINY,
    Real,
    Vec,
    absolute,
    both,
    clip,
    either,
    interpolate,
    maximum,
    minimum,
    negate,
    saturate,
    sqrt,
    where,
)
from isc_opt.blocks.records import Record, flag, initial, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.estimation import Tangent, TorqueRatio
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.limits import conditions_at
from isc_opt.control.references.lookup import CORNERS, MapCell, TableQuery
from isc_opt.control.references.query import Query
from isc_opt.control.thermal.limits import HeatLimits
from isc_opt.machine import steady
from isc_opt.references.constraints import VOLTAGE, constraints_of
from isc_opt.references.limits import Limits
from isc_opt.references.tables import I_D_BY_SHARE, MAP_COLUMNS, g_f_weight

ITERATIONS = 40  # of a reference that starts afresh
NEWTON_STEP = 0.35  # of I_max, from the tangent: more could swing about the knee of the map
LEAST_SLOPE = 0.05  # of k_t
_SHARE_GAIN = 0.6  # the root of a usage rises by less than 2 along the whole envelope
_OFFSET_STEP = 0.005  # of I_max
_NEAR_HEAT = 0.05  # of the root of a usage
_INTERPOLATION = 0.02  # by which the root of a usage may be off between the nodes
_NEAR_VOLTAGE = 0.96  # of the limit; between the nodes a reference on it falls this short
_SHARES = sorted(share for share in I_D_BY_SHARE.values() if share >= 0)
_COLUMNS = {share: name for name, share in I_D_BY_SHARE.items()}


Locus: Any = make_dataclass(
    "Locus",
    [
        ("torque_min", Real, signal("Nm", "Lowest torque within the design limits")),
        ("torque_max", Real, signal("Nm", "Highest torque within the design limits")),
        *((name, Real, signal("A", "Table value")) for name in I_D_BY_SHARE),
        ("backward", Real, flag("1 at a negative speed, which mirrors the torques")),
        ("off_table", Real, flag("1 if these are from the edge of the tables")),
    ],
    bases=(Record,),
    namespace={"__doc__": "The optimal i_d_h over the torque, at this G_f and speed."},
)


def interpolate_locus(
    cell: MapCell, query: TableQuery, cal: Calibration, ratio: TorqueRatio
) -> Locus:
    """Bilinear in |omega_e| and G_f / (1 + G_f). Past the top speed, the flux shrinks with it.

    i_d_h = sum of weight node, over the corners of the cell
    """
    along = minimum(cell.speed_weight(query), 1.0)
    across = g_f_weight(cell.g_f_0, cell.g_f_1, minimum(query.g_f, cell.g_f_1))
    kept = cell.omega_e_1 / maximum(absolute(query.omega_e), cell.omega_e_1)
    weights = [a * b for a in (kept - kept * across, kept * across) for b in (1 - along, along)]
    corners = zip(*(cell.corner(name, MAP_COLUMNS) for name in CORNERS), strict=True)
    low, high, *currents = (
        sum(weight * node for weight, node in zip(weights, nodes, strict=True)) for nodes in corners
    )
    toward_no_flux = (kept - 1) * cal.lambda_pm / cal.l_d
    return Locus(
        low * ratio.value,
        high * ratio.value,
        *(i_d_h + toward_no_flux for i_d_h in currents),
        backward=query.omega_e < 0,
        off_table=negate(cell.holds(query)),
    )


@dataclass
class Iterate(Record):
    """The current on the locus as far as Newton's method has come, and the limits' hold on it."""

    i_h: Vec = vector("A", "Before the current limit, dq")
    share: Real = signal("", "Its torque's share of the way from the least to the tables' end")
    most_share: Real = signal("", "That the limits in force allow", start=1.0)
    offset: Real = signal("A", "Of i_d_h from the locus, which the limits of heat call for")
    torque_min: Real = signal("Nm", "Lowest torque within the limits")
    torque_max: Real = signal("Nm", "Highest torque within the limits")
    feasible: Real = flag("1 if some current meets all limits", start=True)
    on_voltage_limit: Real = flag("1 in field weakening and at MTPV")


@dataclass
class ReferenceTangent(Tangent):
    """The flux map's tangent at a recent reference."""


def linearise_at_reference(
    iterate: Iterate, cal: Calibration, build: Build, ratio: TorqueRatio
) -> ReferenceTangent:
    """Evaluate the map, whose coefficients stand here as numbers.

    psi = gradient of the co-energy at i_h, and L = its Hessian
    """
    return ReferenceTangent.at(iterate.i_h, ratio, cal, build)


def _i_d_on_locus(locus: Locus, upper: Real, share: Real) -> Real:
    """Linear between the nodes, as a sum of kinks, which needs no branch."""
    sides = ([getattr(locus, _COLUMNS[sign * at]) for sign in (1, -1)] for at in _SHARES[1:])
    nodes = [locus.i_d_ref, *(where(upper, *pair) for pair in sides)]
    ramps = [absolute(share - at) for at in _SHARES]
    steps = zip(pairwise(nodes), pairwise(ramps), pairwise(_SHARES), strict=True)
    rises = (
        (after - before) * (left - right) * (0.5 / (end - start))
        for (before, after), (left, right), (start, end) in steps
    )
    return 0.5 * (nodes[0] + nodes[-1]) + sum(rises)


def follow_locus(
    last: Iterate,
    tangent: ReferenceTangent,
    locus: Locus,
    query: Query,
    cal: Calibration,
) -> Iterate:
    """i_d_h from the locus, and a Newton step of i_q_h toward the torque of Eq. (7).

    i_q_h += (torque - torque(i_h)) / (d torque / d i_q_h)
    """
    sign, least = 1 - 2 * locus.backward, clip(0.0, locus.torque_min, locus.torque_max)
    excess = sign * query.torque - least
    upper = excess > 0
    spans = locus.torque_max - least, locus.torque_min - least
    span = where(upper, *spans)
    share = minimum(absolute(excess) / (absolute(span) + TINY), last.most_share)
    start = Vec(_i_d_on_locus(locus, upper, share) + last.offset, last.i_h.im)
    magnetics = tangent.magnetics(cal)
    slope = maximum(magnetics.torque_gradient(start).im, LEAST_SLOPE * cal.k_t)
    step = (sign * (least + share * span) - magnetics.torque(start)) / slope
    middle = sign * (least + 0.5 * last.most_share * (spans[0] + spans[1]))
    half = 0.5 * last.most_share * (spans[0] - spans[1])
    reach = NEWTON_STEP * cal.i_max
    i_q_h = clip(start.im + step, tangent.i_h.im - reach, tangent.i_h.im + reach)
    i_h = Vec(start.re, saturate(i_q_h, 2 * cal.i_max))
    return replace(last, i_h=i_h, share=share, torque_min=middle - half, torque_max=middle + half)


def bound_share(
    last: Iterate,
    tangent: ReferenceTangent,
    locus: Locus,
    query: Query,
    limits: Limits,
    cal: Calibration,
    build: Build,
    heat: HeatLimits | None = None,
) -> Iterate:
    """Cut the torque until the reference meets the limits, which may be under the tables'.

    share += gain (1 - sqrt(the highest usage)), of all constraints but the voltage

    The tables know nothing of heat. Near its limits, i_d_h also moves down the slope of that usage.
    """
    magnetics = tangent.magnetics(cal)
    conditions = conditions_at(query, limits, cal, build)
    conditions = replace(conditions, machine=replace(build.machine(cal), magnetics=magnetics))
    kept = [item for item in constraints_of(build.motor, build.strategy) if item is not VOLTAGE]

    def room_at(i_h: Vec) -> Real:
        at = conditions.at(i_h, steady.voltage(conditions.machine, i_h, query.omega_e))
        usages = [term for item in kept for term in item.terms(at)]
        if heat:
            usages += [form.at(i_h, at.u) for form in (heat.steady, heat.hot)]
        return 1 - sqrt(reduce(maximum, usages))

    room, gain, offset = room_at(last.i_h), _SHARE_GAIN, last.offset
    if heat:
        step = _OFFSET_STEP * cal.i_max
        i_d_h = last.i_h.re - step
        lower = Vec(i_d_h, magnetics.i_q_for(magnetics.torque(last.i_h), i_d_h))
        slope = saturate((room_at(lower) - room) * (1 / _OFFSET_STEP), 1.0)
        pressed = clip(1 - room * (1 / _NEAR_HEAT), 0.0, 1.0)
        offset = clip(offset + step * interpolate(1.0, -slope, pressed), -cal.i_max, 0.0)
        gain = gain * (0.1 + 0.9 * last.share)  # a hot motor's usage rises far more steeply
    share = clip(where(room < 0, last.share, last.most_share) + gain * room, 0.0, 1.0)
    u = steady.voltage(conditions.machine, last.i_h, query.omega_e)
    within = either(share > 0, room > -_INTERPOLATION)
    return replace(
        last,
        most_share=share,
        offset=offset,
        feasible=both(within, locus.torque_max > locus.torque_min),
        on_voltage_limit=u.abs2() > (_NEAR_VOLTAGE * query.u_max) ** 2,
    )


def limit_reference(
    iterate: Iterate, locus: Locus, query: Query, limits: Limits, cal: Calibration
) -> Reference:
    """The current limit holds even while the iteration is under way.

    |i_h| <= i_max
    """
    excess = maximum(query.torque - iterate.torque_max, iterate.torque_min - query.torque)
    return Reference(
        i_h=iterate.i_h.limited(limits.i_max),
        torque_min=iterate.torque_min,
        torque_max=iterate.torque_max,
        feasible=iterate.feasible,
        derated=both(iterate.feasible, excess > 1e-4 * cal.torque_rated),
        on_voltage_limit=iterate.on_voltage_limit,
        off_table=locus.off_table,
    )


def start_torque_ratio() -> TorqueRatio:
    """Without estimates, the map's torque stands."""
    return TorqueRatio(value=1.0)


def start_iterate(locus: Locus) -> Iterate:
    """Start at the least torque, with the whole envelope allowed."""
    return replace(initial(Iterate), i_h=Vec(locus.i_d_ref, 0.0))


def refine_iterate(
    last: Iterate,
    locus: Locus,
    ratio: TorqueRatio,
    query: Query,
    limits: Limits,
    cal: Calibration,
    build: Build,
) -> Iterate:
    """One round of the three blocks that follow Eq. (7) and the limits, for a fresh start."""
    tangent = linearise_at_reference(last, cal, build, ratio)
    moved = follow_locus(last, tangent, locus, query, cal)
    return bound_share(moved, tangent, locus, query, limits, cal, build)
