"""The reference problem as a parametric CasADi NLP.

It is built from the voltage equations and the physical loss [pres_steady], knows nothing of
the discs, and never starts from the closed form's answer, so that the two check each other.
"""

from enum import IntEnum
from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import SolverError
from isc_opt._maths import Array, Vec
from isc_opt._native import evaluate_many
from isc_opt.machine import steady
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import (
    REACH_TOLERANCE,
    Requests,
    Solutions,
    Status,
    Strategy,
    has_mtpv_region,
)

_KKT_TOLERANCE = 1e-8
_SQP_OPTIONS = {
    "qpsol": "qrqp",
    "qpsol_options": {
        "print_iter": False,
        "print_header": False,
        "print_info": False,
        "error_on_fail": False,
        "constr_viol_tol": 1e-13,
        "dual_inf_tol": 1e-13,
        "max_iter": 20,
    },
    "print_header": False,
    "print_iteration": False,
    "print_status": False,
    "max_iter": 60,
    "max_iter_ls": 0,
    "tol_pr": 1e-12,
    "tol_du": 1e-11,
    "min_step_size": 1e-14,
}
_IPOPT_OPTIONS = {
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-12, "bound_relax_factor": 0, "max_iter": 200}
}
_SHARED_OPTIONS = {"print_time": False, "error_on_fail": False, "show_eval_warnings": False}


class _Row(IntEnum):
    """Per-unit quantities. Each stage minimises one of them and bounds some others."""

    CURRENT = 0
    VOLTAGE = 1
    LOSS = 2
    TORQUE = 3
    VOLTAGE_SLOPE = 4  # zero on the MTPV line


class _Problem:
    """One NLP in (i_d_h, i_q_h) / I_max, with the objective's weights as parameters."""

    def __init__(self, motor: Motor) -> None:
        x = ca.SX.sym("x", 2)
        omega_e, loss_per_u2, u_max = ca.vertsplit(point := ca.SX.sym("point", 3))
        weights = ca.SX.sym("weights", len(_Row))
        i_h = Vec(x[0], x[1]) * motor.i_max
        u2 = steady.voltage(motor, i_h, omega_e).abs2()
        p_res = 1.5 * motor.r_s * i_h.abs2() + loss_per_u2 * u2
        slope = ca.gradient(u2, x)[0]
        g = ca.vertcat(
            i_h.abs2() / motor.i_max**2,
            u2 / u_max**2,
            p_res / motor.p_res_max,
            motor.k_t * i_h.im / motor.torque_rated,
            slope / ca.gradient(slope, x)[0],
        )
        self.nlp = {"x": x, "p": ca.vertcat(point, weights), "f": ca.dot(weights, g), "g": g}
        self.rows = ca.Function("rows", [x, point], [g, ca.densify(ca.jacobian(g, x))])
        self._solvers: dict[str, ca.Function] = {}

    def solver(self, plugin: str) -> ca.Function:
        if plugin not in self._solvers:
            options = _SQP_OPTIONS if plugin == "sqpmethod" else _IPOPT_OPTIONS
            solver = ca.nlpsol(plugin, plugin, self.nlp, {**options, **_SHARED_OPTIONS})
            names = ("x0", "p", "lbg", "ubg", "lam_g0")
            inputs = [ca.MX.sym(name, solver.sparsity_in(name)) for name in names]
            result = solver(**dict(zip(names, inputs, strict=True)))
            self._solvers[plugin] = ca.Function("solve", inputs, [result["x"], result["lam_g"]])
        return self._solvers[plugin]

    def values(self, x: Array, points: Array) -> Array:
        return evaluate_many(self.rows, x, points)[0]

    def certified(
        self, x: Array, lam: Array, points: Array, weights: Array, low: Array, high: Array
    ) -> NDArray[np.bool_]:
        """Whether the KKT conditions hold. The problem is convex, so they prove optimality."""
        g, jacobian = evaluate_many(self.rows, x, points)
        with np.errstate(invalid="ignore", over="ignore"):
            terms = jacobian.reshape(len(x), 2, len(_Row)) * (weights + lam)[:, None, :]
            scale = 1 + np.abs(terms).sum(axis=(1, 2))
            stationarity = np.abs(terms.sum(axis=2)).max(axis=1) / scale
            violation = np.maximum(low - g, g - high).max(axis=1)
            slack = np.minimum(np.where(lam > 0, high - g, g - low), 1.0)
            complementarity = np.abs(lam * slack).max(axis=1) / scale
            return np.max([stationarity, violation, complementarity], axis=0) <= _KKT_TOLERANCE

    def minimise(
        self,
        points: Array,
        start: Array,
        objective: _Row,
        bounds: dict[_Row, tuple[float | Array, float | Array]],
        sign: float | Array = 1.0,
    ) -> Array:
        """Solve each point by SQP, and by IPOPT where that gives no certified answer."""
        weights = np.zeros((len(points), len(_Row)))
        low, high = weights - np.inf, weights + np.inf
        weights[:, objective] = sign
        for row, (lower, upper) in bounds.items():
            low[:, row], high[:, row] = lower, upper
        # Multipliers start positive: a linear objective has no curvature of its own.
        lam_0 = np.isfinite(high) * np.isinf(low) * 0.5
        x, todo = start.copy(), np.arange(len(points))
        for plugin in ("sqpmethod", "ipopt"):
            if not todo.size:
                break
            p = np.hstack([points[todo], weights[todo]])
            limits = low[todo], high[todo]
            x[todo], lam = evaluate_many(self.solver(plugin), start[todo], p, *limits, lam_0[todo])
            todo = todo[~self.certified(x[todo], lam, points[todo], weights[todo], *limits)]
        if todo.size:
            raise SolverError(
                f"the NLP found no certified optimum at {todo.size} of {len(points)} points, "
                f"first at omega_e = {points[todo[0], 0]:g} rad/s"
            )
        return x


_problem = lru_cache(maxsize=8)(_Problem)


def _loss_per_u2(motor: Motor, requests: Requests) -> Array:
    """Fault loss for each square volt, S. It comes from I_f, not G_f, where it can."""
    if requests.fault is not None:
        return steady.fault_loss(motor, requests.fault, 1.0, requests.omega_e)
    impedance2 = motor.r_s**2 + (requests.omega_e * motor.l_eq) ** 2
    return 1.5 * motor.r_s * requests.g_f / impedance2


def solve(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    """Find a feasible point, then the torque within reach, then the least loss at that torque.

    Every stage is feasible by construction, so no status rests on a solver giving up.
    """
    problem = _problem(motor)
    points = np.column_stack([requests.omega_e, _loss_per_u2(motor, requests), requests.u_max])
    request = requests.torque / motor.torque_rated
    below_one = (-np.inf, 1.0)
    bounds: dict[_Row, tuple[float | Array, float | Array]] = {_Row.VOLTAGE: below_one}

    x = np.zeros((len(points), 2))
    feasible = np.ones(len(points), dtype=bool)
    for limit in (_Row.CURRENT, _Row.LOSS) if strategy == "isc-aware" else (_Row.CURRENT,):
        x[feasible] = problem.minimise(points[feasible], x[feasible], limit, bounds)
        feasible &= problem.values(x, points)[:, limit] <= 1
        bounds[limit] = below_one

    if strategy == "mtpv" and has_mtpv_region(motor):
        bounds[_Row.VOLTAGE_SLOPE] = (0.0, 0.0)
        x[feasible] = problem.minimise(points[feasible], x[feasible], _Row.VOLTAGE, bounds)
    inside = x.copy()
    direction = np.where(request >= problem.values(x, points)[:, _Row.TORQUE], 1.0, -1.0)
    # From outside the limits, every SQP step meets one of them, and so keeps its curvature.
    outside = np.outer(direction[feasible], [0.0, 1.5])
    x[feasible] = problem.minimise(
        points[feasible], outside, _Row.TORQUE, bounds, -direction[feasible]
    )
    room = direction * (problem.values(x, points)[:, _Row.TORQUE] - request)

    free = feasible & (room > 0)
    objective = {"isc-aware": _Row.LOSS, "mtpa": _Row.CURRENT, "mtpv": _Row.VOLTAGE}[strategy]
    bounds[_Row.TORQUE] = (request[free], request[free])
    x[free] = problem.minimise(points[free], inside[free], objective, bounds)

    met = np.where(room >= -REACH_TOLERANCE, Status.OK, Status.DERATED)
    i_h = Vec(x[:, 0], x[:, 1]) * motor.i_max
    usage = problem.values(x, points)[:, : _Row.TORQUE].T
    return Solutions.of(motor, np.where(feasible, met, Status.INFEASIBLE), i_h, usage)
