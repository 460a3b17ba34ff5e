"""The measured peak of the phase currents, and the one correction that it makes."""

import math
from dataclasses import dataclass

from isc_opt._maths import Real, absolute, clip, low_pass, maximum, minimum, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.guard import Guard
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.mitigation import Governed
from isc_opt.control.tuning import Tuning


@dataclass
class Peak(Record):
    """The measured peak over the last one to two turns, and how far it is over the plan."""

    angle: Real = signal("rad", "Travelled since the last look, as far as the current loop follows")
    turned: Real = signal("rad", "Travelled in this turn")
    this_turn: Real = signal("A", "Peak in this turn")
    measured: Real = signal("A", "Peak in this turn and the one before it")
    planned: Real = signal("A", "The reference's, as slow to fall as the current")
    this_excess: Real = signal("A", "Most over that in this turn")
    excess: Real = signal("A", "The same in this turn and the one before it")
    settled: Real = signal("A", "Slow copy of that")
    limit: Real = signal("A", "On the planned peak")
    spent: Real = flag("1 if the correction has lowered that limit as far as it may")


def peak_limit(cal: Calibration, tune: Tuning, build: Build) -> Real:
    """A, on the true phase currents."""
    return cal.i_peak_max if build.limits_peak else tune.default_peak * cal.i_max


def measure_peak(
    last: Peak,
    guard: Guard,
    governed: Governed,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    task: Task,
) -> Peak:
    """Whatever the plan misses, of the short, the winding or the inverter, comes off its limit.

    limit = i_peak_max - (measured peak - planned peak)
    """
    turn = cal.t_s * maximum(absolute(measurement.omega_e), cal.omega_min)
    angle = task.period * minimum(turn, cal.current_rate)
    planned = maximum(governed.i_peak, low_pass(last.planned, governed.i_peak, cal.current_rate))
    # Under plain FOC the plan leaves the short out, so a peak over it is no error.
    over = governed.fade * (guard.peak - planned)
    whole = last.turned >= math.tau
    this_turn, this_excess = maximum(last.this_turn, guard.peak), maximum(last.this_excess, over)
    excess = where(whole, this_excess, maximum(last.excess, this_excess))
    # What is given back moves the reference, and with it the crest, so that is done slowly.
    gain = where(excess > last.settled, tune.correction_gain, tune.release_gain)
    settled = low_pass(last.settled, excess, gain * angle)
    # An excess that rises is that of a short that grows, and the next crest will be higher still.
    correction = settled + tune.correction_lead * maximum(excess - settled, 0.0)
    highest = peak_limit(cal, tune, build)
    most = tune.most_correction * highest
    return Peak(
        angle=angle,
        turned=where(whole, 0.0, last.turned + angle),
        this_turn=where(whole, 0.0, this_turn),
        measured=where(whole, this_turn, maximum(last.measured, this_turn)),
        planned=planned,
        # The plan takes a third harmonic to add at the crest, which it may not.
        this_excess=where(whole, -governed.third, this_excess),
        excess=excess,
        settled=settled,
        limit=highest - clip(correction, -governed.third, most),
        spent=settled > most,
    )
