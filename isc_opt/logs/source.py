"""What every log format provides."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from isc_opt._maths import Array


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
    return [
        f"column {n}" if not name else f"{name} #{n}" if names.count(name) > 1 else name
        for n, name in enumerate(names, start=1)
    ]
