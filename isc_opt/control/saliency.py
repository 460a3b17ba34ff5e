"""What L_d != L_q adds to the diagnostics: one more term of the voltage equation."""

from isc_opt._maths import TINY, where
from isc_opt.control.calibration import Calibration
from isc_opt.control.detection import Detector
from isc_opt.control.identification import Identified
from isc_opt.control.kalman import Currents
from isc_opt.control.modulation import Applied
from isc_opt.control.residual import Interval, Saliency, Winding
from isc_opt.control.sampling import Sample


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
