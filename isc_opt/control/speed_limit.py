"""The highest speed at which some current meets all limits, for the identified short."""

from isc_opt._maths import Real, Vec, absolute, both, maximum, minimum
from isc_opt.control.blocks import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.identification import Identified
from isc_opt.control.lookup import Query
from isc_opt.control.mitigation import Mitigation, Referral
from isc_opt.control.residual import Winding
from isc_opt.control.sampling import Sample
from isc_opt.control.speed_loop import SpeedLimit
from isc_opt.control.stepping import FOLLOW, next_step
from isc_opt.control.tracking import pose
from isc_opt.control.weakening import Weakening
from isc_opt.machine.discrete import MAX_TURN, hold_gain
from isc_opt.machine.fault import g_f_from_theta
from isc_opt.references.chords import refuge
from isc_opt.references.problem import minimises_loss, needs_search

_LEAST_STEP, _LARGEST_STEP = 2e-5, 0.1


def _discs_meet(g_f: Real, omega_e: Real, u_max: Real, cal: Calibration, build: Build) -> Real:
    """Their centres lie on the line from zero to i_c, so only shares of i_c need a test."""
    emf = omega_e * cal.lambda_pm
    i_c2 = emf * emf / Vec(cal.r_s, omega_e * cal.l_eq).abs2()
    needed = maximum(1 - u_max / emf, 0.0)
    within_current = needed * needed * i_c2 <= cal.i_max * cal.i_max
    if not minimises_loss(build.strategy):
        return within_current
    share = maximum(needed, g_f / (1 + g_f))
    within_loss = (share * share + g_f * (1 - share) * (1 - share)) * i_c2 <= cal.i_loss2
    implied = build.motor.p_res_max <= build.motor.p_res_rated
    return (
        within_loss if implied else both(within_loss, share * share * i_c2 <= cal.i_max * cal.i_max)
    )


def track_speed_limit(
    last: SpeedLimit,
    fault: Identified,
    mitigation: Mitigation,
    referral: Referral,
    winding: Winding,
    weakening: Weakening,
    now: Sample,
    cal: Calibration,
    build: Build,
) -> SpeedLimit:
    """What is infeasible at one speed is so at every higher one, so a search finds the edge."""
    omega_e = last.turn / cal.t_s
    r_s, l_eq = cal.r_s * winding.r_s, cal.l_eq * winding.l_eq
    g_f = g_f_from_theta(fault.theta_1, fault.theta_2, omega_e, r_s, l_eq, cal.t_s)
    g_f = mitigation.blend * referral.scale * g_f
    if build.motor.salient:  # the excess is that of the present point, so take the worst
        g_f = g_f * (1 + absolute(cal.l_f_swing)) / fault.excess
    u_max = cal.voltage_gain * now.u_dc * hold_gain(last.turn, 1.0) * (1 + weakening.trim)
    if needs_search(build.motor, build.strategy):
        query = Query(g_f, omega_e, now.i_c, u_max, 0.0, last.turn * fault.periods, winding.r_s)
        feasible = refuge(pose(query, cal, build))[1]
    else:
        feasible = _discs_meet(g_f, omega_e, u_max, cal, build)
    step = next_step(last.step, feasible, FOLLOW, _LEAST_STEP, _LARGEST_STEP)
    turn = minimum(maximum(last.turn * (1 + step), 1e-6), MAX_TURN)
    return SpeedLimit(turn=turn, step=step, omega_e=omega_e)
