"""National Instruments TDMS files, whose waveforms state their start and increment."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from isc_opt.logs.source import Series, as_numbers, needing, reading, unique_names


class TdmsSource:
    timing: tuple[float, float] | None = None

    def __init__(self, path: Path) -> None:
        with needing(path, "tdms"):
            from nptdms import TdmsFile
        self._path, self._open = path, TdmsFile.open
        with reading(path, "a TDMS file"), self._open(path) as file:
            found = [channel for group in file.groups() for channel in group.channels()]
        channels = dict(zip(unique_names([channel.name for channel in found]), found, strict=True))
        self.units = {n: str(c.properties.get("unit_string", "")) for n, c in channels.items()}
        self._places = {n: (c.group_name, c.name) for n, c in channels.items()}

    def read(self, wanted: dict[str, type], progress: Callable[[float], None]) -> dict[str, Series]:
        series: dict[str, Series] = {}
        clocks = {}
        with reading(self._path, "a TDMS file"), self._open(self._path) as file:
            for name, kind in wanted.items():
                group, own_name = self._places[name]
                channel = file[group][own_name]
                start, step = (
                    channel.properties.get(f"wf_{k}") for k in ("start_offset", "increment")
                )
                # LabVIEW writes an increment of 1 for an array that has no time.
                if step and step != 1 and (start, step, len(channel)) not in clocks:
                    clocks[start, step, len(channel)] = (start or 0.0) + step * np.arange(
                        len(channel)
                    )
                values = as_numbers(channel[:], kind, f"{self._path}: the channel {name!r}")
                series[name] = Series(values, clocks.get((start, step, len(channel))))
                progress(len(series) / len(wanted))
        return series
