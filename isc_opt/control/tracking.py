"""The reference generator for limits that are not discs.

The tables give i_d_h at the design link. Small steps from there follow the true optimum: for the
measured link, between the nodes, and past them. i_q_h then makes the torque exactly.
"""

from dataclasses import dataclass

from isc_opt._maths import (
    TINY,
    Real,
    Vec,
    absolute,
    both,
    clip,
    either,
    lag,
    maximum,
    minimum,
    negate,
    where,
)
from isc_opt.control.blocks import Build, Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.lookup import CORNERS, GuideCell, Query
from isc_opt.control.reference import Reference
from isc_opt.control.stepping import BISECT, FOLLOW, next_step
from isc_opt.machine import steady
from isc_opt.machine.admittance import Admittance, conductance_of_g_f
from isc_opt.references import chords, limits
from isc_opt.references.tables import GUIDE_COLUMNS, g_f_weight

BISECTIONS = 15  # of a search that starts afresh
_LEAST_STEP, _FOLLOW_STEP = 1e-5, 0.05  # of I_max
_GRACE = 6.0


def _share(doc: str) -> Real:
    return signal("I_max", doc, dither=10 * _LEAST_STEP)


def pose(query: Query, cal: Calibration, build: Build) -> limits.Problem:
    short = Admittance(conductance_of_g_f(query.g_f, query.omega_e, cal.r_s, cal.l_eq), query.lag)
    return limits.pose(
        build.motor, cal, build.strategy, query.omega_e, query.u_max, short, query.heat
    )


@dataclass
class Guide(Record):
    """The tables' d-axis currents at this G_f and speed."""

    at_min: Real = signal("A", "At the lowest torque")
    at_max: Real = signal("A", "At the highest torque")
    at_request: Real = signal("A", "At the torque request")
    off_table: Real = signal("", "1 if these are from the edge of the tables")


def interpolate_guide(cell: GuideCell, query: Query) -> Guide:
    """Bilinear in the cell, and linear between five torques."""
    along = cell.speed_weight(query)
    across = g_f_weight(cell.g_f_0, cell.g_f_1, minimum(query.g_f, cell.g_f_1))
    corners = zip(*(cell.corner(name, GUIDE_COLUMNS) for name in CORNERS), strict=True)
    low, high, at_min, half_min, middle, half_max, at_max = (
        lag(lag(a, b, along), lag(c, d, along), across) for a, b, c, d in corners
    )
    # Reversing the speed mirrors the dq plane in the d axis.
    backward = query.omega_e < 0
    least = clip(0.0, low, high)
    excess = where(backward, -query.torque, query.torque) - least
    upper = excess > 0
    share = minimum(2 * absolute(excess) / (where(upper, high - least, least - low) + 1e-12), 2.0)
    half, end = where(upper, half_max, half_min), where(upper, at_max, at_min)
    return Guide(
        at_min=where(backward, at_max, at_min),
        at_max=where(backward, at_min, at_max),
        at_request=where(share < 1, lag(middle, half, share), lag(half, end, share - 1)),
        off_table=negate(cell.holds(query)),
    )


@dataclass
class Refuge(Record):
    """Where to go if no search finds room."""

    i_h: Vec = vector("A", "The least harmful current, dq")
    torque: Real = signal("Nm", "Its torque")
    feasible: Real = signal("", "1 if it meets all limits")


def find_refuge(query: Query, cal: Calibration, build: Build) -> Refuge:
    """It has a closed form, so a search that lags never passes for an empty set."""
    i_h, feasible = chords.refuge(pose(query, cal, build))
    return Refuge(i_h, steady.torque(cal, i_h), feasible)


@dataclass
class Envelope(Record):
    """Two searches that take turns, for the highest and the lowest torque."""

    top_is_next: Real = signal("", "Whose turn it is")
    offset: Real = _share("Of i_d_h from the tables', for the search whose turn it is")
    step: Real = _share("Its last step")
    grace: Real = signal("", "Turns for which its last result holds if it finds no room")
    other_offset: Real = _share("The same for the other search")
    other_step: Real = _share("The same for the other search")
    other_grace: Real = signal("", "The same for the other search")
    torque_min: Real = signal("Nm", "Lowest torque found within the limits")
    torque_max: Real = signal("Nm", "Highest torque found within the limits")
    i_d_at_min: Real = signal("A", "Where the lowest was found")
    i_d_at_max: Real = signal("A", "Where the highest was found")
    feasible: Real = signal("", "1 if some current was found to meet all limits")


@dataclass
class Fresh(Record):
    """Marks searches that start afresh in each call, and so bisect."""

    step: Real = signal("I_max", "Twice their first step")


def _pace(fresh: Fresh | None) -> tuple[float, float, float]:
    return (FOLLOW, _LEAST_STEP, _FOLLOW_STEP) if fresh is None else (BISECT, _LEAST_STEP, 1.0)


def track_envelope(
    last: Envelope,
    guide: Guide,
    refuge: Refuge,
    query: Query,
    cal: Calibration,
    build: Build,
    fresh: Fresh | None = None,
) -> Envelope:
    """Take the end of the chord at this i_d_h, and step toward more torque, or toward room."""
    top, problem = last.top_is_next, pose(query, cal, build)
    start = where(top, guide.at_max, guide.at_min)
    i_d_h = clip(start + last.offset * cal.i_max, cal.i_d_min, cal.i_d_max)
    span, slope = chords.chord_slopes(problem, i_d_h)
    i_h = Vec(i_d_h, cal.i_max * where(top, span.high, span.low))
    reluctance = 1.5 * cal.pole_pairs * (cal.l_d - cal.l_q) * i_h.im
    rise = steady.torque_per_i_q(cal, i_d_h) * where(top, slope.high, slope.low) + reluctance
    opening = where(span.room < 0, slope.room, slope.high - slope.low)
    upward = where(span.is_open, where(top, rise, -rise), opening) > 0
    step = next_step(last.step, upward, *_pace(fresh))
    # Points as (i_d_h, torque). A search that lags falls back on the refuge.
    found, fallback = Vec(i_d_h, steady.torque(cal, i_h)), Vec(refuge.i_h.re, refuge.torque)
    low, high = Vec(last.i_d_at_min, last.torque_min), Vec(last.i_d_at_max, last.torque_max)
    known, previous = refuge.feasible, where(top, high, low)
    if fresh is not None:  # the limits stand still, so the best so far holds
        fallback, known = previous, last.feasible
    beyond = where(top, found.im >= fallback.im, found.im <= fallback.im)
    # The end can lie where the chord closes, and a search that has arrived steps across that.
    grace = where(span.is_open, _GRACE, maximum(last.grace - 1, 0.0))
    missed = where(grace > 0, previous, fallback)
    found = where(span.is_open, where(either(beyond, negate(known)), found, fallback), missed)
    # The other search may not have found room yet.
    first = both(span.is_open, negate(last.feasible))
    low = where(either(negate(top), first), found, low)
    high = where(either(top, first), found, high)
    return Envelope(
        top_is_next=negate(top),
        offset=last.other_offset,
        step=last.other_step,
        other_offset=(i_d_h - start) / cal.i_max + step,
        other_step=step,
        grace=last.other_grace,
        other_grace=grace,
        torque_min=low.im,
        torque_max=high.im,
        i_d_at_min=low.re,
        i_d_at_max=high.re,
        feasible=either(grace + last.other_grace > 0, known),
    )


@dataclass
class Search(Record):
    """The search for the least loss at the torque within reach."""

    offset: Real = _share("Of i_d_h from the tables'")
    step: Real = _share("Its last step")


def _on_torque(
    search: Search, guide: Guide, envelope: Envelope, query: Query, cal: Calibration
) -> Vec:
    i_d_h = clip(guide.at_request + search.offset * cal.i_max, cal.i_d_min, cal.i_d_max)
    # At the end of the envelope one point is left, which this search would only rattle about.
    i_d_h = where(query.torque >= envelope.torque_max, envelope.i_d_at_max, i_d_h)
    i_d_h = where(query.torque <= envelope.torque_min, envelope.i_d_at_min, i_d_h)
    torque = clip(query.torque, envelope.torque_min, envelope.torque_max)
    return Vec(i_d_h, torque / steady.torque_per_i_q(cal, i_d_h))


def track_optimum(
    last: Search,
    guide: Guide,
    envelope: Envelope,
    query: Query,
    cal: Calibration,
    build: Build,
    fresh: Fresh | None = None,
) -> Search:
    """Step along the torque curve: back inside a limit that is passed, or else to less loss."""
    i_h = _on_torque(last, guide, envelope, query, cal)
    tightest, limit_slope, loss_slope = chords.downhill(pose(query, cal, build), i_h)
    step = next_step(last.step, where(tightest > 1, limit_slope, loss_slope) < 0, *_pace(fresh))
    inside = both(envelope.torque_min < query.torque, query.torque < envelope.torque_max)
    step = where(inside, step, 0.0)
    return Search(offset=(i_h.re - guide.at_request) / cal.i_max + step, step=step)


def settle_reference(
    search: Search, guide: Guide, envelope: Envelope, refuge: Refuge, query: Query, cal: Calibration
) -> Reference:
    """The current limit holds even while a search is under way."""
    found = _on_torque(search, guide, envelope, query, cal).limited(cal.i_max)
    i_h = where(envelope.feasible, found, refuge.i_h)
    excess = maximum(query.torque - envelope.torque_max, envelope.torque_min - query.torque)
    u2 = steady.voltage(cal, i_h, query.omega_e).abs2()
    return Reference(
        i_h=i_h,
        torque_min=where(envelope.feasible, envelope.torque_min, refuge.torque),
        torque_max=where(envelope.feasible, envelope.torque_max, refuge.torque),
        feasible=envelope.feasible,
        derated=both(envelope.feasible, excess > 1e-4 * cal.torque_rated),
        on_voltage_limit=u2 > 0.99 * query.u_max * query.u_max + TINY,
        off_table=guide.off_table,
    )


def start_afresh() -> Fresh:
    """The steps add up to the whole range of i_d_h."""
    return Fresh(step=1.5)


def start_envelope(fresh: Fresh, refuge: Refuge) -> Envelope:
    """Start from the tables."""
    ends = refuge.torque, refuge.torque, refuge.i_h.re, refuge.i_h.re
    return Envelope(0.0, 0.0, fresh.step, 0.0, 0.0, fresh.step, 0.0, *ends, refuge.feasible)


def start_search(fresh: Fresh) -> Search:
    """Start from the tables."""
    return Search(offset=0.0, step=fresh.step)
