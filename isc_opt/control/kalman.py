"""The Kalman filter on (i_alpha_h, i_beta_h, x).

x is the fault current's projection. Along and across the faulted phase's axis, the 3 x 3
covariance splits into a 2 x 2 block and a scalar, which is the same filter at a third of the cost.
"""

from dataclasses import dataclass

from isc_opt._maths import ONE, Real, Vec, both, negate, where
from isc_opt.control.blocks import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.detection import Detector
from isc_opt.control.identification import Identified
from isc_opt.control.modulation import Applied
from isc_opt.control.residual import Interval, Residual, Saliency, Winding
from isc_opt.control.sampling import Sample


@dataclass
class Currents(Record):
    """The filter's state and covariance."""

    i_h: Vec = vector("A", "Fault-free current, alpha-beta")
    x: Real = signal("A", "Projection of the fault current")
    p_along: Real = signal("A^2", "Variance of i_h along the axis")
    p_across: Real = signal("A^2", "Variance of i_h across the axis")
    p_x: Real = signal("A^2", "Variance of x")
    p_cross: Real = signal("A^2", "Covariance of x with i_h along the axis")

    @property
    def trace(self) -> Real:
        return self.p_along + self.p_across + self.p_x


def filter_currents(
    last: Currents,
    fault: Identified,
    verdict: Detector,
    applied: Applied,
    terms: Interval,
    left: Residual,
    winding: Winding,
    now: Sample,
    cal: Calibration,
    salient: Saliency | None = None,
) -> Currents:
    """Predict with the online winding estimates and Theta_f, then correct with the sample."""
    faulty, known = verdict.phase > 0, applied.known
    axis = where(faulty, verdict.axis, ONE)
    half_r, l_step = 0.5 * cal.r_s * winding.r_s, cal.l_step * winding.l_eq
    gain = 1 / (l_step + half_r)
    decay = (l_step - half_r) * gain
    u = applied.u - terms.dead * winding.dead_time
    i_h = last.i_h * decay + (u - left.emf * now.rotor) * gain
    x = fault.theta_1 * last.x + fault.theta_2 * u.dot(axis) if salient is None else salient.x

    # A new verdict knows only the sum of x and i_h: each may be off by as much as the other.
    fresh = where(verdict.changed, 2 * fault.x_variance, 0.0)
    p_along = decay * decay * last.p_along + cal.model_variance + fresh
    p_across = decay * decay * last.p_across + cal.model_variance
    kept = fault.theta_1 * fault.theta_1
    p_x = kept * last.p_x + (1 - kept) * fault.x_variance + fresh
    p_cross = decay * fault.theta_1 * last.p_cross - fresh

    miss = (now.i - i_h) * axis.conj() - Vec(x, 0.0)
    weight = where(known, 1 / (p_along + 2 * p_cross + p_x + cal.current_variance), 0.0)
    k_along, k_x = (p_along + p_cross) * weight, (p_x + p_cross) * weight
    k_across = where(known, p_across / (p_across + cal.current_variance), 0.0)
    i_h = where(known, i_h, last.i_h * now.turn)
    corrected = i_h + Vec(k_along * miss.re, k_across * miss.im) * axis
    restart = both(now.good_steps > 0, negate(known))
    return Currents(
        i_h=where(restart, now.i - axis * x, corrected),
        x=x + k_x * miss.re,
        p_along=p_along - k_along * (p_along + p_cross),
        p_across=p_across - k_across * p_across,
        p_x=p_x - k_x * (p_x + p_cross),
        p_cross=p_cross - k_along * (p_x + p_cross),
    )
