"""The blocks at the edges of the law, which read and fill the public structs."""

from functools import reduce

from isc_opt._maths import Real, absolute, both, clip, either, negate, sqrt, where
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.baseline import Signature
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.diagnosis.probing import Probe
from isc_opt.control.estimation.kalman import Currents
from isc_opt.control.estimation.residual import Interval
from isc_opt.control.estimation.winding import Winding
from isc_opt.control.foc.current_loop import CurrentLoop
from isc_opt.control.foc.modulation import Demand, space_vector_duties
from isc_opt.control.foc.protection import Protection, SafeState
from isc_opt.control.foc.sampling import Command, Measurement
from isc_opt.control.foc.speed_loop import SpeedLoop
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
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.derating import Derating
from isc_opt.control.references.mitigation import Mitigation
from isc_opt.control.references.query import usable_inputs
from isc_opt.control.references.speed_limit import SpeedLimit
from isc_opt.control.references.supervisor import Supervisor
from isc_opt.control.thermal.limits import HeatStatus
from isc_opt.control.thermal.temperatures import Forecast, Temperatures, Thermometers
from isc_opt.machine.thermal import NEVER


def _bits(raised: dict[Flag, Real]) -> Real:
    """Each state is 0 or 1. The C joins the bits as integers."""
    return sum(state * float(bit) for bit, state in raised.items())


def _reference_flags(target: Reference) -> dict[Flag, Real]:
    return {
        Flag.DERATED: target.derated,
        Flag.INFEASIBLE: negate(target.feasible),
        Flag.FIELD_WEAKENING: target.on_voltage_limit,
        Flag.OFF_TABLE: target.off_table,
    }


def _estimator_flags(
    diagnosis: Diagnosis,
    supervisor: Supervisor,
    interval: Interval,
    measurement: Measurement,
) -> dict[Flag, Real]:
    return {
        Flag.FAULT: diagnosis.shorted,
        Flag.PROVISIONAL: diagnosis.provisional,
        Flag.MITIGATING: supervisor.engaged,
        Flag.WITHDRAWN: supervisor.withdrawn,
        Flag.LOW_SPEED: negate(interval.observable),
        Flag.BAD_INPUT: measurement.good_steps < 1,
        Flag.POOR_MODEL: diagnosis.poor_model,
    }


def _estimates(diagnosis: Diagnosis, winding: Winding, cal: Calibration) -> dict[str, Real]:
    return {
        "g_f": diagnosis.g_f,
        "fault_phase": where(diagnosis.shorted, diagnosis.location, 0.0),
        "fault_kind": diagnosis.kind,
        "fault_count": diagnosis.count,
        "fault_location": diagnosis.location,
        "r_s": cal.r_s * winding.r_s,
        "l_eq": cal.l_eq * winding.l_eq,
        "theta_f_1": diagnosis.theta_1,
        "theta_f_2": diagnosis.theta_2,
        "sigma_hat": diagnosis.sigma_hat,
    }


def _heat(
    temperatures: Temperatures, forecast: Forecast | None, cal: Calibration
) -> dict[str, Real]:
    if forecast is None:
        return {"t_winding": 0.0, "t_hot_spot": 0.0, "time_to_limit": NEVER}
    heat = temperatures.heat(cal)
    return {
        "t_winding": heat.t_winding,
        "t_hot_spot": heat.t_hot_spot,
        "time_to_limit": forecast.time_to_limit,
    }


def publish(
    demand: Demand,
    loop: CurrentLoop,
    target: Reference,
    speed: SpeedLoop,
    limit: SpeedLimit,
    supervisor: Supervisor,
    derating: Derating,
    currents: Currents,
    diagnosis: Diagnosis,
    probe: Probe,
    winding: Winding,
    interval: Interval,
    protection: Protection,
    safe: SafeState,
    command: Command,
    measurement: Measurement,
    temperatures: Temperatures,
    cal: Calibration,
    forecast: Forecast | None = None,
    measured: Thermometers | None = None,
    heat: HeatStatus | None = None,
) -> Output:
    """Gather the duties, flags and estimates."""
    stopped = protection.running_steps < 1
    raised = _estimator_flags(diagnosis, supervisor, interval, measurement) | {
        Flag.BAD_INPUT: either(
            either(measurement.good_steps < 1, protection.blind), command.bad_steps > 0
        ),
        Flag.VOLTAGE_SATURATED: loop.shortfall > 0,
        Flag.UNDERVOLTAGE: protection.undervoltage,
        Flag.OVERCURRENT: protection.overcurrent,
        Flag.STOPPED: stopped,
        Flag.PROBING: probe.i_d < 0,
        Flag.SPEED_LIMITED: speed.limited,
        Flag.PEAK_LIMITED: derating.active,
        Flag.DERATED: either(target.derated, derating.active),
        Flag.INFEASIBLE: either(negate(target.feasible), derating.infeasible),
    }
    if measured is not None:
        raised[Flag.BAD_TEMPERATURE] = measured.bad
    if heat is not None:
        raised[Flag.HEAT_LIMITED] = heat.limited
    shorted = where(protection.undervoltage, safe.shorted_in_undervoltage, safe.shorted)
    at_rest = where(shorted, float(Bridge.SHORT), float(Bridge.OFF))
    duty_a, duty_b, duty_c = space_vector_duties(demand.newest)
    i_h = currents.i_h * measurement.rotor.conj()
    return Output(
        duty_a=duty_a,
        duty_b=duty_b,
        duty_c=duty_c,
        flags=_bits(_reference_flags(target) | raised),
        bridge=where(stopped, at_rest, float(Bridge.PWM)),
        i_d_ref=target.i_h.re,
        i_q_ref=target.i_h.im,
        torque_min=clip(-derating.torque, target.torque_min, target.torque_max),
        torque_max=clip(derating.torque, target.torque_min, target.torque_max),
        i_d_h=i_h.re,
        i_q_h=i_h.im,
        trace_p=currents.trace,
        omega_e_limit=limit.omega_e,
        **_heat(temperatures, forecast, cal),
        **_estimates(diagnosis, winding, cal),
    )


def _plausible_voltage(given: EstimatorInput, cal: Calibration) -> Real:
    return both(absolute(given.u_alpha) < 20 * cal.u_dc, absolute(given.u_beta) < 20 * cal.u_dc)


def accept_samples(given: EstimatorInput, cal: Calibration) -> Input:
    """Pass the samples on. A bad voltage is marked as a dead DC link, so the period is skipped."""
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
        t_winding_measured=0.0,
        t_coolant_measured=0.0,
        has_t_winding=0.0,
        has_t_coolant=0.0,
        time_off=0.0,
        fixed_limits=0.0,
    )


def publish_estimates(
    mitigation: Mitigation,
    supervisor: Supervisor,
    diagnosis: Diagnosis,
    probe: Probe,
    signature: Signature,
    winding: Winding,
    interval: Interval,
    measurement: Measurement,
    temperatures: Temperatures,
    cal: Calibration,
    forecast: Forecast | None = None,
) -> EstimatorOutput:
    """Gather the diagnosis. The signature is the slow channel's, unless the fast one is over."""
    by_fast = signature.fast.abs2() > signature.fast_limit
    return EstimatorOutput(
        i_d_feedback=mitigation.feedback.re,
        i_q_feedback=mitigation.feedback.im,
        i_d_probe=probe.i_d,
        g_f_reference=mitigation.g_f,
        tau_f=cal.t_s * diagnosis.periods,
        flags=_bits(_estimator_flags(diagnosis, supervisor, interval, measurement)),
        signature=where(by_fast, signature.fast, signature.slow).abs(),
        threshold=sqrt(where(by_fast, signature.fast_limit, signature.slow_limit)),
        **_heat(temperatures, forecast, cal),
        **_estimates(diagnosis, winding, cal),
    )


def answer_query(given: ReferenceInput, target: Reference, cal: Calibration) -> ReferenceOutput:
    """Gather the references and flags."""
    bad = negate(reduce(both, usable_inputs(given, cal).values()))
    return ReferenceOutput(
        i_d_ref=target.i_h.re,
        i_q_ref=target.i_h.im,
        torque_min=target.torque_min,
        torque_max=target.torque_max,
        flags=_bits({Flag.BAD_INPUT: bad} | _reference_flags(target)),
    )
