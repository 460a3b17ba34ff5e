"""The blocks at the edges of the law, which read and fill the public structs."""

from dataclasses import dataclass, replace
from functools import reduce

from isc_opt._maths import Real, absolute, both, either, negate, sqrt, where
from isc_opt.blocks.records import Record, choice, initial, signal
from isc_opt.blocks.schedule import Schedule
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.feedback import Feedback, Target
from isc_opt.control.foc.modulation import space_vector_duties
from isc_opt.control.foc.overrun import Overrun
from isc_opt.control.foc.protection import SafeState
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
    State,
)
from isc_opt.control.records.diagnosis import Diagnosis, Probe, Signature
from isc_opt.control.records.estimation import Currents, Gains, Interval, Winding
from isc_opt.control.records.fast import Command, Demand, Measurement, Protection
from isc_opt.control.records.loops import CurrentLoop, SpeedLimit, SpeedLoop
from isc_opt.control.records.mitigation import Governed, Mitigation
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.optimum import Optimum
from isc_opt.control.references.query import usable_inputs
from isc_opt.control.references.referral import Referral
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


@dataclass
class Estimates(Record):
    """The slow side's part of both steps' status, which the fast side then only copies."""

    mitigation_state: Real = choice(State, "Of the mitigation")
    flags: Real = signal("", "ISC_FLAG_* bits", c_type="uint32_t")


def gather_estimates(
    diagnosis: Diagnosis,
    mitigation: Mitigation,
) -> Estimates:
    """Gather the state of the diagnosis and of the mitigation."""
    return Estimates(
        mitigation_state=mitigation.state,
        flags=_bits(
            {
                Flag.PROVISIONAL: diagnosis.provisional,
                Flag.MITIGATING: mitigation.engaged,
                Flag.WITHDRAWN: mitigation.held_off,
                Flag.POOR_MODEL: diagnosis.poor_model,
            }
        ),
    )


@dataclass
class Status(Record):
    """The slow side's part of the outputs that only the whole drive has."""

    torque_min: Real = signal("Nm", "Lowest torque that the limits allow")
    torque_max: Real = signal("Nm", "Highest torque that the limits allow")
    flags: Real = signal("", "ISC_FLAG_* bits", c_type="uint32_t")


def gather_status(
    optimum: Optimum,
    paper: Reference,
    mitigation: Mitigation,
    limit: SpeedLimit,
    speed: SpeedLoop,
    probe: Probe,
    schedule: Schedule,
    measured: Thermometers | None = None,
    heat: HeatStatus | None = None,
) -> Status:
    """Gather what the limits allow."""
    too_fast = both(mitigation.believed, absolute(speed.omega_e) > limit.omega_e)
    raised = {
        Flag.DERATED: optimum.derated,
        Flag.INFEASIBLE: either(negate(optimum.feasible), both(mitigation.held_off, too_fast)),
        Flag.FIELD_WEAKENING: optimum.on_voltage_limit,
        Flag.OFF_TABLE: paper.off_table,
        Flag.PROBING: probe.i_d < 0,
        Flag.PEAK_LIMITED: optimum.peak_limited,
    }
    if measured is not None:
        raised[Flag.BAD_TEMPERATURE] = measured.bad
    if heat is not None:
        raised[Flag.HEAT_LIMITED] = heat.limited
    return Status(
        torque_min=optimum.torque_min,
        torque_max=optimum.torque_max,
        flags=_bits({bit: both(schedule.ready, state) for bit, state in raised.items()}),
    )


def publish(
    demand: Demand,
    loop: CurrentLoop,
    target: Target,
    speed: SpeedLoop,
    limit: SpeedLimit,
    currents: Currents,
    gains: Gains,
    estimates: Estimates,
    status: Status,
    interval: Interval,
    protection: Protection,
    safe: SafeState,
    schedule: Schedule,
    overrun: Overrun,
    command: Command,
    measurement: Measurement,
    diagnosis: Diagnosis,
    winding: Winding,
    temperatures: Temperatures,
    cal: Calibration,
    forecast: Forecast | None = None,
) -> Output:
    """Gather the duties, flags and estimates."""
    stopped = protection.running_steps < 1
    raised = {
        Flag.FAULT: diagnosis.shorted,
        Flag.LOW_SPEED: negate(interval.observable),
        Flag.BAD_INPUT: either(
            either(measurement.good_steps < 1, protection.blind), command.bad_steps > 0
        ),
        Flag.VOLTAGE_SATURATED: loop.shortfall > 0,
        Flag.UNDERVOLTAGE: protection.undervoltage,
        Flag.OVERCURRENT: protection.overcurrent,
        Flag.STOPPED: stopped,
        Flag.SPEED_LIMITED: speed.limited,
        Flag.OVERRUN: either(schedule.late, overrun.stops),
    }
    shorted = where(protection.undervoltage, safe.shorted_in_undervoltage, safe.shorted)
    at_rest = where(shorted, float(Bridge.SHORT), float(Bridge.OFF))
    duty_a, duty_b, duty_c = space_vector_duties(demand.newest)
    i_h = currents.i_h * measurement.rotor.conj()
    return Output(
        duty_a=duty_a,
        duty_b=duty_b,
        duty_c=duty_c,
        bridge=where(stopped, at_rest, float(Bridge.PWM)),
        i_d_ref=target.i_h.re,
        i_q_ref=target.i_h.im,
        torque_min=status.torque_min,
        torque_max=status.torque_max,
        i_d_h=i_h.re,
        i_q_h=i_h.im,
        trace_p=gains.trace,
        omega_e_limit=limit.omega_e,
        flags=estimates.flags + status.flags + _bits(raised),
        mitigation_state=where(stopped, float(State.STOPPED), estimates.mitigation_state),
        **_estimates(diagnosis, winding, cal),
        **_heat(temperatures, forecast, cal),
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


def assume_running() -> Protection:
    """Somebody else's controller has its own protection.

    running = 1
    """
    return replace(initial(Protection), running_steps=1.0)


@dataclass
class Margin(Record):
    """The slow side's part of the outputs that only the estimator has."""

    g_f: Real = signal("", "G_f for isc_reference")
    signature: Real = signal("V", "Negative sequence that a healthy drive would not show")
    threshold: Real = signal("V", "Signature above which the alarm is raised")


def gather_signature(
    signature: Signature, governed: Governed, referral: Referral, diagnosis: Diagnosis
) -> Margin:
    """Take the slow channel's, unless the fast one is over."""
    by_fast = signature.fast.abs2() > signature.fast_limit
    return Margin(
        g_f=governed.fade * referral.scale * diagnosis.g_f,
        signature=where(by_fast, signature.fast, signature.slow).abs(),
        threshold=sqrt(where(by_fast, signature.fast_limit, signature.slow_limit)),
    )


def publish_estimates(
    feedback: Feedback,
    diagnosis: Diagnosis,
    estimates: Estimates,
    probe: Probe,
    margin: Margin,
    interval: Interval,
    measurement: Measurement,
    winding: Winding,
    temperatures: Temperatures,
    cal: Calibration,
    forecast: Forecast | None = None,
) -> EstimatorOutput:
    """Gather the feedback and the diagnosis."""
    raised = {
        Flag.FAULT: diagnosis.shorted,
        Flag.LOW_SPEED: negate(interval.observable),
        Flag.BAD_INPUT: measurement.good_steps < 1,
    }
    return EstimatorOutput(
        i_d_feedback=feedback.i.re,
        i_q_feedback=feedback.i.im,
        i_d_probe=probe.i_d,
        g_f_reference=margin.g_f,
        tau_f=cal.t_s * diagnosis.periods,
        signature=margin.signature,
        threshold=margin.threshold,
        flags=estimates.flags + _bits(raised),
        mitigation_state=estimates.mitigation_state,
        **_estimates(diagnosis, winding, cal),
        **_heat(temperatures, forecast, cal),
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
