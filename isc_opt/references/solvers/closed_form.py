"""The closed-form solver: the intersection of the current, voltage and loss discs."""

from dataclasses import replace

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array, Real, Vec
from isc_opt.machine.discrete import short_circuit_current
from isc_opt.machine.parameters import Motor
from isc_opt.references.constraints import beyond_the_paper
from isc_opt.references.limits import Limits, loss_implies_current
from isc_opt.references.problem import (
    REACH_TOLERANCE,
    Requests,
    Solutions,
    Status,
    Strategy,
    has_mtpv_region,
)
from isc_opt.references.solvers import shaped
from isc_opt.references.solvers.discs import Disc, optimum, strategy_disc

_ROUNDING = 1e-13
_HALVINGS = 30


def voltage_disc(motor: Motor, omega_e: Real, u_max: Real) -> Disc:
    """Eq. (12) as a disc."""
    i_sc = short_circuit_current(omega_e, motor.r_s, motor.l_eq, motor.lambda_pm)
    return Disc(i_sc, u_max**2 / (motor.r_s**2 + (omega_e * motor.l_eq) ** 2))


def loss_circle(motor: Motor, limits: Limits, strategy: Strategy, g_f: Real, omega_e: Real) -> Disc:
    """The strategy's d-axis reference and q-axis limits, before the voltage limit."""
    i_sc = short_circuit_current(omega_e, motor.r_s, motor.l_eq, motor.lambda_pm)
    i_max, i_loss2 = limits.i_max, limits.p_res_max / (1.5 * motor.r_s)
    return strategy_disc(strategy, g_f, i_sc, i_max, i_loss2, has_mtpv_region(motor, i_max))


def _usage(motor: Motor, requests: Requests, voltage: Disc, i_h: Vec) -> dict[str, Array]:
    """From the discs and not from the list of constraints, which they thereby check."""
    distance2 = (i_h - voltage.centre).abs2()
    p_res = 1.5 * motor.r_s * (i_h.abs2() + requests.g_f * distance2)
    return {
        "current": i_h.abs2() / requests.limits.i_max**2,
        "voltage": distance2 / voltage.r2,
        "loss": p_res / requests.limits.p_res_max,
    }


def _shaped(motor: Motor, requests: Requests) -> Solutions:
    """The firmware's rule. It is the optimum wherever the voltage and current leave room."""
    return shaped.solve(
        motor, requests, lambda _, g_f: solve(motor, replace(requests, g_f=g_f)), _HALVINGS
    )


def refusal(motor: Motor, strategy: Strategy) -> str:
    """It takes the paper's problem, and no other."""
    extra = beyond_the_paper(motor, strategy)
    return extra and f"the closed form does not apply to {extra}"


def solve(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    if reason := refusal(motor, strategy):
        raise InputError(reason)
    if strategy == "harmonic":
        return _shaped(motor, requests)
    limits = requests.limits
    circle = loss_circle(motor, limits, strategy, requests.g_f, requests.omega_e)
    voltage = voltage_disc(motor, requests.omega_e, requests.u_max)
    i_q_request, implied = requests.torque / motor.k_t, loss_implies_current(motor, limits)
    best = optimum(strategy, circle, voltage, limits.i_max, i_q_request, _ROUNDING, implied)
    met = np.abs(best.i_h.im - i_q_request) <= REACH_TOLERANCE * motor.i_max
    status = np.where(best.feasible, np.where(met, Status.OK, Status.DERATED), Status.INFEASIBLE)
    return Solutions.of(motor, limits, status, best.i_h, _usage(motor, requests, voltage, best.i_h))
