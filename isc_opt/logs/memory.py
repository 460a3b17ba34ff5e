"""A log that is already in memory: a mapping of arrays, a data frame or a structured array."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from isc_opt._errors import InputError
from isc_opt.logs.signals import candidates
from isc_opt.logs.source import Series, as_numbers, unique_names


def _columns(log: Any) -> list[tuple[str, Any]]:
    if isinstance(log, Mapping) or (hasattr(log, "columns") and hasattr(log, "items")):
        return [(str(name), values) for name, values in log.items()]
    names = getattr(getattr(log, "dtype", None), "names", None) or getattr(log, "columns", None)
    if names is None:
        raise InputError(
            f"log must be a path, a mapping of arrays or a data frame, got {type(log).__name__}"
        )
    return [(str(name), log[name]) for name in names]


class MemorySource:
    timing: tuple[float, float] | None = None

    def __init__(self, log: Any) -> None:
        found = []
        for name, values in _columns(log):
            if isinstance(values, np.ndarray) and values.ndim == 2:
                parts = values.T if len(values) > len(values.T) else values
                found += [
                    (f"{name}[{k}]" if len(parts) > 1 else name, part)
                    for k, part in enumerate(parts, start=1)
                ]
            else:
                found.append((name, values))
        # A data frame may have its time as its index. Whole numbers without a name count rows.
        index: Any = getattr(log, "index", None)
        timed = hasattr(index, "name") and (index.name or index.dtype.kind in "fmM")
        if timed and not candidates("t", [name for name, _ in found]):
            found.append((str(index.name or "t"), index))
        names = unique_names([name for name, _ in found])
        self._values = {name: values for name, (_, values) in zip(names, found, strict=True)}
        self.units = dict.fromkeys(names, "")

    def read(self, wanted: dict[str, type], progress: Callable[[float], None]) -> dict[str, Series]:
        return {
            name: Series(as_numbers(self._values[name], kind, f"log: the column {name!r}"))
            for name, kind in wanted.items()
        }
