"""The controller's input and output: the firmware's public structs."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag

import numpy as np
from numpy.typing import NDArray

from isc_opt._maths import Array, Real
from isc_opt.blocks.records import Record, choice, signal


class Mode(IntEnum):
    TORQUE = 0
    SPEED = 1


class Bridge(IntEnum):
    PWM = 0
    OFF = 1
    SHORT = 2


class FaultKind(IntEnum):
    NONE = 0
    SHORT = 1
    CONNECTION = 2
    OPEN_PHASE = 3
    OPEN_SWITCH = 4
    CURRENT_SENSOR = 5
    UNKNOWN = 6


class State(IntEnum):
    PLAIN = 0
    SUSPECT = 1
    ENGAGING = 2
    MITIGATING = 3
    RELEASING = 4
    HELD_OFF = 5
    STOPPED = 6


class Flag(IntFlag):
    FAULT = 1
    MITIGATING = 2
    DERATED = 4
    INFEASIBLE = 8
    FIELD_WEAKENING = 16
    VOLTAGE_SATURATED = 32
    OFF_TABLE = 64
    LOW_SPEED = 128
    BAD_INPUT = 256
    UNDERVOLTAGE = 512
    OVERCURRENT = 1024
    STOPPED = 2048
    SPEED_LIMITED = 4096
    PEAK_LIMITED = 8192
    WITHDRAWN = 16384
    PROVISIONAL = 32768
    PROBING = 65536
    POOR_MODEL = 131072
    HEAT_LIMITED = 262144
    BAD_TEMPERATURE = 524288
    OVERRUN = 1048576


def has_flag(flags: Array, bits: Flag) -> NDArray[np.bool_]:
    return np.asarray(flags.astype(np.int64) & bits != 0)


FLAG_MEANINGS = {
    Flag.FAULT: "A short is located; see fault_phase.",
    Flag.MITIGATING: "References and feedback take the short into account.",
    Flag.DERATED: "The limits allow less torque than is asked for.",
    Flag.INFEASIBLE: "No current meets all limits: lower the speed.",
    Flag.FIELD_WEAKENING: "The voltage limit shapes the reference.",
    Flag.VOLTAGE_SATURATED: "The current controller ran out of voltage in this step.",
    Flag.OFF_TABLE: "G_f, the speed or the loss limit is past the tables; the limits still hold.",
    Flag.LOW_SPEED: "Too slow to diagnose; the estimates hold.",
    Flag.BAD_INPUT: "An input is not finite or out of range, and was not used.",
    Flag.UNDERVOLTAGE: "The DC link has collapsed.",
    Flag.OVERCURRENT: "The current is over the trip level, or has tripped the drive.",
    Flag.STOPPED: "The drive makes no torque; see bridge.",
    Flag.SPEED_LIMITED: "The speed request is held just under omega_e_limit.",
    Flag.PEAK_LIMITED: "The torque is cut, to hold the peak of the phase currents.",
    Flag.WITHDRAWN: "Mitigation is held off: the peak is too high, or the model does not fit.",
    Flag.PROVISIONAL: "fault_kind is a first guess, and is not mitigated yet.",
    Flag.PROBING: "The diagnosis has added a step to i_d_ref.",
    Flag.POOR_MODEL: "The motor file fits the motor badly, so the alarm thresholds are raised.",
    Flag.HEAT_LIMITED: "The temperature shapes the reference, or holds the speed down.",
    Flag.BAD_TEMPERATURE: "A measured temperature is out of range, and was not used.",
    Flag.OVERRUN: "isc_slow_step missed its round. If it goes on doing so, the drive stops.",
}


@dataclass
class Input(Record):
    """Samples and commands of one control period."""

    i_a: Real = signal("A", "Phase current, positive into the motor")
    i_b: Real = signal("A", "Phase current")
    i_c: Real = signal("A", "Phase current; with two sensors, -(i_a + i_b)")
    theta_e: Real = signal("rad", "Electrical angle from phase a to the magnet; keep it wrapped")
    omega_e: Real = signal("rad/s", "Electrical speed")
    u_dc: Real = signal("V", "DC-link voltage")
    torque_ref: Real = signal("Nm", "Request in torque mode")
    omega_e_ref: Real = signal("rad/s", "Request in speed mode")
    mode: Real = choice(Mode, "ISC_MODE_TORQUE or ISC_MODE_SPEED")
    mitigation_enabled: Real = signal("", "0: diagnose only", c_type="int32_t")
    reset: Real = signal("", "A change from 0 clears an overcurrent trip", c_type="int32_t")
    t_winding_measured: Real = signal("degC", "Of the winding, away from a short")
    t_coolant_measured: Real = signal("degC", "Of the coolant")
    has_t_winding: Real = signal("", "1 if t_winding_measured is given", c_type="int32_t")
    has_t_coolant: Real = signal("", "1 if t_coolant_measured is given", c_type="int32_t")
    time_off: Real = signal("s", "Since isc_save, or 0 if not known; read in the first step")
    fixed_limits: Real = signal("", "1: the limits ignore the temperature", c_type="int32_t")


@dataclass
class Output(Record):
    """Duties, status, references and estimates of one control period."""

    duty_a: Real = signal("", "High-side duty in [0, 1]")
    duty_b: Real = signal("", "High-side duty in [0, 1]")
    duty_c: Real = signal("", "High-side duty in [0, 1]")
    g_f: Real = signal("", "Estimated G_f at the present speed; 0 when healthy")
    fault_phase: Real = signal(
        "", "Of a short: 0 none, 1 a, 2 b, 3 c; in a delta a-b, b-c, c-a", c_type="int32_t"
    )
    flags: Real = signal("", "ISC_FLAG_* bits", c_type="uint32_t")
    bridge: Real = choice(Bridge, "ISC_BRIDGE_PWM, _OFF (all gates) or _SHORT (low side on)")
    i_d_ref: Real = signal("A", "Reference for i_d_h")
    i_q_ref: Real = signal("A", "Reference for i_q_h")
    torque_min: Real = signal("Nm", "Lowest torque that the limits allow now")
    torque_max: Real = signal("Nm", "Highest torque that the limits allow now")
    i_d_h: Real = signal("A", "Estimated fault-free current")
    i_q_h: Real = signal("A", "Estimated fault-free current")
    r_s: Real = signal("ohm", "Estimated phase resistance")
    l_eq: Real = signal("H", "Estimated inductance")
    theta_f_1: Real = signal("", "Estimated Theta_f, first element")
    theta_f_2: Real = signal("S", "Estimated Theta_f, second element")
    sigma_hat: Real = signal("", "Severity: the sigma of an equal short with R_sc = 0")
    trace_p: Real = signal("A^2", "Trace of the Kalman filter's covariance")
    omega_e_limit: Real = signal("rad/s", "Highest speed at which all limits can be met")
    fault_kind: Real = choice(FaultKind, "ISC_FAULT_*")
    fault_location: Real = signal("", "1 a, 2 b, 3 c; 0 if it is not known", c_type="int32_t")
    fault_count: Real = signal("", "Faults that have appeared so far", c_type="int32_t")
    t_winding: Real = signal("degC", "Estimated; 0 if the motor file has no [thermal]")
    t_hot_spot: Real = signal("degC", "The same of the shorted turns, or of the winding if hotter")
    time_to_limit: Real = signal("s", "Until t_max, at the present losses; 1e9 for never")
    mitigation_state: Real = choice(State, "ISC_STATE_*")


@dataclass
class ReferenceInput(Record):
    """An operating point, for the reference generator on its own."""

    g_f: Real = signal("", "G_f; 0 for a healthy motor")
    omega_e: Real = signal("rad/s", "Electrical speed")
    u_max: Real = signal("V", "Peak phase voltage that the reference may use")
    torque_ref: Real = signal("Nm", "Torque request")
    tau_f: Real = signal("s", "L_f / R_f, for the hardware limits; 0 if it is not known")


@dataclass
class ReferenceOutput(Record):
    """The loss-minimising currents for an operating point."""

    i_d_ref: Real = signal("A", "Reference for i_d_h")
    i_q_ref: Real = signal("A", "Reference for i_q_h")
    torque_min: Real = signal("Nm", "Lowest torque that the limits allow")
    torque_max: Real = signal("Nm", "Highest torque that the limits allow")
    flags: Real = signal("", "ISC_FLAG_* bits", c_type="uint32_t")


@dataclass
class EstimatorInput(Record):
    """Samples of one control period, for the estimator on its own."""

    i_a: Real = signal("A", "Phase current, positive into the motor")
    i_b: Real = signal("A", "Phase current")
    i_c: Real = signal("A", "Phase current; with two sensors, -(i_a + i_b)")
    theta_e: Real = signal("rad", "Electrical angle from phase a to the magnet; keep it wrapped")
    omega_e: Real = signal("rad/s", "Electrical speed")
    u_dc: Real = signal("V", "DC-link voltage")
    u_alpha: Real = signal("V", "Voltage that acted from the previous sample until this one")
    u_beta: Real = signal("V", "Voltage that acted from the previous sample until this one")
    mitigation_enabled: Real = signal("", "0: diagnose only", c_type="int32_t")


@dataclass
class EstimatorOutput(Record):
    """The diagnosis, and the two signals with which a plain FOC mitigates a short."""

    i_d_feedback: Real = signal("A", "To regulate: the measured current, fading into i_d_h")
    i_q_feedback: Real = signal("A", "To regulate: the measured current, fading into i_q_h")
    g_f_reference: Real = signal("", "G_f for isc_reference; 0 until mitigation starts")
    g_f: Real = signal("", "Estimated G_f at the present speed; 0 when healthy")
    fault_phase: Real = signal(
        "", "Of a short: 0 none, 1 a, 2 b, 3 c; in a delta a-b, b-c, c-a", c_type="int32_t"
    )
    flags: Real = signal("", "ISC_FLAG_* bits", c_type="uint32_t")
    r_s: Real = signal("ohm", "Estimated phase resistance")
    l_eq: Real = signal("H", "Estimated inductance")
    theta_f_1: Real = signal("", "Estimated Theta_f, first element")
    theta_f_2: Real = signal("S", "Estimated Theta_f, second element")
    sigma_hat: Real = signal("", "Severity: the sigma of an equal short with R_sc = 0")
    signature: Real = signal("V", "Negative sequence that a healthy drive would not show")
    threshold: Real = signal("V", "Signature above which the alarm is raised")
    tau_f: Real = signal("s", "Estimated L_f / R_f, for isc_reference")
    fault_kind: Real = choice(FaultKind, "ISC_FAULT_*")
    fault_location: Real = signal("", "1 a, 2 b, 3 c; 0 if it is not known", c_type="int32_t")
    fault_count: Real = signal("", "Faults that have appeared so far", c_type="int32_t")
    i_d_probe: Real = signal("A", "Add it to your i_d reference, so that faults can be told apart")
    t_winding: Real = signal("degC", "Estimated; 0 if the motor file has no [thermal]")
    t_hot_spot: Real = signal("degC", "The same of the shorted turns, or of the winding if hotter")
    time_to_limit: Real = signal("s", "Until t_max, at the present losses; 1e9 for never")
    mitigation_state: Real = choice(State, "ISC_STATE_*")
