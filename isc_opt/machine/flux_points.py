"""From a file's arrays to points in SI and peak values, with the magnet on +d."""

import re
from typing import Any, Literal

import numpy as np

from isc_opt._maths import Array
from isc_opt.machine.flux_files import QUANTITIES, Named, recognise

Amplitude = Literal["peak", "rms"]
_UNITS = {
    "i": {"": 1.0, "a": 1.0, "ma": 1e-3, "ka": 1e3},
    "psi": {"": 1.0, "wb": 1.0, "vs": 1.0, "mwb": 1e-3, "mvs": 1e-3},
}
_LEAST_POINTS = 20


def _in_si(named: Named, amplitude: Amplitude | None) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    said: dict[str, str | None] = {}
    for label, values in named:
        quantity, remark = recognise(label) or ("", "")
        kind, axes = quantity.split("_")
        unit = re.sub("rms|peak|pk", "", remark)
        if unit not in _UNITS[kind]:
            raise ValueError(f"{label!r}: the unit must be {'A' if kind == 'i' else 'Wb or mWb'}")
        if values.dtype.kind not in ("c" if axes == "dq" else "fiu"):
            raise ValueError(f"{label!r} must hold {'complex' if axes == 'dq' else 'real'} numbers")
        word = "rms" if "rms" in remark else "peak" if unit != remark else None
        values = np.squeeze(values).astype(complex) * _UNITS[kind][unit]
        for axis, part in zip(axes, (values.real, values.imag), strict=False):
            key = f"{kind}_{axis}"
            if key in arrays and not np.array_equal(arrays[key], part, equal_nan=True):
                raise ValueError(f"{key} is there twice, with different values")
            arrays[key], said[key] = part, word or said.get(key)
    if missing := [key for key in QUANTITIES if key not in arrays]:
        raise ValueError(
            f"it has no {', '.join(missing)}. Name the columns or arrays i_d, i_q, psi_d and "
            r'psi_q; a grid needs a corner cell such as "i_d \ i_q", for its rows and its columns'
        )
    if amplitude and None not in said.values() and amplitude not in said.values():
        raise ValueError(f'its labels contradict flux_map_values = "{amplitude}"')
    if not amplitude and "rms" in said.values() and None in said.values():
        raise ValueError("only some of its labels say RMS; give flux_map_values for the others")
    return {k: v * (2**0.5 if (said[k] or amplitude) == "rms" else 1) for k, v in arrays.items()}


def _misfit(points: Array) -> float:
    """What a plane leaves of each flux, against its own current."""
    points, total = points[np.isfinite(points).all(axis=1)], 0.0
    for current, flux in ((0, 2), (1, 3)) if len(points) else ():
        line = np.column_stack([points[:, current], np.ones(len(points))])
        left = points[:, flux] - line @ np.linalg.lstsq(line, points[:, flux])[0]
        total += float(left.var() / (points[:, flux].var() + 1e-300))
    return total


def _as_rows(arrays: dict[str, Any]) -> Array:
    i_d, i_q, psi_d, psi_q = (arrays[key] for key in QUANTITIES)
    if i_d.shape == i_q.shape == psi_d.shape == psi_q.shape:
        return np.column_stack([part.ravel() for part in (i_d, i_q, psi_d, psi_q)])
    readings = [
        np.column_stack([part.ravel() for part in (*grids, psi_d, psi_q)])
        for order in (("ij", "xy") if i_d.ndim == i_q.ndim == 1 else ())
        if (grids := np.meshgrid(i_d, i_q, indexing=order))[0].shape == psi_d.shape == psi_q.shape
    ]
    if not readings:
        shapes = ", ".join(f"{key} {arrays[key].shape}" for key in QUANTITIES)
        raise ValueError(f"the shapes of its arrays do not match: {shapes}")
    # A square grid fits both ways, but only in one does each flux follow its own current.
    return min(readings, key=_misfit)


def points_of(named: Named, amplitude: Amplitude | None) -> tuple[Array, bool]:
    """Sorted rows of i_d, i_q (A), psi_d, psi_q (Wb), and whether the magnet was on -q."""
    points = _as_rows(_in_si(named, amplitude))
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < _LEAST_POINTS:
        raise ValueError(f"it has {len(points)} whole points, and needs at least {_LEAST_POINTS}")
    if np.abs(points).max() > 1e9:
        raise ValueError("it has values above 1e9; leave a missing point empty, or write NaN")
    for current, flux in ((0, 2), (1, 3)):
        if np.cov(points[:, current], points[:, flux])[0, 1] <= 0:
            raise ValueError(
                f"{QUANTITIES[flux]} does not rise with {QUANTITIES[current]}: check the signs, "
                "and that the columns hold flux linkages"
            )
    nearest = points[np.argsort(np.hypot(points[:, 0], points[:, 1]), kind="stable")[:9]]
    plane = np.column_stack([np.ones(len(nearest)), nearest[:, :2]])
    psi_d, psi_q = np.linalg.lstsq(plane, nearest[:, 2:])[0][0]
    if max(psi_d, -psi_q) < 2 * min(abs(psi_d), abs(psi_q)) or max(psi_d, -psi_q) <= 0:
        raise ValueError(
            f"at zero current its flux is ({psi_d:.3g}, {psi_q:.3g}) Wb, but the magnet must lie "
            "on +d, or on -q as in the reluctance convention"
        )
    if turned := bool(-psi_q > psi_d):
        points = points[:, [1, 0, 3, 2]] * [-1, 1, -1, 1]
    # Single precision, so that a change of layout or of unit does not move the hash.
    return np.unique(points.astype(np.float32) + 0.0, axis=0).astype(float), turned
