"""Fit the co-energy of `SaturatedMagnetics` to the points of a flux map."""

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Vec
from isc_opt._native import evaluate_many
from isc_opt.machine.saturation import SaturatedMagnetics

TERMS = 4
_MOST_POINTS = 500
_SHARPEST = 25.0  # 1/I_max: no knee is narrower
_LEAST_INDUCTANCE = 0.2  # of the mean slope along each axis: it bounds the slope off the map
_RIDGE = 1e-4  # keeps the coefficients that the points do not settle near their start
_STARTS = (
    [
        (0.2, 0.1, 3, 0, 1, 0),
        (0.05, 2, 2, 0, 0.5, 0.5),
        (0.05, 2, 1, 1, 1, 1),
        (0.02, 3, 2, -1, 1, 0),
    ],
    [
        (0.2, 0.5, 2, 0, 1, 1),
        (0.02, 0.1, 6, 0, 2, 0),
        (0.02, 3, 3, 2, 1, 0),
        (0.02, 4, 1, -1, 1, -1),
    ],
)


def _residuals() -> ca.Function:
    """Of the flux and of the torque at one point, per unit, with their slopes."""
    x, point = ca.SX.sym("x", 3 + 6 * TERMS), ca.SX.sym("point", 5)
    i_d, i_q, psi_d, psi_q, weight = ca.vertsplit(point)
    i_h = Vec(i_d, i_q)
    error = SaturatedMagnetics.of(ca.vertsplit(x), 1.0, 1.0).flux(i_h) - Vec(psi_d, psi_q)
    rows = ca.vertcat(error.re, error.im, 2 * error.times_j().dot(i_h) / (i_h.abs() + 0.1)) * weight
    slopes = ca.densify(ca.jacobian(rows, x).T)
    return ca.Function("residuals", [x, point], [rows, slopes], {"cse": True})


def fit(points: Array, pole_pairs: int, i_max: float) -> SaturatedMagnetics:
    """`points` has rows of i_d, i_q (A), psi_d, psi_q (Wb). Those within `i_max` count most."""
    from scipy.optimize import least_squares
    from threadpoolctl import threadpool_limits

    radius = np.hypot(points[:, 0], points[:, 1]) / i_max
    psi_base = np.hypot(points[:, 2], points[:, 3])[radius <= 1.05].max()
    near = points[radius <= 1.5] / [i_max, i_max, psi_base, psi_base]
    # The model is symmetric, so mirrored points are as good as their mean.
    near[:, 1::2] *= np.where(near[:, 1:2] < 0, -1, 1)
    _, cell = np.unique(np.round(near[:, :2], 6) + 0.0, axis=0, return_inverse=True)
    cell = cell.ravel()
    near = np.column_stack([np.bincount(cell, part) / np.bincount(cell) for part in near.T])
    near[near[:, 1] == 0, 3] = 0.0
    near = near[np.random.default_rng(0).permutation(len(near))[:_MOST_POINTS]]
    i_d, i_q, psi_d, psi_q = near.T
    # A drive runs at i_d <= 0, and in field weakening a small flux must be right too.
    used = np.where(np.hypot(i_d, i_q) <= 1.1, 1.0, 0.15) * np.where(i_d <= 0.05, 1.0, 0.3)
    weight = used / (0.3 + np.hypot(psi_d, psi_q))
    data, function = np.column_stack([near, weight / np.linalg.norm(weight)]), _residuals()
    l_d, psi_0 = np.polyfit(i_d, psi_d, 1)
    least = _LEAST_INDUCTANCE * np.array([l_d, min(l_d, psi_q @ i_q / (i_q @ i_q))])
    low = np.r_[-np.inf, least, np.tile([0.0, *[-_SHARPEST] * 5], TERMS)]
    high = np.r_[[np.inf] * 3, np.tile([np.inf, *[_SHARPEST] * 5], TERMS)]

    def solve(terms: Array) -> tuple[float, Array]:
        start, ridge = np.r_[psi_0, 2 * least, terms.ravel()], _RIDGE * np.eye(len(low))
        slopes = np.empty((len(data), 3 * len(low)))

        def residuals(x: Array) -> Array:
            rows, slopes[:] = evaluate_many(function, np.tile(x, (len(data), 1)), data)
            return np.r_[rows.ravel(), ridge @ (x - start)]

        def jacobian(_: Array) -> Array:
            """It is asked for only where the residuals were last."""
            return np.vstack([slopes.reshape(-1, len(low)), ridge])

        best = least_squares(residuals, start, jacobian, (low, high), max_nfev=120, ftol=1e-10)
        return best.cost, best.x

    with threadpool_limits(1):  # on a busy machine, BLAS's threads made it 30 times slower
        _, x = min(map(solve, np.array(_STARTS, dtype=float)), key=lambda found: found[0])
    term = [psi_base * i_max, 1 / i_max, 1 / i_max, 1, 1 / i_max, 1]
    units = np.r_[psi_base, psi_base / i_max, psi_base / i_max, np.tile(term, TERMS)]
    return SaturatedMagnetics.of((x * units).tolist(), pole_pairs, i_max)
