"""A log of any format, as named signals in SI on the clock of its currents."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import InputError
from isc_opt._maths import Array
from isc_opt.logs.mat import MatSource, is_version_4
from isc_opt.logs.mdf import MdfSource
from isc_opt.logs.memory import MemorySource
from isc_opt.logs.remarks import Remarks
from isc_opt.logs.signals import check_signals, choose_columns, scale_to_si, stated_unit
from isc_opt.logs.source import Series, Source
from isc_opt.logs.tdms import TdmsSource
from isc_opt.logs.text import TextSource
from isc_opt.logs.xlsx import XlsxSource

MAX_BYTES = 16 << 30
_PRECISE = ("t", "theta_e", "theta_m")  # they grow, so float32 would not do
_SLOW = ("u_dc", "omega_e", "omega_m")
_FORMATS: dict[bytes, Callable[[Path], Source]] = {
    b"MDF ": MdfSource,
    b"UnFinMF": MdfSource,
    b"MATLAB ": MatSource,
    b"TDSm": TdmsSource,
    b"PK\x03\x04": XlsxSource,
}


class Channels(NamedTuple):
    series: dict[str, Series]  # by signal, in the file's units
    scales: dict[str, float]  # to SI
    columns: dict[str, str]
    with_unit: set[str]  # the signals whose unit the file or the user states
    timing: tuple[float, float] | None  # start and step, s, which replace the rows' times


def label_of(log: Any) -> str:
    return str(log) if isinstance(log, str | PathLike) else "log"


def open_log(path: Path) -> Source:
    """Tell the format from the file's first bytes."""
    try:
        with path.open("rb") as stream:
            magic = stream.read(20)
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 30} GiB")
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path}: the old xls format is not read; save it as xlsx or CSV")
        other = MatSource if is_version_4(magic) else TextSource
        return next((kind for start, kind in _FORMATS.items() if magic.startswith(start)), other)(
            path
        )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_channels(
    log: Any,
    columns: Mapping[str, str],
    units: Mapping[str, str],
    period: float | None,
    progress: Callable[[float], None],
    remarks: Remarks,
) -> Channels:
    source = open_log(Path(log)) if isinstance(log, str | PathLike) else MemorySource(log)
    try:
        check_signals("unit", units)
        chosen = choose_columns(list(source.units), columns)
        if unused := set(units) - set(chosen):
            raise InputError(f"a unit is given for {min(unused)}, which is not used: {chosen}")
        scales = {s: scale_to_si(s, c, source.units[c], units.get(s)) for s, c in chosen.items()}
    except InputError as error:
        raise InputError(f"{label_of(log)}: {error}") from None
    read = source.read(
        {c: np.float64 if s in _PRECISE else np.float32 for s, c in chosen.items()}, progress
    )
    series = {signal: read.pop(column) for signal, column in chosen.items()}
    for signal, (values, _) in list(series.items()):
        values[abs(values) > 1e30] = np.nan  # an oscilloscope's mark for "out of range"
        if np.isnan(values).all() and not (signal == "t" and period):
            empty = f"{chosen.pop(signal)!r}, for {signal}, holds no values"
            if signal not in _SLOW:
                raise InputError(f"{label_of(log)}: {empty}")
            remarks.notes.append(f"{empty}, and was left out.")
            del series[signal]
    timing = None if "t" in series else source.timing
    if period is not None:
        timing = (
            np.nan_to_num(series["t"].values[0]) * scales["t"] if "t" in series else 0.0,
            period,
        )
    with_unit = {s for s, c in chosen.items() if s in units or stated_unit(s, c, source.units[c])}
    return Channels(series, scales, chosen, with_unit, timing)


class Rows:
    """The times of the currents, onto which channels with clocks of their own are interpolated."""

    def __init__(self, channels: Channels) -> None:
        series, timing = channels.series, channels.timing
        lead = next(item for signal, item in series.items() if signal.startswith("i_"))
        t: Any
        logged = series.pop("t").values * channels.scales["t"] if "t" in series else lead.t
        if timing is not None:
            t = timing[0] + timing[1] * np.arange(len(lead.values))
        elif (t := logged) is None:
            raise InputError("found no time column. Map it with --column t=NAME, or give --period")
        self.t: Array = t
        self._own = next(clock for clock in (lead.t, logged, t) if clock is not None)

    def align(self, signal: str, series: Series) -> NDArray[Any]:
        values, clock = series
        if clock is not None and len(clock) == len(values) and not np.array_equal(clock, self._own):
            if signal in _SLOW:  # it holds before its first sample and after its last
                known = np.isfinite(values)
                return np.interp(self._own, clock[known], values[known]).astype(values.dtype)
            if signal.startswith(("u_", "i_", "duty_")) and len(clock) < 0.9 * len(self.t):
                raise InputError(f"{signal} has a lower sample rate than the currents")
            return np.interp(self._own, clock, values, np.nan, np.nan).astype(values.dtype)
        if len(values) != len(self.t):
            raise InputError(f"{signal} has {len(values)} samples, and the time {len(self.t)}")
        if signal in _SLOW and (empty := np.isnan(values)).any():  # a table's slow channel
            values[empty] = np.interp(self.t[empty], self.t[~empty], values[~empty])
        return values
