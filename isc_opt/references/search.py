"""A solver for limits that are not discs: golden-section searches over i_d_h.

The feasible set is convex, and each i_d_h has its chord in closed form, so every search has one
optimum. It fills the tables, and checks the NLP where the closed form does not apply.
"""

import math
from collections.abc import Callable

import numpy as np

from isc_opt._maths import Array, Vec, where
from isc_opt.machine.parameters import Motor
from isc_opt.machine.steady import torque_per_i_q
from isc_opt.references import chords, limits
from isc_opt.references.problem import LIMITS, Requests, Solutions, Status, Strategy

_GOLDEN = (math.sqrt(5) - 1) / 2
_ITERATIONS = 48  # to 2e-10 of I_max, which a corner of two limits needs
_REACH = 1e-8  # of the rated torque

_Merit = tuple[Array, Array]  # a rank, and a cost that decides within a rank


def _least(merit: Callable[[Array], _Merit], low: Array, high: Array) -> Array:
    best = low + _GOLDEN * (high - low)
    rank, cost = merit(best)
    for _ in range(_ITERATIONS):
        # The probe goes into the longer side, which rounding cannot unbalance.
        upward = high - best > best - low
        probe = best + (1 - _GOLDEN) * (np.where(upward, high, low) - best)
        new_rank, new_cost = merit(probe)
        better = (new_rank < rank) | ((new_rank == rank) & (new_cost < cost))
        edge = np.where(better, best, probe)
        low, high = np.where(better == upward, edge, low), np.where(better != upward, edge, high)
        best, rank = np.where(better, probe, best), np.where(better, new_rank, rank)
        cost = np.where(better, new_cost, cost)
    return best


def _problem(motor: Motor, requests: Requests, strategy: Strategy) -> limits.Problem:
    short = requests.admittance(motor)
    return limits.pose(motor, motor, strategy, requests.omega_e, requests.u_max, short)


def usage(motor: Motor, requests: Requests, i_h: Vec) -> Array:
    """How much of each limit a current takes: see `Solutions.usage`."""
    problem = _problem(motor, requests, "isc-aware")
    point = problem.at(i_h)
    forms = [problem.limits.get(name, [limits.Form()]) for name in LIMITS]
    return np.array([np.max([f.pair(point, point) for f in group], axis=0) for group in forms])


def solve(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    """A short enters through its admittance at the mean L_f, as it does in the firmware."""
    problem = _problem(motor, requests, strategy)

    def merit(i_d_h: Array) -> _Merit:
        span, slope = chords.chord(problem, i_d_h), torque_per_i_q(motor, i_d_h)
        wanted = requests.torque / (slope * motor.i_max)
        i_q = np.minimum(np.maximum(wanted, span.low), span.high)
        point = problem.at(Vec(i_d_h, i_q * motor.i_max))
        # In order: cross every limit, meet them all, reach the torque, and then save loss.
        failures = [span.room < 0, span.low > span.high, i_q != wanted]
        costs = [-span.room, span.low - span.high, -np.sign(wanted - i_q) * slope * i_q]
        cost = np.select(failures, costs, problem.objective.pair(point, point))
        return np.select(failures, [3.0, 2.0, 1.0], 0.0), cost

    low, high = (np.full_like(requests.omega_e, end) for end in limits.i_d_range(motor))
    i_d_h = _least(merit, low, high)
    span, slope = chords.chord(problem, i_d_h), torque_per_i_q(motor, i_d_h)
    i_q_h = np.minimum(
        np.maximum(requests.torque / slope, span.low * motor.i_max), span.high * motor.i_max
    )
    i_h = where(span.is_open, Vec(i_d_h, i_q_h), chords.refuge(problem)[0])
    met = np.abs(slope * i_q_h - requests.torque) <= _REACH * motor.torque_rated
    status = np.where(span.is_open, np.where(met, Status.OK, Status.DERATED), Status.INFEASIBLE)
    return Solutions.of(motor, status, i_h, usage(motor, requests, i_h))
