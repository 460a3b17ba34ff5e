"""A short as the drive can identify it: the phasor y = mu i_f over the phase voltage.

sigma and R_sc cannot be told apart, but y settles the fault's loss, the inverter's phase
currents and the loss in the shorted coil.
"""

from typing import NamedTuple

import numpy as np

from isc_opt._maths import TINY, Real, Vec, clip, root
from isc_opt.machine.fault import Fault, fault_loop, l_f_per_mu
from isc_opt.machine.parameters import Motor


class Admittance(NamedTuple):
    conductance: Real  # S: the real part, so that the fault's loss is conductance |u|^2 / 2
    lag: Real  # omega_e L_f / R_f

    @property
    def value(self) -> Vec:
        """S."""
        return Vec(self.conductance, -self.conductance * self.lag)

    @property
    def at_third_harmonic(self) -> "Admittance":
        lag2 = self.lag * self.lag
        return Admittance(self.conductance * (1 + lag2) / (1 + 9 * lag2), 3 * self.lag)


def of_fault(motor: Motor, fault: Fault, omega_e: Real) -> Admittance:
    loop = fault_loop(motor, fault)
    lag = omega_e * loop.time_constant
    return Admittance(loop.mu * loop.conductance / (1 + lag * lag), lag)


def conductance_of_g_f(g_f: Real, omega_e: Real, r_s: Real, l_eq: Real) -> Real:
    """S: [res_loss_limit], solved for the real part."""
    return 3 * r_s * g_f / Vec(r_s, omega_e * l_eq).abs2()


def milder_lag(conductance: Real, omega_e: Real, l_per_mu: Real) -> Real:
    """Two shorts share each G_f. This is the lag of the one with the smaller current."""
    share = clip(conductance * omega_e * l_per_mu, -0.5, 0.5)
    return 2 * share / (1 + root(1 - 4 * share * share))


def l_f_swing(motor: Motor) -> float:
    """epsilon in L_f (1 + epsilon cos 2 (theta_e + phi)): the coils' self-inductance swings."""
    return motor.n_p * (motor.n_s - 1) * (motor.l_d - motor.l_q) / (3 * l_f_per_mu(motor))


def third_over_first(loop_reactance: Vec, resistance: Real, swing: Real) -> Vec:
    """The third harmonic that a swinging L_f adds to the fault current, over its fundamental."""
    tripled = loop_reactance * 3.0
    return tripled * (-0.5 * swing) / (tripled + Vec(resistance, 0.0))


def loop_currents(motor: Motor, short: Admittance, u: Vec) -> tuple[Vec, Vec]:
    """The first and third harmonic of y, A, at the dq voltage `u`, by harmonic balance."""
    swing, reactance = l_f_swing(motor), Vec(0.0, short.lag)
    third, mirrored = third_over_first(reactance, 1.0, swing), reactance * (0.5 * swing)
    direct = Vec(1.0, short.lag) + mirrored * third
    scale = short.conductance * (1 + short.lag**2) / (direct.abs2() - mirrored.abs2())
    first = (direct.conj() * u - mirrored * u.conj()) * scale
    return first, first * third


def loop_loss(short: Admittance, *currents: Vec) -> Real:
    """What the short adds to p_res, W, from harmonics of y."""
    direct_conductance = np.maximum(short.conductance * (1 + short.lag**2), TINY)
    return 0.5 * sum(y.abs2() for y in currents) / direct_conductance


def loop_torque(motor: Motor, first: Vec, third: Vec) -> Real:
    """The mean reluctance torque of the fault current, Nm."""
    second = first * first * 0.5 + third * first.conj()
    return 0.5 * motor.pole_pairs * l_f_per_mu(motor) * l_f_swing(motor) * second.im


def loop_ripple(motor: Motor, first: Vec, third: Vec) -> Real:
    """The amplitude of that torque at 2 omega_e, Nm."""
    second = Vec(first.abs2() + third.abs2(), 0.0) - first * third
    return 0.5 * motor.pole_pairs * l_f_per_mu(motor) * abs(l_f_swing(motor)) * second.abs()
