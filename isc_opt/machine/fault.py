"""The fault loop and the factor G_f. Names in brackets are the paper's equation labels.

R_f divides by sigma and K_f overflows as sigma -> 0, so this module works with 1 / R_f and
1 / K_f, which stay finite for sigma = 0 and R_sc = 0.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isc_opt._maths import TINY, Real
from isc_opt.machine.parameters import Motor

PHASES = ("a", "b", "c")


@dataclass(frozen=True)
class Fault:
    """A share `sigma` of one coil, shorted through `r_sc` ohm. Both may be arrays."""

    sigma: Real = 0.0
    r_sc: Real = 0.0
    phase: str = "a"

    @property
    def phi(self) -> float:
        """The paper's phase shift, rad. The phase's axis lies at -phi."""
        return (0.0, -2 * np.pi / 3, 2 * np.pi / 3)[PHASES.index(self.phase)]


HEALTHY = Fault()


class FaultLoop(NamedTuple):
    """[fault_params]."""

    mu: Real  # sigma / n_s
    conductance: Real  # 1 / R_f, S
    l_f: Real  # H

    @property
    def time_constant(self) -> Real:
        """L_f / R_f, s."""
        return self.l_f * self.conductance


def l_f_per_mu(motor: Motor) -> float:
    """L_f / mu, H: the same for every fault of a motor."""
    coils = motor.n_p * (motor.n_s - 1)
    return (2 * coils * motor.l_eq + (coils + 1) * motor.l_0) / 3


def _winding_resistance(motor: Motor, mu: Real) -> Real:
    """R_f at R_sc = 0, ohm."""
    return (motor.n_p * (1 - mu) + mu / 3) * motor.r_s


def fault_loop(motor: Motor, fault: Fault) -> FaultLoop:
    mu = np.asarray(fault.sigma, dtype=float) / motor.n_s
    conductance = mu / np.maximum(mu * _winding_resistance(motor, mu) + fault.r_sc, 1e-300)
    return FaultLoop(mu, conductance, mu * l_f_per_mu(motor))


def _decay_exponent(motor: Motor, loop: FaultLoop) -> Real:
    """T_s R_f / L_f."""
    return motor.t_s / np.maximum(loop.time_constant, TINY)


def inverse_k_f(motor: Motor, loop: FaultLoop) -> Real:
    """1 / K_f, s: [DTMfault_curr_amplitude_steady]."""
    x = _decay_exponent(motor, loop)
    return motor.t_s * np.exp(-x / 2) / -np.expm1(-x)


def theta_f(motor: Motor, fault: Fault) -> tuple[Real, Real]:
    """Theta_f, in (1, S): [ISC_params]."""
    loop = fault_loop(motor, fault)
    x = _decay_exponent(motor, loop)
    return np.exp(-x), 2 / 3 * loop.mu * loop.conductance * -np.expm1(-x)


def g_f(motor: Motor, fault: Fault, omega_e: Real) -> Real:
    """G_f from sigma and R_sc: [res_loss_limit]."""
    loop = fault_loop(motor, fault)
    stator = 1 + (motor.l_eq * omega_e / motor.r_s) ** 2
    shorted = 1 + (omega_e * inverse_k_f(motor, loop)) ** 2
    return loop.mu * motor.r_s * loop.conductance / 3 * stator / shorted


def g_f_from_theta(
    theta_1: Real, theta_2: Real, omega_e: Real, r_s: Real, l_eq: Real, t_s: Real
) -> Real:
    """G_f from Theta_f: [GF_ISC_params]."""
    leak, reactance, angle = 1 - theta_1, l_eq * omega_e, t_s * omega_e
    stator = r_s + reactance * reactance / r_s
    return 0.5 * leak * theta_2 * stator / (leak * leak + theta_1 * angle * angle)


class Asymptotes(NamedTuple):
    """[Gf_approx], by how R_f / L_f compares with the speed."""

    inductive: Real  # R_f / L_f << omega_e
    matched: Real  # R_f / L_f = omega_e: the largest G_f at that speed
    resistive: Real  # R_f / L_f >> omega_e


def g_f_asymptotes(motor: Motor, fault: Fault, omega_e: Real) -> Asymptotes:
    """A branch that divides by a zero speed or a zero L_f / R_f comes out very large."""
    tau_f = fault_loop(motor, fault).time_constant
    tau_s = motor.l_eq / motor.r_s
    scale = motor.l_eq / (3 * l_f_per_mu(motor))
    stator = 1 / tau_s + tau_s * omega_e**2
    return Asymptotes(
        inductive=scale * tau_s / np.maximum(tau_f, TINY),
        matched=scale * stator / np.maximum(2 * np.abs(omega_e), TINY),
        resistive=scale * stator * tau_f,
    )


def largest_g_f(motor: Motor, omega_e: Real) -> Real:
    """The largest G_f of any sigma and R_sc. Shorts with R_sc = 0 span every Theta_f."""
    sigma = np.geomspace(1e-4, 1.0, 400)
    return g_f(motor, Fault(sigma), np.asarray(omega_e)[..., None]).max(axis=-1)


def severity(motor: Motor, fault: Fault) -> Real:
    """The paper's sigma-hat: the sigma that gives the same Theta_f with R_sc = 0."""
    turns = motor.n_p * motor.r_s * fault.sigma
    return fault.sigma * turns / np.maximum(turns + motor.n_s * fault.r_sc, 1e-300)


def severity_from_theta(theta_1: Real, theta_2: Real, r_s: Real, n_p: Real, n_s: Real) -> Real:
    """sigma-hat from Theta_f."""
    return n_s * n_p * r_s * theta_2 / (2 / 3 * (1 - theta_1) + (n_p - 1 / 3) * r_s * theta_2)
