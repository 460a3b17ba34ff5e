"""Optimal operating points along the speed axis, and the safe operating area that they bound."""

import math

import numpy as np

from isc_opt._maths import Array
from isc_opt.machine.connection import turns_ratio
from isc_opt.machine.discrete import MAX_TURN
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Status, Strategy, unshaped
from isc_opt.references.solvers.choice import solve_exactly, solve_fast
from isc_opt.references.stress import stress


def top_torque(
    motor: Motor, fault: Fault, omega_e: Array, strategy: Strategy, sign: float = 1.0
) -> dict[str, Array]:
    """Currents (A), torque (Nm) and losses (W) at the most torque; NaN where infeasible."""
    requests = Requests.of(motor, omega_e, 2 * sign * motor.torque_rated, fault)
    best = solve_fast(motor, requests, strategy)
    load = stress(motor, requests, best)
    values = {
        "i_d_h": best.i_d_h,
        "i_q_h": best.i_q_h,
        "torque": best.torque,
        "p_res": best.p_res,
        "i_f": load.y_peak * motor.n_s / max(fault.sigma, 1e-300) / turns_ratio(motor.connection),
        "p_segment": load.p_segment,
        "i_peak": load.i_peak,
    }
    return {k: np.where(best.status == Status.INFEASIBLE, np.nan, v) for k, v in values.items()}


def speed_limit(motor: Motor, fault: Fault, strategy: Strategy = "isc-aware") -> float:
    """The highest speed at which the limits can be met, rad/s; infinite if that is any speed."""
    strategy = unshaped(strategy)  # the harmonic limit is no lower
    low, high = 0.0, MAX_TURN / motor.t_s
    # On a flux map, a search takes as long for one point as the NLP does for hundreds.
    solve, points, rounds = (solve_exactly, 17, 6) if motor.flux_map else (solve_fast, 64, 4)
    for _ in range(rounds):
        omega_e = np.linspace(low, high, points)
        best = solve(motor, Requests.of(motor, omega_e, 0.0, fault), strategy)
        if not (lost := np.flatnonzero(best.status == Status.INFEASIBLE)).size:
            return math.inf
        low, high = omega_e[lost[0] - 1], omega_e[lost[0]]
    return float(low)


def derating_map(motor: Motor, sigma_hat: Array, omega_e: Array) -> Array:
    """The most torque over the healthy motor's, shaped (severity, speed); NaN where infeasible."""
    shorts = Fault(np.r_[0.0, sigma_hat][:, None])
    best = solve_fast(motor, Requests.of(motor, omega_e, 2 * motor.torque_rated, shorts))
    torque = np.where(best.status == Status.INFEASIBLE, np.nan, best.torque)
    healthy, *rows = torque.reshape(-1, len(omega_e))
    return np.maximum(np.array(rows) / np.where(healthy > 0, healthy, np.nan), 0.0)
