"""A search for plots and first guesses, to 0.4 % of I_max. It takes any limit, and few evaluations.

It bisects i_q_h upward from zero at some values of i_d_h, and closes in on the best of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import i_d_range

_NODES, _ZOOMS, _HALVINGS = 9, 4, 14


class Trial(NamedTuple):
    """What a current does."""

    torque: Array  # Nm
    usage: Array  # the largest, of the limits that must hold
    harm: Array  # of a limit that may have to give way: 1 on it
    cost: Real = 0.0  # of the order of 1, and least at the requested torque


class Found(NamedTuple):
    """Where zero i_q_h passes a limit, the torque is NaN, and the current does the least harm."""

    torque: Array  # Nm
    i_h: Vec  # A
    allowed: Array  # whether that current keeps the limits that must hold


def _along_i_q(
    motor: Motor, attempt: Callable[[Vec], Trial], i_d_h: Array, request: Real
) -> tuple[Array, ...]:
    """The rank and cost that order the values of i_d_h, and then the torque and i_q_h."""
    i_q_h, met = np.zeros_like(i_d_h), np.zeros_like(i_d_h, dtype=bool)
    best = np.array(np.broadcast_arrays(*attempt(Vec(i_d_h, i_q_h))))
    for step in motor.i_max * 0.5 ** np.arange(1, _HALVINGS + 1):
        trial = attempt(Vec(i_d_h, i_q_h + step))
        within = np.maximum(trial.usage, trial.harm) <= 1
        kept = within & (trial.torque <= request)
        i_q_h, met = i_q_h + step * kept, met | (within & ~kept)
        best = np.where(kept, np.broadcast_arrays(*trial), best)
    torque, usage, harm, cost = best
    failures = [usage > 1, harm > 1, ~met]
    rank = np.select(failures, [3.0, 2.0, 1.0], 0.0)
    return rank, np.select(failures, [usage, harm, -torque], cost), torque, i_q_h


def search(
    motor: Motor, attempt: Callable[[Vec], Trial], shape: tuple[int, ...], request: Real = np.inf
) -> Found:
    """The least cost at a positive torque request, Nm, or else the most torque."""
    ends = i_d_range(motor, motor.i_max)
    low, high = (np.full(shape, end) for end in ends)
    for _ in range(_ZOOMS):
        nodes = np.linspace(low, high, _NODES)
        found = _along_i_q(motor, attempt, nodes, request)
        best, step = np.lexsort(found[1::-1], axis=0)[:1], nodes[1] - nodes[0]
        i_d_h, rank, _, torque, i_q_h = (np.take_along_axis(x, best, 0)[0] for x in (nodes, *found))
        low, high = np.clip([i_d_h - step, i_d_h + step], *ends)
    return Found(np.where(rank < 2, np.maximum(torque, 0.0), np.nan), Vec(i_d_h, i_q_h), rank < 3)
