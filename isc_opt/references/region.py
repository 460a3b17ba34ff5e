"""The limits and the feasible region in the dq plane, as curves to draw."""

from typing import NamedTuple

import numpy as np

from isc_opt._maths import ONE, ZERO, Array, Vec
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers.choice import solve_fast
from isc_opt.references.solvers.chords import shared_span
from isc_opt.references.solvers.quadratics import Problem, Quadratic, pose

_RAYS = Vec.unit(np.linspace(0, 2 * np.pi, 721))
_FAR = 1e4  # times I_max: where a constraint that is open to one side is cut off
_DRAWN = 4.0  # the same on a flux map


class Region(NamedTuple):
    """Curves of (i_d_h, i_q_h) rows, A. One that does not exist has no rows."""

    limits: dict[str, Array]  # by the constraints' names
    feasible: Array


def _outline(problem: Problem, terms: list[Quadratic], inside: Vec) -> Array:
    rays = _RAYS * problem.i_base
    span = shared_span(terms, problem.at(inside), problem.along(rays))
    points = inside + rays * span.high
    return np.column_stack([points.re, points.im])[span.is_open & (np.abs(span.high) < _FAR)]


def _centre(problem: Problem, terms: list[Quadratic]) -> Vec:
    axes, origin = [problem.along(step) for step in (ONE, ONE.times_j())], problem.at(ZERO)
    hessian = sum(problem.hessian(term) for term in terms)
    gradient = sum(np.array([term.slope(origin, axis) for axis in axes]) for term in terms)
    return Vec(*np.linalg.lstsq(np.squeeze(hessian), -np.squeeze(gradient))[0])


def _highest(problem: Problem, terms: list[Quadratic], i_h: Vec) -> Array:
    at = problem.at(i_h)
    return np.max([term.usage(at) for term in terms], axis=0)


def _bisected(problem: Problem, terms: list[Quadratic], inside: Vec) -> Array:
    """The outline on a flux map. What lies too far out to draw has rows of NaN."""
    if _highest(problem, terms, inside) > 1:
        return np.empty((0, 2))
    rays, share = _RAYS * (_DRAWN * problem.i_base), np.full(len(_RAYS.re), 0.5)
    for halving in range(2, 26):
        share += np.where(_highest(problem, terms, inside + rays * share) > 1, -1, 1) / 2**halving
    points = inside + rays * np.where(share < 1 - 1e-6, share, np.nan)
    return np.column_stack([points.re, points.im])


def _lowest(problem: Problem, terms: list[Quadratic]) -> Vec:
    """The current of least usage on a flux map, from grids that close in on it."""
    best, (d, q) = ZERO, np.mgrid[-1:1:21j, -1:1:21j].reshape(2, -1)
    for size in (1.5, 0.3, 0.06, 0.012):
        grid = best + Vec(d, q) * (size * problem.i_base)
        at = _highest(problem, terms, grid).argmin()
        best = Vec(grid.re[at], grid.im[at])
    return best


def region(
    motor: Motor, severity: Fault | float, omega_e: float, u_dc: float | None = None
) -> Region:
    """`severity` is a fault, or G_f itself."""
    beyond = np.array([-2, 2]) * motor.torque_rated
    ends = solve_fast(motor, Requests.of(motor, omega_e, beyond, severity, u_dc))
    problem = pose(motor, Requests.of(motor, omega_e, 0.0, severity, u_dc))
    outline, centre = (_bisected, _lowest) if motor.flux_map else (_outline, _centre)
    limits = {
        name: outline(problem, terms, centre(problem, terms))
        for name, terms in problem.usage._asdict().items()
    }
    if ends.status[0] == Status.INFEASIBLE:
        return Region(limits, np.empty((0, 2)))
    middle = Vec(ends.i_d_h.mean(), ends.i_q_h.mean())
    return Region(limits, outline(problem, problem.quadratics, middle))
