"""What the shorts do to the inverter and to the shorted coil, and how fast the motor may turn."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from isc_opt.control.calibration import with_margins
from isc_opt.machine.fault import Fault, largest_sigma
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.trajectories import speed_limit, top_torque
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import figure_text


class Exposure(NamedTuple):
    """The worst along the torque envelope of one short, motoring and braking."""

    sigma: float
    r_sc: float  # ohm
    omega_e_limit: float  # rad/s
    i_peak: float  # A, as designed
    p_segment: float  # W
    i_peak_paper: float  # A, under the paper's limits alone
    p_segment_paper: float  # W


def _worst(motor: Motor, fault: Fault, strategy: Strategy) -> tuple[float, float]:
    values = top_torque(motor, fault, np.linspace(-1, 1, 161) * motor.omega_e_max, strategy)
    return float(np.nanmax(values["i_peak"])), float(np.nanmax(values["p_segment"]))


def exposures(cases: Cases, strategy: Strategy) -> list[Exposure]:
    """For the verification's mildest and worst shorts, the most wasteful one, and the hardest."""
    motor = with_margins(cases.motor)
    bare = replace(motor, i_peak_max=None, p_segment_max=None, r_fe=None)
    hardest = Fault(largest_sigma(motor), 0.0)
    shorts = dict.fromkeys(
        [Fault(cases.sigma, cases.r_sc[0]), cases.worst, cases.wasteful, hardest]
    )
    worst = cache(_worst)  # without hardware limits, the two are the same
    return [
        Exposure(
            fault.sigma,
            fault.r_sc,
            speed_limit(motor, fault, strategy),
            *worst(motor, fault, strategy),
            *worst(bare, fault, "isc-aware"),
        )
        for fault in shorts
    ]


def _ratings(motor: Motor) -> list[tuple[str, str, str, float, str]]:
    return [
        ("i_peak", "the inverter's phase current", "A", motor.i_max, "I_max"),
        ("p_segment", "the shorted coil's loss", "W", motor.p_segment_rated, "a healthy coil's"),
    ]


def excesses(motor: Motor, found: list[Exposure]) -> Iterator[tuple[str, str]]:
    """The key of each hardware limit that this design needs and lacks, and words on it."""
    for key, subject, unit, rating, name in _ratings(motor):
        worst = max((getattr(item, key) for item in found), default=0)
        if getattr(motor, f"{key}_max") is None and worst > 1.001 * rating:
            reached, rated = (figure_text(value, unit, 3) for value in (worst, rating))
            text = f"With a short, {subject} can reach {reached}, past {name} {rated}."
            yield f"{key}_max", f"[limits] {key}_max is not set. {text}"


def rating_warnings(motor: Motor, found: list[Exposure]) -> list[str]:
    warnings = []
    for key, subject, unit, rating, name in _ratings(motor):
        worst = max(getattr(item, f"{key}_paper") for item in found)
        limit = getattr(motor, f"{key}_max")
        advice = (
            f"{key}_max holds it to {limit:g} {unit}" if limit else f"[limits] {key}_max caps it"
        )
        if worst > 1.001 * rating:
            warnings.append(
                f"The paper's limits alone let {subject} reach {worst:.4g} {unit}, past {name} "
                f"{rating:.4g} {unit}; {advice}."
            )
    return warnings
