"""When to stop switching, and which state of the bridge is then safe."""

from dataclasses import dataclass

from isc_opt._maths import (
    SQRT3,
    Real,
    absolute,
    both,
    either,
    maximum,
    minimum,
    negate,
    where,
)
from isc_opt.blocks.records import Record, flag
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.dead_short import DeadShort
from isc_opt.control.foc.overrun import Overrun
from isc_opt.control.foc.sampling import RIDE_THROUGH, SETTLED
from isc_opt.control.interface import Input
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.fast import Measurement, Protection

_COLLAPSED, _RESTORED = 0.2, 0.25  # of the nominal DC link
_TRIP_AFTER = 5.0  # time constants of the current loop
_RECOVERY = 4.0  # good samples that make up for a bad one
_LATCHED = 2.0  # of the overload: no one period takes it back under 1
_RECTIFIES, _BLOCKS = (
    0.9,
    0.8,
)  # line-to-line back-EMF over the DC link; magnets run strong when cold


def protect(
    last: Protection,
    given: Input,
    diagnosis: Diagnosis,
    measurement: Measurement,
    overrun: Overrun,
    cal: Calibration,
    dead_short: DeadShort | None = None,
) -> Protection:
    """An overcurrent waits for a reset. The other reasons to stop clear by themselves.

    overload += current_rate / 5 while |i| > i_trip, and falls a quarter as fast otherwise
    """
    good, most = measurement.good_steps > 0, _RECOVERY * RIDE_THROUGH
    blind_steps = where(
        good, maximum(last.blind_steps - 1, 0.0), minimum(last.blind_steps + _RECOVERY, most)
    )
    blind = blind_steps >= where(last.blind, 1.0, most)
    undervoltage = given.u_dc < cal.u_dc * where(last.undervoltage, _RESTORED, _COLLAPSED)

    # A spike that the current loop can still bring back, as in a flying start, does not trip.
    over = measurement.i.abs2() > cal.i_trip * cal.i_trip
    reset = given.reset != 0
    # Only an edge resets, so a reset input that is stuck cannot defeat the latch.
    overload = where(both(reset, negate(last.reset)), 0.0, last.overload)
    # A stopped bridge is in its safe state already, and its current is not the loop's doing.
    step = where(both(over, last.running_steps > 0), 1 / _TRIP_AFTER, -0.25 / _TRIP_AFTER)
    step = step * cal.current_rate
    if dead_short is not None:
        step = where(both(dead_short.trips, last.running_steps > 0), 1.0, step)
    # With one of two sensors lost, the current runs away unseen.
    latched = either(overload + step >= 1, diagnosis.current_unknown)
    overload = where(latched, _LATCHED, maximum(overload + step, 0.0))
    stopped = either(either(blind, undervoltage), either(latched, overrun.stops))
    return Protection(
        blind_steps=blind_steps,
        blind=blind,
        undervoltage=undervoltage,
        overcurrent=either(over, latched),
        overload=overload,
        reset=reset,
        running_steps=where(stopped, 0.0, minimum(last.running_steps + 1, SETTLED)),
    )


@dataclass
class SafeState(Record):
    """Whether a stopped bridge must short the motor, rather than open all gates."""

    rectifying: Real = flag("1 if open gates would let the motor charge the DC link")
    overcharging: Real = flag("1 if they would charge it nearly to its nominal voltage, or past")
    shorted: Real = flag("1 for shorted terminals")
    shorted_in_undervoltage: Real = flag("The same while the DC link is collapsed")


def choose_safe_state(
    last: SafeState, diagnosis: Diagnosis, measurement: Measurement, cal: Calibration
) -> SafeState:
    """Compare the line-to-line back-EMF with the DC link.

    emf = sqrt(3) lambda_pm |omega_e|

    Open gates rectify at high speed. They also leave the full back-EMF across a shorted turn,
    while shorted terminals starve it, which is better wherever the winding can carry i_sc.
    Into a collapsed DC link the motor may rectify. That draws no more current than shorted
    terminals do, and none once the link has charged to `emf`.
    """
    emf = SQRT3 * cal.lambda_pm * absolute(measurement.omega_e)
    overcharging = emf > cal.u_dc * where(last.overcharging, _BLOCKS, _RECTIFIES)
    rectifying = emf > measurement.u_dc * where(last.rectifying, _BLOCKS, _RECTIFIES)
    starving = both(diagnosis.shorted, measurement.i_sc.abs2() <= cal.i_max * cal.i_max)
    always = either(overcharging, starving)
    return SafeState(rectifying, overcharging, either(always, rectifying), always)
