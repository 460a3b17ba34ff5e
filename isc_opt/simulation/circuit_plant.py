"""An abc circuit of coils, derived by mesh analysis and not from the paper's equations.

Each coil has a resistance and a self-inductance of its own, and couples to every coil of the
other phases. The mesh equations L di/dt + R i = S u - d(psi)/dt are split into modes, each of which
is integrated exactly. A mode's time constant may vanish, so sigma -> 0 needs no small step.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.machine.fault import PHASES, Fault
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.plant import Snapshot

_NEGLIGIBLE_SIGMA = 1e-100  # its square must not underflow
_AXES = np.array([[np.cos(k * 2 * np.pi / 3), np.sin(k * 2 * np.pi / 3)] for k in range(3)])


class _Circuit(NamedTuple):
    """Matrices over the meshes: i_a, i_b, i_f, and with n_p > 1 the current between branches."""

    inductance: Array
    resistance: Array
    terminals: Array  # phase currents, 3 rows
    turns: Array  # each phase's ampere-turns, over the turns of one branch, 3 rows
    branch: Array  # current in the faulted branch


def _circuit(motor: Motor, fault: Fault) -> _Circuit:
    n_p, n_s, sigma = motor.n_p, motor.n_s, fault.sigma
    i_a, i_b, i_f, *between = np.eye(3 if n_p == 1 else 4)
    terminals = np.array([i_a, i_b, -i_a - i_b])  # a star with no neutral wire
    faulted = PHASES.index(fault.phase)
    branch = terminals[faulted] / n_p + sum(between)
    # Coils that carry one current: (phase, how many, current through their turns on average).
    groups = [(k, n_p * n_s, terminals[k] / n_p) for k in range(3) if k != faulted]
    groups += [(faulted, n_s - 1, branch)]
    if n_p > 1:
        groups += [(faulted, (n_p - 1) * n_s, (terminals[faulted] - branch) / (n_p - 1))]

    r_coil = motor.r_s * n_p / n_s
    resistance = sum(r_coil * count * np.outer(i, i) for _, count, i in groups)
    resistance += r_coil * (1 - sigma) * np.outer(branch, branch)
    resistance += r_coil * sigma * np.outer(branch - i_f, branch - i_f)
    resistance += fault.r_sc * np.outer(i_f, i_f)

    groups += [(faulted, 1, branch - sigma * i_f)]
    l_self, l_mutual = (2 * motor.l_eq + motor.l_0) / 3, (motor.l_0 - motor.l_eq) / 3
    turns = np.array([sum(n * i for p, n, i in groups if p == k) / n_s for k in range(3)])
    inductance = sum(l_self * n_p / n_s * count * np.outer(i, i) for _, count, i in groups)
    inductance += l_mutual * turns.T @ (1 - np.eye(3)) @ turns
    return _Circuit(inductance, resistance, terminals, turns, branch)


def _modes(circuit: _Circuit, shorted: bool) -> tuple[Array, Array]:
    """Time constants and shapes, scaled so that the loss is the sum of the squared modes."""
    size = len(circuit.resistance)
    used = [mesh for mesh in range(size) if shorted or mesh != 2]
    pick = np.ix_(used, used)
    whiten = np.linalg.inv(np.linalg.cholesky(circuit.resistance[pick]))
    values, vectors = np.linalg.eigh(whiten @ circuit.inductance[pick] @ whiten.T)
    tau, shapes = np.zeros(size), np.zeros((size, size))
    tau[: len(used)], shapes[used, : len(used)] = values, whiten.T @ vectors
    return np.maximum(tau, 1e-30), shapes


def _power(rotor: Vec, order: int) -> Vec:
    return reduce(Vec.__mul__, [rotor if order > 0 else rotor.conj()] * abs(order))


# Rows of the parameters, with one entry for each mode.
_TAU, _I_ALPHA, _I_BETA, _PSI_ALPHA, _PSI_BETA, _I_F, _I_BRANCH, _PSI_ZERO, _DECAYS = range(9)
_R_SEG, _SIGMA, _R_SC, _POLE_PAIRS, _LAMBDA, _SCALARS = range(6)


class CircuitPlant:
    def __init__(self, n_p: int, harmonics: tuple[float, float, float]) -> None:
        """`harmonics` are the 3rd, 5th and 7th of the back-EMF, over its fundamental."""
        sizes = {1: 1.0, **dict(zip((3, -5, 7), harmonics, strict=True))}
        self._orders = {order: size for order, size in sizes.items() if size}
        self.states = 3 if n_p == 1 else 4

    def parameters(self, motor: Motor, fault: Fault, spans: list[float]) -> Array:
        circuit = _circuit(motor, fault)
        tau, shapes = _modes(circuit, fault.sigma > _NEGLIGIBLE_SIGMA)
        rows = [
            tau,
            *(2 / 3 * _AXES.T @ circuit.terminals @ shapes),
            *(motor.lambda_pm * _AXES.T @ circuit.turns @ shapes),
            shapes[2],
            circuit.branch @ shapes,
            motor.lambda_pm * circuit.turns.sum(axis=0) @ shapes,
            *(np.exp(-span / tau) for span in spans),
        ]
        r_seg = motor.r_s * motor.n_p / motor.n_s
        scalars = [r_seg, fault.sigma, fault.r_sc, motor.pole_pairs, motor.lambda_pm]
        return np.concatenate([scalars, *rows])

    def _row(self, parameters: Real, row: int) -> Real:
        start = _SCALARS + row * self.states
        return parameters[start : start + self.states]

    def _fluxes(self, parameters: Real) -> Iterator[tuple[int, Vec]]:
        """The magnet links each mode with the sum of Re(flux exp(j order theta_e))."""
        rotating = Vec(self._row(parameters, _PSI_ALPHA), -self._row(parameters, _PSI_BETA))
        # The 3rd is alike in all phases: it drives no terminal current, but it drives a short.
        common = Vec(self._row(parameters, _PSI_ZERO), 0.0)
        for order, size in self._orders.items():
            yield order, (common if order == 3 else rotating) * (size / abs(order))

    def _loops(self, parameters: Array) -> Array:
        per_ampere = 1.5 * parameters[_LAMBDA]
        psi = [self._row(parameters, row) / per_ampere for row in (_PSI_ALPHA, _PSI_BETA)]
        return np.array([*psi, self._row(parameters, _I_F)])

    def to_loops(self, state: Array, parameters: Array, rotor: Vec) -> tuple[Vec, float]:
        alpha, beta, i_f = self._loops(parameters) @ state
        return Vec(alpha, beta), i_f

    def from_loops(self, i_h: Vec, i_f: float, parameters: Array, rotor: Vec) -> Array:
        # The least-norm state has the least loss, and so no current between the branches.
        loops = self._loops(parameters)
        scale = 1 / np.maximum(np.abs(loops).max(axis=1), 1e-300)
        return np.linalg.pinv(loops * scale[:, None]) @ (scale * [i_h.re, i_h.im, i_f])

    def advance(
        self, state: Real, parameters: Real, span: Real, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        def row(index: int) -> Real:
            return self._row(parameters, index)

        held = 1.5 * Vec(row(_I_ALPHA), row(_I_BETA)).dot(u)
        before, after = held, held
        for order, flux in self._fluxes(parameters):
            speed = order * omega_e
            swing = flux.times_j() * -speed / Vec(1.0, speed * row(_TAU))
            before = before + (swing * _power(start, order)).re
            after = after + (swing * _power(end, order)).re
        decay = row(_DECAYS + span) if isinstance(span, int) else ca.exp(-span / row(_TAU))
        return after + (state - before) * decay

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot:
        i_alpha, i_beta, psi_alpha, psi_beta, i_f, i_branch = (
            ca.dot(self._row(parameters, row), state) for row in range(_I_ALPHA, _PSI_ZERO)
        )
        r_seg, sigma, r_sc, pole_pairs = (parameters[k] for k in range(_LAMBDA))
        slope = sum(
            order * ca.dot((flux * _power(rotor, order)).times_j().re, state)
            for order, flux in self._fluxes(parameters)
        )
        coil = (1 - sigma) * i_branch**2 + sigma * (i_branch - i_f) ** 2
        return Snapshot(
            i=Vec(i_alpha, i_beta),
            i_h=Vec(psi_alpha, psi_beta) * rotor.conj() * (1 / (1.5 * parameters[_LAMBDA])),
            i_f=i_f,
            torque=pole_pairs * slope,
            p_res=ca.sumsqr(state),
            p_segment=r_seg * coil + r_sc * i_f**2,
        )
