"""When to stop switching, and which state of the bridge is then safe."""

from dataclasses import dataclass

from isc_opt._maths import (
    SQRT3,
    Real,
    absolute,
    both,
    clip,
    either,
    minimum,
    negate,
    saturate,
    where,
)
from isc_opt.control.blocks import Record, signal
from isc_opt.control.calibration import Calibration
from isc_opt.control.interface import Input
from isc_opt.control.sampling import RIDE_THROUGH, SETTLED, Sample

_COLLAPSED, _RESTORED = 0.2, 0.25  # of the nominal DC link
_TRIP_AFTER = 5.0  # time constants of the current loop
_RECTIFIES, _BLOCKS = 0.9, 0.8  # line-to-line back-EMF over the link; magnets run strong when cold


@dataclass
class Protection(Record):
    """The reasons to stop."""

    blind_steps: Real = signal("", "Rises with each bad sample, and falls with each good one")
    blind: Real = signal("", "1 from ten bad samples until they have been made good")
    undervoltage: Real = signal("", "1 while the DC link is collapsed")
    overcurrent: Real = signal("", "1 while the current is over the trip level, or latched")
    overload: Real = signal("", "Time over the trip level; latches at 1")
    reset: Real = signal("", "The reset input at the last step")
    rectifying: Real = signal("", "1 if open gates would let the motor charge the link")
    running_steps: Real = signal("", "Periods since the last stop, counted up to 3; 0 is stopped")


def protect(last: Protection, given: Input, now: Sample, cal: Calibration) -> Protection:
    """Bad samples and a collapsed link clear by themselves. An overcurrent waits for a reset."""
    good, half = now.good_steps > 0, RIDE_THROUGH / 2
    blind_steps = half + saturate(last.blind_steps + where(good, -0.25 - half, 1 - half), half)
    blind = blind_steps >= where(last.blind, 0.1, RIDE_THROUGH)
    undervoltage = given.u_dc < cal.u_dc * where(last.undervoltage, _RESTORED, _COLLAPSED)

    # A spike that the current loop can still bring back, as in a flying start, does not trip.
    over = now.i.abs2() > cal.i_trip * cal.i_trip
    reset = given.reset != 0
    # Only an edge resets, so a reset input that is stuck cannot defeat the latch.
    overload = where(both(reset, negate(last.reset)), 0.0, last.overload)
    step = where(over, 1.0, -0.25) * cal.current_rate * (1 / _TRIP_AFTER)
    overload = where(overload >= 1, 1.0, clip(overload + step, 0.0, 1.0))
    latched = overload >= 1

    link = where(undervoltage, cal.u_dc, minimum(now.u_dc, cal.u_dc))
    emf = SQRT3 * cal.lambda_pm * absolute(now.omega_e)
    stopped = either(either(blind, undervoltage), latched)
    return Protection(
        blind_steps=blind_steps,
        blind=blind,
        undervoltage=undervoltage,
        overcurrent=either(over, latched),
        overload=overload,
        reset=reset,
        rectifying=emf > link * where(last.rectifying, _BLOCKS, _RECTIFIES),
        running_steps=where(stopped, 0.0, minimum(last.running_steps + 1, SETTLED)),
    )


def needs_short(guard: Protection, faulty: Real, now: Sample, cal: Calibration) -> Real:
    """Whether a stopped bridge must short the motor, rather than open all gates.

    Open gates rectify at high speed. They also leave the full back-EMF across a shorted turn,
    while shorted terminals starve it, which is better wherever the winding can carry i_c.
    """
    return either(guard.rectifying, both(faulty, now.i_c.abs2() <= cal.i_max * cal.i_max))
