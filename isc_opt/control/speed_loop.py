"""The speed controller."""

from dataclasses import dataclass

from isc_opt._maths import Real, clip, lag, where
from isc_opt.control.blocks import Record, signal
from isc_opt.control.calibration import Calibration
from isc_opt.control.current_loop import CurrentLoop
from isc_opt.control.protection import Protection
from isc_opt.control.sampling import SETTLED, Command, Sample


@dataclass
class SpeedLoop(Record):
    """The speed controller."""

    torque: Real = signal("Nm", "Torque request, before the limits")
    load: Real = signal("Nm", "Estimated load torque")
    omega_e: Real = signal("rad/s", "Speed at the last step")


def control_speed(
    last: SpeedLoop,
    asked: Command,
    loop: CurrentLoop,
    guard: Protection,
    now: Sample,
    cal: Calibration,
) -> SpeedLoop:
    """A PI controller in the form of a load observer.

    It integrates the torque that is made, not the torque that is asked for. So no limit can wind
    it up, whether of current, loss or voltage, and it is ready when the mode changes.
    """
    made = cal.k_t * loop.i_q_mean
    load = lag(last.load, made, cal.speed_rate) - cal.speed_gain * (now.omega_e - last.omega_e)
    bound = 2 * cal.k_t * cal.i_max
    load = where(guard.running_steps >= SETTLED, clip(load, -bound, bound), 0.0)
    request = load + cal.speed_gain * (asked.omega_e - now.omega_e)
    request = where(asked.speed_mode, request, asked.torque)
    return SpeedLoop(
        torque=where(guard.running_steps > 0, request, 0.0), load=load, omega_e=now.omega_e
    )
