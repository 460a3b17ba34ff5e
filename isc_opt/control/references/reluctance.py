"""The reluctance torque of the fault current, and the references that cancel it.

On a salient rotor L_f swings with twice the angle, so the fault current makes a torque of its own:
a mean, and ripple at 2 and 4 omega_e.
"""

from dataclasses import dataclass, replace

from isc_opt._maths import TINY, Real, Vec, absolute, clip, minimum, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.mode.peak import Peak
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Currents, Winding
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.loops import CurrentLoop
from isc_opt.control.records.mitigation import Governed
from isc_opt.control.records.setpoint import ShortShare
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.flux_map import ReferenceTangent
from isc_opt.control.references.harmonic import resolved_share, sharpening
from isc_opt.control.references.query import Query
from isc_opt.control.references.unbalanced.circuit import current_per_flux
from isc_opt.control.tuning import Tuning


@dataclass
class FaultTorque(Record):
    """mean + Re(second exp(2 j theta_e) + fourth exp(4 j theta_e)), as far as it is mitigated."""

    mean: Real = signal("Nm", "Mean of the fault current's torque")
    second: Vec = vector("Nm", "Its ripple at 2 omega_e")
    fourth: Vec = vector("Nm", "Its ripple at 4 omega_e")


def follow_fault_torque(
    last: FaultTorque,
    share: ShortShare,
    currents: Currents,
    diagnosis: Diagnosis,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
) -> FaultTorque:
    """Fit the three parts to the torque of the estimated fault current, by least mean squares.

    torque = -p (L_f / mu) epsilon sin 2 (theta_e + phi) (1.5 x)^2
    """
    twice = measurement.rotor * measurement.rotor
    swing = cal.l_f_per_mu * cal.l_f_swing * winding.saliency
    sine = (twice * (diagnosis.axis * diagnosis.axis).conj()).im
    torque = -2.25 * cal.pole_pairs * swing * sine * currents.x * currents.x
    fitted = last.mean + (last.second * twice + last.fourth * (twice * twice)).re
    turn = cal.t_s * (absolute(measurement.omega_e) + cal.omega_min)
    step = tune.fault_torque_gain * minimum(turn, cal.current_rate)
    step = step * (share.fade * torque - fitted)
    kept = where(share.fade > 0, 1.0, 0.0)
    return FaultTorque(
        mean=(last.mean + step) * kept,
        second=(last.second + twice.conj() * (2 * step)) * kept,
        fourth=(last.fourth + (twice * twice).conj() * (2 * step)) * kept,
    )


def subtract_mean(last: Query, fault: FaultTorque) -> Query:
    """Ask the fault-free current for the rest of the torque.

    torque -= mean
    """
    return replace(last, torque=last.torque - fault.mean)


def add_mean(last: Reference, fault: FaultTorque) -> Reference:
    """Give the torque limits of the whole motor.

    torque_min += mean, torque_max += mean
    """
    return replace(
        last, torque_min=last.torque_min + fault.mean, torque_max=last.torque_max + fault.mean
    )


@dataclass
class Cancellation(Record):
    """Two harmonics of the flux over L_eq, in dq."""

    forward: Vec = vector("A", "Phasor of exp(2 j theta_e)")
    backward: Vec = vector("A", "Phasor of exp(-4 j theta_e)")


def plan_cancellation(
    fault: FaultTorque,
    governed: Governed,
    peak: Peak,
    loop: CurrentLoop,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
    tangent: ReferenceTangent | None = None,
) -> Cancellation:
    """The flux whose torque cancels the ripple, as far as the voltage for it is spare.

    flux = -(second exp(2 j theta_e) + conj(fourth) exp(-4 j theta_e)) / conj(d torque / d psi)

    In the stator frame both parts are third harmonics. So they leave the fundamental across the
    short as it is, and with it nearly all of its loss. The ripple at 2 omega_e is served first.
    """
    magnetics, turn = magnetics_near(tangent, cal, build), measurement.omega_e * cal.t_s
    gradient, inductance = (
        magnetics.torque_gradient(governed.i_p),
        magnetics.inductance(governed.i_p),
    )
    slope = inductance.current_change(gradient) * cal.l_eq
    per_torque = slope.conj().inverse() * (-resolved_share(turn) * sharpening(turn))
    forward, backward = fault.second * per_torque, fault.fourth.conj() * per_torque

    impedance = Vec(cal.r_s, 3 * measurement.omega_e * cal.l_eq).abs()
    spare = (cal.voltage_gain * measurement.u_dc - loop.u_steady) / impedance
    # The ripple gives way to the peak, and to every limit that unbalances the current.
    per_flux = sum(current_per_flux(inductance, cal, build))
    spare = minimum(spare, (peak.limit - governed.i_peak) / per_flux)
    forward, backward = forward * governed.shaping, backward * governed.shaping
    left = spare - forward.abs()
    return Cancellation(
        forward=forward * clip(spare / (forward.abs() + TINY), 0.0, 1.0),
        backward=backward * clip(left / (backward.abs() + TINY), 0.0, 1.0),
    )
