"""The blocks that turn a query into a reference, for one build."""

from isc_opt.blocks.wiring import Steps
from isc_opt.control.build import Build
from isc_opt.control.references import circles, flux_map, limits, lookup, search


def reference_steps(build: Build, afresh: bool = False) -> tuple[Steps, Steps]:
    """Those that follow G_f, the speed and the limits, and those that also follow the torque.

    A block that lowers the limits goes right after the one that reads them.
    """
    if build.motor.flux_map:
        return _map_steps(afresh)
    if build.searches:
        return (limits.read_limits,), _search_steps(afresh)
    circle: Steps = (lookup.fetch_cell, circles.interpolate_tables)
    if build.tables is None:
        circle = (circles.evaluate_circle,)
    return (limits.read_limits, *circle, circles.bound_region), (circles.generate_reference,)


def _search_steps(afresh: bool) -> Steps:
    searches: Steps = (
        search.reseed_envelope,
        search.track_envelope,
        search.reseed_search,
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
    start = lookup.fetch_seed_cell, search.interpolate_seed, search.find_fallback
    return (*start, *searches, search.select_reference)


def _map_steps(afresh: bool) -> tuple[Steps, Steps]:
    locus: Steps = flux_map.refer_to_tables, lookup.fetch_map_cell, flux_map.interpolate_locus
    steps: Steps = (flux_map.linearise_at_reference, flux_map.follow_locus)
    if afresh:
        locus = (flux_map.start_torque_ratio, *locus)
        steps = (flux_map.start_iterate, *[flux_map.refine_iterate] * flux_map.ITERATIONS)
    return (limits.read_limits, *locus), (*steps, flux_map.limit_reference)
