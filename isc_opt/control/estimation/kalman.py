"""The Kalman filter on (i_alpha_h, i_beta_h, x).

x is the fault current's projection. Along and across the faulted phase's axis, the 3 x 3
covariance splits into a 2 x 2 block and a scalar, which is the same filter at a third of the cost.
The covariance does not depend on the samples, so the slow side runs it, one round ahead.
"""

from isc_opt._maths import ONE, ZERO, Vec, absolute, both, maximum, where
from isc_opt.blocks.schedule import Schedule
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.estimation.saliency import FilterFlux
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import (
    Currents,
    Gains,
    Interval,
    Residual,
    Saliency,
    Winding,
)
from isc_opt.control.records.fast import Applied, Measurement
from isc_opt.control.tuning import Tuning
from isc_opt.machine.magnetics import Inductance

_MOST_GAIN = 2.0  # from an innovation to x, on a salient rotor


def find_gains(
    last: Gains,
    diagnosis: Diagnosis,
    applied: Applied,
    winding: Winding,
    cal: Calibration,
    build: Build,
    task: Task,
) -> Gains:
    """A step of the Riccati equation for each period of the round. The last one gives the gains.

    P = A P A^T + Q, K = P C^T / (C P C^T + R), P -= K C P
    """
    half_r, l_step = 0.5 * cal.r_s * winding.r_s, cal.l_step * winding.l_eq
    per_volt = 1 / (l_step + half_r)
    decay, kept = (l_step - half_r) * per_volt, diagnosis.theta_1 * diagnosis.theta_1
    # A new verdict knows only the sum of x and i_h: each may be off by as much as the other.
    fresh = where(diagnosis.changed, 2 * diagnosis.x_variance, 0.0)
    # An error in the voltage drives x too. So a hard short takes its share of each innovation,
    # and an error in Theta_f cannot turn the sign of the current loop's gain.
    share = diagnosis.theta_2 * (l_step + half_r)
    shared = share * cal.model_variance
    q_along, q_cross = cal.model_variance + fresh, shared - fresh
    q_x = (1 - kept) * diagnosis.x_variance + fresh + share * shared
    sampled = where(applied.known, 1.0, 0.0)

    p_along, p_across, p_x, p_cross = last.p_along, last.p_across, last.p_x, last.p_cross
    for _ in range(task.period):
        p_across = decay * decay * p_across + cal.model_variance
        p_along, p_x = decay * decay * p_along + q_along, kept * p_x + q_x
        p_cross = decay * diagnosis.theta_1 * p_cross + q_cross
        of_i_h, of_x = p_along + p_cross, p_x + p_cross
        along, across = of_i_h + of_x + cal.current_variance, p_across + cal.current_variance
        if build.motor.salient:
            # The covariance knows nothing of L_f's swing, which a high gain would turn into a
            # divergence. To assume more noise bounds the gain, and keeps the covariance valid.
            along = maximum(along, absolute(of_x) * (1 / _MOST_GAIN))
        per_both = 1 / (along * across)  # one division serves the two
        weight, k_across = across * per_both, p_across * along * per_both
        k_along, k_x = of_i_h * weight, of_x * weight
        p_along, p_cross = (
            p - sampled * k_along * of for p, of in ((p_along, of_i_h), (p_cross, of_x))
        )
        p_across, p_x = p_across - sampled * k_across * p_across, p_x - sampled * k_x * of_x
    return Gains(
        axis=where(diagnosis.shorted, diagnosis.axis, ONE),
        decay=decay,
        per_volt=per_volt,
        k_along=k_along,
        k_across=k_across,
        k_x=k_x,
        trace=p_along + p_across + p_x,
        p_along=p_along,
        p_across=p_across,
        p_x=p_x,
        p_cross=p_cross,
    )


def filter_currents(
    last: Currents,
    gains: Gains,
    diagnosis: Diagnosis,
    applied: Applied,
    interval: Interval,
    residual: Residual,
    winding: Winding,
    measurement: Measurement,
    schedule: Schedule,
    tune: Tuning,
    salient: Saliency | None = None,
    own: FilterFlux | None = None,
) -> Currents:
    """Predict with the online winding estimates and Theta_f, then correct with the sample.

    Eq. (1) predicts i_h, Eq. (2) predicts x, and Eq. (3) is the measurement.
    """
    axis, decay, gain = gains.axis, gains.decay, gains.per_volt
    known = both(applied.known, schedule.ready)  # the first round has no gains
    u = applied.u - interval.dead * winding.dead_time
    i_h = last.i_h * decay + (u - residual.emf * measurement.rotor) * gain
    if salient is not None and own is not None:
        assumed = measurement.i - diagnosis.axis * salient.trusted
        excess = (i_h - assumed + own.flux * gain) * measurement.rotor.conj()
        whole = Inductance(1 + own.l_2 * gain, 1 - own.l_2 * gain)
        # The gains are those of a round rotor. They need a leak here, and would diverge at speed.
        excess = whole.current_change(excess) * (decay * decay)
        i_h = where(interval.observable, i_h, assumed + excess * measurement.rotor)
    x = (
        diagnosis.theta_1 * last.x + diagnosis.theta_2 * u.dot(axis)
        if salient is None
        else salient.x
    )

    innovation = where(known, (measurement.i - i_h) * axis.conj() - Vec(x, 0.0), ZERO)
    correction = Vec(gains.k_along * innovation.re, gains.k_across * innovation.im)
    leak = 1 - tune.unexplained_decay * interval.rate
    restarted = where(
        measurement.good_steps > 0, measurement.i - axis * x, last.i_h * measurement.turn
    )
    return Currents(
        i_h=where(known, i_h + correction * axis, restarted),
        x=x + gains.k_x * innovation.re,
        i_h_corrections=last.i_h_corrections * (decay * leak) + correction,
        x_corrections=last.x_corrections * (diagnosis.theta_1 * leak) + gains.k_x * innovation.re,
    )
