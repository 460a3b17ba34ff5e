"""The search's chords on a flux map, where the voltage is not affine in the current.

Each end of a chord is found on the map's tangent, again and again. That is Newton's method, and
since the flux flattens outward, it comes from inside the limits.
"""

import numpy as np

from isc_opt._maths import ONE, Array, Vec
from isc_opt.references.solvers.chords import Span, shared_span
from isc_opt.references.solvers.quadratics import Problem

_STEPS = 12
_CONVERGED = 1e-8  # of I_max; the next step would be about its square


def chord(problem: Problem, i_d_h: Array) -> Span:
    """The i_q_h / I_max that meet all constraints at this i_d_h."""
    ends, along_q = np.zeros((2, len(i_d_h))), Vec(0.0, problem.i_base)
    for _ in range(_STEPS):
        i_h = Vec(i_d_h, ends * problem.i_base)
        span = shared_span(problem.quadratics, problem.at(i_h), problem.along(along_q, i_h))
        step = np.clip([span.low[0], span.high[1]], -1.0, 1.0)
        ends = ends + step
        # Where the line misses a constraint, only the sign of the margin has to be exact.
        if np.all((np.abs(step) < _CONVERGED) | (span.margin < -0.01)):
            break
    return Span(ends[0], ends[1], span.margin.min(axis=0))


def short_circuit_current(problem: Problem) -> Vec:
    """The current at which the voltage is zero, A."""
    i_h = ONE * np.zeros_like(problem.conditions.omega_e)
    for _ in range(3 * _STEPS):
        u = problem.at(i_h).u
        by_d, by_q = (problem.along(axis, i_h).u for axis in (ONE, ONE.times_j()))
        step = Vec(by_q.times_j().dot(u), u.times_j().dot(by_d)) * (1 / by_d.times_j().dot(by_q))
        i_h = i_h + step.limited(0.5 * problem.i_base)
    return i_h
