"""The Kalman filter on (i_alpha_h, i_beta_h, x).

x is the fault current's projection. Along and across the faulted phase's axis, the 3 x 3
covariance splits into a 2 x 2 block and a scalar, which is the same filter at a third of the cost.
"""

from isc_opt._maths import ONE, Vec, absolute, both, maximum, negate, where
from isc_opt.control.calibration import Calibration
from isc_opt.control.estimation.saliency import FilterFlux
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Currents, Interval, Residual, Saliency, Winding
from isc_opt.control.records.fast import Applied, Measurement
from isc_opt.control.tuning import Tuning
from isc_opt.machine.magnetics import Inductance

_MOST_GAIN = 2.0  # from an innovation to x, on a salient rotor


def filter_currents(
    last: Currents,
    diagnosis: Diagnosis,
    applied: Applied,
    interval: Interval,
    residual: Residual,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    salient: Saliency | None = None,
    own: FilterFlux | None = None,
) -> Currents:
    """Predict with the online winding estimates and Theta_f, then correct with the sample.

    Eq. (1) predicts i_h, Eq. (2) predicts x, and Eq. (3) is the measurement.
    """
    faulty, known = diagnosis.shorted, applied.known
    axis = where(faulty, diagnosis.axis, ONE)
    half_r, l_step = 0.5 * cal.r_s * winding.r_s, cal.l_step * winding.l_eq
    gain = 1 / (l_step + half_r)
    decay = (l_step - half_r) * gain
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

    # A new verdict knows only the sum of x and i_h: each may be off by as much as the other.
    fresh = where(diagnosis.changed, 2 * diagnosis.x_variance, 0.0)
    p_along = decay * decay * last.p_along + cal.model_variance + fresh
    p_across = decay * decay * last.p_across + cal.model_variance
    kept = diagnosis.theta_1 * diagnosis.theta_1
    # An error in the voltage drives x too. So a hard short takes its share of each innovation,
    # and an error in Theta_f cannot turn the sign of the current loop's gain.
    share = diagnosis.theta_2 * (l_step + half_r)
    shared = share * cal.model_variance
    p_x = kept * last.p_x + (1 - kept) * diagnosis.x_variance + fresh + share * shared
    p_cross = decay * diagnosis.theta_1 * last.p_cross - fresh + shared

    innovation = (measurement.i - i_h) * axis.conj() - Vec(x, 0.0)
    along, across = (p + cal.current_variance for p in (p_along + 2 * p_cross + p_x, p_across))
    if salient is not None:
        # The covariance knows nothing of L_f's swing, which a high gain would turn into a
        # divergence. To assume more noise bounds the gain, and keeps the covariance valid.
        along = maximum(along, absolute(p_x + p_cross) * (1 / _MOST_GAIN))
    per_both = where(known, 1 / (along * across), 0.0)  # one division serves the two
    weight, k_across = across * per_both, p_across * along * per_both
    k_along, k_x = (p_along + p_cross) * weight, (p_x + p_cross) * weight
    i_h = where(known, i_h, last.i_h * measurement.turn)
    correction = Vec(k_along * innovation.re, k_across * innovation.im)
    corrected, leak = i_h + correction * axis, 1 - tune.unexplained_decay * interval.rate
    restart = both(measurement.good_steps > 0, negate(known))
    return Currents(
        i_h=where(restart, measurement.i - axis * x, corrected),
        x=x + k_x * innovation.re,
        p_along=p_along - k_along * (p_along + p_cross),
        p_across=p_across - k_across * p_across,
        p_x=p_x - k_x * (p_x + p_cross),
        p_cross=p_cross - k_along * (p_x + p_cross),
        i_h_corrections=last.i_h_corrections * (decay * leak) + correction,
        x_corrections=last.x_corrections * (diagnosis.theta_1 * leak) + k_x * innovation.re,
    )
