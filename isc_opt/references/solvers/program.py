"""A small parametric NLP, solved at many points, whose every answer is certified."""

from collections.abc import Mapping
from itertools import accumulate, pairwise

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import SolverError
from isc_opt._maths import Array
from isc_opt._native import evaluate_many

Bounds = dict[str, tuple[float | Array, float | Array]]

_KKT_TOLERANCE = 1e-8
_OPTIONS: dict[str, dict[str, object]] = {
    "sqpmethod": {
        "qpsol": "daqp",  # qrqp stalls on a few percent of the points
        "qpsol_options": {"error_on_fail": False, "daqp": {"primal_tol": 1e-13, "dual_tol": 1e-13}},
        "print_header": False,
        "print_iteration": False,
        "print_status": False,
        "max_iter": 60,
        "max_iter_ls": 0,
        "tol_pr": 1e-12,
        "tol_du": 1e-11,
        "min_step_size": 1e-14,
    },
    "ipopt": {
        "ipopt": {
            "print_level": 0,
            "sb": "yes",
            "tol": 1e-12,
            "bound_relax_factor": 0,
            "max_iter": 200,
        }
    },
}
_SHARED_OPTIONS = {
    "print_time": False,
    "error_on_fail": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
}


class Program:
    """Named rows g(x, point). Each solve minimises one of them and bounds some others."""

    def __init__(
        self, x: ca.SX, point: ca.SX, rows: Mapping[str, ca.SX], plugins: tuple[str, ...]
    ) -> None:
        edges = pairwise(accumulate((row.numel() for row in rows.values()), initial=0))
        self._places = {name: slice(*edge) for name, edge in zip(rows, edges, strict=True)}
        g = ca.densify(ca.vertcat(*rows.values()))
        weights = ca.SX.sym("weights", g.numel())
        self._nlp = {"x": x, "p": ca.vertcat(point, weights), "f": ca.dot(weights, g), "g": g}
        self._rows = ca.Function("rows", [x, point], [g, ca.densify(ca.jacobian(g, x))])
        self._plugins, self.size = plugins, x.numel()
        self._solvers: dict[str, ca.Function] = {}

    def _solver(self, plugin: str) -> ca.Function:
        if plugin not in self._solvers:
            solver = ca.nlpsol(plugin, plugin, self._nlp, _OPTIONS[plugin] | _SHARED_OPTIONS)
            names = ("x0", "p", "lbg", "ubg", "lam_g0")
            inputs = [ca.MX.sym(name, solver.sparsity_in(name)) for name in names]
            result = solver(**dict(zip(names, inputs, strict=True)))
            self._solvers[plugin] = ca.Function("solve", inputs, [result["x"], result["lam_g"]])
        return self._solvers[plugin]

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def values(self, x: Array, points: Array) -> dict[str, Array]:
        """The largest entry of each row."""
        g = evaluate_many(self._rows, x, points)[0]
        return {name: g[:, place].max(axis=1) for name, place in self._places.items()}

    def _certified(
        self, x: Array, lam: Array, points: Array, weights: Array, low: Array, high: Array
    ) -> NDArray[np.bool_]:
        """Whether the KKT conditions hold, which prove optimality in a convex problem."""
        g, jacobian = evaluate_many(self._rows, x, points)
        with np.errstate(invalid="ignore", over="ignore"):
            terms = jacobian.reshape(len(x), self.size, -1) * (weights + lam)[:, None, :]
            scale = 1 + np.abs(terms).sum(axis=(1, 2))
            stationarity = np.abs(terms.sum(axis=2)).max(axis=1) / scale
            violation = np.maximum(low - g, g - high).max(axis=1)
            slack = np.minimum(np.where(lam > 0, high - g, g - low), 1.0)
            complementarity = np.abs(lam * slack).max(axis=1) / scale
            return np.max([stationarity, violation, complementarity], axis=0) <= _KKT_TOLERANCE

    def minimise(
        self, points: Array, start: Array, objective: str, bounds: Bounds, sign: float | Array = 1.0
    ) -> Array:
        """Each plugin takes the points at which those before it gave no certified answer."""
        weights = np.zeros((len(points), self._rows.numel_out(0)))
        low, high = weights - np.inf, weights + np.inf
        weights[:, self._places[objective].start] = sign
        for name, (lower, upper) in bounds.items():
            low.T[self._places[name]], high.T[self._places[name]] = lower, upper
        # Multipliers start positive: a linear objective has no curvature of its own.
        lam_0 = np.isfinite(high) * np.isinf(low) * 0.5
        x, todo = start.copy(), np.arange(len(points))
        for plugin in self._plugins:
            if not todo.size:
                break
            p = np.hstack([points[todo], weights[todo]])
            limits = low[todo], high[todo]
            x[todo], lam = evaluate_many(self._solver(plugin), start[todo], p, *limits, lam_0[todo])
            todo = todo[~self._certified(x[todo], lam, points[todo], weights[todo], *limits)]
        if todo.size:
            raise SolverError(
                f"the NLP found no certified optimum at {todo.size} of {len(points)} points, "
                f"first at omega_e = {points[todo[0], 0]:g} rad/s"
            )
        return x
