"""The fault loop and the factor G_f. Equation numbers are the paper's.

R_f divides by sigma and K_f overflows as sigma -> 0, so this module works with 1 / R_f and
1 / K_f, which stay finite for sigma = 0 and R_sc = 0.

The loop of a delta is referred to the equivalent star. A `Fault` holds the real R_sc.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from isc_opt._maths import PHASE_AXES, TINY, Real, Vec
from isc_opt.machine.connection import DELTA_AXES, Connection, turns_ratio, zero_sequence_share
from isc_opt.machine.parameters import Motor

PHASES = ("a", "b", "c")
_DELTA_WINDINGS = ("a-b", "b-c", "c-a")
_LEAST_R_F = 0.01  # of R_s: what the leads leave of a dead short between two lines


@dataclass(frozen=True)
class Fault:
    """A share `sigma` of one coil, shorted through `r_sc` ohm. Both may be arrays."""

    sigma: Real = 0.0
    r_sc: Real = 0.0
    phase: str = "a"

    @property
    def phi(self) -> float:
        """The paper's phase shift in a star, rad. The phase's axis lies at -phi."""
        return (0.0, -2 * np.pi / 3, 2 * np.pi / 3)[PHASES.index(self.phase)]


HEALTHY = Fault()


def winding_axes(motor: Motor) -> tuple[Vec, ...]:
    """The axes of the voltages across the three windings."""
    return DELTA_AXES if motor.connection == "delta" else PHASE_AXES


def winding_names(motor: Motor) -> tuple[str, ...]:
    """Those that `fault_phase` counts from 1."""
    return _DELTA_WINDINGS if motor.connection == "delta" else PHASES


def winding_name(motor: Motor, phase: str) -> str:
    """Where a short in `phase` lies: "a", or in a delta "a-b"."""
    return winding_names(motor)[PHASES.index(phase)]


def winding_label(motor: Motor, phase: str) -> str:
    """The same for a sentence: "phase a", or "winding a-b"."""
    return f"{'winding' if motor.connection == 'delta' else 'phase'} {winding_name(motor, phase)}"


def phase_shift(motor: Motor, fault: Fault) -> float:
    """phi of the shorted winding, rad: u_ab leads u_a by 30 degrees."""
    return fault.phi + np.pi / 6 if motor.connection == "delta" else fault.phi


class FaultLoop(NamedTuple):
    """Eq. (5). A delta has R_sc / 3 for R_sc, and lacks the terms mu R_s / 3 and mu L_0 / 3."""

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
    star_point = 3 * zero_sequence_share(motor.connection)
    return (2 * coils * motor.l_eq + (coils + star_point) * motor.l_0) / 3


def winding_resistance(motor: Motor, mu: Real) -> Real:
    """R_f at R_sc = 0, ohm."""
    star_point = 3 * zero_sequence_share(motor.connection)
    return (motor.n_p * (1 - mu) + star_point * mu / 3) * motor.r_s


def referred_r_sc(motor: Motor, fault: Fault) -> Real:
    """R_sc in the equivalent star, ohm. It is raised only where a delta's R_f would vanish."""
    mu = fault.sigma / motor.n_s
    least = mu * (_LEAST_R_F * motor.r_s - winding_resistance(motor, mu))
    return np.maximum(fault.r_sc / turns_ratio(motor.connection) ** 2, least)


def fault_loop(motor: Motor, fault: Fault) -> FaultLoop:
    mu = np.asarray(fault.sigma, dtype=float) / motor.n_s
    resistance = mu * winding_resistance(motor, mu) + referred_r_sc(motor, fault)
    return FaultLoop(mu, mu / np.maximum(resistance, 1e-300), mu * l_f_per_mu(motor))


def _decay_exponent(motor: Motor, loop: FaultLoop) -> Real:
    """T_s R_f / L_f."""
    return motor.t_s / np.maximum(loop.time_constant, TINY)


def inverse_k_f(motor: Motor, loop: FaultLoop) -> Real:
    """1 / K_f, s: Eq. (14)."""
    x = _decay_exponent(motor, loop)
    return motor.t_s * np.exp(-x / 2) / -np.expm1(-x)


def theta_f(motor: Motor, fault: Fault) -> tuple[Real, Real]:
    """Theta_f, in (1, S): Eq. (23)."""
    loop = fault_loop(motor, fault)
    x = _decay_exponent(motor, loop)
    return np.exp(-x), 2 / 3 * loop.mu * loop.conductance * -np.expm1(-x)


def g_f(motor: Motor, fault: Fault, omega_e: Real) -> Real:
    """G_f from sigma and R_sc: Eq. (19)."""
    loop = fault_loop(motor, fault)
    stator = 1 + (motor.l_eq * omega_e / motor.r_s) ** 2
    shorted = 1 + (omega_e * inverse_k_f(motor, loop)) ** 2
    return loop.mu * motor.r_s * loop.conductance / 3 * stator / shorted


def g_f_from_theta(
    theta_1: Real, theta_2: Real, omega_e: Real, r_s: Real, l_eq: Real, t_s: Real
) -> Real:
    """G_f from Theta_f: Eq. (24)."""
    leak, reactance, angle = 1 - theta_1, l_eq * omega_e, t_s * omega_e
    stator = r_s + reactance * reactance / r_s
    return 0.5 * leak * theta_2 * stator / (leak * leak + theta_1 * angle * angle)


class Asymptotes(NamedTuple):
    """Eq. (20), by how R_f / L_f compares with the speed."""

    inductive: Real  # R_f / L_f << omega_e
    matched: Real  # R_f / L_f = omega_e: the largest G_f at that speed
    resistive: Real  # R_f / L_f >> omega_e


def g_f_asymptotes(motor: Motor, fault: Fault, omega_e: Real) -> Asymptotes:
    """A branch that divides by a zero speed or a zero L_f / R_f comes out very large."""
    loop, tau_s = fault_loop(motor, fault), motor.l_eq / motor.r_s
    scale = motor.l_eq / (3 * max(l_f_per_mu(motor), TINY))
    stator = 1 / tau_s + tau_s * omega_e**2
    return Asymptotes(
        inductive=scale * tau_s / np.maximum(loop.time_constant, TINY),
        matched=scale * stator / np.maximum(2 * np.abs(omega_e), TINY),
        resistive=motor.l_eq / 3 * stator * loop.mu * loop.conductance,
    )


def can_join_lines(motor: Motor) -> bool:
    """Whether a short can be one between two lines, with no inductance: a delta with n_s = 1."""
    return l_f_per_mu(motor) <= 0


def largest_sigma(motor: Motor) -> float:
    """Of the hardest bolted short that the drive is designed for: as a rule, a whole coil.

    In a delta with n_s = 1 that is a dead short between two lines. There it is the short that
    moves the current as far in one period as a whole coil does in the equivalent star.
    """
    if not can_join_lines(motor):
        return 1.0
    theta_2 = theta_f(replace(motor, connection="star"), Fault(1.0))[1]
    return float(severity_from_theta(0.0, theta_2, motor.r_s, motor.n_p, 1, motor.connection))


def largest_g_f(motor: Motor, omega_e: Real) -> Real:
    """The largest G_f up to `largest_sigma`, and no less than in the equivalent star.

    Shorts with R_sc = 0 span every Theta_f.
    """
    sigma, speeds = np.geomspace(1e-4, 1.0, 400), np.asarray(omega_e)[..., None]
    own = g_f(motor, Fault(sigma * largest_sigma(motor)), speeds)
    in_star = g_f(replace(motor, connection="star"), Fault(sigma), speeds)
    return np.maximum(own, in_star).max(axis=-1)


def severity(motor: Motor, fault: Fault) -> Real:
    """The paper's sigma-hat: the sigma that gives the same Theta_f with R_sc = 0."""
    turns = motor.n_p * motor.r_s * fault.sigma
    r_sc = referred_r_sc(motor, fault)
    return fault.sigma * turns / np.maximum(turns + motor.n_s * r_sc, 1e-300)


def severity_from_theta(
    theta_1: Real, theta_2: Real, r_s: Real, n_p: Real, n_s: Real, connection: Connection = "star"
) -> Real:
    """sigma-hat from Theta_f."""
    branches = n_p - zero_sequence_share(connection)
    return n_s * n_p * r_s * theta_2 / (2 / 3 * (1 - theta_1) + branches * r_s * theta_2)
