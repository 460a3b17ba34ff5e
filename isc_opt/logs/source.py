"""What every log format provides."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import InputError
from isc_opt._maths import Array

_START_KEYS = ("start", "x0", "t0", "tstart", "hoffset")
_STEP_KEYS = (
    "increment",
    "sample interval",
    "sampling period",
    "delta_x",
    "dt",
    "tinterval",
    "hresolution",
)
_RATE_KEYS = ("samplerate", "sample rate", "sampling rate")


class Series(NamedTuple):
    values: NDArray[Any]
    t: Array | None = None  # s, where the channel has a clock of its own


class Source(Protocol):
    units: dict[str, str]  # by column name, in file order; "" where the file states none
    timing: tuple[float, float] | None  # start and step, s, where the file states them

    def read(self, wanted: dict[str, type], progress: Callable[[float], None]) -> dict[str, Series]:
        """The columns, each in the given float type, which is what bounds the memory."""


def unique_names(names: list[str]) -> list[str]:
    """Number the empty and the repeated names, so that each column can be chosen."""
    counts = Counter(names)
    return [
        f"column {n}" if not name else f"{name} #{n}" if counts[name] > 1 else name
        for n, name in enumerate(names, start=1)
    ]


def stated_timing(stated: Mapping[str, float | None]) -> tuple[float, float] | None:
    """Oscilloscopes give a start and an increment, or a rate, in place of a time column."""
    known = {key.lower(): value for key, value in stated.items() if value and np.isfinite(value)}
    start, step, rate = (
        next((known[key] for key in keys if key in known), 0.0)
        for keys in (_START_KEYS, _STEP_KEYS, _RATE_KEYS)
    )
    return (start, step or 1 / rate) if step or rate else None


def as_numbers(values: Any, kind: type, what: str) -> NDArray[Any]:
    """A copy in a float type. Dates and durations become seconds, the former from their first."""
    try:
        dated = getattr(getattr(values, "dtype", None), "kind", "") == "M"
        array = np.asarray(values, "datetime64[ns]" if dated else None)
        if array.dtype.kind in "mM":
            array = (array - array[:1] if dated else array) / np.timedelta64(1, "s")
        if array.ndim == 1 and array.dtype.kind in "fiuO":
            return array.astype(kind)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} does not hold one number for each sample")


@contextmanager
def needing(path: Path, extra: str) -> Iterator[None]:
    """Around the import of a format's library."""
    try:
        yield
    except ImportError:
        raise InputError(
            f'{path}: this format needs the extra {extra!r}: pip install "isc-opt[{extra}]"'
        ) from None


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Around a format's library, which fails in many ways on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{str(error) or type(error).__name__:.200}"
        raise InputError(f"{path}: cannot be read as {what}; is it damaged? {cause}") from None
