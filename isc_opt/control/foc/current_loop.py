"""The current controller."""

from dataclasses import replace

from isc_opt._maths import (
    ONE,
    SQRT3,
    TINY,
    ZERO,
    Real,
    Vec,
    absolute,
    clip,
    maximum,
    minimum,
    saturate,
    sqrt,
    where,
)
from isc_opt.control.build import Build
from isc_opt.control.calibration import OBSERVER_GAIN, Calibration
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.foc import saturation
from isc_opt.control.foc.feedback import Feedback, Target
from isc_opt.control.foc.sampling import step_impedance
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Tangent
from isc_opt.control.records.fast import Applied, Demand, Measurement, Protection
from isc_opt.control.records.loops import CurrentLoop
from isc_opt.control.records.setpoint import Setpoint
from isc_opt.machine.discrete import healthy_step, hold_gain
from isc_opt.machine.fault import can_join_lines
from isc_opt.machine.magnetics import Inductance, LocalMagnetics

_MOST_SHIFT = 0.5  # of I_max: an open phase winds the observer up, and that is no back-EMF
_OVERCURRENT = 1.15  # of I_max: from here the whole correction goes first
_LEAST_CORRECTION = 0.2  # of the voltage limit: on that limit, the flux must still be steered


def delay_turn(measurement: Measurement, delay: float, t_s: Real) -> Vec:
    known = {0.0: ONE, 0.5: measurement.half_turn, 1.0: measurement.turn}
    return known[delay] if delay in known else Vec.unit(delay * t_s * measurement.omega_e)


def _on_course(hold: Vec, correction: Vec, limit: Real, least_share: Real) -> Vec:
    """V. Shorten the correction first, and keep the voltage that holds the flux where it is.

    The flux then takes a straight path. Off it, an error meant for q would swing the small L_d.
    """
    size = correction.abs() + TINY
    along = hold.dot(correction) / size
    spare = absolute(limit * limit - hold.abs2()) + (_LEAST_CORRECTION * limit) ** 2
    room = sqrt(along * along + spare) - along
    return (hold + correction * clip(room / size, least_share, 1.0)).limited(limit)


def control_current(
    last: CurrentLoop,
    reference: Target,
    measured: Feedback,
    setpoint: Setpoint,
    applied: Applied,
    demand: Demand,
    protection: Protection,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
    diagnosis: Diagnosis,
    at_current: Tangent | None = None,
) -> CurrentLoop:
    """A complex-vector PI controller, designed on Eq. (1) and so decoupled at any speed.

    u = u_steady + ((1 - pole) / gain - Z) error, where Z = R_s + j omega_e L_eq as it is sampled
    u_steady = Z (i_ref - i_sc) - disturbance

    Its integrator is a disturbance observer fed with the voltage that was really applied, so
    the voltage limit cannot wind it up. It regulates (psi - lambda_pm) / L_eq, which obeys
    Eq. (1) on a salient rotor too, and on a round one is the current.
    """
    magnetics, magnet = magnetics_near(at_current, cal, build), Vec(cal.lambda_pm, 0.0)

    def regulated(i_h: Vec, near: LocalMagnetics) -> Vec:
        return (near.flux(i_h) - magnet) * (1 / cal.l_eq) if build.motor.salient else i_h

    def predict(i: Vec) -> Vec:
        """Eq. (1), with the voltage in the frame of this sample."""
        free = (i - measurement.i_sc) * cal.decay * measurement.turn.conj()
        return measurement.i_sc + free + (last.disturbance + applied.u * to_rotor) * cal.gain

    to_rotor, observer_rate = measurement.rotor.conj(), OBSERVER_GAIN * cal.current_rate
    target, feedback = reference.flux, regulated(measured.i, magnetics)
    delayed = delay_turn(measurement, build.motor.delay, cal.t_s)
    ripple = reference.ripple * (delayed * delayed)  # at this sample, if of negative sequence
    per_gain = cal.l_step + 0.5 * cal.r_s  # 1 / gain
    impedance = step_impedance(measurement, cal.r_s, cal.l_step)
    if saturation.adapts_gain(build.motor):
        # The gains scale only what is off the reference, whose ripple moves on.
        axis = diagnosis.axis * to_rotor

        def borne(i: Vec, axis: Vec) -> Vec:
            if not can_join_lines(build.motor):
                return i
            inductance = magnetics.inductance(ZERO) if build.motor.salient else Inductance(1, 1)
            along = inductance.current_change(i - target).dot(axis) * (1 - setpoint.axis_gain)
            return i - inductance.flux_change(axis) * along

        previous = borne(last.i, axis * measurement.turn)
        before = saturation.in_true_flux(previous, target, last.excess_gain, cal) + last.ripple
        step = predict(before) - before - (ripple - last.ripple)
        sampled = where(measurement.good_steps > 0, feedback - ripple, last.i + step)
        present = borne(sampled, axis)
        changes = last.change, present - previous
        excess_gain = saturation.measured_excess(
            last.excess_gain, step, changes, applied.known, diagnosis, measurement, cal, build.motor
        )
        before, i = (
            saturation.in_true_flux(x, target, excess_gain, cal) + ripple
            for x in (previous, present)
        )
        predicted = before + step
        kept = replace(last, i=sampled, change=changes[1], ripple=ripple, excess_gain=excess_gain)
    else:
        predicted = predict(last.i)
        i = where(measurement.good_steps > 0, feedback, predicted)
        kept = replace(last, i=i)
    innovation = where(applied.known, i - predicted, ZERO)
    disturbance = last.disturbance + innovation * (observer_rate * per_gain)
    bound = where(protection.running_steps > 0, 2 * measurement.u_dc, 0.0)
    disturbance = Vec(saturate(disturbance.re, bound), saturate(disturbance.im, bound))

    # Delay compensation: control the current that the new duties will start from.
    centre = measurement.i_sc + disturbance / impedance
    pending = demand.newest * to_rotor * measurement.u_dc
    start = healthy_step(i, pending, centre, delayed.conj(), cal.decay_delay, cal.gain_delay)
    start = where(demand.u_dc > 0, start, i)  # before the first duties, the gates are off

    # The mean current makes the torque. A held voltage bends the current between the samples,
    # so they must sit off the reference, and the fundamental is a little smaller than the steps.
    u_mean = (target - measurement.i_sc) * Vec(cal.r_s, measurement.omega_e * cal.l_eq)
    lost = 1 - hold_gain(measurement.omega_e, cal.t_s)
    per_hold_gain = (1 + lost) * (1 + lost * lost)  # a series spares the division
    u_steady = u_mean * measurement.half_turn.conj() * per_hold_gain - disturbance
    # A target past the voltage limit would turn the flux far off its angle.
    limit, needed = measurement.u_dc * (1 / SQRT3), u_steady.abs()
    if build.motor.salient:
        most = _MOST_SHIFT * cal.i_max * impedance.abs()
        u_steady = u_steady * (minimum(maximum(limit, needed - most), needed) / (needed + TINY))
    error = centre + u_steady / impedance - start
    pole = cal.decay * (1 - cal.current_rate)
    error, u = error + reference.ripple, u_steady + reference.u_ripple
    decoupled = impedance * setpoint.decoupling if build.motor.n_s == 1 else impedance
    u = u + error * (Vec((1 - pole) * per_gain, 0.0) - decoupled)
    coming = target - error
    if build.motor.salient:
        coming = magnetics.current(coming * cal.l_eq + magnet)

    magnitude = u.abs()
    shortfall, issued = magnitude - minimum(magnitude, limit), u.limited(limit)
    if build.motor.salient:
        correction = error * ((1 - pole) * per_gain)
        overcurrent = measured.i.abs2() > (_OVERCURRENT * cal.i_max) ** 2
        issued = _on_course(u - correction, correction, limit, where(overcurrent, 1.0, 0.0))
    return replace(
        kept,
        torque=magnetics.torque(coming),
        disturbance=disturbance,
        voltage=issued * (measurement.rotor * delayed * measurement.turn),
        u_steady=needed + setpoint.u_n_size,
        shortfall=shortfall,
        error=target + ripple - i,
    )
