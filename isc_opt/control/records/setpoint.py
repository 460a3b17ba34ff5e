"""What the slow side tells the fast one to regulate."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.control.calibration import UNLIMITED


@dataclass
class ShortShare(Record):
    """How the short's share is taken out of the measured current."""

    axis: Vec = vector("", "Of the short")
    x: Vec = vector("A", "The planned share is Re(x exp(j theta_e))")
    fade: Real = signal("", "0 plain FOC, 1 full mitigation")
    kalman: Real = signal("", "Weight of the Kalman filter's share against the planned one")
    i_ceiling: Real = signal("A", "Phase current at which the guard acts", start=UNLIMITED)


@dataclass
class Setpoint(Record):
    """The reference, and the line along which it follows the request until the next one."""

    i_h: Vec = vector("A", "Positive sequence, dq")
    flux: Vec = vector("A", "Its flux less the magnet's, over L_eq")
    torque: Real = signal("Nm", "Its torque")
    i_q_per_torque: Real = signal("A/Nm", "Along that line")
    flux_per_i_q: Vec = vector("", "Along that line")
    fall: Real = signal("A", "Of i_q_h: the most that the limits allow, as a negative step")
    rise: Real = signal("A", "Of i_q_h: the most that the limits allow")
    i_n: Vec = vector("A", "Negative sequence as flux: the phasor of exp(-2 j theta_e), dq")
    u_n: Vec = vector("V", "Its voltage")
    u_n_size: Real = signal("V", "The magnitude of that")
    axis_gain: Real = signal("", "Share of its gain that the loop keeps along a short", start=1.0)
    decoupling: Real = signal("", "Share of the current loop's decoupling that is kept", start=1.0)


@dataclass
class Harmonics(Record):
    """Third harmonics of the stator's flux, over L_eq, with their voltages. All are in dq."""

    i_forward: Vec = vector("A", "Phasor of exp(2 j theta_e)")
    u_forward: Vec = vector("V", "Phasor of exp(2 j theta_e)")
    i_backward: Vec = vector("A", "Phasor of exp(-4 j theta_e)")
    u_backward: Vec = vector("V", "Phasor of exp(-4 j theta_e)")
