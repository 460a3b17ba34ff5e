"""ASAM MDF files, whose channel groups each have a clock of their own."""

import gc
import io
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array
from isc_opt.logs.source import Series, as_numbers, needing, reading, unique_names


def _unit(channel: Any) -> str:
    """MDF 3 keeps the unit in the conversion, and MDF 4 may."""
    return str(channel.unit or getattr(channel.conversion, "unit", "") or "")


class MdfSource:
    timing: tuple[float, float] | None = None

    def __init__(self, path: Path) -> None:
        self._path = path
        found = self._with_file(
            lambda file: [
                (channel.name, _unit(channel), (group, index))
                for group, holder in enumerate(file.groups)
                for index, channel in enumerate(holder.channels)
                if file.masters_db.get(group) != index
            ]
        )
        names = unique_names([name for name, _, _ in found])
        self.units = {name: unit for name, (_, unit, _) in zip(names, found, strict=True)}
        self._places = {name: place for name, (_, _, place) in zip(names, found, strict=True)}

    def _with_file(self, use: Callable[[Any], Any]) -> Any:
        with needing(self._path, "mdf"):
            from asammdf import MDF
        with _quietly():
            try:
                with reading(self._path, "an MDF file"), MDF(self._path) as file:
                    return use(file)
            except InputError as error:
                message = str(error)
            gc.collect()  # a file that failed to open complains again when it is collected
        raise InputError(message)

    def read(self, wanted: dict[str, type], progress: Callable[[float], None]) -> dict[str, Series]:
        series: dict[str, Series] = {}
        clocks: dict[int, Array] = {}

        def read_each(file: Any) -> None:
            for name, kind in wanted.items():
                group, index = self._places[name]
                signal = file.get(group=group, index=index, ignore_invalidation_bits=True)
                values = as_numbers(signal.samples, kind, f"{self._path}: the channel {name!r}")
                if signal.invalidation_bits is not None:
                    values[np.asarray(signal.invalidation_bits, dtype=bool)] = np.nan
                series[name] = Series(values, clocks.setdefault(group, signal.timestamps))
                progress(len(series) / len(wanted))

        self._with_file(read_each)
        return series


@contextmanager
def _quietly() -> Iterator[None]:
    """asammdf prints and logs the tracebacks of a damaged file, besides raising an error."""
    logger, hook = logging.getLogger("asammdf"), sys.unraisablehook
    was_disabled, logger.disabled, sys.unraisablehook = logger.disabled, True, lambda _: None
    try:
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        logger.disabled, sys.unraisablehook = was_disabled, hook
