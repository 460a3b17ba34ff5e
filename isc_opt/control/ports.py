"""The blocks at the edges of the law, which read and fill the public structs."""

from functools import reduce

from isc_opt._maths import ZERO, Real, Vec, absolute, both, either, negate, sqrt, where
from isc_opt.control.baseline import Signature
from isc_opt.control.calibration import Calibration
from isc_opt.control.current_loop import CurrentLoop
from isc_opt.control.detection import Detector
from isc_opt.control.identification import Identified
from isc_opt.control.interface import (
    Bridge,
    EstimatorInput,
    EstimatorOutput,
    Flag,
    Input,
    Mode,
    Output,
    ReferenceInput,
    ReferenceOutput,
)
from isc_opt.control.kalman import Currents
from isc_opt.control.lookup import Query
from isc_opt.control.mitigation import Mitigation
from isc_opt.control.modulation import Applied, Demand, space_vector_duties
from isc_opt.control.protection import Protection, needs_short
from isc_opt.control.reference import Reference
from isc_opt.control.residual import Interval, Winding
from isc_opt.control.sampling import SETTLED, Command, Sample
from isc_opt.control.speed_loop import SpeedLimit, SpeedLoop
from isc_opt.machine.admittance import conductance_of_g_f, milder_lag
from isc_opt.machine.discrete import MAX_TURN, short_circuit_current

_ABSURD_G_F = 1e6


def _bits(raised: dict[Flag, Real]) -> Real:
    """Each state is 0 or 1. A product is cheaper in C than a choice."""
    return sum(state * float(flag) for flag, state in raised.items())


def _reference_flags(target: Reference) -> dict[Flag, Real]:
    return {
        Flag.DERATED: target.derated,
        Flag.INFEASIBLE: 1 - target.feasible,
        Flag.FIELD_WEAKENING: target.on_voltage_limit,
        Flag.OFF_TABLE: target.off_table,
    }


def _estimator_flags(
    verdict: Detector, mitigation: Mitigation, terms: Interval, now: Sample
) -> dict[Flag, Real]:
    return {
        Flag.FAULT: verdict.phase > 0,
        Flag.MITIGATING: mitigation.engaged,
        Flag.LOW_SPEED: 1 - terms.observable,
        Flag.BAD_INPUT: now.good_steps < 1,
    }


def _estimates(
    fault: Identified, verdict: Detector, winding: Winding, cal: Calibration
) -> dict[str, Real]:
    return {
        "g_f": fault.g_f,
        "fault_phase": verdict.phase,
        "r_s": cal.r_s * winding.r_s,
        "l_eq": cal.l_eq * winding.l_eq,
        "theta_f_1": fault.theta_1,
        "theta_f_2": fault.theta_2,
        "sigma_hat": fault.sigma_hat,
    }


def publish(
    demand: Demand,
    loop: CurrentLoop,
    target: Reference,
    speed: SpeedLoop,
    limit: SpeedLimit,
    mitigation: Mitigation,
    currents: Currents,
    fault: Identified,
    verdict: Detector,
    winding: Winding,
    terms: Interval,
    guard: Protection,
    asked: Command,
    now: Sample,
    cal: Calibration,
) -> Output:
    """Gather the duties, flags and estimates."""
    stopped = guard.running_steps < 1
    raised = _estimator_flags(verdict, mitigation, terms, now) | {
        Flag.BAD_INPUT: either(either(now.good_steps < 1, guard.blind), asked.bad_steps > 0),
        Flag.VOLTAGE_SATURATED: loop.shortfall > 0,
        Flag.UNDERVOLTAGE: guard.undervoltage,
        Flag.OVERCURRENT: guard.overcurrent,
        Flag.STOPPED: stopped,
        Flag.SPEED_LIMITED: speed.limited,
    }
    shorted = needs_short(guard, verdict.phase > 0, now, cal)
    at_rest = where(shorted, float(Bridge.SHORT), float(Bridge.OFF))
    duty_a, duty_b, duty_c = space_vector_duties(demand.newest)
    i_h = currents.i_h * now.rotor.conj()
    return Output(
        duty_a=duty_a,
        duty_b=duty_b,
        duty_c=duty_c,
        flags=_bits(raised | _reference_flags(target)),
        bridge=where(stopped, at_rest, float(Bridge.PWM)),
        i_d_ref=target.i_h.re,
        i_q_ref=target.i_h.im,
        torque_min=target.torque_min,
        torque_max=target.torque_max,
        i_d_h=i_h.re,
        i_q_h=i_h.im,
        trace_p=currents.trace,
        omega_e_limit=limit.omega_e,
        **_estimates(fault, verdict, winding, cal),
    )


def _plausible_voltage(given: EstimatorInput, cal: Calibration) -> Real:
    return both(absolute(given.u_alpha) < 20 * cal.u_dc, absolute(given.u_beta) < 20 * cal.u_dc)


def accept_samples(given: EstimatorInput, cal: Calibration) -> Input:
    """Pass the samples on. A bad voltage is marked as a dead link, so the period is skipped."""
    return Input(
        i_a=given.i_a,
        i_b=given.i_b,
        i_c=given.i_c,
        theta_e=given.theta_e,
        omega_e=given.omega_e,
        u_dc=where(_plausible_voltage(given, cal), given.u_dc, 0.0),
        torque_ref=0.0,
        omega_e_ref=0.0,
        mode=float(Mode.TORQUE),
        mitigation_enabled=given.mitigation_enabled,
        reset=0.0,
    )


def accept_voltage(given: EstimatorInput, now: Sample) -> Applied:
    """Take the voltage of the caller's own controller."""
    known = now.good_steps >= SETTLED
    return Applied(u=where(known, Vec(given.u_alpha, given.u_beta), ZERO), known=known)


def publish_estimates(
    mitigation: Mitigation,
    fault: Identified,
    verdict: Detector,
    signature: Signature,
    winding: Winding,
    terms: Interval,
    now: Sample,
    cal: Calibration,
) -> EstimatorOutput:
    """Gather the diagnosis. The signature is the calm view's, unless the quick one is over."""
    by_quick = signature.quick.abs2() > signature.quick_limit
    return EstimatorOutput(
        i_d_feedback=mitigation.feedback.re,
        i_q_feedback=mitigation.feedback.im,
        g_f_reference=mitigation.g_f,
        tau_f=cal.t_s * fault.periods,
        flags=_bits(_estimator_flags(verdict, mitigation, terms, now)),
        signature=where(by_quick, signature.quick, signature.calm).abs(),
        threshold=sqrt(where(by_quick, signature.quick_limit, signature.calm_limit)),
        **_estimates(fault, verdict, winding, cal),
    )


def _usable(given: ReferenceInput, cal: Calibration) -> dict[str, Real]:
    # Every test is false for a NaN.
    return {
        "g_f": both(given.g_f >= 0, given.g_f < _ABSURD_G_F),
        "omega_e": absolute(given.omega_e) * cal.t_s < MAX_TURN,
        "u_max": both(given.u_max >= 0, given.u_max < 20 * cal.u_dc),
        "torque_ref": absolute(given.torque_ref) < 1e30,
        "tau_f": both(given.tau_f >= 0, given.tau_f < 1e6 * cal.t_s),
    }


def accept_query(given: ReferenceInput, cal: Calibration) -> Query:
    """A bad input gives zero torque. With no speed known, field weakening is kept, not dropped."""
    usable = _usable(given, cal)
    omega_e = where(usable["omega_e"], given.omega_e, cal.omega_max)
    g_f = where(usable["g_f"], given.g_f, 0.0)
    milder = milder_lag(
        conductance_of_g_f(g_f, omega_e, cal.r_s, cal.l_eq), omega_e, cal.l_f_per_mu
    )
    return Query(
        g_f=g_f,
        omega_e=omega_e,
        i_c=short_circuit_current(omega_e, cal.r_s, cal.l_eq, cal.lambda_pm),
        u_max=where(usable["u_max"], given.u_max, cal.voltage_gain * cal.u_dc),
        torque=where(reduce(both, usable.values()), given.torque_ref, 0.0),
        lag=where(both(usable["tau_f"], given.tau_f > 0), omega_e * given.tau_f, milder),
        heat=1.0,
    )


def answer_query(given: ReferenceInput, target: Reference, cal: Calibration) -> ReferenceOutput:
    """Gather the references and flags."""
    bad = negate(reduce(both, _usable(given, cal).values()))
    return ReferenceOutput(
        i_d_ref=target.i_h.re,
        i_q_ref=target.i_h.im,
        torque_min=target.torque_min,
        torque_max=target.torque_max,
        flags=_bits({Flag.BAD_INPUT: bad} | _reference_flags(target)),
    )
