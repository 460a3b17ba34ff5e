"""The values of the limits. Solvers and firmware read them at run time, so they may move."""

from dataclasses import dataclass

from isc_opt._maths import Real
from isc_opt.blocks.records import Record, signal
from isc_opt.machine.parameters import Motor


@dataclass
class Limits(Record):
    """The limits in force. That on the voltage comes with the operating point."""

    i_max: Real = signal("A", "On the fault-free current", start=1.0)
    p_res_max: Real = signal("W", "On the resistive loss")
    i_peak_max: Real = signal("A", "On the phase currents; read only if the motor has one")
    p_segment_max: Real = signal("W", "On the shorted coil; read only if the motor has one")


def limits_of(motor: Motor) -> Limits:
    """Those of the motor file."""
    return Limits(motor.i_max, motor.p_res_max, motor.i_peak_max or 0.0, motor.p_segment_max or 0.0)


def loss_implies_current(motor: Motor, limits: Limits) -> bool:
    """Whether the loss limit is at most the loss at the current limit, which then never binds."""
    return bool(limits.p_res_max <= 1.5 * motor.r_s * limits.i_max**2)
