"""An abc circuit of coils, derived by mesh analysis and not from the paper's equations.

Each coil has a resistance and a self-inductance of its own, and couples to every coil of the
other phases. On a salient rotor, both inductances swing with twice the angle.

The coils are the real ones. Those of a delta have sqrt(3) times the turns of the equivalent star's.
"""

from typing import NamedTuple

import numpy as np

from isc_opt._maths import Array
from isc_opt.machine.connection import Connection, turns_ratio
from isc_opt.machine.fault import PHASES, referred_r_sc
from isc_opt.simulation.plant import Machine

_NEGLIGIBLE_SIGMA = 1e-100  # its square must not underflow
_ROUNDING = 1e-12  # of the longest time constant
AXES = np.array([[np.cos(k * 2 * np.pi / 3), np.sin(k * 2 * np.pi / 3)] for k in range(3)])


class Circuit(NamedTuple):
    """Matrices over the meshes.

    They are i_a, i_b, i_f, with n_p > 1 the current between branches, and last in a delta the
    current that circulates.
    """

    inductance: Array  # its mean over a turn
    swing: tuple[Array, Array]  # its parts in cos 2 theta_e and sin 2 theta_e
    resistance: Array
    terminals: Array  # line currents, 3 rows
    turns: Array  # each winding's ampere-turns, over the turns of the star's branch, 3 rows
    branch: Array  # current in the faulted branch
    shorted: bool
    axes: Array  # of the windings, 3 rows
    r_coil: float  # ohm
    r_sc: float  # ohm
    connection: Connection


def mesh_count(n_p: int, connection: Connection) -> int:
    return 3 + (n_p > 1) + (connection == "delta")


def mesh_circuit(machine: Machine) -> Circuit:
    motor, fault, lines = machine
    n_p, n_s, sigma = motor.n_p, motor.n_s, fault.sigma
    i_a, i_b, i_f, *between = np.eye(mesh_count(n_p, motor.connection))
    terminals = np.array([i_a, i_b, -i_a - i_b])  # there is no neutral wire
    ratio, windings, axes, first_angle = turns_ratio(motor.connection), terminals, AXES, 0.0
    if motor.connection == "delta":
        # Each winding runs from its line to the next.
        windings = (terminals - np.roll(terminals, -1, axis=0)) / 3 + between.pop()
        axes = (AXES - np.roll(AXES, -1, axis=0)) / ratio
        first_angle = np.arctan2(axes[0, 1], axes[0, 0])
    faulted = PHASES.index(fault.phase)
    branch = windings[faulted] / n_p + sum(between)
    # Coils that carry one current: (phase, how many, current through their turns on average).
    groups = [(k, n_p * n_s, windings[k] / n_p) for k in range(3) if k != faulted]
    groups += [(faulted, n_s - 1, branch)]
    if n_p > 1:
        groups += [(faulted, (n_p - 1) * n_s, (windings[faulted] - branch) / (n_p - 1))]

    r_coil, r_sc = ratio**2 * motor.r_s * n_p / n_s, ratio**2 * float(referred_r_sc(motor, fault))
    resistance = sum(r_coil * count * np.outer(i, i) for _, count, i in groups)
    resistance += r_coil * (1 - sigma) * np.outer(branch, branch)
    resistance += r_coil * sigma * np.outer(branch - i_f, branch - i_f)
    resistance += r_sc * np.outer(i_f, i_f)
    resistance += terminals.T @ np.diag(lines) @ terminals

    groups += [(faulted, 1, branch - sigma * i_f)]
    turns = np.array([sum(n * i for p, n, i in groups if p == k) / n_s for k in range(3)])

    def over_meshes(phases: Array) -> Array:
        own = sum(phases[k, k] * n_p / n_s * count * np.outer(i, i) for k, count, i in groups)
        return np.asarray(own + turns.T @ (phases * (1 - np.eye(3))) @ turns) * ratio**2

    mean = 2 / 3 * motor.l_eq * axes @ axes.T + motor.l_0 / 3
    angles = 2 * np.pi / 3 * np.add.outer(range(3), range(3)) + 2 * first_angle
    by_cos, by_sin = ((motor.l_d - motor.l_q) / 3 * wave(angles) for wave in (np.cos, np.sin))
    return Circuit(
        inductance=over_meshes(mean),
        swing=(over_meshes(by_cos), over_meshes(by_sin)),
        resistance=resistance,
        terminals=terminals,
        turns=ratio * turns,
        branch=branch,
        shorted=sigma > _NEGLIGIBLE_SIGMA,
        axes=axes,
        r_coil=r_coil,
        r_sc=r_sc,
        connection=motor.connection,
    )


def modes(circuit: Circuit) -> tuple[Array, Array]:
    """Time constants and shapes, scaled so that the loss is the sum of the squared modes."""
    size = len(circuit.resistance)
    used = [mesh for mesh in range(size) if circuit.shorted or mesh != 2]
    pick = np.ix_(used, used)
    whiten = np.linalg.inv(np.linalg.cholesky(circuit.resistance[pick]))
    values, vectors = np.linalg.eigh(whiten @ circuit.inductance[pick] @ whiten.T)
    tau, shapes = np.zeros(size), np.zeros((size, size))
    tau[: len(used)], shapes[used, : len(used)] = values, whiten.T @ vectors
    # A delta's short can have no inductance at all. Rounding must not give it a negative one.
    least = _ROUNDING * tau.max() if circuit.connection == "delta" else 1e-30
    return np.maximum(tau, least), shapes
