"""A short as the drive can identify it: the phasor y = mu i_f over the phase voltage.

sigma and R_sc cannot be told apart, but y settles the fault's loss, the inverter's phase
currents and the loss in the shorted coil.
"""

from typing import NamedTuple

import numpy as np

from isc_opt._maths import TINY, Real, Vec, clip, root
from isc_opt.machine.connection import zero_sequence_share
from isc_opt.machine.fault import Fault, fault_loop, l_f_per_mu
from isc_opt.machine.parameters import Machine, Motor


class Admittance(NamedTuple):
    conductance: Real  # S: the real part, so that the fault's loss is conductance |u|^2 / 2
    x_over_r: Real  # omega_e L_f / R_f

    @property
    def value(self) -> Vec:
        """S."""
        return Vec(self.conductance, -self.conductance * self.x_over_r)

    @property
    def at_third_harmonic(self) -> "Admittance":
        x_over_r2 = self.x_over_r * self.x_over_r
        return Admittance(
            self.conductance * (1 + x_over_r2) / (1 + 9 * x_over_r2), 3 * self.x_over_r
        )


def at_third(admittance: Vec) -> Vec:
    """A short's at 3 omega_e, S, from that at omega_e."""
    return Vec(admittance.re, -3 * admittance.im).inverse() * admittance.abs2()


def of_fault(motor: Motor, fault: Fault, omega_e: Real) -> Admittance:
    loop = fault_loop(motor, fault)
    x_over_r = omega_e * loop.time_constant
    return Admittance(loop.mu * loop.conductance / (1 + x_over_r * x_over_r), x_over_r)


def conductance_of_g_f(g_f: Real, omega_e: Real, r_s: Real, l_eq: Real) -> Real:
    """S: Eq. (19), solved for the real part."""
    return 3 * r_s * g_f / Vec(r_s, omega_e * l_eq).abs2()


def milder_x_over_r(conductance: Real, omega_e: Real, l_per_mu: Real) -> Real:
    """Two shorts share each G_f. This is X / R of the one with the smaller current."""
    share = clip(conductance * omega_e * l_per_mu, -0.5, 0.5)
    return 2 * share / (1 + root(1 - 4 * share * share))


def l_f_second_harmonic(motor: Motor) -> float:
    """epsilon in L_f (1 + epsilon cos 2 (theta_e + phi)), from the coils' self-inductance."""
    swing = motor.n_p * (motor.n_s - 1) * (motor.l_d - motor.l_q)
    return swing / (3 * max(l_f_per_mu(motor), TINY))


def upper_bound(motor: Motor, short: Admittance) -> Vec:
    """The admittance, S, raised on a salient motor to cover the harmonics of L_f."""
    return short.value * (1 + abs(l_f_second_harmonic(motor)))


def third_over_first(loop_reactance: Vec, resistance: Real, epsilon: Real) -> Vec:
    """The fault current's third harmonic over its fundamental, from L_f's second harmonic."""
    tripled = loop_reactance * 3.0
    return tripled * (-0.5 * epsilon) / (tripled + Vec(resistance, 0.0))


def loop_currents(motor: Motor, short: Admittance, u: Vec) -> tuple[Vec, Vec]:
    """The first and third harmonic of y, A, at the dq voltage `u`, by harmonic balance."""
    epsilon, reactance = l_f_second_harmonic(motor), Vec(0.0, short.x_over_r)
    third, mirrored = third_over_first(reactance, 1.0, epsilon), reactance * (0.5 * epsilon)
    direct = Vec(1.0, short.x_over_r) + mirrored * third
    scale = short.conductance * (1 + short.x_over_r**2) / (direct.abs2() - mirrored.abs2())
    first = (direct.conj() * u - mirrored * u.conj()) * scale
    return first, first * third


def loop_loss(short: Admittance, *currents: Vec) -> Real:
    """What the short adds to p_res, W, from harmonics of y."""
    direct_conductance = np.maximum(short.conductance * (1 + short.x_over_r**2), TINY)
    return 0.5 * sum(y.abs2() for y in currents) / direct_conductance


def segment_loss(
    machine: Machine, r_s: Real, harmonics: list[tuple[Vec, Vec]], p_loop: Real
) -> Real:
    """The mean loss in the shorted coil and its short, W: Eq. (25), free of sigma and R_sc.

    Each harmonic is the phase's fault-free current and y, A. `p_loop` is what the short adds to
    p_res, W.
    """
    n_p, n_s, star_point = machine.n_p, machine.n_s, 3 * zero_sequence_share(machine.connection)
    y_in_branch = 1 - star_point / (3 * n_p)  # the branch carries i / n_p, and this share of y
    cross = y_in_branch / n_s - 1
    squares = sum(
        i.abs2() / (n_p * n_s) + cross * (2 * i.dot(y) + n_p * y_in_branch * y.abs2())
        for i, y in harmonics
    )
    return 0.5 * r_s * squares + p_loop


def loop_torque(motor: Motor, first: Vec, third: Vec) -> Real:
    """The mean reluctance torque of the fault current, Nm."""
    second = first * first * 0.5 + third * first.conj()
    return 0.5 * motor.pole_pairs * l_f_per_mu(motor) * l_f_second_harmonic(motor) * second.im


def loop_ripple(motor: Motor, first: Vec, third: Vec) -> Real:
    """The amplitude of that torque at 2 omega_e, Nm."""
    second = Vec(first.abs2() + third.abs2(), 0.0) - first * third
    return (
        0.5 * motor.pole_pairs * l_f_per_mu(motor) * abs(l_f_second_harmonic(motor)) * second.abs()
    )
