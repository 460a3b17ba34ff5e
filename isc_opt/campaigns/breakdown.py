"""A campaign's cases counted by kind and verdict, by a short's loss, and by cause."""

from itertools import pairwise
from math import inf
from typing import Any, get_args

from isc_opt.campaigns.faults import KINDS
from isc_opt.campaigns.outcome import Outcome, ReversalCause, StopCause
from isc_opt.control.interface import FaultKind

WRONG_PLACE = "wrong_place"  # the right kind, in a wrong or unknown place
VERDICTS = (*(kind.name.lower() for kind in FaultKind), WRONG_PLACE)
_WATTS = (0, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, inf)
_SHARES = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, inf)  # of the loss limit
_LIGHT_LOAD = 0.1  # of the rated torque


def _verdict(outcome: Outcome, right: FaultKind) -> str:
    named = FaultKind(outcome.fault_kind)
    if outcome.kind == "intermittent_short" and named == FaultKind.NONE and not outcome.missed:
        return "short"  # it was named, and has gone since
    return WRONG_PLACE if named == right and not outcome.rightly_named else named.name.lower()


def confusion_matrix(outcomes: list[Outcome]) -> dict[str, dict[str, int]]:
    """For each kind that was drawn, its cases by final verdict."""
    matrix = {name: dict.fromkeys(VERDICTS, 0) for name in KINDS}
    for outcome in outcomes:
        if outcome.kind is not None:
            matrix[outcome.kind][_verdict(outcome, KINDS[outcome.kind].verdict)] += 1
    return {name: row for name, row in matrix.items() if any(row.values())}


def _misses(outcomes: list[Outcome], field: str, edges: tuple[float, ...]) -> list[dict[str, Any]]:
    shorts = [(size, o) for o in outcomes if (size := getattr(o, field)) is not None]
    bands = []
    for low, high in pairwise(edges):
        if band := [outcome for size, outcome in shorts if low <= size < high]:
            light = [o for o in band if abs(o.request or 0.0) < _LIGHT_LOAD]
            bands.append(
                {
                    "from": low,
                    "to": None if high == inf else high,
                    "shorts": len(band),
                    "missed": sum(o.missed for o in band),
                    "shorts_at_light_load": len(light),
                    "missed_at_light_load": sum(o.missed for o in light),
                    "largest_missed_w": max(
                        (o.fault_loss or 0.0 for o in band if o.missed), default=None
                    ),
                }
            )
    return bands


def stop_cause(outcome: Outcome) -> StopCause | None:
    """A stop that was stored with no cause has no excuse."""
    return (outcome.stop_cause or "unexpected") if outcome.stopped else None


def breakdown(outcomes: list[Outcome]) -> dict[str, Any]:
    stops, reversals = list(map(stop_cause, outcomes)), [o.reversal_cause for o in outcomes]
    return {
        "confusion_matrix": confusion_matrix(outcomes),
        "misses_by_watts": _misses(outcomes, "fault_loss", _WATTS),
        "misses_by_share": _misses(outcomes, "fault_loss_share", _SHARES),
        "stops": {cause: stops.count(cause) for cause in get_args(StopCause)},
        "reversals": {cause: reversals.count(cause) for cause in get_args(ReversalCause)},
    }
