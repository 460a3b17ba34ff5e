"""The limits that the reference blocks and the speed limit read in each step."""

from isc_opt._maths import Real, maximum, minimum
from isc_opt.blocks.records import flatten
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.references.query import Query
from isc_opt.machine.admittance import Admittance, conductance_of_g_f, upper_bound
from isc_opt.references.constraints import Conditions
from isc_opt.references.limits import Limits, limits_of

_LEAST_LIMIT = 1e-6  # of its design value: a usage divides by its limit, which may be zero


def read_limits(cal: Calibration) -> Limits:
    """Take the limits from the calibration. Of its two loss limits, the lower acts.

    p_res_max = min(p_res_max, 1.5 R_s i_loss2)
    """
    p_res_max = minimum(cal.p_res_max, 1.5 * cal.r_s * cal.i_loss2)
    return Limits(cal.i_max, p_res_max, cal.i_peak_max, cal.p_segment_max)


def conditions_at(query: Query, limits: Limits, cal: Calibration, build: Build) -> Conditions:
    """What the constraints read of an operating point, under the limits in force."""
    motor = build.motor
    pairs = zip(flatten(limits), flatten(limits_of(motor)), strict=True)
    limits = Limits(*(maximum(value, _LEAST_LIMIT * design) for value, design in pairs))
    u_max = maximum(query.u_max, _LEAST_LIMIT * motor.u_dc)
    conductance = conductance_of_g_f(query.g_f, query.omega_e, cal.r_s, cal.l_eq)
    admittance = upper_bound(motor, Admittance(conductance, query.x_over_r)) * query.r_s_ratio
    return Conditions(
        build.machine(cal), limits, query.omega_e, u_max, conductance, admittance, query.r_s_ratio
    )


def squared_loss_current(limits: Limits, cal: Calibration, build: Build) -> Real:
    """The loss limit over 1.5 R_s, A^2.

    A build with no disc for the current limit holds it to i_max^2, which keeps that limit too.
    """
    i_loss2 = limits.p_res_max / (1.5 * cal.r_s)
    return minimum(i_loss2, limits.i_max * limits.i_max) if build.loss_implies_current else i_loss2
