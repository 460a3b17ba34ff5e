"""Optimal trajectories and tables against a stored baseline."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from isc_opt._documents import read_text
from isc_opt._errors import InputError
from isc_opt._files import write_files
from isc_opt._maths import Array
from isc_opt._native import one_at_a_time
from isc_opt.export import table_files
from isc_opt.export.sheets import Sheet, format_sheet, parse_sheet
from isc_opt.jobs._arguments import MotorLike, Place, number
from isc_opt.machine.fault import Fault
from isc_opt.machine.motor_file import bundled_motors, load_motor
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Solutions, Strategy
from isc_opt.references.solvers import nlp
from isc_opt.references.solvers.choice import solve_fast, strategies_of
from isc_opt.references.tables import AXES, build_tables, tabulate
from isc_opt.references.unbalanced import nlp as unbalanced_nlp
from isc_opt.references.unbalanced.merge import uses_ripple, with_ripple
from isc_opt.verification.cases import derive_cases

FORMAT_VERSION = 1
DEFAULT_FOLDER = "lookup_tables"
DEFAULT_TOLERANCE = 1e-5
_STRATEGIES: tuple[Strategy, ...] = ("isc-aware", "mtpa", "mtpv")  # those of format 1
_POINT = {"sigma": "1", "r_sc": "ohm", "omega_e": "rad/s", "torque_request": "Nm"}
_ANSWER = {"status": "1", "i_d": "A", "i_q": "A", "p_res": "W"}
_TRAJECTORY_UNITS = {
    **_POINT,
    "g_f": "1",
    **{f"{strategy}.{name}": unit for strategy in _STRATEGIES for name, unit in _ANSWER.items()},
}
_SHAPE = {"i_d_cos": "A", "i_d_sin": "A"}
_SHAPERS = {"nlp": nlp.solve, "rule": solve_fast}
_HARMONIC_UNITS = {
    **_POINT,
    **{f"{by}.{name}": unit for by in _SHAPERS for name, unit in (_ANSWER | _SHAPE).items()},
}
_RIPPLE = {"i_n_d": "A", "i_n_q": "A", "torque": "Nm", "torque_ripple": "Nm"}
_UNBALANCED_UNITS = {
    **_POINT,
    **{f"nlp.{name}": unit for name, unit in (_ANSWER | _RIPPLE).items()},
    "fast.torque": "Nm",
}
_MAX_BYTES = 8 << 20


@dataclass(frozen=True)
class Regression:
    motor: str
    baseline: Path
    values: int  # how many were compared, or written
    moved: tuple[str, ...]  # one line for each quantity that moved
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not self.moved


def _grid(motor: Motor, speed_count: int = 17) -> dict[str, Array]:
    cases = derive_cases(motor)
    shorts = [(0.0, 0.0), (cases.sigma, cases.r_sc[0]), (cases.sigma, cases.r_sc[-1]), (1.0, 0.0)]
    speeds = np.linspace(-1, 1, speed_count) * motor.omega_e_max
    torques = np.array([-1.2, -0.4, 0.0, 0.4, 1.2]) * motor.torque_rated
    rows = [
        (*s, float(f"{w:.6g}"), float(f"{t:.6g}")) for s, t, w in product(shorts, torques, speeds)
    ]
    return dict(zip(_POINT, np.array(rows).T, strict=True))


def _requests(motor: Motor, points: Mapping[str, Array]) -> Requests:
    fault = Fault(points["sigma"], points["r_sc"])
    return Requests.of(motor, points["omega_e"], points["torque_request"], fault)


def _answers(label: str, best: Solutions, shaped: bool = False) -> dict[str, Array]:
    values = best.i_d_h, best.i_q_h, best.p_res, *((best.shape.re, best.shape.im) * shaped)
    answers = best.status, *(np.round(value, 9) + 0.0 for value in values)
    return {f"{label}.{name}": v for name, v in zip(_ANSWER | _SHAPE, answers, strict=False)}


def _harmonic(motor: Motor, points: Mapping[str, Array]) -> dict[str, Array]:
    """The periodic NLP's answers, and those of the firmware's rule."""
    requests, columns = _requests(motor, points), {name: points[name] for name in _POINT}
    for label, solve in _SHAPERS.items():
        columns |= _answers(label, solve(motor, requests, "harmonic"), shaped=True)
    return columns


def _unbalanced(motor: Motor, points: Mapping[str, Array]) -> dict[str, Array]:
    """The NLP's answers with ripple, and the torque of the solver that fills the tables."""
    requests = _requests(motor, points)
    best = with_ripple(
        motor, requests, nlp.solve(motor, requests), minimise=unbalanced_nlp.minimise
    )
    fast = with_ripple(motor, requests, solve_fast(motor, requests))
    values = best.i_n.re, best.i_n.im, best.torque, best.torque_ripple, fast.torque
    names = *(f"nlp.{name}" for name in _RIPPLE), "fast.torque"
    more = {name: np.round(value, 9) + 0.0 for name, value in zip(names, values, strict=True)}
    return {name: points[name] for name in _POINT} | _answers("nlp", best) | more


class _Extra(NamedTuple):
    """A sheet that only some motors have. It has fewer speeds, as its NLP is slow."""

    subject: str
    applies: Callable[[Motor], bool]
    units: dict[str, str]
    answers: Callable[[Motor, Mapping[str, Array]], dict[str, Array]]


_EXTRAS = {
    "harmonic": _Extra(
        "the harmonic strategy",
        lambda m: "harmonic" in strategies_of(m),
        _HARMONIC_UNITS,
        _harmonic,
    ),
    "unbalanced": _Extra("the answer with ripple", uses_ripple, _UNBALANCED_UNITS, _unbalanced),
}


def _trajectories(motor: Motor, points: Mapping[str, Array]) -> dict[str, Array]:
    """The NLP's answers. The tables cover the closed form."""
    requests = _requests(motor, points)
    columns: dict[str, Any] = {name: points[name] for name in _POINT} | {
        "g_f": requests.g_f.astype(np.float32)
    }
    for strategy in _STRATEGIES:
        columns |= _answers(strategy, nlp.solve(motor, requests, strategy))
    return columns


def _read(path: Path, newest: int, needed: Mapping[str, str]) -> Sheet:
    sheet = parse_sheet(read_text(path, _MAX_BYTES), newest, str(path))
    if missing := [name for name in needed if name not in sheet.columns]:
        raise InputError(f"{path}: the column {missing[0]} is missing")
    return sheet


def _read_points(path: Path, needed: Mapping[str, str]) -> Sheet:
    sheet = _read(path, FORMAT_VERSION, needed)
    sigma, r_sc = sheet.columns["sigma"], sheet.columns["r_sc"]
    if np.any((sigma < 0) | (sigma > 1) | (r_sc < 0)):
        raise InputError(f"{path}: sigma or r_sc is out of range")
    return sheet


def _moves(
    motor: Motor,
    label: str,
    stored: Sheet,
    now: Mapping[str, Array],
    where: Mapping[str, str],
    tolerance: float,
) -> list[str]:
    scales = {"A": motor.i_max, "Nm": motor.torque_rated, "W": motor.p_res_max}
    lines = []
    for name in (name for name in now if name not in where):
        before, unit = stored.columns[name], stored.units[name]
        excess = np.abs(now[name] - before) / np.maximum(scales.get(unit, 1.0), np.abs(before))
        if count := int(np.sum(~(excess <= tolerance))):
            at = int(excess.argmax())
            place = ", ".join(f"{key} = {stored.columns[key][at]:g}" for key in where)
            change = f"{before[at]:.7g} -> {now[name][at]:.7g} {unit}".removesuffix(" 1")
            lines.append(
                f"{label}: {name} moved at {count} of {len(before)} points; "
                f"most at {place}: {change}"
            )
    return lines


def _compare(motor: Motor, folder: Path, tolerance: float) -> Regression:
    fresh = build_tables(motor)
    paths = _read_points(folder / "trajectories.csv", _TRAJECTORY_UNITS)
    tables = _read(folder / "tables.csv", table_files.FORMAT_VERSION, fresh.units)
    g_f, omega_e = (
        np.unique(tables.columns[name].astype(np.float32)).astype(float) for name in AXES
    )
    if len(g_f) * len(omega_e) != len(tables.columns["g_f"]) or g_f[0] < 0:
        raise InputError(f"{folder / 'tables.csv'}: its rows do not form a whole grid")

    # Both are recomputed at the stored points, so a change of grid alone is no regression.
    nodes = table_files.as_sheet(tabulate(motor, "isc-aware", g_f, omega_e)).columns
    moved = _moves(
        motor, "trajectories", paths, _trajectories(motor, paths.columns), _POINT, tolerance
    )
    moved += _moves(motor, "tables", tables, nodes, AXES, tolerance)
    notes, sheets = [], [paths, tables]
    for name, extra in _EXTRAS.items():
        path, applies = folder / f"{name}.csv", extra.applies(motor)
        if applies and path.exists():
            sheets.append(stored := _read_points(path, extra.units))
            moved += _moves(
                motor, name, stored, extra.answers(motor, stored.columns), _POINT, tolerance
            )
        elif applies:
            notes.append(f"{extra.subject} was not compared: --update adds it to the baseline")
        elif path.exists():
            notes.append(
                f"{path.name} was not compared: {extra.subject} does not apply to this motor"
            )
    if paths.metadata.get("motor_hash") != motor.hash:
        notes.append("the motor file has changed since the baseline was written")
    if not np.allclose([fresh.g_f[-1], fresh.omega_e[-1]], [g_f[-1], omega_e[-1]]):
        moved.append(
            f"tables: the range moved from G_f {g_f[-1]:g} and {omega_e[-1]:g} rad/s "
            f"to G_f {fresh.g_f[-1]:g} and {fresh.omega_e[-1]:g} rad/s"
        )
    values = sum(column.size for sheet in sheets for column in sheet.columns.values())
    return Regression(motor.name, folder, values, tuple(moved), tuple(notes))


def _update(motor: Motor, folder: Path) -> Regression:
    about = {"format_version": FORMAT_VERSION, "motor": motor.name, "motor_hash": motor.hash}
    sheets = {
        "trajectories.csv": Sheet(about, _TRAJECTORY_UNITS, _trajectories(motor, _grid(motor))),
        "tables.csv": table_files.as_sheet(build_tables(motor)),
    }
    for name, extra in _EXTRAS.items():
        if extra.applies(motor):
            sheets[f"{name}.csv"] = Sheet(about, extra.units, extra.answers(motor, _grid(motor, 6)))
    write_files(folder, {name: format_sheet(sheet) for name, sheet in sheets.items()})
    values = sum(column.size for sheet in sheets.values() for column in sheet.columns.values())
    return Regression(motor.name, folder, values, (), ())


def folder_name(name: str) -> str:
    """A motor's name as one harmless part of a path."""
    return re.sub(r"[^\w-]+", "_", name).strip("_-")[:60] or "motor"


@one_at_a_time
def regress(
    motor: MotorLike,
    *,
    baseline: Place | None = None,
    update: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Regression:
    """Compare with the baseline in `baseline`/NAME, or with `update`, write it.

    `baseline` defaults to ./lookup_tables, and then to the one that ships for a bundled motor.
    `tolerance` is a share of I_max, of the rated torque and of the loss limit.
    """
    motor, tolerance = load_motor(motor), number("tolerance", tolerance, "", 0, 0.5)
    folder = Path(DEFAULT_FOLDER if baseline is None else baseline) / folder_name(motor.name)
    if update:
        return _update(motor, folder)
    if baseline is None and not folder.is_dir() and motor.name in bundled_motors():
        folder = Path(str(files("isc_opt.lookup_tables") / motor.name))
    if not folder.is_dir():
        raise InputError(f"no baseline in {folder}; write one with isc-opt regress --update")
    return _compare(motor, folder, tolerance)
