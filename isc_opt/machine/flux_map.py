"""A motor's flux map: read, checked and fitted."""

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import ZERO, Array, Vec
from isc_opt.machine.flux_files import MAX_BYTES, named_arrays
from isc_opt.machine.flux_fit import fit
from isc_opt.machine.flux_points import Amplitude, points_of
from isc_opt.machine.saturation import SaturatedMagnetics

_LARGEST_ERROR = 0.05  # RMS, of the largest flux
_LARGEST_GAP = 0.3  # of I_max, from any current to the nearest point
_EDGE = 0.1  # of I_max: a grid that is cut off at the current circle ends inside it
_LEAST_POINTS = 12  # within I_max


@dataclass(frozen=True)
class FluxMap:
    """The model of a map. Its errors are those at the map's points within I_max."""

    magnetics: SaturatedMagnetics
    digest: str  # of the points, whatever the file's layout
    i_d_max: float  # A: above it, the model extrapolates
    points: int
    rms_error: float  # of the largest flux
    max_error: float  # of the largest flux
    torque_error: float  # the largest at i_d <= 0, of the largest torque
    asymmetry: float  # RMS, of the largest flux: the part of rms_error that no symmetric model fits
    file: str = field(compare=False)
    amplitude: Amplitude | None = field(compare=False)
    turned: bool = field(compare=False)  # whether the file has the magnet on -q

    @property
    def linear_values(self) -> dict[str, float]:
        """lambda_pm (Wb) at no current; l_d and l_q (H) as chords, to -I_max and to MTPA."""
        model = self.magnetics
        lambda_pm, rated = float(model.flux(ZERO).re), model.mtpa(model.i_max)
        return {
            "lambda_pm": lambda_pm,
            "l_d": float(lambda_pm - model.flux(Vec(-model.i_max, 0.0)).re) / model.i_max,
            "l_q": float(model.flux(rated).im / rated.im),
        }

    @property
    def summary(self) -> str:
        """For people."""
        return (
            f"{Path(self.file).name}, read in {'RMS' if self.amplitude == 'rms' else 'peak'} "
            f"values unless labelled, with the magnet on {'-q' if self.turned else '+d'}. "
            f"At its {self.points} points within i_max, the model's flux is off by "
            f"{self.rms_error:.2%} RMS and {self.max_error:.2%} at most, and its torque by "
            f"{self.torque_error:.2%} at most"
        ) + (
            f". The map is not symmetric about the d axis, by {self.asymmetry:.2%} RMS: the model "
            "takes the mean of motoring and braking"
        ) * (self.asymmetry > 0.005)


def _check_cover(points: Array, i_max: float) -> None:
    """The quarter of the current circle with i_d <= 0, for either sign of i_q."""
    from scipy.spatial import KDTree

    currents = (points[:, 0] + 1j * np.abs(points[:, 1])) / i_max
    arc = np.exp(1j * np.linspace(np.pi / 2, np.pi, 19))
    reach = np.array([(currents * way.conjugate()).real.max() for way in arc])
    if reach.min() < 1 - _EDGE or np.abs(currents).max() < 0.98:
        short = np.round(arc[reach.argmin()], 6) * i_max + 0.0
        raise ValueError(
            f"it does not cover i_max = {i_max:.4g} A peak: toward i_d = {short.real:.3g} A, "
            f"i_q = {short.imag:.3g} A it ends at {max(reach.min(), 0) * i_max:.3g} A. Lower "
            'i_max, or give flux_map_values = "RMS" if that is what it holds'
        )
    probes = np.outer(np.linspace(0, 1, 11), arc).ravel()
    tree = KDTree(np.column_stack([currents.real, currents.imag]))
    gaps = tree.query(np.column_stack([probes.real, probes.imag]))[0]
    if gaps.max() > _LARGEST_GAP or np.sum(np.abs(currents) <= 1) < _LEAST_POINTS:
        hole = probes[gaps.argmax()] * i_max
        raise ValueError(
            f"it does not cover i_max = {i_max:.4g} A peak: it has too few points near "
            f"i_d = {hole.real:.3g} A, i_q = {hole.imag:.3g} A"
        )


def _asymmetry(points: Array) -> float:
    """Among the points whose mirror image in the d axis is there too."""
    flux = {(i_d, i_q): complex(psi_d, psi_q) for i_d, i_q, psi_d, psi_q in points.tolist()}
    apart = [
        abs(psi - flux.get((d, -q), psi.conjugate()).conjugate()) for (d, q), psi in flux.items()
    ]
    return float(0.5 * np.sqrt(np.mean(np.square(apart))) / max(map(abs, flux.values())))


@lru_cache(maxsize=8)
def _fitted(packed: bytes, pole_pairs: int, i_max: float) -> SaturatedMagnetics:
    return fit(np.frombuffer(packed).reshape(-1, 4), pole_pairs, i_max)


def _modelled(
    content: bytes, file: str, amplitude: Amplitude | None, pole_pairs: int, i_max: float
) -> FluxMap:
    points, turned = points_of(named_arrays(content, Path(file).suffix), amplitude)
    _check_cover(points, i_max)
    model = _fitted(points.tobytes(), pole_pairs, i_max)
    inside = points[np.hypot(points[:, 0], points[:, 1]) <= 1.000001 * i_max]
    i_h, flux = Vec(*inside.T[:2]), Vec(*inside.T[2:])
    errors = (model.flux(i_h) - flux).abs() / flux.abs().max()
    if (rms := float(np.sqrt(np.mean(errors**2)))) > _LARGEST_ERROR or errors.max() > 0.25:
        i_d, i_q = inside[errors.argmax(), :2]
        raise ValueError(
            f"no reciprocal flux that rises with the current fits it: the best is off by {rms:.1%} "
            f"RMS, and by {errors.max():.0%} at i_d = {i_d:.3g} A, i_q = {i_q:.3g} A"
        )
    if model.flux(ZERO).re < 0.02 * flux.abs().max():
        raise ValueError("it has no magnet flux at zero current")
    if (i_d := model.mtpa(i_max).re) > points[:, 0].max() + _EDGE * i_max:
        raise ValueError(f"it does not cover i_max: the most torque needs i_d = {i_d:.3g} A")
    torque = (1.5 * pole_pairs * flux.times_j().dot(i_h))[i_h.re <= 0]
    apart = np.abs(model.torque(i_h)[i_h.re <= 0] - torque).max() / np.abs(torque).max()
    digest = hashlib.sha256(points.astype("<f4").tobytes()).hexdigest()[:16]
    figures = float(points[:, 0].max()), len(inside), rms, float(errors.max()), float(apart)
    return FluxMap(model, digest, *figures, _asymmetry(inside), file, amplitude, turned)


def parse_flux_map(
    content: bytes, file: str, amplitude: Amplitude | None, pole_pairs: int, i_max: float
) -> FluxMap:
    """From the content of a file, for a current limit `i_max`, A peak."""
    try:
        return _modelled(content, file, amplitude, pole_pairs, i_max)
    except ValueError as error:
        raise InputError(f"flux_map {file}: {error}") from None


def load_flux_map(
    path: Path, amplitude: Amplitude | None, pole_pairs: int, i_max: float
) -> FluxMap:
    """The same, from a path."""
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"flux_map: cannot read {path}: {reason}") from None
    return parse_flux_map(content, str(path.absolute()), amplitude, pole_pairs, i_max)
