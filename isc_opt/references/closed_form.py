"""The closed-form solver: the intersection of the current, voltage and loss discs."""

import numpy as np

from isc_opt._maths import Real, Vec
from isc_opt.machine.discrete import short_circuit_current
from isc_opt.machine.parameters import Motor
from isc_opt.references.discs import Disc, optimum, strategy_disc
from isc_opt.references.problem import REACH_TOLERANCE, Requests, Solutions, Status, Strategy

_ROUNDING = 1e-13


def voltage_disc(motor: Motor, omega_e: Real, u_max: Real) -> Disc:
    """[volt_mag2] as a disc."""
    i_c = short_circuit_current(omega_e, motor.r_s, motor.l_eq, motor.lambda_pm)
    return Disc(i_c, u_max**2 / (motor.r_s**2 + (omega_e * motor.l_eq) ** 2))


def wanted_disc(motor: Motor, strategy: Strategy, g_f: Real, omega_e: Real) -> Disc:
    """The strategy's d-axis reference and q-axis limits, before the voltage limit."""
    i_c = short_circuit_current(omega_e, motor.r_s, motor.l_eq, motor.lambda_pm)
    i_loss2 = motor.p_res_max / (1.5 * motor.r_s)
    return strategy_disc(motor, strategy, g_f, i_c, motor.i_max, i_loss2)


def usage(motor: Motor, requests: Requests, i_h: Vec) -> Real:
    """How much of each limit a current takes: see `Solutions.usage`."""
    voltage = voltage_disc(motor, requests.omega_e, requests.u_max)
    distance2 = (i_h - voltage.centre).abs2()
    p_res = 1.5 * motor.r_s * (i_h.abs2() + requests.g_f * distance2)
    return np.array([i_h.abs2() / motor.i_max**2, distance2 / voltage.r2, p_res / motor.p_res_max])


def solve(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    wanted = wanted_disc(motor, strategy, requests.g_f, requests.omega_e)
    voltage = voltage_disc(motor, requests.omega_e, requests.u_max)
    i_q_request = requests.torque / motor.k_t
    best = optimum(motor, strategy, wanted, voltage, motor.i_max, i_q_request, _ROUNDING)
    met = np.abs(best.i_h.im - i_q_request) <= REACH_TOLERANCE * motor.i_max
    status = np.where(best.feasible, np.where(met, Status.OK, Status.DERATED), Status.INFEASIBLE)
    return Solutions.of(motor, status, best.i_h, usage(motor, requests, best.i_h))
