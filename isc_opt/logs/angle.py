"""The scale of a logged angle, from how fast the currents and voltages turn."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isc_opt._maths import Array, Vec
from isc_opt.control.calibration import calibrate
from isc_opt.logs.remarks import Remarks
from isc_opt.machine.parameters import Motor

_BLOCK, _MOST_BLOCKS = 48, 2000
_LEAST_TRAVEL = 2 * math.tau  # rad
_ROUGH = 0.35  # how far the speed that the back-EMF gives may be off, as a logarithm
_OUTLIER = 6.0  # median deviations
_WRAPS = (math.tau, 1.0, 2.0, 100.0, 360.0, *(2.0**bits for bits in range(8, 33)))


class Travel(NamedTuple):
    """How far the rotor turned in some blocks of periods."""

    starts: NDArray[np.intp]
    angles: Array  # rad, without sign
    error: float  # of their sum, as a share
    source: str


def unwrapped(angle: Array, wrap: float = math.tau) -> Array:
    """Like numpy.unwrap, but in place, across missing values, and with few copies."""
    known = np.isfinite(angle)
    values = angle[known]
    if values.size:
        values[1:] -= wrap * np.cumsum(np.rint(np.diff(values) / wrap))
    angle[known] = values
    return angle


def rotor_travel(
    motor: Motor, period: float, vectors: dict[str, NDArray[Any]], in_dq: set[str]
) -> Travel | None:
    """From "u" or "i" in the stator's frame, or else from the size of the back-EMF."""
    count = len(vectors["i"]) - _BLOCK
    starts = np.arange(0, count, max(_BLOCK, count // _MOST_BLOCKS))
    blocks = {x: values[starts[:, None] + np.arange(_BLOCK + 1)] for x, values in vectors.items()}
    least = calibrate(motor).omega_min * _BLOCK * period
    # A change of load turns each against the rotor, by up to so many radians.
    for x, source, swing in (("u", "the voltages", 2), ("i", "the currents", 5)):
        turned = np.angle(blocks[x][:, 1:] * blocks[x][:, :-1].conj())
        angles = turned.sum(axis=1)
        back = np.exp(-1j * np.outer(angles, np.linspace(0, 1, _BLOCK + 1)))
        steady = abs((blocks[x] * back).mean(axis=1)) > 0.8 * abs(blocks[x]).mean(axis=1)
        good = steady & (abs(angles) > least)
        if x not in in_dq and (total := abs(angles[good]).sum()) > _LEAST_TRAVEL:
            return Travel(starts[good], abs(angles[good]), min(0.02 + swing / total, 0.3), source)
    if "u" not in in_dq:
        return None
    u, i = blocks["u"].mean(axis=1), blocks["i"].mean(axis=1) * ("i" in in_dq)
    flux = motor.magnetics.flux(Vec(i.real, i.imag)).abs()
    angles = abs(u - motor.r_s * i) / flux * _BLOCK * period
    good = angles > 2 * least
    enough = angles[good].sum() > _LEAST_TRAVEL
    return Travel(starts[good], angles[good], _ROUGH, "the back-EMF") if enough else None


def _wrap(raw: Array) -> float | None:
    """By how much the angle jumps once in each of its turns, in its own unit."""
    raw = raw[np.isfinite(raw)]
    steps = np.diff(raw)
    jumps = 1 + np.flatnonzero(abs(steps[1:-1]) > 0.6 * np.ptp(raw))
    if not jumps.size:
        return None
    wrap = float(np.median(abs(steps[jumps] - 0.5 * (steps[jumps - 1] + steps[jumps + 1]))))
    return next((usual for usual in _WRAPS if abs(wrap / usual - 1) < 0.005), wrap) or None


def _ratio(angle: Array, travel: Travel) -> float:
    """Electrical radians for each unit of `angle`."""
    moved = abs(angle[travel.starts + _BLOCK] - angle[travel.starts])
    turned, moved = travel.angles[np.isfinite(moved)], moved[np.isfinite(moved)]
    if moved.size:  # a step of the load turns the voltage in its block, and not the rotor
        ratios = turned / (moved + 1e-30)
        off = abs(ratios - np.median(ratios))
        usual = off <= _OUTLIER * np.median(off)
        turned, moved = turned[usual], moved[usual]
    return float(turned.sum() / max(moved.sum(), 1e-30))


def _meaning(scale: float, wrap: float | None, pole_pairs: int) -> str:
    units = {"radians": 1.0, "degrees": math.pi / 180, "turns": math.tau}
    if wrap:
        units[f"units of which {wrap:.6g} make a turn"] = math.tau / wrap
    for name, size in units.items():
        for kind, factor in (("electrical", 1), ("the shaft's,", pole_pairs)):
            if math.isclose(scale, size * factor):
                return f"{kind} in {name}"
    return ""


def electrical_angle(
    raw: Array,
    stated: float,
    place: Callable[[Array], Array],
    travel: Travel | None,
    pole_pairs: int,
    remarks: Remarks,
) -> tuple[Array, float, bool]:
    """The unwrapped angle (rad), its factor, and whether the log bears that factor out.

    `stated` is the factor that the column's name and unit give. `place` takes values like `raw`
    to one for each control period.
    """
    as_stated = unwrapped(raw * stated)
    if travel and abs(_ratio(place(as_stated), travel) - 1) < min(travel.error, 0.05):
        remarks.notes.append(f"The angle's scale agrees with {travel.source}.")
        return as_stated, stated, True
    wrap = _wrap(raw)
    if travel is None:
        if wrap == 360 and stated == 1:
            remarks.notes.append("The angle wraps at 360, so it was taken to be in degrees.")
            return unwrapped(np.radians(raw)), math.pi / 180, False
        remarks.notes.append("The log turns too little to check the angle's scale.")
        return as_stated, stated, False

    angle = unwrapped(raw.copy(), wrap) if wrap else raw
    ratio = _ratio(place(angle), travel)
    sizes = [math.tau / wrap] if wrap else [1.0, math.pi / 180, math.tau]
    scales = [abs(stated), *(size * factor for size in sizes for factor in (1, pole_pairs))]
    if wrap and travel.error < _ROUGH:  # a sensor with pole pairs of its own
        scales.append(sizes[0] * min(max(round(ratio / sizes[0]), 1), 1000))
    scale = next((s for s in scales if abs(math.log(ratio / s + 1e-300)) < travel.error), None)
    if scale == abs(stated):
        remarks.notes.append(f"The angle's scale agrees with {travel.source}.")
        return as_stated, stated, True
    if scale is None:
        remarks.warnings.append(
            f"The angle does not advance as {travel.source} would have it: they give {ratio:.3g} "
            "electrical rad for each of its units. Check its column and unit, and the motor file."
        )
        return as_stated, stated, False
    if meaning := _meaning(scale, wrap, pole_pairs):
        # A wrong flux in the motor file would mislead the back-EMF.
        sure = remarks.notes if travel.error < _ROUGH else remarks.warnings
        sure.append(f"By {travel.source}, the angle is {meaning}. It was scaled by {scale:.6g}.")
    else:
        remarks.warnings.append(
            f"By {travel.source}, a turn of the angle is {scale / sizes[0]:.0f} electrical turns, "
            f"and it was scaled so. If it is the shaft's angle, pole_pairs = {pole_pairs} is wrong."
        )
    return angle * scale, scale, True
