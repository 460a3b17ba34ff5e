"""A log of any format, as the signals that the estimator takes, in SI."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import InputError
from isc_opt._maths import Array, Vec, clarke
from isc_opt.logs.clock import check_clock
from isc_opt.logs.mat import MatSource
from isc_opt.logs.mdf import MdfSource
from isc_opt.logs.signals import check_signals, choose_columns, scale_to_si
from isc_opt.logs.source import Series, Source
from isc_opt.logs.text import TextSource
from isc_opt.machine.parameters import Motor

MAX_BYTES = 16 << 30
_PRECISE = ("t", "theta_e", "theta_m")  # they grow, so float32 would not do
_SPEED_SPAN = 16  # rows on either side, over which a missing speed is derived from the angle
_Signals = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Recording:
    """One row for each control period. A row's voltage acts from its time to the next row's."""

    t: Array  # s
    period: float  # s
    i: Vec  # A, alpha-beta
    i_sum: NDArray[Any]  # A, of the three phases; zero unless all three are logged
    u: Vec  # V, alpha-beta
    theta_e: Array  # rad
    omega_e: NDArray[Any]  # rad/s
    u_dc: NDArray[Any]  # V
    columns: dict[str, str]  # the column that each signal came from


def open_log(path: Path) -> Source:
    """Tell the format from the file's first bytes."""
    try:
        with path.open("rb") as stream:
            magic = stream.read(8)
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 30} GiB")
        if magic.startswith((b"MDF ", b"UnFinMF")):
            return MdfSource(path)
        return MatSource(path) if magic.startswith(b"MATLAB ") else TextSource(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _unwrapped(angle: Array) -> Array:
    """Like numpy.unwrap, but across missing values, and with few copies."""
    known = np.isfinite(angle)
    values = angle[known]
    if values.size:
        values[1:] -= math.tau * np.cumsum(np.rint(np.diff(values) / math.tau))
    angle[known] = values
    return angle


def _on_one_clock(series: dict[str, Series], timing: tuple[float, float] | None) -> _Signals:
    """Channels with clocks of their own are interpolated onto that of the currents."""
    lead = next(item for signal, item in series.items() if signal.startswith("i_"))
    t = series.pop("t").values if "t" in series else lead.t
    if t is None and timing is None:
        raise InputError("found no time column. Map it with --column t=NAME, or give --period")
    signals: _Signals = {"t": t if t is not None else np.zeros(0)}
    lead_clock = signals["t"]
    if timing is not None:
        signals["t"] = timing[0] + timing[1] * np.arange(len(lead.values))
    for signal in list(series):
        values, clock = series.pop(signal)
        if (
            clock is not None
            and len(clock) == len(values)
            and not np.array_equal(clock, lead_clock)
        ):
            if (
                signal[:2] in ("u_", "i_")
                and signal != "u_dc"
                and len(clock) < 0.9 * len(signals["t"])
            ):
                raise InputError(f"{signal} has a lower sample rate than the currents")
            values = np.interp(signals["t"], clock, values, np.nan, np.nan).astype(values.dtype)
        if len(values) != len(signals["t"]):
            raise InputError(
                f"{signal} has {len(values)} samples, and the time {len(signals['t'])}"
            )
        signals[signal] = values
    return signals


def _vector(signals: _Signals, x: str, theta_e: Array) -> Vec:
    """The alpha-beta vector of the currents (x = "i") or voltages, from whichever form is there."""
    if f"{x}_alpha" in signals:
        return Vec(signals.pop(f"{x}_alpha"), signals.pop(f"{x}_beta"))
    if f"{x}_d" in signals:
        rotor = Vec.unit(np.remainder(theta_e, math.tau).astype(np.float32))
        return Vec(signals.pop(f"{x}_d"), signals.pop(f"{x}_q")) * rotor
    phases = [signals.pop(f"{x}_{phase}", None) for phase in "abc"]
    known = [values for values in phases if values is not None]
    return clarke(*(-known[0] - known[1] if values is None else values for values in phases))


def _delayed(values: NDArray[Any], periods: float) -> NDArray[Any]:
    """The mean over each period of a held signal that acts later. Its start is not known."""
    whole, part = math.floor(periods), periods % 1
    late = np.roll(values, whole)
    late = late + part * (np.roll(late, 1) - late) if part else late
    late[: max(math.ceil(periods), 0)] = late[len(late) + min(whole, 0) :] = np.nan
    return late


def _speed(signals: _Signals, theta_e: Array, period: float, motor: Motor) -> NDArray[Any]:
    """The logged speed, which must match the angle, or else the angle's slope."""
    span = _SPEED_SPAN
    slope = ((theta_e[2 * span :] - theta_e[: -2 * span]) / (2 * span * period)).astype(np.float32)
    derived = np.pad(slope, span, mode="edge")
    if "omega_m" in signals:
        signals["omega_e"] = signals.pop("omega_m") * motor.pole_pairs
    if (logged := signals.pop("omega_e", None)) is None:
        return derived
    some = slice(None, None, len(logged) // 10_000 + 1)
    a, b = derived[some].astype(float), logged[some].astype(float)
    moving = np.isfinite(a + b) & (np.maximum(abs(a), abs(b)) > 0.05 * motor.omega_scale)
    if moving.mean() > 0.1 and not 0.9 < (ratio := np.median(b[moving] / (a[moving] + 1e-9))) < 1.1:
        raise InputError(
            f"the speed is {ratio:.3g} times the slope of the angle. Check their units (--unit "
            "theta_e=deg, omega_e=rpm), and map mechanical ones to theta_m or omega_m"
        )
    return logged


def read_log(
    path: Path,
    motor: Motor,
    *,
    columns: Mapping[str, str],
    units: Mapping[str, str],
    angle_offset: float,
    voltage_delay: float,
    period: float | None,
    progress: Callable[[float], None],
) -> Recording:
    """See `isc_opt.diagnose` for the options."""
    source = open_log(path)
    try:
        check_signals("unit", units)
        chosen = choose_columns(list(source.units), columns)
        if unused := set(units) - set(chosen):
            raise InputError(f"a unit is given for {min(unused)}, which is not used: {chosen}")
        scales = {s: scale_to_si(s, c, source.units[c], units.get(s)) for s, c in chosen.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    read = source.read(
        {c: np.float64 if s in _PRECISE else np.float32 for s, c in chosen.items()}, progress
    )
    series = {signal: read.pop(column) for signal, column in chosen.items()}
    try:
        with np.errstate(all="ignore"):  # what is not finite is flagged by the estimator
            for signal, (values, _) in series.items():
                values *= scales[signal]
                if signal.startswith("theta"):
                    _check_angle(values)
                    _unwrapped(values)
            timing = None if "t" in series else source.timing
            if period is not None:
                timing = float(series["t"].values[0]) if "t" in series else 0.0, period
            return _assemble(
                _on_one_clock(series, timing), motor, angle_offset, voltage_delay, chosen
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_angle(angle: Array) -> None:
    jumps = np.abs(np.diff(angle[:200_000]))
    if np.any((jumps > 300) & (jumps < 361)):
        raise InputError("the angle wraps at 360, so it is in degrees: give --unit theta_e=deg")


def _assemble(
    signals: _Signals,
    motor: Motor,
    angle_offset: float,
    voltage_delay: float,
    chosen: dict[str, str],
) -> Recording:
    t = signals.pop("t")
    rows, period = check_clock(t, motor.t_s)
    if "sin" in signals:
        theta_e = _unwrapped(np.arctan2(signals.pop("sin"), signals.pop("cos")).astype(float))
    elif "theta_m" in signals:
        theta_e = signals.pop("theta_m") * motor.pole_pairs
    else:
        theta_e = signals.pop("theta_e")
    theta_e += angle_offset
    omega_e = _speed(signals, theta_e, period / rows, motor)
    phases = [signals[name] for name in ("i_a", "i_b", "i_c") if name in signals]
    i_sum = np.sum(phases, axis=0) if len(phases) == 3 else np.broadcast_to(0.0, len(t))
    del phases  # a long log's columns are freed as they are used
    i, u = _vector(signals, "i", theta_e), _vector(signals, "u", theta_e)
    # Of a faster log, the controller would see one sample of the current, and the mean voltage.
    kept = slice(0, len(t) // rows * rows, rows)
    means = (v[: kept.stop].reshape(-1, rows).mean(axis=1) for v in (u.re, u.im))
    return Recording(
        t=t[kept],
        period=period,
        i=Vec(i.re[kept], i.im[kept]),
        i_sum=i_sum[kept],
        u=Vec(*(_delayed(values, voltage_delay) for values in means)),
        theta_e=theta_e[kept],
        omega_e=omega_e[kept],
        u_dc=signals.get("u_dc", np.broadcast_to(motor.u_dc, len(t)))[kept],
        columns=chosen,
    )
