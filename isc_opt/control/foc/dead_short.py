"""A short that joins two lines, as one in a delta with n_s = 1 can.

It has no inductance to slow its current, so neither the trip nor the diagnosis can take its time.
"""

from dataclasses import dataclass

from isc_opt._maths import (
    Real,
    both,
    clarke,
    either,
    maximum,
    nearest_phase,
    phase_axis,
    where,
)
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import MOST_GAIN_OF_A_SHORT, Calibration
from isc_opt.control.foc.sampling import ABSURD_CURRENT
from isc_opt.control.interface import Input
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.fast import Measurement, Protection
from isc_opt.control.records.loops import CurrentLoop
from isc_opt.machine.fault import winding_axes

_SURGE, _SUDDEN = 2.0, 1.1  # of i_trip: with no verdict, and with a confirmed short
_HELD_FOR = 25.0  # outlasts the trip, and the signature's settling
_OFF_AXIS = 0.25  # tangent; the third line carries only the load's current
_MOST_CURRENT = 1e6  # of I_max: only keeps the squares finite
_MOST_COUPLING = 20.0  # |Y Z|: no torque is left, and dead time alone jolts the current


@dataclass
class DeadShort(Record):
    """What the samples themselves say of it."""

    suspect: Real = signal("", "The winding whose two lines carry a surge in this sample, or 0")
    location: Real = signal("", "The first that did in two running; later ones are swings")
    held: Real = signal("", "Time constants of the current loop for which that still holds")
    trips: Real = flag("1 if the bridge must stop at once")


def watch_dead_short(
    last: DeadShort,
    given: Input,
    measurement: Measurement,
    protection: Protection,
    diagnosis: Diagnosis,
    loop: CurrentLoop,
    cal: Calibration,
    build: Build,
) -> DeadShort:
    """Its current can be one that is otherwise absurd, and to restart into it would repeat that.

    surge = |i| > 2 i_trip, along a winding's axis, while the bridge switches
    """
    phases = given.i_a, given.i_b, given.i_c
    possible = sum(i * i for i in phases) < 1.5 * (_MOST_CURRENT * cal.i_max) ** 2
    raw = clarke(*(where(possible, i, 0.0) for i in phases))
    axes = winding_axes(build.motor)
    nearest = nearest_phase(raw * axes[0].conj(), either_way=True)
    along = raw * phase_axis(nearest, axes).conj()
    on_axis = along.im * along.im < (_OFF_AXIS * along.re) ** 2
    surge = both(protection.running_steps > 0, raw.abs2() > (_SURGE * cal.i_trip) ** 2)
    suspect = where(both(surge, on_axis), nearest, 0.0)
    repeated = both(suspect > 0, suspect == last.suspect)
    held = where(repeated, _HELD_FOR, maximum(last.held - cal.current_rate, 0.0))
    location = where(last.held > 0, last.location, where(repeated, suspect, 0.0))
    unreadable = both(repeated, raw.abs2() > (ABSURD_CURRENT * cal.i_max) ** 2)

    known = both(diagnosis.shorted, diagnosis.confirmed)
    sudden = both(known, measurement.i.abs2() > (_SUDDEN * cal.i_trip) ** 2)
    # Near standstill the diagnosis holds, and only the loop's gain shows that the short has grown.
    spent = maximum(loop.excess_gain.re, loop.excess_gain.im) > 0.9 * MOST_GAIN_OF_A_SHORT
    dead = both(known, either(diagnosis.coupling > _MOST_COUPLING, spent))
    return DeadShort(suspect, location, held, trips=either(either(unreadable, dead), sudden))
