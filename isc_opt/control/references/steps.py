"""The blocks that turn a query into a reference, for one build."""

from isc_opt.blocks.wiring import Steps
from isc_opt.control.build import Build
from isc_opt.control.references import circles, flux_map, harmonic, limits, lookup, search
from isc_opt.control.thermal.limits import ignore_heat, lift_loss_limit, limit_heat


def reference_steps(build: Build, afresh: bool = False) -> tuple[Steps, Steps]:
    """Those that follow G_f, the speed and the limits, and those that also follow the torque.

    A block that moves the limits goes right after the one that reads them.
    """
    if build.searches:
        slow: Steps = (limits.read_limits,)
        if build.limits_heat:
            slow += _heat_steps(build, afresh)
        if afresh and build.strategy == "harmonic":
            slow += (harmonic.leave_unshaped,)
        if build.motor.flux_map:
            return _map_steps(slow, afresh)
        return (*slow, search.find_fallback), _search_steps(afresh)
    circle: Steps = (lookup.fetch_cell, circles.interpolate_tables)
    if build.tables is None:
        circle = (circles.evaluate_circle,)
    return (limits.read_limits, *circle, circles.bound_region), (circles.generate_reference,)


def _heat_steps(build: Build, afresh: bool) -> Steps:
    """A flux map's references stay within its tables, and so within the loss limit."""
    if build.motor.flux_map:
        return () if afresh else (limit_heat,)
    return (ignore_heat,) if afresh else (lift_loss_limit, limit_heat)


def _search_steps(afresh: bool) -> Steps:
    searches: Steps = (
        search.track_envelope,
        search.track_optimum,
    )
    if afresh:
        searches = (
            search.start_afresh,
            search.start_envelope,
            *[search.track_envelope] * (2 * search.BISECTIONS),
            search.start_search,
            *[search.track_optimum] * search.BISECTIONS,
        )
    return (
        lookup.refer_to_tables,
        lookup.fetch_seed_cell,
        search.interpolate_seed,
        *searches,
        search.select_reference,
    )


def _map_steps(slow: Steps, afresh: bool) -> tuple[Steps, Steps]:
    locus: Steps = lookup.refer_to_tables, lookup.fetch_map_cell, flux_map.interpolate_locus
    steps: Steps = flux_map.linearise_at_reference, flux_map.follow_locus, flux_map.bound_share
    if afresh:
        locus = (flux_map.start_torque_ratio, *locus)
        steps = (flux_map.start_iterate, *[flux_map.refine_iterate] * flux_map.ITERATIONS)
    return (*slow, *locus), (*steps, flux_map.limit_reference)
