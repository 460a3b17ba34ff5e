"""Choosing a log's convention by the physics, and saying what was found."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isc_opt.logs.conventions import Convention, Logged, miswirings
from isc_opt.logs.evidence import Fit, Judge, pick_windows
from isc_opt.logs.remarks import Remarks
from isc_opt.machine.parameters import Motor

# How often logs have each delay, beside one whose voltage acts from its own row on.
_DELAYS = {0.0: 1, 1.0: 0.3, 0.5: 0.02, 1.5: 0.02, 2.0: 0.02, -0.5: 0.01, -1.0: 0.01, 3.0: 0.005}
# The odds that it takes to rewire a log, to call a matter clear, or to doubt what the user said.
_REWIRE, _CLEAR, _DOUBT = math.log(1000), math.log(5), math.log(20)
_NOISE_ODDS = math.log(100)
_LEAST_OFFSET = 0.15  # rad; the estimator learns a smaller one itself
_MISFIT = 0.25  # of the voltage: no convention that leaves more is taken for the right one
_SETTLED = 0.9
_UNKNOWN_DELAY = 1.0  # periods


class Given(NamedTuple):
    """What the user said of a log. What is None is found from it."""

    angle_offset: float | None = None  # rad
    voltage_delay: float | None = None  # periods
    voltage_advance: float | None = None  # periods


def _check_wiring(
    judge: Judge, base: Convention, log: Logged, probes: str, given: Given, remarks: Remarks
) -> Convention:
    others = [
        other
        for other in miswirings(base, log, probes)
        if (given.angle_offset is None or other.offset == base.offset) and judge.turns_along(other)
    ]
    as_read, *fits = (judge.fit(each, _UNKNOWN_DELAY) for each in (base, *others))
    # Across one phase's axis, a mirror image fits as well, but it has to claim a fault. Of two
    # conventions that give the same signals, the one with fewer slips is the likelier.
    odds = [
        fit.evidence + fit.balance - as_read.evidence - as_read.balance - other.backwards
        for other, fit in zip(others, fits, strict=True)
    ]
    most = max(odds, default=0.0)
    if most < _REWIRE or fits[odds.index(most)].misfit > _MISFIT:
        settled = most < -_CLEAR and as_read.misfit < _MISFIT
        remarks.notes.append(
            "The order and sign of the phases agree with the motor's model."
            if settled
            else "The log does not settle the order and sign of the phases. They stay as named."
        )
        return base
    found = others[odds.index(most)]
    slips = [found.i.text, found.u.text, "the angle counts backwards" * found.backwards]
    if found.offset != base.offset:
        slips.append(f"the d axis lies {found.offset:+.2f} rad from the angle")
    names = "voltages" if found.i.text and "u" not in log.in_dq else "currents"
    remarks.warnings.append(
        f"The motor's model fits only if {' and '.join(filter(None, slips))}, so the log was read "
        f"that way. Phases are named as the {names}' columns are. Check the probes and --column."
    )
    return found


def _timings(base: Convention, in_dq: bool, given: Given) -> dict[Convention, float]:
    """Each timing of the voltage, with the logarithm of how usual it is."""
    delays = {base.delay: 0.005} | _DELAYS
    timings = {}
    for delay, usual in delays.items():
        # A drive turns its dq command by the sampled angle, or by that of the start or the middle
        # of the period in which it acts.
        advances = {delay: 0.025, delay + 0.5: 0.5, 0.0: 0.5} if delay else {0.5: 0.15, 0.0: 1.0}
        if given.voltage_advance is not None or not in_dq:
            advances = {base.advance: 1.0}
        for advance, share in advances.items():
            timings[replace(base, delay=delay, advance=advance)] = math.log(usual * share)
    return timings


def _timing_text(convention: Convention) -> str:
    delay, advance = convention.delay, convention.advance
    text = f"a voltage delay of {delay:g} period{'s' * (delay != 1)}"
    return text + f", with the dq voltage's angle advanced by {advance:g}" * bool(advance)


def _check_timing(
    judge: Judge, base: Convention, log: Logged, given: Given, synchronous: bool, remarks: Remarks
) -> tuple[Convention, Fit, float]:
    """Also the standard deviation of the voltage's timing, in periods."""
    timings = _timings(base, "u" in log.in_dq, given)
    by_noise = judge.delay_by_noise(replace(base, delay=0.0, advance=0.0)) if synchronous else None
    fits = {each: judge.fit(each) for each in timings}
    shown = {each: fits[each].evidence + _NOISE_ODDS * (each.delay == by_noise) for each in timings}
    odds = {each: usual + shown[each] for each, usual in timings.items()}
    allowed = [each for each in odds if given.voltage_delay in (None, each.delay)]
    best, free = max(allowed, key=odds.__getitem__), max(odds, key=odds.__getitem__)
    logs = np.array([odds[each] for each in allowed])
    chances = dict(zip(allowed, np.exp(logs - np.logaddexp.reduce(logs)), strict=True))
    # What the user gave, or the default, stands until the log rules it out. Noise shows the delay,
    # but not the advance of a dq voltage, and half a correction can be worse than none.
    by_its_noise = best.delay == by_noise
    open_still = chances[base] > 1 - _SETTLED and not (by_its_noise and "u" not in log.in_dq)
    if open_still or (fits[best].misfit > _MISFIT and not by_its_noise):
        best = base
    if free not in chances and odds[free] - logs.max() > _DOUBT and fits[free].misfit < _MISFIT:
        remarks.warnings.append(
            f"The log was read with {_timing_text(best)}, but {_timing_text(free)} fits it better."
        )
    elif chances[best] > _SETTLED and all(
        shown[best] - shown[each] > _CLEAR for each in allowed if each != best
    ):
        remarks.notes.append(f"The log shows {_timing_text(best)}, and was read so.")
    else:
        hint = f" Its noise points to a delay of {by_noise:g}." if by_noise else ""
        remarks.notes.append(
            f"The log does not settle the voltage's timing, on which the estimates depend.{hint} "
            f"It was read with {_timing_text(best)}; see --voltage-delay and --voltage-advance."
        )
    variance = sum(
        chance * (each.delay - each.advance - best.delay + best.advance) ** 2
        for each, chance in chances.items()
    )
    return best, fits[best], math.sqrt(variance)


def _check_offset(found: Convention, fit: Fit, given: Given, remarks: Remarks) -> Convention:
    where = f"The back-EMF lies {fit.offset:+.2f} rad from the q axis"
    if (
        fit.misaligned - fit.aligned < _CLEAR
        or abs(fit.offset) < _LEAST_OFFSET
        or fit.misfit > _MISFIT
    ):
        remarks.notes.append(f"{where}, and the angle was left as it is.")
    elif given.angle_offset is None:
        remarks.warnings.append(
            f"{where}, so that was added to the angle. If the angle is right, give "
            "--angle-offset 0 and check the motor file."
        )
        return replace(found, misalignment=fit.offset)
    else:
        remarks.warnings.append(f"{where}. Check --angle-offset, or leave it out to have it found.")
    return found


def find_convention(
    motor: Motor,
    period: float,
    log: Logged,
    probes: str,
    given: Given,
    synchronous: bool,
    remarks: Remarks,
) -> tuple[Convention, float]:
    """The convention, and the standard deviation of the voltage's timing, in periods.

    `probes` names the logged phase currents. A log is `synchronous` if its rows are the periods.
    """
    offset, delay, advance = (value or 0.0 for value in given)
    base = Convention(offset=offset, delay=delay, advance=advance)
    if (windows := pick_windows(motor, period, log)) is None:
        remarks.notes.append("The log turns too little to check its phases, angle and timing.")
        return base, _UNKNOWN_DELAY
    judge = Judge(motor, period, windows)
    wired = _check_wiring(judge, base, log, probes, given, remarks)
    timed, fit, spread = _check_timing(judge, wired, log, given, synchronous, remarks)
    return _check_offset(timed, fit, given, remarks), spread
