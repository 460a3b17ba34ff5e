"""The limits and the feasible region in the dq plane, as curves to draw."""

from typing import NamedTuple

import numpy as np

from isc_opt._maths import ONE, ZERO, Array, Vec
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.references import direct
from isc_opt.references.chords import shared_span
from isc_opt.references.limits import Form, Problem, pose
from isc_opt.references.problem import Requests, Status

_RAYS = Vec.unit(np.linspace(0, 2 * np.pi, 721))
_NOTHING = np.empty((0, 2))


class Region(NamedTuple):
    """Closed curves of (i_d_h, i_q_h) rows, A. One that does not exist has no rows."""

    limits: dict[str, Array]  # by the names of LIMITS
    feasible: Array


def _outline(problem: Problem, forms: list[Form], inside: Vec) -> Array:
    rays = _RAYS * problem.c.i_max
    span = shared_span(forms, problem.at(inside), problem.along(rays))
    points = inside + rays * span.high
    return np.column_stack([points.re, points.im]) if span.is_open.all() else _NOTHING


def _centre(problem: Problem, forms: list[Form]) -> Vec:
    axes, origin = [problem.along(step) for step in (ONE, ONE.times_j())], problem.at(ZERO)
    curvature = sum(np.array([[f.pair(a, b) for b in axes] for a in axes]) for f in forms)
    slope = sum(np.array([f.pair(origin, a) for a in axes]) for f in forms)
    return Vec(*np.linalg.lstsq(np.squeeze(curvature), -np.squeeze(slope))[0])


def region(
    motor: Motor, severity: Fault | float, omega_e: float, u_dc: float | None = None
) -> Region:
    """`severity` is a fault, or G_f itself."""
    one = Requests.of(motor, omega_e, 0.0, severity, u_dc)
    problem = pose(motor, motor, "isc-aware", omega_e, one.u_max, one.admittance(motor))
    limits = {
        name: _outline(problem, forms, _centre(problem, forms))
        for name, forms in problem.limits.items()
    }
    beyond = np.array([-2, 2]) * motor.torque_rated
    ends = direct.solve(motor, Requests.of(motor, omega_e, beyond, severity, u_dc))
    if ends.status[0] == Status.INFEASIBLE:
        return Region(limits, _NOTHING)
    middle = Vec(ends.i_d_h.mean(), ends.i_q_h.mean())
    return Region(limits, _outline(problem, problem.forms, middle))
