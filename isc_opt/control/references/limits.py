"""The limits that the reference blocks and the speed limit read in each step."""

from isc_opt._maths import Real, minimum
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.references.limits import Limits


def read_limits(cal: Calibration) -> Limits:
    """Take the limits from the calibration. Of its two loss limits, the lower acts.

    p_res_max = min(p_res_max, 1.5 R_s i_loss2)
    """
    p_res_max = minimum(cal.p_res_max, 1.5 * cal.r_s * cal.i_loss2)
    return Limits(cal.i_max, p_res_max, cal.i_peak_max, cal.p_segment_max)


def squared_loss_current(limits: Limits, cal: Calibration, build: Build) -> Real:
    """The loss limit over 1.5 R_s, A^2.

    A build with no disc for the current limit holds it to i_max^2, which keeps that limit too.
    """
    i_loss2 = limits.p_res_max / (1.5 * cal.r_s)
    return minimum(i_loss2, limits.i_max * limits.i_max) if build.loss_implies_current else i_loss2
