"""A campaign's rates, spreads, verdict and worst cases."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from isc_opt._documents import Table
from isc_opt._units import unit
from isc_opt.campaigns.trial import Outcome
from isc_opt.verification.check import Check

# For each rate: the field of an outcome, its title, and whether only shorted cases count.
RATES = {
    "false_alarm_rate": ("false_alarm", "False alarms", False),
    "miss_rate": ("missed", "Missed shorts", True),
    "wrong_phase_rate": ("wrong_phase", "Wrong phases", True),
    "stop_rate": ("stopped", "Stops by the protection", False),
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


class Thresholds(Table):
    """The most that passes. The spreads are judged at their 99th percentile."""

    false_alarm_rate: _Rate = 0.01
    miss_rate: _Rate = 0.1
    wrong_phase_rate: _Rate = 0.01
    stop_rate: _Rate = 0.01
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
    for key, (field, _, shorted_only) in RATES.items():
        flags = [getattr(o, field) for o in outcomes if o.sigma_hat > 0 or not shorted_only]
        count, trials = sum(flags), len(flags)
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
    return found


def judge(found: dict[str, Any], thresholds: Thresholds) -> list[Check]:
    checks = []
    for key, (_, title, _) in RATES.items():
        rate, (low, high) = found[key], 100 * np.array(found[key]["interval"])
        detail = f"{rate['count']} of {rate['trials']:,}; 95 % interval {low:.2f} to {high:.2f} %."
        if rate["trials"]:
            most = 100 * getattr(thresholds, key)
            checks.append(Check(key, title, 100 * rate["rate"], "<=", most, "%", detail))
    for key, (title, symbol, factor) in SPREADS.items():
        if (spread := found[key])["count"]:
            most = (
                math.inf if getattr(thresholds, key) is None else factor * getattr(thresholds, key)
            )
            median, worst = factor * spread["median"], factor * spread["max"]
            detail = f"Median {median:.3g}, worst {worst:.3g} {symbol}."
            title = f"{title}, 99th percentile"
            checks.append(Check(key, title, factor * spread["p99"], "<=", most, symbol, detail))
    return checks


def worst_cases(outcomes: list[Outcome]) -> dict[str, list[int]]:
    """The most severe shorts among each kind of failure, and the ends of each spread."""
    by_severity = sorted(outcomes, key=lambda outcome: -outcome.sigma_hat)
    kinds = {field: [o for o in by_severity if getattr(o, field)] for field, _, _ in RATES.values()}
    for key in SPREADS:
        known = [outcome for outcome in outcomes if getattr(outcome, key) is not None]
        kinds[key] = sorted(known, key=lambda outcome, key=key: -getattr(outcome, key))  # type: ignore[misc]
    return {kind: [o.case for o in found[:_WORST_KEPT]] for kind, found in kinds.items() if found}
