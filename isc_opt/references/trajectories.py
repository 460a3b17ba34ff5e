"""Optimal operating points along the speed axis."""

import numpy as np

from isc_opt._maths import Array
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.references import closed_form
from isc_opt.references.problem import Requests, Status, Strategy


def top_torque(motor: Motor, fault: Fault, omega_e: Array, strategy: Strategy) -> dict[str, Array]:
    """Currents (A), torque (Nm) and losses (W) at the most torque; NaN where infeasible."""
    requests = Requests.of(motor, omega_e, 2 * motor.torque_rated, fault)
    best = closed_form.solve(motor, requests, strategy)
    u = steady.voltage(motor, best.i_h, omega_e).abs()
    values = {
        "i_d_h": best.i_d_h,
        "i_q_h": best.i_q_h,
        "torque": best.torque,
        "p_res": best.p_res,
        "i_f": steady.fault_current(motor, fault, u, omega_e),
        "p_segment": steady.segment_loss(motor, fault, best.i_h, omega_e),
    }
    return {k: np.where(best.status == Status.INFEASIBLE, np.nan, v) for k, v in values.items()}


def derating_map(motor: Motor, sigma_hat: Array, omega_e: Array) -> Array:
    """The most torque over the healthy motor's, shaped (severity, speed); NaN where infeasible."""
    rows = [top_torque(motor, Fault(sigma), omega_e, "isc-aware")["torque"] for sigma in sigma_hat]
    healthy = top_torque(motor, Fault(), omega_e, "isc-aware")["torque"]
    return np.maximum(np.array(rows) / np.where(healthy > 0, healthy, np.nan), 0.0)
