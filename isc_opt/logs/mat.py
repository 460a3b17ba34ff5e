"""MATLAB files, version 4 to 7.3: arrays, structs, tables, timeseries, dSPACE and Simulink logs."""

import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from isc_opt.logs.source import Series, reading, stated_timing, unique_names

_LEAST_SAMPLES = 20
_Channel = tuple[str, str, Series]  # name, unit, samples


def is_version_4(head: bytes) -> bool:
    """It has no signature. It starts with a type, a size, a flag and the length of a name."""
    if len(head) < 20:
        return False
    return any(
        kind % 1000 < 53 and kind // 1000 == big and imaginary < 2 and 1 < name_length < 65
        for big, order in enumerate("<>")
        for kind, _, _, imaginary, name_length in [struct.unpack(f"{order}5I", head[:20])]
    )


def _records(value: Any) -> list[dict[str, Any]]:
    """A struct array or an object, as a list of its elements' fields."""
    if isinstance(properties := getattr(value, "properties", None), dict):
        return [properties]
    if hasattr(value, "columns"):  # a table
        return [{str(name): np.asarray(value[name]) for name in value.columns}]
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [{name: item[name] for name in value.dtype.names} for item in value.ravel()]
    return []


def _text(value: Any) -> str:
    return "".join(map(str, np.ravel(value))).strip() if value is not None else ""


def _split(name: str, unit: str, values: Any, t: Any = None) -> Iterator[_Channel]:
    """One channel for a vector, and NAME[1], NAME[2] ... for the columns of a matrix."""
    array = np.squeeze(values) if isinstance(values, np.ndarray) else np.empty(0)
    if (
        array.dtype.kind not in "fiu"
        or array.ndim not in (1, 2)
        or max(array.shape) < _LEAST_SAMPLES
    ):
        return
    clock = None if t is None else np.ravel(t).astype(float)
    if array.ndim == 1:
        yield name, unit, Series(array, clock)
    else:
        for number, values in enumerate(array.T if len(array) > len(array.T) else array, start=1):
            yield f"{name}[{number}]", unit, Series(values, clock)


def _timeseries_clock(fields: dict[str, Any]) -> Any:
    """A timeseries holds its times, or only their start and increment."""
    for holder in (fields, *_records(fields.get("TimeInfo"))):
        if np.size(holder.get("Time_", [])) > 1:
            return holder["Time_"]
        if all(np.size(holder.get(key, [])) == 1 for key in ("Start_", "Increment_", "Length")):
            start, step, length = (
                np.ravel(holder[k])[0] for k in ("Start_", "Increment_", "Length")
            )
            return start + step * np.arange(int(length))
    return None


def _channels(name: str, value: Any) -> Iterator[_Channel]:
    yield from _split(name, "", value)
    for fields in _records(value):
        if "Data_" in fields:
            yield from _split(name, "", fields["Data_"], _timeseries_clock(fields))
        elif (axes := _records(fields.get("X"))) and (signals := _records(fields.get("Y"))):
            for signal in signals:
                axis = axes[int(np.ravel(signal.get("XIndex", 1))[0]) - 1]
                label, unit = _text(signal.get("Name")), _text(signal.get("Unit"))
                yield from _split(label, unit, signal.get("Data"), axis.get("Data"))
        elif "time" in fields and (signals := _records(fields.get("signals"))):
            clock = fields["time"] if np.size(fields["time"]) else None
            for number, signal in enumerate(signals, start=1):
                label = _text(signal.get("label")).strip("<>")
                own = name if len(signals) == 1 else f"{name}.signal{number}"
                yield from _split(label or own, "", signal.get("values"), clock)
        else:
            for key, item in fields.items():
                yield from _channels(f"{name}.{key}", item)


class MatSource:
    def __init__(self, path: Path) -> None:
        from matio import load_from_mat
        from scipy.io import loadmat

        with reading(path, "a MAT file"), path.open("rb") as stream:
            old = is_version_4(stream.read(20))
            variables = loadmat(stream) if old else load_from_mat(str(path))
            found = [c for name, value in variables.items() for c in _channels(name, value)]
        self.timing = stated_timing(
            {
                name: float(value.item())
                for name, value in variables.items()
                if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "fiu"
            }
        )
        names = unique_names([name for name, _, _ in found])
        self.units = {name: unit for name, (_, unit, _) in zip(names, found, strict=True)}
        self._series = {name: series for name, (_, _, series) in zip(names, found, strict=True)}

    def read(self, wanted: dict[str, type], progress: Callable[[float], None]) -> dict[str, Series]:
        chosen = {name: self._series.pop(name) for name in wanted}
        self._series.clear()
        return {
            name: Series(chosen[name].values.astype(kind), chosen.pop(name).t)
            for name, kind in wanted.items()
        }
