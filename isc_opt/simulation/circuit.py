"""An abc circuit of coils, derived by mesh analysis and not from the paper's equations.

Each coil has a resistance and a self-inductance of its own, and couples to every coil of the
other phases. On a salient rotor, both inductances swing with twice the angle.
"""

from typing import NamedTuple

import numpy as np

from isc_opt._maths import Array
from isc_opt.machine.fault import PHASES, Fault
from isc_opt.machine.parameters import Motor

_NEGLIGIBLE_SIGMA = 1e-100  # its square must not underflow
AXES = np.array([[np.cos(k * 2 * np.pi / 3), np.sin(k * 2 * np.pi / 3)] for k in range(3)])


class Circuit(NamedTuple):
    """Matrices over the meshes: i_a, i_b, i_f, and with n_p > 1 the current between branches."""

    inductance: Array  # its mean over a turn
    swing: tuple[Array, Array]  # its parts in cos 2 theta_e and sin 2 theta_e
    resistance: Array
    terminals: Array  # phase currents, 3 rows
    turns: Array  # each phase's ampere-turns, over the turns of one branch, 3 rows
    branch: Array  # current in the faulted branch
    shorted: bool


def mesh_circuit(motor: Motor, fault: Fault) -> Circuit:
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
    turns = np.array([sum(n * i for p, n, i in groups if p == k) / n_s for k in range(3)])

    def over_meshes(phases: Array) -> Array:
        own = sum(phases[k, k] * n_p / n_s * count * np.outer(i, i) for k, count, i in groups)
        return np.asarray(own + turns.T @ (phases * (1 - np.eye(3))) @ turns)

    mean = 2 / 3 * motor.l_eq * AXES @ AXES.T + motor.l_0 / 3
    angles = 2 * np.pi / 3 * np.add.outer(range(3), range(3))
    by_cos, by_sin = ((motor.l_d - motor.l_q) / 3 * wave(angles) for wave in (np.cos, np.sin))
    swing, shorted = (over_meshes(by_cos), over_meshes(by_sin)), sigma > _NEGLIGIBLE_SIGMA
    return Circuit(over_meshes(mean), swing, resistance, terminals, turns, branch, shorted)


def modes(circuit: Circuit) -> tuple[Array, Array]:
    """Time constants and shapes, scaled so that the loss is the sum of the squared modes."""
    size = len(circuit.resistance)
    used = [mesh for mesh in range(size) if circuit.shorted or mesh != 2]
    pick = np.ix_(used, used)
    whiten = np.linalg.inv(np.linalg.cholesky(circuit.resistance[pick]))
    values, vectors = np.linalg.eigh(whiten @ circuit.inductance[pick] @ whiten.T)
    tau, shapes = np.zeros(size), np.zeros((size, size))
    tau[: len(used)], shapes[used, : len(used)] = values, whiten.T @ vectors
    return np.maximum(tau, 1e-30), shapes
