"""The highest speed at which some current meets all limits, for the identified short."""

from dataclasses import dataclass

from isc_opt._maths import TINY, Real, Vec, absolute, both, maximum, minimum, where
from isc_opt.blocks.records import Record, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Winding
from isc_opt.control.records.fast import Measurement, Protection
from isc_opt.control.records.loops import DrivingLoad, SpeedLimit, Weakening
from isc_opt.control.records.mitigation import Mitigation
from isc_opt.control.references.limits import squared_loss_current
from isc_opt.control.references.load import can_be_held
from isc_opt.control.references.query import Query, planned_link
from isc_opt.control.references.referral import Referral
from isc_opt.control.references.search import pose
from isc_opt.control.references.stepping import FOLLOW, next_step
from isc_opt.control.references.unbalanced.limits import allowed_ripple
from isc_opt.control.thermal.limits import Allowance, limits_at_speed
from isc_opt.control.thermal.losses import HeatSources
from isc_opt.control.tuning import Tuning
from isc_opt.machine.discrete import MAX_TURN, hold_gain, short_circuit_current
from isc_opt.machine.fault import g_f_from_theta
from isc_opt.references.limits import Limits
from isc_opt.references.problem import minimises_loss
from isc_opt.references.solvers.chords import fallback_current

_LEAST_STEP, _LARGEST_STEP = 2e-5, 0.1


@dataclass
class SpeedSearch(Record):
    """The search for that speed."""

    turn: Real = signal("rad", "The next speed to try, as its angle in a period", start=MAX_TURN)
    step: Real = signal("", "Its last relative step")


def _discs_meet(
    g_f: Real, omega_e: Real, u_max: Real, limits: Limits, cal: Calibration, build: Build
) -> Real:
    """Their centres lie on the line from zero to i_sc, so only shares of i_sc need a test."""
    emf = omega_e * cal.lambda_pm
    i_sc2 = emf * emf / Vec(cal.r_s, omega_e * cal.l_eq).abs2()
    needed = maximum(1 - u_max / emf, 0.0)
    within_current = needed * needed * i_sc2 <= limits.i_max * limits.i_max
    if not minimises_loss(build.strategy):
        return within_current
    share = maximum(needed, g_f / (1 + g_f))
    i_loss2 = squared_loss_current(limits, cal, build)
    within_loss = (share * share + g_f * (1 - share) * (1 - share)) * i_sc2 <= i_loss2
    if build.loss_implies_current:
        return within_loss
    return both(within_loss, share * share * i_sc2 <= limits.i_max * limits.i_max)


def track_speed_limit(
    last: SpeedSearch,
    diagnosis: Diagnosis,
    mitigation: Mitigation,
    referral: Referral,
    winding: Winding,
    weakening: Weakening,
    protection: Protection,
    limits: Limits,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    sources: HeatSources | None = None,
    allowance: Allowance | None = None,
    load: DrivingLoad | None = None,
) -> SpeedSearch:
    """Try one speed, with G_f of Eq. (24) there, and step up if some current meets all limits.

    The current tried is the fallback current. On a round rotor it is share i_sc, with
    share = max(1 - u_max / (omega_e lambda_pm), G_f / (1 + G_f)).
    What is infeasible at one speed is so at every higher one, so the steps close in on the edge.
    Under the limits of heat, zero torque must be within reach, or that of a load which drives.
    """
    omega_e = last.turn / cal.t_s
    r_s, l_eq = cal.r_s * winding.r_s, cal.l_eq * winding.l_eq
    g_f = g_f_from_theta(diagnosis.theta_1, diagnosis.theta_2, omega_e, r_s, l_eq, cal.t_s)
    g_f = where(mitigation.believed, referral.scale * g_f, 0.0)
    if build.motor.salient:  # the excess is that of the present point, so take the worst
        g_f = g_f * (1 + absolute(cal.l_f_swing)) / diagnosis.loss_ratio
    u_dc = planned_link(protection, measurement, cal)
    u_max = cal.voltage_gain * u_dc * hold_gain(last.turn, 1.0) * (1 + weakening.trim)
    # As much ripple as is allowed starves the short: i_n = -k (i_p - i_sc).
    i_sc = short_circuit_current(omega_e, cal.r_s, cal.l_eq, cal.lambda_pm)
    most = allowed_ripple(omega_e, cal, tune) / (cal.torque_rated * i_sc.abs() + TINY) * cal.i_max
    k = minimum(g_f / (1 + g_f), most)
    g_f = k * k + g_f * (1 - k) * (1 - k)
    if build.searches:
        query = Query(
            g_f, omega_e, measurement.i_sc, u_max, 0.0, last.turn * diagnosis.periods, winding.r_s
        )
        feasible = fallback_current(pose(query, limits, cal, build))[1]
        if sources and allowance and load:
            heat = limits_at_speed(sources, allowance, omega_e, most, cal)
            held = can_be_held(load, pose(query, limits, cal, build, heat))
            feasible = where(allowance.active, held, feasible)
    else:
        feasible = _discs_meet(g_f, omega_e, u_max, limits, cal, build)
    step = next_step(last.step, feasible, FOLLOW, _LEAST_STEP, _LARGEST_STEP)
    turn = minimum(maximum(last.turn * (1 + step), 1e-6), MAX_TURN)
    return SpeedSearch(turn=turn, step=step)


def limit_speed(search: SpeedSearch, cal: Calibration) -> SpeedLimit:
    """The search stays within a step of the limit.

    omega_e = turn / T_s
    """
    return SpeedLimit(search.turn / cal.t_s)
