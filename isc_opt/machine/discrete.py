"""The paper's discrete-time post-fault model. Equation numbers are the paper's.

Vectors are d + j q, so the rotation T(k) is a product with exp(-j T_s omega_e). The voltage
is held constant in the stator frame over a period.
"""

import math

import numpy as np

from isc_opt._maths import ONE, Real, Vec
from isc_opt.machine.fault import Fault, FaultLoop, fault_loop
from isc_opt.machine.parameters import Motor

MAX_TURN = 2.0  # rad in a period, above which the firmware takes a speed for a bad input


def stator_coefficients(motor: Motor, period: float) -> tuple[float, float]:
    """Decay (1) and voltage gain (S) of the healthy winding over `period` seconds."""
    loss = -math.expm1(-motor.r_s * period / motor.l_eq)
    return 1 - loss, loss / motor.r_s


def loop_coefficients(loop: FaultLoop, period: float) -> tuple[Real, Real]:
    """Decay (1) and voltage gain (S) of the fault loop over `period` seconds."""
    loss = -np.expm1(-period / np.maximum(loop.time_constant, 1e-30))
    return 1 - loss, loss * loop.conductance


def short_circuit_current(omega_e: Real, r_s: Real, l_eq: Real, lambda_pm: Real) -> Vec:
    """i_sc, A: the steady current at zero voltage, and the centre of the voltage limit."""
    return Vec(0.0, -omega_e * lambda_pm) / Vec(r_s, omega_e * l_eq)


def healthy_step(i_h: Vec, u: Vec, i_sc: Vec, rotation: Vec, decay: Real, gain: Real) -> Vec:
    """i_h(k+1), A: Eq. (1)."""
    return i_sc + rotation * ((i_h - i_sc) * decay + u * gain)


def fault_step(i_f: Real, u: Vec, phase: Vec, decay: Real, gain: Real) -> Real:
    """i_f(k+1), A, with `phase` = exp(j (theta_e + phi)): Eq. (2)."""
    return decay * i_f + gain * (u * phase).re


def total_current(i_h: Vec, i_f: Real, phase: Vec, mu: Real) -> Vec:
    """The current at the terminals, A, with `phase` = exp(j (theta_e + phi)): Eq. (3)."""
    return i_h + phase.conj() * (2 / 3 * mu * i_f)


def orthogonal_step(i_cs: Vec, u: Vec, rotation: Vec, decay: Real, gain: Real) -> Vec:
    """i_c_f + j i_s_f at k+1, A: Eq. (10)."""
    return rotation * (i_cs * decay + u * gain)


def orthogonal_steady(motor: Motor, fault: Fault, u: Vec, omega_e: Real) -> Vec:
    """The value at which i_c_f + j i_s_f settles, A: Eq. (13)."""
    decay, gain = loop_coefficients(fault_loop(motor, fault), motor.t_s)
    rotation = Vec.unit(-motor.t_s * omega_e)
    return rotation * u * gain / (ONE - rotation * decay)


def held_voltage(motor: Motor, i_h: Vec, omega_e: Real) -> Vec:
    """The voltage, V, that holds the sampled current at i_h. Its magnitude is Eq. (11)."""
    decay, gain = stator_coefficients(motor, motor.t_s)
    i_sc = short_circuit_current(omega_e, motor.r_s, motor.l_eq, motor.lambda_pm)
    return (i_h - i_sc) * (Vec.unit(motor.t_s * omega_e) - ONE * decay) * (1 / gain)


def hold_gain(omega_e: Real, t_s: Real) -> Real:
    """The fundamental of a voltage that is held over each period, over the held value."""
    angle = omega_e * t_s
    return 1 - angle * angle * (1 / 24)


def instant_loss(r_s: Real, mu_r_f: Real, i_h: Vec, i_f: Real) -> Real:
    """p_res, W, with `mu_r_f` = R_f sigma / n_s: Eq. (6)."""
    return 1.5 * r_s * i_h.abs2() + mu_r_f * i_f * i_f


def stored_energy(motor: Motor, loop: FaultLoop, i_h: Vec, i_f: Real) -> Real:
    """The magnetic energy, J, whose rate closes the power balance Eq. (6).

    The paper's co-energy also holds 1.5 lambda_pm i_d_h. No terminal power goes with that term.
    """
    return 0.75 * motor.l_eq * i_h.abs2() + 0.5 * loop.mu * loop.l_f * i_f * i_f


def electromagnetic_power(motor: Motor, i_h: Vec, omega_e: Real) -> Real:
    """p_em, W: Eq. (6)."""
    return 1.5 * omega_e * motor.lambda_pm * i_h.im
