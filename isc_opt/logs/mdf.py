"""ASAM MDF files, whose channel groups each have a clock of their own."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array
from isc_opt.logs.source import Series, unique_names


class MdfSource:
    timing: tuple[float, float] | None = None

    def __init__(self, path: Path) -> None:
        try:
            from asammdf import MDF
        except ImportError:
            raise InputError(
                f"{path}: MDF files need the extra 'mdf': pip install asammdf"
            ) from None
        self._path, self._open = path, MDF
        try:
            with MDF(path) as file:
                found = [
                    (channel.name, channel.unit, (group, index))
                    for group, holder in enumerate(file.groups)
                    for index, channel in enumerate(holder.channels)
                    if file.masters_db.get(group) != index
                ]
        except Exception as error:  # a damaged file fails in many ways
            raise InputError(f"{path}: cannot be read as an MDF file: {error}") from None
        names = unique_names([name for name, _, _ in found])
        self.units = {name: unit for name, (_, unit, _) in zip(names, found, strict=True)}
        self._places = {name: place for name, (_, _, place) in zip(names, found, strict=True)}

    def read(self, wanted: dict[str, type], progress: Callable[[float], None]) -> dict[str, Series]:
        series: dict[str, Series] = {}
        clocks: dict[int, Array] = {}
        with self._open(self._path) as file:
            for name, kind in wanted.items():
                group, index = self._places[name]
                signal = file.get(group=group, index=index, ignore_invalidation_bits=True)
                if signal.samples.dtype.kind not in "fiu" or signal.samples.ndim != 1:
                    raise InputError(f"{self._path}: the channel {name!r} does not hold numbers")
                values = signal.samples.astype(kind)
                if signal.invalidation_bits is not None:
                    values[np.asarray(signal.invalidation_bits, dtype=bool)] = np.nan
                series[name] = Series(values, clocks.setdefault(group, signal.timestamps))
                progress(len(series) / len(wanted))
        return series
