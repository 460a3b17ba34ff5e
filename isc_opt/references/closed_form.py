"""The closed-form solver: the intersection of the current, voltage and loss discs."""

from dataclasses import replace

import numpy as np

from isc_opt._maths import Real, Vec
from isc_opt.machine.discrete import short_circuit_current
from isc_opt.machine.parameters import Motor
from isc_opt.references import shaping
from isc_opt.references.discs import Disc, optimum, strategy_disc
from isc_opt.references.problem import REACH_TOLERANCE, Requests, Solutions, Status, Strategy

_ROUNDING = 1e-13
_HALVINGS = 30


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


def _shaped(motor: Motor, requests: Requests) -> Solutions:
    """The firmware's rule. It is the optimum wherever the voltage and current leave room."""
    voltage = voltage_disc(motor, requests.omega_e, requests.u_max)
    impedance = Vec(motor.r_s, requests.omega_e * motor.l_eq)
    lags = impedance.im / motor.r_s, requests.admittance(motor).lag
    g_f, g_f_3 = requests.g_f, shaping.g_f_at_third(requests.g_f, *lags)

    def at(gain: Real) -> Solutions:
        return solve(motor, replace(requests, g_f=shaping.equivalent_g_f(g_f, g_f_3, gain)))

    low, high = np.zeros_like(g_f), shaping.best_gain(g_f, g_f_3)
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        mean = at(middle)
        spare = requests.u_max * (1 - np.sqrt(mean.usage[1]))
        fits = middle <= shaping.allowed_gain(
            mean.i_h, voltage.centre, impedance, spare, motor.i_max
        )
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    best = at(low)
    return replace(best, shape=(best.i_h - voltage.centre).conj() * (-2 * low))


def solve(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    if strategy == "harmonic":
        return _shaped(motor, requests)
    wanted = wanted_disc(motor, strategy, requests.g_f, requests.omega_e)
    voltage = voltage_disc(motor, requests.omega_e, requests.u_max)
    i_q_request = requests.torque / motor.k_t
    best = optimum(motor, strategy, wanted, voltage, motor.i_max, i_q_request, _ROUNDING)
    met = np.abs(best.i_h.im - i_q_request) <= REACH_TOLERANCE * motor.i_max
    status = np.where(best.feasible, np.where(met, Status.OK, Status.DERATED), Status.INFEASIBLE)
    return Solutions.of(motor, status, best.i_h, usage(motor, requests, best.i_h))
