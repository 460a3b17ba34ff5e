"""The guard. Of the motor it reads the measured current, and nothing else."""

from dataclasses import dataclass

from isc_opt._maths import SQRT3, Real, absolute, both, either, maximum, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.blocks.schedule import Schedule
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.setpoint import ShortShare


@dataclass
class Guard(Record):
    """The measured phase currents."""

    peak: Real = signal("A", "The largest since the last snapshot")
    raised: Real = flag("1 from a sample over the ceiling, until the slow side has taken note")


def guard_current(
    last: Guard, measurement: Measurement, share: ShortShare, schedule: Schedule
) -> Guard:
    """No model foresees a short that steps, so this acts within the period.

    raised = max(|i_a|, |i_b|, |i_c|) > i_ceiling
    """
    i_a = absolute(measurement.i.re)
    largest = maximum(i_a, 0.5 * i_a + SQRT3 / 2 * absolute(measurement.i.im))
    return Guard(
        peak=maximum(largest, where(schedule.after_snapshot, 0.0, last.peak)),
        raised=either(largest > share.i_ceiling, both(last.raised, share.kalman > 0)),
    )
