"""A campaign's rates, spreads, verdict and worst cases."""

import math
from collections import Counter
from collections.abc import Callable
from operator import attrgetter
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from isc_opt._documents import Table
from isc_opt._units import unit
from isc_opt.campaigns.breakdown import breakdown, stop_cause
from isc_opt.campaigns.faults import OTHER_FAULTS
from isc_opt.campaigns.harm import PEAK_EXCESS
from isc_opt.campaigns.outcome import Outcome
from isc_opt.control.interface import FaultKind
from isc_opt.verification.check import Check

SEVERE_LOSS = 0.1  # of the loss limit


def _severity(outcome: Outcome) -> float:
    return outcome.fault_loss_share or outcome.sigma_hat


class Failure(NamedTuple):
    """One way in which a case can go wrong."""

    name: str  # among the worst cases
    title: str
    failed: Callable[[Outcome], bool]
    among: Callable[[Outcome], bool] = lambda _: True
    size: Callable[[Outcome], float] = _severity


# By the key of their figure, check and threshold.
RATES = {
    "false_alarm_rate": Failure("false_alarm", "False alarms", lambda o: o.false_alarm),
    "miss_rate": Failure("missed", "Missed shorts", lambda o: o.missed, lambda o: o.sigma_hat > 0),
    "severe_miss_rate": Failure(
        "severe_miss",
        "Missed shorts from a tenth of the loss limit",
        lambda o: o.missed,
        lambda o: (o.fault_loss_share or 0.0) >= SEVERE_LOSS,
    ),
    "wrong_phase_rate": Failure(
        "wrong_phase", "Wrong phases", lambda o: o.wrong_phase, lambda o: o.sigma_hat > 0
    ),
    "right_kind_rate": Failure(
        "wrong_kind_or_place",
        "Other faults with the right kind and place",
        lambda o: not o.rightly_named,
        lambda o: o.kind in OTHER_FAULTS,
    ),
    "false_short_rate": Failure(
        "false_short",
        "Other faults that end as a short",
        lambda o: o.fault_kind == FaultKind.SHORT,
        lambda o: o.kind in OTHER_FAULTS,
    ),
    "stop_rate": Failure("stopped", "Stops by the protection", lambda o: o.stopped),
    "unexpected_stop_rate": Failure(
        "unexpected_stop", "Unexpected stops", lambda o: stop_cause(o) == "unexpected"
    ),
}
_OF_SUCCESSES = ("right_kind_rate",)  # these count the cases that did not fail
# Judged by their number, as even one is too many.
COUNTS = {
    "overcurrent_cases": Failure(
        "overcurrent",
        "Peak currents that mitigation raised",
        lambda o: not o.peak_excess <= PEAK_EXCESS,
        lambda o: o.peak is not None,
        lambda o: o.peak_excess,
    ),
    "reversed_torque_cases": Failure(
        "reversed_torque",
        "Torques that mitigation reversed",
        lambda o: o.reversal_cause == "unexpected",
        lambda o: bool(o.request),
        lambda o: o.reversed_torque,
    ),
}
# For each spread: its title, and its unit with the factor to it.
SPREADS = {
    "detection_time": ("Time to locate", "ms", 1e3),
    "overshoot": ("Loss over its limit", "%", 100.0),
    "torque_error": ("Torque error", "% of rated", 100.0),
}
_Z = 1.959964  # 95 %
_WORST_KEPT = 3

_Rate = Annotated[float, Field(ge=0, le=1), unit("")]
_Size = Annotated[float, Field(ge=0), unit("")]
_Count = Annotated[int, Field(ge=0)]


class Thresholds(Table):
    """The most that passes, but the least right_kind_rate. A spread's is its 99th percentile."""

    false_alarm_rate: _Rate = 0.01
    miss_rate: _Rate = 0.1
    wrong_phase_rate: _Rate = 0.01
    severe_miss_rate: _Rate = 0.01
    right_kind_rate: _Rate = 0.98
    false_short_rate: _Rate = 0.005
    stop_rate: Annotated[float | None, Field(ge=0, le=1), unit("")] = None
    unexpected_stop_rate: _Rate = 0.01
    overcurrent_cases: _Count = 0
    reversed_torque_cases: _Count = 0
    detection_time: Annotated[float | None, Field(ge=0), unit("s")] = None
    overshoot: _Size = 0.1
    torque_error: _Size = 0.15


def wilson_interval(count: int, trials: int) -> tuple[float, float]:
    """The 95 % confidence interval of a rate. It holds at a count of zero too."""
    middle, weight = count + _Z**2 / 2, trials + _Z**2
    half = _Z * math.sqrt(count * (trials - count) / max(trials, 1) + _Z**2 / 4)
    return max((middle - half) / weight, 0.0), min((middle + half) / weight, 1.0)


def values_of(outcomes: list[Outcome], key: str) -> list[float]:
    return [value for outcome in outcomes if (value := getattr(outcome, key)) is not None]


def figures(outcomes: list[Outcome]) -> dict[str, Any]:
    """In SI units and shares. A figure that no case gives is None."""
    found: dict[str, Any] = {}
    for key, failure in (RATES | COUNTS).items():
        flags = [failure.failed(o) for o in outcomes if failure.among(o)]
        count, trials = flags.count(key not in _OF_SUCCESSES), len(flags)
        found[key] = {
            "count": count,
            "trials": trials,
            "rate": count / trials if trials else None,
            "interval": list(wilson_interval(count, trials)),
        }
    for key in SPREADS:
        values = values_of(outcomes, key)
        levels = np.percentile(values, [50, 99, 100]).tolist() if values else [None] * 3
        found[key] = {
            "count": len(values),
            **dict(zip(("median", "p99", "max"), levels, strict=True)),
        }
    return found | breakdown(outcomes)


def _bound(thresholds: Thresholds, key: str, factor: float) -> float:
    return math.inf if (bound := getattr(thresholds, key)) is None else factor * bound


def judge(found: dict[str, Any], thresholds: Thresholds) -> list[Check]:
    """A figure that no case gives has no check."""
    checks = []
    for key, (_, title, *_) in RATES.items():
        rate, (low, high) = found[key], 100 * np.array(found[key]["interval"])
        count, trials = rate["count"], rate["trials"]
        detail = f"{count:,} of {trials:,}; 95 % interval {low:.2f} to {high:.2f} %."
        if trials:
            relation: Literal["<=", ">="] = ">=" if key in _OF_SUCCESSES else "<="
            bound = _bound(thresholds, key, 100)
            checks.append(Check(key, title, 100 * rate["rate"], relation, bound, "%", detail))
    for key, (_, title, *_) in COUNTS.items():
        count, trials = found[key]["count"], found[key]["trials"]
        if trials:
            detail = f"{count:,} of {trials:,} cases."
            checks.append(Check(key, title, count, "<=", getattr(thresholds, key), "", detail))
    for key, (title, symbol, factor) in SPREADS.items():
        if (spread := found[key])["count"]:
            most = _bound(thresholds, key, factor)
            median, worst = factor * spread["median"], factor * spread["max"]
            detail = f"Median {median:.3g}, worst {worst:.3g} {symbol}."
            title = f"{title}, 99th percentile"
            checks.append(Check(key, title, factor * spread["p99"], "<=", most, symbol, detail))
    return checks


def _kinds_in_turn(outcomes: list[Outcome]) -> list[Outcome]:
    """The first of each kind, then the second of each, so that no one kind fills the list."""
    seen: Counter[str | None] = Counter()
    turns = []
    for outcome in outcomes:
        turns.append((seen[outcome.kind], outcome))
        seen[outcome.kind] += 1
    return [outcome for _, outcome in sorted(turns, key=lambda turn: turn[0])]


def worst_cases(outcomes: list[Outcome]) -> dict[str, list[int]]:
    """The most severe cases of each kind of failure, and the ends of each spread."""
    worst = {}
    for failure in (RATES | COUNTS).values():
        failed = [o for o in outcomes if failure.among(o) and failure.failed(o)]
        worst[failure.name] = _kinds_in_turn(sorted(failed, key=failure.size, reverse=True))
    for key in SPREADS:
        known = [outcome for outcome in outcomes if getattr(outcome, key) is not None]
        worst[key] = sorted(known, key=attrgetter(key), reverse=True)
    return {name: [o.case for o in found[:_WORST_KEPT]] for name, found in worst.items() if found}
