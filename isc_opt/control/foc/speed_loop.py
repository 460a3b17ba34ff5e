"""The speed controller."""

from isc_opt._maths import TINY, absolute, both, low_pass, saturate, where
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.sampling import SETTLED
from isc_opt.control.records.fast import Command, Measurement, Protection
from isc_opt.control.records.loops import CurrentLoop, SpeedLimit, SpeedLoop
from isc_opt.control.references.reluctance import FaultTorque

SPEED_MARGIN = 0.03  # on the limit itself, one torque is left, and it cannot hold the speed


def control_speed(
    last: SpeedLoop,
    command: Command,
    limit: SpeedLimit,
    loop: CurrentLoop,
    protection: Protection,
    measurement: Measurement,
    cal: Calibration,
    fault: FaultTorque | None = None,
) -> SpeedLoop:
    """A PI controller in the form of a load observer.

    It integrates the torque that is made, not the torque that is asked for. So no limit can wind
    it up, whether of current, loss or voltage, and it is ready when the mode changes.

    torque = load + speed_gain (omega_e_ref - omega_e)
    """
    made = loop.torque if fault is None else loop.torque + fault.mean
    load = low_pass(last.load, made, cal.speed_rate) - cal.speed_gain * (
        measurement.omega_e - last.omega_e
    )
    bound = 2 * cal.torque_rated
    load = where(protection.running_steps >= SETTLED, saturate(load, bound), 0.0)
    fastest = (1 - SPEED_MARGIN) * limit.omega_e
    limited = absolute(command.omega_e) > fastest
    allowed = command.omega_e * where(limited, fastest / (absolute(command.omega_e) + TINY), 1.0)
    request = load + cal.speed_gain * (allowed - measurement.omega_e)
    request = where(command.speed_mode, request, command.torque)
    return SpeedLoop(
        torque=where(protection.running_steps > 0, request, 0.0),
        load=load,
        omega_e=measurement.omega_e,
        limited=both(command.speed_mode, limited),
    )
