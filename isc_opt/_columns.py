"""Results as named arrays, for scripts and notebooks."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas


class Columns(Mapping[str, NDArray[Any]]):
    """NumPy arrays of one shape. Read one as `columns["torque"]` or as `columns.torque`."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], units: Mapping[str, str]) -> None:
        self._arrays = dict(arrays)
        self.units = {name: units.get(name, "1") for name in arrays}  # "1" where there is none

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[name]

    def __getattr__(self, name: str) -> NDArray[Any]:
        arrays = vars(self).get("_arrays", {})  # pickle asks before there are any
        if name not in arrays:
            raise AttributeError(f"no column {name!r}; there are {', '.join(arrays)}")
        return arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        return f"Columns of shape {self.shape}: {', '.join(self)}"

    @property
    def shape(self) -> tuple[int, ...]:
        """Of each array."""
        return next(iter(self._arrays.values())).shape

    def to_frame(self) -> "pandas.DataFrame":
        """A copy with a row for each element, the last axis running fastest."""
        import pandas  # slow to import

        frame = pandas.DataFrame({name: array.ravel() for name, array in self.items()})
        frame.attrs["units"] = dict(self.units)
        return frame
