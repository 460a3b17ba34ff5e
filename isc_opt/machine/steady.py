"""Steady-state voltage, fault current and losses. Names in brackets are the paper's labels."""

import math
from typing import Any, NamedTuple

import numpy as np

from isc_opt._maths import Real, Vec
from isc_opt.machine.fault import Fault, fault_loop, inverse_k_f
from isc_opt.machine.parameters import Motor

Constants = Any  # a Motor, or the firmware's Calibration, whose fields have the same names


def winding_drop(motor: Constants, i_h: Vec, omega_e: Real) -> Vec:
    """The voltage across the resistance and the inductances, V."""
    return i_h * motor.r_s + Vec(-motor.l_q * i_h.im, motor.l_d * i_h.re) * omega_e


def voltage(motor: Constants, i_h: Vec, omega_e: Real) -> Vec:
    """u_d + j u_q, V. Its magnitude is [volt_mag2]."""
    return winding_drop(motor, i_h, omega_e) + Vec(0.0, omega_e * motor.lambda_pm)


def torque_per_i_q(motor: Constants, i_d_h: Real) -> Real:
    """Nm/A, with the reluctance torque."""
    return motor.k_t + 1.5 * motor.pole_pairs * (motor.l_d - motor.l_q) * i_d_h


def torque(motor: Constants, i_h: Vec) -> Real:
    """Nm: [torque]."""
    return torque_per_i_q(motor, i_h.re) * i_h.im


def iron_loss(motor: Motor, i_h: Vec, omega_e: Real) -> Real:
    """W; zero for a motor with no r_fe."""
    air_gap = voltage(motor, i_h, omega_e) - i_h * motor.r_s
    return 1.5 * air_gap.abs2() / (motor.r_fe or math.inf)


def fault_current(motor: Motor, fault: Fault, u: Real, omega_e: Real) -> Real:
    """I_f, A peak, at a voltage magnitude `u`: [DTMfault_curr_amplitude_steady]."""
    loop = fault_loop(motor, fault)
    return loop.conductance * u / np.hypot(1.0, omega_e * inverse_k_f(motor, loop))


def fault_loss(motor: Motor, fault: Fault, u: Real, omega_e: Real) -> Real:
    """The second term of [pres_steady], W, at a voltage magnitude `u`."""
    loop = fault_loop(motor, fault)
    i_f = fault_current(motor, fault, u, omega_e)
    return 0.5 * loop.mu * i_f * (i_f / np.maximum(loop.conductance, 1e-300))


def p_res(motor: Motor, fault: Fault, i_h: Vec, omega_e: Real) -> Real:
    """Resistive loss, W: [pres_steady]."""
    u = voltage(motor, i_h, omega_e).abs()
    return 1.5 * motor.r_s * i_h.abs2() + fault_loss(motor, fault, u, omega_e)


def branch_current(n_p: int, mu: Real, i_phase_h: Real, i_f: Real) -> Real:
    """The current in the faulted branch, A, from the phase's healthy current."""
    return (i_phase_h - i_f * (mu / 3)) * (1 / n_p) + i_f * mu


def coil_loss(r_seg: Real, sigma: Real, r_sc: Real, i_branch: Real, i_f: Real) -> Real:
    """Instantaneous loss in the faulted coil and its short, W: the terms of [pseg_res]."""
    return r_seg * ((1 - sigma) * i_branch**2 + sigma * (i_branch - i_f) ** 2) + r_sc * i_f**2


def segment_loss(motor: Motor, fault: Fault, i_h: Vec, omega_e: Real) -> Real:
    """Mean loss in the faulted coil and its short, W: [pseg_res]."""
    loop = fault_loop(motor, fault)
    i_f = voltage(motor, i_h, omega_e) * loop.conductance / Vec(1.0, omega_e * loop.time_constant)
    i_branch = branch_current(motor.n_p, loop.mu, i_h, i_f)
    # The mean square of a sinusoid is the mean over two instants a quarter period apart.
    instants = ((i_branch.re, i_f.re), (i_branch.im, i_f.im))
    r_seg = motor.n_p * motor.r_s / motor.n_s
    return 0.5 * sum(coil_loss(r_seg, fault.sigma, fault.r_sc, *pair) for pair in instants)


class WorstCase(NamedTuple):
    """The largest loss without mitigation, at i_d_h = 0 and i_q_h = I_max."""

    omega_e: float  # rad/s
    i_f: float  # A, peak
    p_res: float  # W


def worst_case_loss(motor: Motor, fault: Fault) -> WorstCase:
    """[presmax_velocity] and [presmax_value]."""
    omega_e = motor.omega_b
    lag = float(inverse_k_f(motor, fault_loop(motor, fault)))
    if lag * omega_e > 1e-9:  # otherwise the peak lies far above base speed
        flux2 = motor.lambda_pm**2 + (motor.l_eq * motor.i_max) ** 2
        drop = motor.r_s * motor.i_max
        omega_0 = (flux2 / lag**2 - drop**2) / (2 * drop * motor.lambda_pm)
        omega_e = min(omega_0 + math.hypot(omega_0, 1 / lag), omega_e)
    i_h = Vec(0.0, min(motor.i_max, motor.u_max / motor.r_s))
    i_f = fault_current(motor, fault, voltage(motor, i_h, omega_e).abs(), omega_e)
    return WorstCase(omega_e, float(i_f), float(p_res(motor, fault, i_h, omega_e)))
