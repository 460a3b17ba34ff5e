"""A phase whose measured current stays at zero: it is open, or one of two sensors is lost."""

import math
from dataclasses import dataclass

from isc_opt._maths import (
    SQRT3,
    Real,
    absolute,
    both,
    either,
    low_pass,
    maximum,
    minimum,
    negate,
    phase_axis,
    to_phases,
    where,
)
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.sensors import SumFit
from isc_opt.control.records.estimation import Interval, Residual, UnmodelledTerm
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.mitigation import Mitigation

_ZERO_CURRENT, _LEAST_CURRENT = 0.015, 0.1  # of I_max: above noise and offsets, and clear of that
_OPEN_AFTER = 2 * math.pi  # rad; an open switch lets every other half-wave through
_BLOCKED_AFTER = 0.4  # rad; a healthy current has crossed zero by then
_LEAST_VOLTAGE = 0.015  # of u_dc: more than dead time can hold a current at zero with
_SKEW_ERROR = 0.2  # of the tangent, which is 0 for an open phase, and 1.7 for another axis
_RUNAWAY = 0.05  # of u_dc: more than wrong parameters leave across the axis


@dataclass
class Blocking(Record):
    """The phase with the least current, and for how long it has had none."""

    location: Real = signal("", "1 a, 2 b, 3 c")
    angle: Real = signal("rad", "Travelled with no current in it, and some in the others")
    blocked: Real = signal("", "The phase that a voltage has failed to drive a current through")
    blocked_for: Real = signal("rad", "For which that is still recent")
    along: Real = signal("V^2", "Mean square of the residual along its axis")
    across: Real = signal("V^2", "Mean product of that with the residual across the axis")
    sensor_lost: Real = flag("1 if its current flows, but is not measured")
    is_open: Real = flag("1 if no current has flowed in it for a whole turn")


def watch_blocking(
    last: Blocking,
    measurement: Measurement,
    residual: Residual,
    interval: Interval,
    fit: SumFit,
    mitigation: Mitigation,
    cal: Calibration,
    task: Task,
    unmodelled: UnmodelledTerm | None = None,
) -> Blocking:
    """An open phase leaves a residual along its own axis. A lost sensor's lies 30 degrees off it.

    across / along = tan 30 degrees for sensor a, and -tan 30 degrees for sensor b
    """
    a, b, c = (absolute(i) for i in to_phases(measurement.i))
    least = minimum(minimum(a, b), c)
    location = where(a == least, 1.0, where(b == least, 2.0, 3.0))
    flowing = a + b + c > 2 * _LEAST_CURRENT * cal.i_max
    at_zero = both(least < _ZERO_CURRENT * cal.i_max, interval.rate > 0)
    # A single-phase current passes through zero too, which tells nothing.
    location = where(flowing, location, last.location)
    same = both(at_zero, location == last.location)
    turn = task.period * cal.t_s * absolute(interval.omega_e)
    angle = where(same, minimum(last.angle + where(flowing, turn, 0.0), 2 * _OPEN_AFTER), 0.0)

    error = residual.error if unmodelled is None else residual.error - unmodelled.voltage
    turned = error * phase_axis(location).conj()
    gain = 2 * interval.rate_of(task)
    along = where(same, low_pass(last.along, turned.re * turned.re, gain), 0.0)
    across = where(same, low_pass(last.across, turned.re * turned.im, gain), 0.0)
    skew = where(location == 1, across, -across)
    skewed = absolute(skew - along * (1 / SQRT3)) < _SKEW_ERROR * along
    # A runaway cannot wait. Anything less must outlast the half-wave of an open switch.
    urgent = both(skew > (_RUNAWAY * cal.u_dc) ** 2, angle > _BLOCKED_AFTER + 2 * turn)
    lost = both(skewed, either(urgent, angle > 0.75 * _OPEN_AFTER))
    # A short's current can cancel the rest of a phase's, and an open phase has none.
    lost = both(lost, negate(mitigation.explains_current))
    on_axis = absolute(across) < (1 / SQRT3 - _SKEW_ERROR) * along
    pushed = both(on_axis, along > (_LEAST_VOLTAGE * cal.u_dc) ** 2)
    driven = both(angle > _BLOCKED_AFTER + turn, pushed)
    blocked_for = where(driven, _OPEN_AFTER, maximum(last.blocked_for - turn, 0.0))
    return Blocking(
        location=location,
        angle=angle,
        blocked=where(driven, location, where(blocked_for > 0, last.blocked, 0.0)),
        blocked_for=blocked_for,
        is_open=both(angle >= _OPEN_AFTER, on_axis),
        along=along,
        across=across,
        sensor_lost=both(both(lost, location < 3), fit.two_sensors),
    )
