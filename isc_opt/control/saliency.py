"""What L_d != L_q adds to the diagnostics: one more term of the voltage equation."""

from dataclasses import dataclass, replace

from isc_opt._maths import TINY, ZERO, Real, Vec, absolute, where
from isc_opt.control.blocks import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.detection import Detector
from isc_opt.control.identification import Identified
from isc_opt.control.kalman import Currents
from isc_opt.control.modulation import Applied
from isc_opt.control.residual import Interval, Residual, Saliency, Winding
from isc_opt.control.sampling import Sample

_DAMPING = 0.3  # of the diagnostic filters' rate: an error at zero frequency must not pile up


def form_saliency(
    last: Saliency,
    currents: Currents,
    fault: Identified,
    verdict: Detector,
    applied: Applied,
    terms: Interval,
    winding: Winding,
    now: Sample,
    cal: Calibration,
) -> Saliency:
    """Only i_h makes flux. With the short's share taken out, the residual is the round rotor's."""
    twice = now.rotor * now.rotor
    l_f = 1 + cal.l_f_swing * (twice * verdict.axis).re
    u_phase = (applied.u - terms.dead * winding.dead_time).dot(verdict.axis)
    impedance = fault.rho + fault.kappa * l_f
    x = where(
        fault.rho > 0, (fault.kappa * last.l_f * currents.x + u_phase) / (impedance + TINY), 0.0
    )
    mirrored = twice * (now.i - verdict.axis * x).conj()
    voltage = (mirrored - last.mirrored) * (cal.saliency * cal.l_eq / cal.t_s)
    return Saliency(x=x, l_f=l_f, mirrored=mirrored, voltage=voltage)


@dataclass
class Stray(Record):
    """The current that neither the healthy model nor the identified short accounts for."""

    i: Vec = vector("A", "That current, alpha-beta")
    flux: Vec = vector("V", "The saliency's share of its flux, over the period")
    voltage: Vec = vector("V", "What that share takes from the residual")
    x: Real = signal("A", "The identified short's share of the current")


def trace_stray(
    last: Stray,
    salient: Saliency,
    left: Residual,
    verdict: Detector,
    terms: Interval,
    winding: Winding,
    now: Sample,
    cal: Calibration,
) -> Stray:
    """Drive the winding's model with the residual. A new short shows before it is identified."""
    half_r, l_step = 0.5 * cal.r_s * winding.r_s, cal.l_step * winding.l_eq
    l_swing = cal.saliency * cal.l_eq / cal.t_s * winding.saliency
    l_swing = l_swing * where(absolute(l_swing) < 0.9 * l_step, 1.0, 0.0)
    known = salient.x * (l_step + half_r) - last.x * (l_step - half_r)
    kept = (last.i * (l_step - half_r) + last.flux) * (1 - _DAMPING * terms.rate)
    total = (kept - left.error - verdict.axis * known) * now.rotor.conj()
    i = Vec(total.re / (l_step + half_r + l_swing), total.im / (l_step + half_r - l_swing))
    i = where(terms.rate > 0, i, ZERO)
    flux = i.conj() * now.rotor * l_swing
    return Stray(i=i * now.rotor, flux=flux, voltage=flux - last.flux, x=salient.x)


def round_off_residual(last: Residual, stray: Stray) -> Residual:
    """The saliency would turn a new short's residual off the axis of its phase."""
    return replace(last, error=last.error + stray.voltage)
