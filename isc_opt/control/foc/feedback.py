"""The two inputs of the current loop: the current to regulate, and its reference."""

from dataclasses import dataclass, replace

from isc_opt._maths import ZERO, Real, Vec, clip, interpolate, where
from isc_opt.blocks.records import Record, vector
from isc_opt.blocks.schedule import Schedule
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.guard import Guard
from isc_opt.control.foc.overrun import starting_current
from isc_opt.control.foc.sampling import as_round_rotor
from isc_opt.control.records.estimation import Currents
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.loops import SpeedLoop
from isc_opt.control.records.setpoint import Harmonics, Setpoint, ShortShare


@dataclass
class Feedback(Record):
    """The measured current, less the short's share as far as it is mitigated."""

    i: Vec = vector("A", "To regulate, dq")


def form_feedback(
    share: ShortShare, guard: Guard, currents: Currents, measurement: Measurement
) -> Feedback:
    """The Kalman filter's i_h is the paper's feedback. The rest is on the measured current.

    feedback = kalman i_h + (1 - kalman) (i - planned share)

    The planned share does not move with the current, so no wrong model raises the peak through it.
    """
    planned = (share.x * measurement.rotor).re
    kalman: Real = where(guard.raised, 0.0, share.kalman)
    i = interpolate(measurement.i - share.axis * planned, currents.i_h, kalman)
    return Feedback(i * measurement.rotor.conj())


@dataclass
class Target(Record):
    """The current loop's reference, dq. On a salient rotor it regulates the flux over L_eq."""

    i_h: Vec = vector("A", "Positive sequence")
    flux: Vec = vector("A", "Its flux")
    ripple: Vec = vector("A", "The flux of all other sequences, as the new duties begin to act")
    u_ripple: Vec = vector("V", "The voltage that takes it through that period")


def follow_request(
    setpoint: Setpoint,
    speed: SpeedLoop,
    measurement: Measurement,
    build: Build,
    harmonics: Harmonics | None = None,
) -> Target:
    """i_q_h follows the torque request at once, as far as the slow side has allowed.

    i_q_h += (request - torque) / (d torque / d i_q_h)
    """
    step = (speed.torque - setpoint.torque) * setpoint.i_q_per_torque
    step = clip(step, setpoint.fall, setpoint.rise)
    i_h = flux = setpoint.i_h + Vec(0.0, step)
    if build.motor.salient:
        flux = setpoint.flux + setpoint.flux_per_i_q * step
    twice = measurement.rotor * measurement.rotor
    ripple, u_ripple = setpoint.i_n * twice.conj(), setpoint.u_n * twice.conj()
    if harmonics is not None:
        fourth = (twice * twice).conj() if build.motor.salient else ZERO
        ripple = ripple + harmonics.i_forward * twice + harmonics.i_backward * fourth
        u_ripple = u_ripple + harmonics.u_forward * twice + harmonics.u_backward * fourth
    return Target(i_h, flux, ripple, u_ripple)


def bridge_first_round(
    last: Target,
    speed: SpeedLoop,
    measurement: Measurement,
    schedule: Schedule,
    cal: Calibration,
    build: Build,
) -> Target:
    """A flying start cannot wait for the slow side's first reference.

    i_h = the request, within I_max and the voltage, until the first results are adopted
    """
    i_h = starting_current(speed.torque, measurement, cal)
    flux = as_round_rotor(i_h, cal.saliency) if build.motor.salient else i_h
    return replace(
        last, i_h=where(schedule.ready, last.i_h, i_h), flux=where(schedule.ready, last.flux, flux)
    )
