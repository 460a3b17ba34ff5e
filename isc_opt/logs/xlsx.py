"""Excel workbooks: the sheet with the most rows of numbers, behind any preamble."""

from array import array
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from isc_opt._errors import InputError
from isc_opt.logs.header import HEAD_ROWS, LEAST_COLUMNS, cell_value, data_rows, read_header
from isc_opt.logs.source import Series, needing, reading


def _cells(row: tuple[Any, ...]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row]


class XlsxSource:
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._book() as book:
            heads = {s.title: [_cells(row) for row in islice(s.values, HEAD_ROWS)] for s in book}
        found = {title: data_rows(rows) for title, rows in heads.items()}
        if not any(found.values()):
            raise InputError(f"{path}: no sheet has {LEAST_COLUMNS} or more columns of numbers")
        self._sheet = max(found, key=lambda title: len(found[title]))
        self._first, self.units, self.timing = read_header(heads[self._sheet], found[self._sheet])

    @contextmanager
    def _book(self) -> Iterator[Any]:
        with needing(self._path, "xlsx"):
            from openpyxl import load_workbook
        # Given a name, openpyxl would go by its ending.
        with (
            reading(self._path, "an xlsx file"),
            self._path.open("rb") as stream,
            closing(load_workbook(stream, read_only=True, data_only=True)) as book,
        ):
            yield book

    def read(self, wanted: dict[str, type], progress: Callable[[float], None]) -> dict[str, Series]:
        columns = {name: (list(self.units).index(name), array("d")) for name in wanted}
        with self._book() as book:
            rows = book[self._sheet].iter_rows(
                min_row=self._first + 1, max_col=len(self.units), values_only=True
            )
            for number, cells in enumerate(map(_cells, rows), self._first + 1):
                for name, (index, values) in columns.items() if any(cells) else ():
                    if (value := cell_value(cells[index])) is None:
                        raise InputError(
                            f"{self._path}, row {number}: {cells[index][:40]!r} in column "
                            f"{name!r} is not a number"
                        )
                    values.append(value)
        return {name: Series(np.array(columns[name][1], kind)) for name, kind in wanted.items()}
