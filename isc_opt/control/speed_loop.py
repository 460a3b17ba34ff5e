"""The speed controller."""

from dataclasses import dataclass

from isc_opt._maths import TINY, Real, absolute, both, lag, saturate, where
from isc_opt.control.blocks import Record, signal
from isc_opt.control.calibration import Calibration
from isc_opt.control.current_loop import CurrentLoop
from isc_opt.control.protection import Protection
from isc_opt.control.sampling import SETTLED, Command, Sample
from isc_opt.machine.discrete import MAX_TURN

SPEED_MARGIN = 0.03  # on the limit itself, one torque is left, and it cannot hold the speed


@dataclass
class SpeedLimit(Record):
    """The highest speed at which the limits can be met, and the search for it."""

    turn: Real = signal("rad", "The next speed to try, as its angle in a period", start=MAX_TURN)
    step: Real = signal("", "Its last relative step", dither=2e-4)
    omega_e: Real = signal("rad/s", "The limit", start=1e9)


@dataclass
class SpeedLoop(Record):
    """The speed controller."""

    torque: Real = signal("Nm", "Torque request, before the limits")
    load: Real = signal("Nm", "Estimated load torque")
    omega_e: Real = signal("rad/s", "Speed at the last step")
    limited: Real = signal("", "1 if the speed request is cut")


def control_speed(
    last: SpeedLoop,
    asked: Command,
    limit: SpeedLimit,
    loop: CurrentLoop,
    guard: Protection,
    now: Sample,
    cal: Calibration,
) -> SpeedLoop:
    """A PI controller in the form of a load observer.

    It integrates the torque that is made, not the torque that is asked for. So no limit can wind
    it up, whether of current, loss or voltage, and it is ready when the mode changes.
    """
    load = lag(last.load, loop.torque, cal.speed_rate) - cal.speed_gain * (
        now.omega_e - last.omega_e
    )
    bound = 2 * cal.torque_rated
    load = where(guard.running_steps >= SETTLED, saturate(load, bound), 0.0)
    fastest = (1 - SPEED_MARGIN) * limit.omega_e
    limited = absolute(asked.omega_e) > fastest
    allowed = asked.omega_e * where(limited, fastest / (absolute(asked.omega_e) + TINY), 1.0)
    request = load + cal.speed_gain * (allowed - now.omega_e)
    request = where(asked.speed_mode, request, asked.torque)
    return SpeedLoop(
        torque=where(guard.running_steps > 0, request, 0.0),
        load=load,
        omega_e=now.omega_e,
        limited=both(asked.speed_mode, limited),
    )
