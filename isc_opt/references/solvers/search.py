"""A solver for limits that are not discs: golden-section searches over i_d_h.

The feasible set is convex, and each i_d_h has its chord in closed form, so every search has one
optimum. It fills the tables, and checks the NLP where the closed form does not apply. With a flux
map, the chords come from `tangents`, and it is the NLP that vouches for the single optimum.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array, Real, Vec, where
from isc_opt.machine.parameters import Motor
from isc_opt.references.constraints import constraints_of, objective_of, shaping_refusal, usage_of
from isc_opt.references.problem import Requests, Solutions, Status, Strategy, i_d_range
from isc_opt.references.solvers import chords, quadratics, shaped, tangents

_GOLDEN = (math.sqrt(5) - 1) / 2
_ITERATIONS = 48  # to 2e-10 of I_max, which a corner of two limits needs
_REACH = 1e-8  # of the rated torque
_HALVINGS = 10  # of the shaping's gain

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


def _least_harm(problem: quadratics.Problem) -> Vec:
    """On the line to i_sc, A. The voltage limit wins, then the current limit, then the others."""
    i_sc = tangents.short_circuit_current(problem)

    def merit(share: Array) -> _Merit:
        at = problem.at(i_sc * share)
        usages = [problem.usage.voltage[0].usage(at), problem.usage.current[0].usage(at)]
        failures = [usage > 1 for usage in usages]
        worst = np.max([term.usage(at) for term in problem.quadratics], axis=0)
        return np.select(failures, [2.0, 1.0], 0.0), np.select(failures, usages, worst)

    return i_sc * _least(merit, np.zeros_like(i_sc.re), np.ones_like(i_sc.re))


def refusal(motor: Motor, strategy: Strategy) -> str:
    """It takes constraints that are convex quadratics in the mean current."""
    if reason := shaping_refusal(motor, strategy):
        return reason
    for item in constraints_of(motor, strategy):
        if not quadratics.is_convex_quadratic(motor, item):
            return (
                f"the search does not apply to the {item.name} constraint, whose usage is not a "
                "convex quadratic in i_h and |u|"
            )
    return ""


def solve(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    """A short enters through its admittance at the mean L_f, as it does in the firmware."""
    if reason := refusal(motor, strategy):
        raise InputError(reason)
    if strategy == "harmonic":
        return shaped.solve(
            motor,
            requests,
            lambda *fixed: solve(motor, replace(requests, shaping=fixed)),
            _HALVINGS,
        )
    problem, magnetics = quadratics.pose(motor, requests, strategy), motor.magnetics
    chord, objective = (
        tangents.chord if motor.flux_map else chords.chord,
        objective_of(motor, strategy),
    )

    def cost_at(i_h: Vec) -> Real:
        at = problem.at(i_h)
        # On a flux map, the iron loss is no quadratic.
        return (
            objective.usage(problem.conditions.at(*at))
            if motor.flux_map
            else problem.objective.usage(at)
        )

    def nearest(i_d_h: Array) -> tuple[chords.Span, Vec, Array]:
        """The chord, its point nearest to the request, and the i_q_h that this lacks."""
        span, i_q_request = chord(problem, i_d_h), magnetics.i_q_for(requests.torque, i_d_h)
        i_q_h = np.minimum(np.maximum(i_q_request, span.low * motor.i_max), span.high * motor.i_max)
        return span, Vec(i_d_h, i_q_h), i_q_request - i_q_h

    def merit(i_d_h: Array) -> _Merit:
        span, i_h, lack = nearest(i_d_h)
        # In order: cross every limit, meet them all, reach the torque, and then save loss.
        failures = [span.margin < 0, span.low > span.high, lack != 0]
        costs = [-span.margin, span.low - span.high, -np.sign(lack) * magnetics.torque(i_h)]
        cost = np.select(failures, costs, cost_at(i_h))
        return np.select(failures, [3.0, 2.0, 1.0], 0.0), cost

    ends = i_d_range(motor, requests.limits.i_max)
    span, i_h, _ = nearest(_least(merit, *(np.full_like(requests.omega_e, end) for end in ends)))
    met = np.abs(magnetics.torque(i_h) - requests.torque) <= _REACH * motor.torque_rated
    status = np.where(span.is_open, np.where(met, Status.OK, Status.DERATED), Status.INFEASIBLE)
    if not np.all(span.is_open):
        fallback = _least_harm(problem) if motor.flux_map else chords.fallback_current(problem)[0]
        i_h = where(span.is_open, i_h, fallback)
    return Solutions.of(motor, requests.limits, status, i_h, usage_of(motor, requests, i_h))
