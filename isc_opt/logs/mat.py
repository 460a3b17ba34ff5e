"""MATLAB files, version 5 and 7.3: arrays, structs, tables, dSPACE exports and timeseries."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from isc_opt._errors import InputError
from isc_opt.logs.source import Series, unique_names

_LEAST_SAMPLES = 20
_Channel = tuple[str, str, Series]  # name, unit, samples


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
        else:
            for key, item in fields.items():
                yield from _channels(f"{name}.{key}", item)


class MatSource:
    timing: tuple[float, float] | None = None

    def __init__(self, path: Path) -> None:
        from matio import load_from_mat

        try:
            found = [
                c
                for name, value in load_from_mat(str(path)).items()
                for c in _channels(name, value)
            ]
        except Exception as error:  # a damaged file fails in many ways
            raise InputError(f"{path}: cannot be read as a MAT file: {error}") from None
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
