"""The fast solver: the ellipsoid method, which keeps the order of the limits by itself.

An ellipsoid holds the answer. Each step finds the first limit that its centre passes, and drops
the half in which that limit is passed by more. So it closes in on the least excess of the first
limit that cannot be met, or else on the least cost, with no stages and no starting guess.
"""

from functools import lru_cache, reduce

import casadi as ca
import numpy as np

from isc_opt._maths import TINY, Array, Vec
from isc_opt._native import evaluate_many
from isc_opt.references.unbalanced.problem import Given, Problem, Rank
from isc_opt.references.unbalanced.waves import waves_of

_GAP = 1e-11  # per unit, of what is minimised; the currents are then good to about its root
_STEPS, _ROUNDS = 40, 30  # between two looks at which points have converged, and looks at most


def _bend(problem: Problem, rank: ca.SX, x: ca.SX) -> ca.SX:
    """Turns a cut on the torque into one on the i_q that is lacking, for the level to be reached.

    A salient rotor's torque is a saddle, whose own tangent could cut the answer off.
    """
    i_d = problem.currents(x)[0].re
    per_ampere = ca.SX(problem.motor.magnetics.torque_gradient(Vec(i_d, 0.0)).im)
    on_torque = ca.logic_or(rank == int(Rank.DIRECTION), rank == int(Rank.REQUEST))
    return ca.if_else(on_torque, ca.gradient(per_ampere, x) / per_ampere, 0.0)


@lru_cache(maxsize=16)
def _steps(problem: Problem) -> ca.Function:
    """On a state of the best point, its rank, excess and gap, and the centre and axes."""
    size, given = problem.size, Given.symbols()
    best, score, x = ca.SX.sym("best", size), ca.SX.sym("score", 3), ca.SX.sym("x", size)
    axes = ca.SX.sym("axes", size, size)
    *limits, (_, (excess,)) = problem.rows(
        waves_of(problem.motor, *problem.currents(x)), given
    ).items()
    rank = ca.SX(int(Rank.COST))
    for earlier, terms in reversed(limits):
        largest = reduce(ca.fmax, terms)
        rank, excess = (
            ca.if_else(largest > 0, new, old)
            for new, old in ((int(earlier), rank), (largest, excess))
        )
    best_rank, least, gap = ca.vertsplit(score)
    same, later = rank == best_rank, rank > best_rank
    level = ca.if_else(later, excess, ca.if_else(same, ca.fmin(least, excess), 0.0))
    slope = ca.gradient(ca.cse(excess), x) - (excess - level) * _bend(problem, rank, x)
    normal = axes.T @ slope
    width = ca.sqrt(ca.sumsqr(normal) + TINY * TINY)
    cut = axes @ (normal / width)
    stretch = size / np.sqrt(size * size - 1)
    shrunk = stretch * axes + (size / (size + 1) - stretch) * cut @ (normal / width).T

    # No point of the ellipsoid does better than its centre by more than its width.
    gap = ca.if_else(later, width, ca.if_else(same, ca.fmin(gap, width), gap))
    better = ca.logic_or(later, ca.logic_and(same, excess <= least))
    kept = ca.if_else(better, ca.vertcat(x, rank, excess), ca.vertcat(best, best_rank, least))
    state, values = ca.vertcat(best, score, x, ca.vec(axes)), ca.vertcat(*given.values)
    after = ca.vertcat(kept, gap, x - cut / (size + 1), ca.vec(shrunk), values)
    step = ca.Function("step", [ca.vertcat(state, values)], [after], {"cse": True})
    return step.fold(_STEPS)


def minimise(problem: Problem, given: Given) -> Array:
    """The unknowns, with a row for each request."""
    motor, size, count = problem.motor, problem.size, len(given.omega_e)
    # At speed, the voltage limit can force a current as large as the short-circuit one.
    radius = 2 * max(given.i_max.max(), motor.lambda_pm / motor.l_d) / motor.i_max
    start = np.r_[np.zeros(size), -1.0, 0.0, 1.0, np.zeros(size), radius * np.eye(size).ravel()]
    state = np.column_stack([np.tile(start, (count, 1)), *given.values])
    todo = np.arange(count)
    for _ in range(_ROUNDS):
        state[todo] = evaluate_many(_steps(problem), state[todo])[0]
        if not (todo := todo[state[todo, size + 2] > _GAP]).size:
            break
    return state[:, :size]
