"""A short in a star with n_s = 1.

It has so little inductance that the current's peaks are brief. As the short grows, they can rise
far past i_trip before their times add up to a trip.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import Real, minimum, where
from isc_opt.blocks.records import Record, signal
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import UNLIMITED, Calibration

if TYPE_CHECKING:
    from isc_opt.control.diagnosis.diagnosis import Diagnosis
    from isc_opt.control.estimation.residual import Interval

_SURGE = 1.75  # of i_trip
_SETTLING = 60.0  # tau: the loop has brought back the first swings of a sudden short by then


@dataclass
class Surge(Record):
    """The current that stops the bridge at once."""

    age: Real = signal("", "Time constants for which a short has been named")
    i_stop: Real = signal("A", "That current", start=UNLIMITED)


def bound_surge(
    last: Surge, diagnosis: Diagnosis, interval: Interval, cal: Calibration, task: Task
) -> Surge:
    """Mitigation can still bring a sudden short back from a higher current, so this waits.

    i_stop = 1.75 i_trip, once a short has stood for 60 time constants
    """
    age = where(diagnosis.shorted, minimum(last.age + interval.rate_of(task), _SETTLING), 0.0)
    return Surge(age, where(age >= _SETTLING, _SURGE * cal.i_trip, UNLIMITED))
