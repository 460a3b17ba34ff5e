"""Steady-state voltage, fault current and losses. Equation numbers are the paper's."""

import math
from typing import NamedTuple

import numpy as np

from isc_opt._maths import TINY, ZERO, Real, Vec
from isc_opt.machine.connection import Connection, turns_ratio, zero_sequence_share
from isc_opt.machine.fault import (
    Fault,
    fault_loop,
    inverse_k_f,
    l_f_per_mu,
    referred_r_sc,
    winding_resistance,
)
from isc_opt.machine.parameters import Machine, Motor
from isc_opt.machine.thermal import Losses, ShortedTurns


def voltage(machine: Machine, i_h: Vec, omega_e: Real) -> Vec:
    """u = R_s i + j omega_e psi, V. Its magnitude is Eq. (12)."""
    return i_h * machine.r_s + machine.magnetics.flux(i_h).times_j() * omega_e


def winding_drop(machine: Machine, i_h: Vec, omega_e: Real) -> Vec:
    """What the current adds to the magnet's voltage, V."""
    return voltage(machine, i_h, omega_e) - voltage(machine, ZERO, omega_e)


def iron_loss(machine: Machine, i_h: Vec, omega_e: Real) -> Real:
    """W; zero for a motor with no r_fe."""
    air_gap = machine.magnetics.flux(i_h) * omega_e
    return 1.5 * air_gap.abs2() / (math.inf if machine.r_fe is None else machine.r_fe)


def fault_current(motor: Motor, fault: Fault, u: Real, omega_e: Real) -> Real:
    """I_f in the real winding, A peak, at a voltage magnitude `u`: Eq. (14)."""
    loop = fault_loop(motor, fault)
    referred = loop.conductance * u / np.hypot(1.0, omega_e * inverse_k_f(motor, loop))
    return referred / turns_ratio(motor.connection)


def fault_loss(motor: Motor, fault: Fault, u: Real, omega_e: Real) -> Real:
    """The second term of Eq. (15), W, at a voltage magnitude `u`."""
    loop = fault_loop(motor, fault)
    i_f = fault_current(motor, fault, u, omega_e) * turns_ratio(motor.connection)
    return 0.5 * loop.mu * i_f * (i_f / np.maximum(loop.conductance, 1e-300))


def p_res(motor: Motor, fault: Fault, i_h: Vec, omega_e: Real) -> Real:
    """Resistive loss, W: Eq. (15)."""
    u = voltage(motor, i_h, omega_e).abs()
    return 1.5 * motor.r_s * i_h.abs2() + fault_loss(motor, fault, u, omega_e)


def branch_current(
    n_p: int, mu: Real, i_phase_h: Real, i_f: Real, connection: Connection = "star"
) -> Real:
    """The current in the faulted branch, A, from the healthy one. All are the equivalent star's."""
    star_point = 3 * zero_sequence_share(connection)
    return (i_phase_h - i_f * (star_point * mu / 3)) * (1 / n_p) + i_f * mu


def coil_loss(r_seg: Real, sigma: Real, r_sc: Real, i_branch: Real, i_f: Real) -> Real:
    """Instantaneous loss in the faulted coil and its short, W: the terms of Eq. (25)."""
    return r_seg * ((1 - sigma) * i_branch**2 + sigma * (i_branch - i_f) ** 2) + r_sc * i_f**2


def turns_loss(r_seg: Real, sigma: Real, r_sc: Real, i_branch: Real, i_f: Real) -> Real:
    """The part of that in the shorted turns and the short, over sigma, W."""
    return r_seg * (i_branch - i_f) ** 2 + r_sc * i_f**2 / (sigma + 1e-300)


def segment_loss(motor: Motor, fault: Fault, i_h: Vec, omega_e: Real) -> Real:
    """Mean loss in the faulted coil and its short, W: Eq. (25)."""
    loop = fault_loop(motor, fault)
    i_f = voltage(motor, i_h, omega_e) * loop.conductance / Vec(1.0, omega_e * loop.time_constant)
    i_branch = branch_current(motor.n_p, loop.mu, i_h, i_f, motor.connection)
    # The mean square of a sinusoid is the mean over two instants a quarter period apart.
    instants = ((i_branch.re, i_f.re), (i_branch.im, i_f.im))
    r_seg, r_sc = motor.n_p * motor.r_s / motor.n_s, referred_r_sc(motor, fault)
    return 0.5 * sum(coil_loss(r_seg, fault.sigma, r_sc, *pair) for pair in instants)


def shorted_turns(motor: Motor, fault: Fault, r_s_ratio: Real) -> ShortedTurns:
    """With R_s at `r_s_ratio` times the motor's."""
    mu = np.maximum(fault.sigma / motor.n_s, TINY)
    r_f = r_s_ratio * winding_resistance(motor, mu) + referred_r_sc(motor, fault) / mu
    conductance = np.sign(fault.sigma) * mu / r_f
    tau_f = conductance * l_f_per_mu(motor)
    return ShortedTurns.of(motor, r_s_ratio * motor.r_s, conductance, tau_f, mu)


def heat_losses(
    motor: Motor, fault: Fault, i_h: Vec, omega_e: Real, r_s_ratio: Real = 1.0
) -> Losses:
    """What drives the thermal model, with R_s at `r_s_ratio` times the motor's.

    All but the fault may be symbols. The harmonics of a salient rotor's L_f are left out.
    """
    turns = shorted_turns(motor, fault, r_s_ratio)
    u = voltage(motor, i_h, omega_e) + i_h * (turns.r_s - motor.r_s)
    return Losses(*(form.at(i_h, u) for form in turns.forms(omega_e)))


class WorstCase(NamedTuple):
    """The largest loss without mitigation, at i_d_h = 0 and i_q_h = I_max."""

    omega_e: float  # rad/s
    i_f: float  # A, peak
    p_res: float  # W


def worst_case_loss(motor: Motor, fault: Fault) -> WorstCase:
    """Eq. (16) and Eq. (18)."""
    omega_e = motor.omega_b
    tau_f = float(inverse_k_f(motor, fault_loop(motor, fault)))
    if tau_f * omega_e > 1e-9:  # otherwise the peak lies far above base speed
        flux2 = motor.lambda_pm**2 + (motor.l_eq * motor.i_max) ** 2
        drop = motor.r_s * motor.i_max
        omega_0 = (flux2 / tau_f**2 - drop**2) / (2 * drop * motor.lambda_pm)
        omega_e = min(omega_0 + math.hypot(omega_0, 1 / tau_f), omega_e)
    i_h = Vec(0.0, min(motor.i_max, motor.u_max / motor.r_s))
    i_f = fault_current(motor, fault, voltage(motor, i_h, omega_e).abs(), omega_e)
    return WorstCase(omega_e, float(i_f), float(p_res(motor, fault, i_h, omega_e)))
