"""The reference generator for limits that are not discs.

The tables give i_d_h, at the speed where the design DC link allows the same flux. Small steps from
there follow the true optimum, between the nodes and past them. i_q_h then makes the torque exactly.
"""

from dataclasses import dataclass, replace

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
    where,
)
from isc_opt.blocks.records import Record, flag, flatten, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.harmonic import Shaping
from isc_opt.control.references.limits import conditions_at
from isc_opt.control.references.lookup import CORNERS, SeedCell, TableQuery
from isc_opt.control.references.query import Query
from isc_opt.control.references.stepping import BISECT, FOLLOW, next_step
from isc_opt.control.thermal.limits import HeatLimits
from isc_opt.machine import steady
from isc_opt.machine.admittance import conductance_of_g_f
from isc_opt.references.constraints import constraints_of
from isc_opt.references.limits import Limits
from isc_opt.references.solvers import chords
from isc_opt.references.solvers.quadratics import Problem, Quadratic, by_name
from isc_opt.references.tables import SEED_COLUMNS, g_f_weight

BISECTIONS = 15  # of a search that starts afresh
_LEAST_STEP, _FOLLOW_STEP = 1e-5, 0.05  # of I_max
_HOLD_TURNS = 6.0


def pose(
    query: Query,
    limits: Limits,
    cal: Calibration,
    build: Build,
    heat: HeatLimits | None = None,
    plan: Shaping | None = None,
) -> Problem:
    """The list of constraints at this operating point, under the limits in force."""
    constraints = constraints_of(build.motor, build.strategy)
    conditions = conditions_at(query, limits, cal, build)
    if plan is not None:
        equivalent = conductance_of_g_f(plan.g_f, query.omega_e, cal.r_s, cal.l_eq)
        conditions = replace(conditions, conductance=equivalent, gain=plan.gain)
    assert build.expansion is not None
    quadratics = iter(build.expansion.on_symbols(conditions, flatten(cal)))
    terms = {item.name: next(quadratics) for item in constraints}
    if heat is not None:
        terms |= {"heat": [Quadratic.of(heat.steady)], "hot_spot": [Quadratic.of(heat.hot)]}
    (objective,) = next(quadratics)
    return Problem(conditions, cal.i_max, by_name(terms), objective)


@dataclass
class TableSeed(Record):
    """The tables' d-axis currents at this G_f and speed, from which the searches start."""

    at_min: Real = signal("A", "At the lowest torque")
    at_max: Real = signal("A", "At the highest torque")
    at_request: Real = signal("A", "At the torque request")
    off_table: Real = flag("1 if these are from the edge of the tables")


def interpolate_seed(
    cell: SeedCell, referred: TableQuery, query: Query, cal: Calibration
) -> TableSeed:
    """i_d_h: bilinear in |omega_e| and G_f / (1 + G_f), and linear between five torques.

    i_d_h = sum of weight node, over the corners of the cell
    """
    along = minimum(cell.speed_weight(referred), 1.0)
    across = g_f_weight(cell.g_f_0, cell.g_f_1, minimum(query.g_f, cell.g_f_1))
    corners = zip(*(cell.corner(name, SEED_COLUMNS) for name in CORNERS), strict=True)
    low, high, at_min, half_min, middle, half_max, at_max = (
        interpolate(interpolate(a, b, along), interpolate(c, d, along), across)
        for a, b, c, d in corners
    )
    # Reversing the speed mirrors the dq plane in the d axis.
    backward = query.omega_e < 0
    least = clip(0.0, low, high)
    excess = where(backward, -query.torque, query.torque) - least
    upper = excess > 0
    share = minimum(2 * absolute(excess) / (where(upper, high - least, least - low) + 1e-12), 2.0)
    half, end = where(upper, half_max, half_min), where(upper, at_max, at_min)
    return TableSeed(
        at_min=where(backward, at_max, at_min),
        at_max=where(backward, at_min, at_max),
        at_request=where(
            share < 1, interpolate(middle, half, share), interpolate(half, end, share - 1)
        ),
        off_table=either(absolute(query.omega_e) > 1.0001 * cal.omega_max, query.g_f > cell.g_f_1),
    )


@dataclass
class Fallback(Record):
    """The fallback current, for when no search finds a feasible one."""

    i_h: Vec = vector("A", "The least harmful current, dq")
    torque: Real = signal("Nm", "Its torque")
    feasible: Real = flag("1 if it meets all limits")


def find_fallback(
    query: Query,
    limits: Limits,
    cal: Calibration,
    build: Build,
    heat: HeatLimits | None = None,
    plan: Shaping | None = None,
) -> Fallback:
    """The least p_res of Eq. (15) on a line to i_sc, within the constraints as far as they allow.

    Each constraint is usage <= 1, and cuts the line at the roots of a parabola:
    usage = (ii |i|^2 + uu |u|^2) / 2 + Re(ui u conj(i)), and any terms in i_d and i_q alone
    With this closed form, a search that lags never passes for an empty set.
    """
    problem = pose(query, limits, cal, build, heat, plan)
    i_h, feasible = chords.fallback_current(problem, heat.cold if heat else 0.0)
    return Fallback(i_h, build.machine(cal).magnetics.torque(i_h), feasible)


@dataclass
class Envelope(Record):
    """Two searches that take turns, for the highest and the lowest torque."""

    top_is_next: Real = flag("1 if it is the turn of the search for the highest")
    offset: Real = signal("I_max", "Of i_d_h from the tables', for the search whose turn it is")
    step: Real = signal("I_max", "Its last step")
    hold: Real = signal("", "Turns for which its last result holds if its chord is empty")
    other_offset: Real = signal("I_max", "The same for the other search")
    other_step: Real = signal("I_max", "The same for the other search")
    other_hold: Real = signal("", "The same for the other search")
    torque_min: Real = signal("Nm", "Lowest torque found within the limits")
    torque_max: Real = signal("Nm", "Highest torque found within the limits")
    i_d_at_min: Real = signal("A", "Where the lowest was found")
    i_d_at_max: Real = signal("A", "Where the highest was found")
    feasible: Real = flag("1 if some current was found to meet all limits")


@dataclass
class Bisection(Record):
    """Marks searches that start afresh in each call, and so bisect."""

    step: Real = signal("I_max", "Twice their first step")


def _step_rule(fresh: Bisection | None) -> tuple[float, float, float]:
    """The growth of a step, and its least and largest size."""
    return (FOLLOW, _LEAST_STEP, _FOLLOW_STEP) if fresh is None else (BISECT, _LEAST_STEP, 1.0)


def track_envelope(
    last: Envelope,
    seed: TableSeed,
    fallback: Fallback,
    query: Query,
    limits: Limits,
    cal: Calibration,
    build: Build,
    fresh: Bisection | None = None,
    heat: HeatLimits | None = None,
    plan: Shaping | None = None,
) -> Envelope:
    """One step toward the highest torque of Eq. (7) within the constraints, or the lowest.

    At this i_d_h, the roots of usage(i) = 1 bound a chord of i_q_h. The step follows the sign of
    d torque / d i_d_h along the chord's end, or opens the chord if that is empty.
    """
    top, problem = last.top_is_next, pose(query, limits, cal, build, heat, plan)
    magnetics = problem.conditions.machine.magnetics
    start = where(top, seed.at_max, seed.at_min)
    i_d_h = clip(start + last.offset * cal.i_max, cal.i_d_min, cal.i_d_max)
    span, slope = chords.chord_slopes(problem, i_d_h)
    i_h = Vec(i_d_h, cal.i_max * where(top, span.high, span.low))
    rise = magnetics.torque_gradient(i_h).dot(Vec(1.0, where(top, slope.high, slope.low)))
    opening = where(span.margin < 0, slope.margin, slope.high - slope.low)
    upward = where(span.is_open, where(top, rise, -rise), opening) > 0
    step = next_step(last.step, upward, *_step_rule(fresh))
    # Points as (i_d_h, torque). A search that lags takes the fallback current.
    found, standby = Vec(i_d_h, magnetics.torque(i_h)), Vec(fallback.i_h.re, fallback.torque)
    low, high = Vec(last.i_d_at_min, last.torque_min), Vec(last.i_d_at_max, last.torque_max)
    known, previous = fallback.feasible, where(top, high, low)
    if fresh is not None:  # the limits stand still, so the best so far holds
        standby, known = previous, last.feasible
    beyond = where(top, found.im >= standby.im, found.im <= standby.im)
    # The end can lie where the chord closes, and a search that has arrived steps across that.
    hold = where(span.is_open, _HOLD_TURNS, maximum(last.hold - 1, 0.0))
    missed = where(hold > 0, previous, standby)
    found = where(span.is_open, where(either(beyond, negate(known)), found, standby), missed)
    # The other search may not have found a feasible current yet.
    first = both(span.is_open, negate(last.feasible))
    low = where(either(negate(top), first), found, low)
    high = where(either(top, first), found, high)
    return Envelope(
        top_is_next=negate(top),
        offset=last.other_offset,
        step=last.other_step,
        other_offset=(i_d_h - start) / cal.i_max + step,
        other_step=step,
        hold=last.other_hold,
        other_hold=hold,
        torque_min=low.im,
        torque_max=high.im,
        i_d_at_min=low.re,
        i_d_at_max=high.re,
        feasible=either(hold + last.other_hold > 0, known),
    )


@dataclass
class Search(Record):
    """The search for the least loss at the torque within reach."""

    offset: Real = signal("I_max", "Of i_d_h from the tables'")
    step: Real = signal("I_max", "Its last step")


def _on_torque(
    search: Search,
    seed: TableSeed,
    envelope: Envelope,
    query: Query,
    cal: Calibration,
    build: Build,
) -> Vec:
    i_d_h = clip(seed.at_request + search.offset * cal.i_max, cal.i_d_min, cal.i_d_max)
    # At the end of the envelope one point is left, which this search would only dither about.
    i_d_h = where(query.torque >= envelope.torque_max, envelope.i_d_at_max, i_d_h)
    i_d_h = where(query.torque <= envelope.torque_min, envelope.i_d_at_min, i_d_h)
    torque = clip(query.torque, envelope.torque_min, envelope.torque_max)
    return Vec(i_d_h, build.machine(cal).magnetics.i_q_for(torque, i_d_h))


def track_optimum(
    last: Search,
    seed: TableSeed,
    envelope: Envelope,
    query: Query,
    limits: Limits,
    cal: Calibration,
    build: Build,
    fresh: Bisection | None = None,
    heat: HeatLimits | None = None,
    plan: Shaping | None = None,
) -> Search:
    """One step of i_d_h along the curve of constant torque, Eq. (7), toward the least loss.

    It goes against the slope of the highest usage if that is over 1, and otherwise against the
    slope of the strategy's objective: p_res of Eq. (15), with any iron loss.
    """
    i_h = _on_torque(last, seed, envelope, query, cal, build)
    tightest, limit_slope, loss_slope = chords.slopes_at_constant_torque(
        pose(query, limits, cal, build, heat, plan), i_h
    )
    step = next_step(
        last.step, where(tightest > 1, limit_slope, loss_slope) < 0, *_step_rule(fresh)
    )
    inside = both(envelope.torque_min < query.torque, query.torque < envelope.torque_max)
    step = where(inside, step, 0.0)
    return Search(offset=(i_h.re - seed.at_request) / cal.i_max + step, step=step)


def select_reference(
    search: Search,
    seed: TableSeed,
    envelope: Envelope,
    fallback: Fallback,
    query: Query,
    limits: Limits,
    cal: Calibration,
    build: Build,
) -> Reference:
    """The searched i_d_h with the i_q_h that Eq. (7) needs, or else the fallback current.

    The current limit holds even while a search is under way.
    """
    found = _on_torque(search, seed, envelope, query, cal, build).limited(limits.i_max)
    i_h = where(envelope.feasible, found, fallback.i_h)
    excess = maximum(query.torque - envelope.torque_max, envelope.torque_min - query.torque)
    u2 = steady.voltage(build.machine(cal), i_h, query.omega_e).abs2()
    return Reference(
        i_h=i_h,
        torque_min=where(envelope.feasible, envelope.torque_min, fallback.torque),
        torque_max=where(envelope.feasible, envelope.torque_max, fallback.torque),
        feasible=envelope.feasible,
        derated=both(envelope.feasible, excess > 1e-4 * cal.torque_rated),
        on_voltage_limit=u2 > 0.99 * query.u_max * query.u_max + TINY,
        off_table=seed.off_table,
    )


def start_afresh() -> Bisection:
    """Steps of I_max (0.75, 0.375, ...), which add up to the whole range of i_d_h."""
    return Bisection(step=1.5)


def start_envelope(fresh: Bisection, fallback: Fallback) -> Envelope:
    """Start both searches at the table seed, with the fallback current as the best so far."""
    ends = fallback.torque, fallback.torque, fallback.i_h.re, fallback.i_h.re
    return Envelope(0.0, 0.0, fresh.step, 0.0, 0.0, fresh.step, 0.0, *ends, fallback.feasible)


def start_search(fresh: Bisection) -> Search:
    """Start at the table seed."""
    return Search(offset=0.0, step=fresh.step)
