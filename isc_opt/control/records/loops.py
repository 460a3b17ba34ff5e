"""The states of the speed loop, the current loop and the field weakening."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec
from isc_opt.blocks.records import Record, flag, signal, vector
from isc_opt.control.calibration import UNLIMITED


@dataclass
class SpeedLoop(Record):
    """The speed controller."""

    torque: Real = signal("Nm", "Torque request, before the limits")
    load: Real = signal("Nm", "Estimated load torque")
    omega_e: Real = signal("rad/s", "Speed at the last step")
    limited: Real = flag("1 if the speed request is cut")


@dataclass
class SpeedLimit(Record):
    """The highest speed at which the limits can be met."""

    omega_e: Real = signal("rad/s", "The limit", start=UNLIMITED)


@dataclass
class CurrentLoop(Record):
    """The current controller."""

    i: Vec = vector("A", "Regulated current at this sample, dq")
    torque: Real = signal("Nm", "To expect in the coming period")
    disturbance: Vec = vector("V", "Voltage that the nominal model misses, dq")
    voltage: Vec = vector("V", "Command after the limit, alpha-beta")
    u_steady: Real = signal("V", "Voltage that the reference needs in steady state")
    shortfall: Real = signal("V", "Voltage that the limit has cut off")
    excess_gain: Vec = vector("", "By which each axis responds more than the model, if salient")
    error: Vec = vector("A", "Of the regulated current, at this sample")
    change: Vec = vector("A", "Of the regulated current in the last period, if salient")
    ripple: Vec = vector("A", "Of the reference at that sample, which `i` leaves out")


@dataclass
class NegativeSequence(Record):
    """The current loop's second integrator."""

    u: Vec = vector("V", "Phasor of exp(-2 j theta_e), dq")


@dataclass
class Weakening(Record):
    """The field-weakening controller."""

    trim: Real = signal("", "Correction of the voltage that the references plan with")


@dataclass
class DrivingLoad(Record):
    """What a speed loop needs against a load that drives the motor, as at a positive speed."""

    torque: Real = signal("Nm", "Braking torque that comes before the limits of loss and heat")
    i_d_h: Real = signal("A", "That of the reference; only with [thermal]")
    i_q_h: Real = signal("A", "That holds the load; zero for one that slows the motor by itself")
