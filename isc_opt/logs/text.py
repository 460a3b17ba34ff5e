"""Delimited text in any common separator, decimal mark and encoding, behind any preamble."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from isc_opt._documents import guess_encoding
from isc_opt._errors import InputError
from isc_opt.logs.signals import looks_like_unit
from isc_opt.logs.source import Series, unique_names

_SEPARATORS = (";", "\t", ",", "|", " ")
_HEAD_BYTES, _BLOCK_BYTES = 1 << 18, 1 << 23
_LEAST_COLUMNS = 4
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null"}
_STEP_KEYS = ("increment", "sample interval", "sampling period", "delta_x", "dt")
_START_KEYS = ("start", "x0", "t0")


def _cells(line: str, separator: str) -> list[str]:
    line = line.replace("\0", "").strip(" \r\n")[: csv.field_size_limit()]
    return [
        c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _number(cell: str, decimal: str = ",") -> float | None:
    if decimal == "," and "," in cell and "." in cell:
        return None
    try:
        return float(cell.replace(decimal, ".").replace("\u2212", "-"))
    except ValueError:
        return None


def _is_data(cells: list[str]) -> bool:
    numbers = sum(_number(cell) is not None for cell in cells)
    return numbers >= max(_LEAST_COLUMNS, 0.6 * sum(map(bool, cells)))


class _Layout(NamedTuple):
    separator: str
    first: int  # index of the first line of numbers
    rows: list[list[str]]


def _find_layout(lines: list[str], label: str) -> _Layout:
    """The separator under which most lines are numbers."""
    found = []
    for separator in _SEPARATORS:
        rows = [_cells(line, separator) for line in lines]
        data = [k for k, row in enumerate(rows) if _is_data(row)]
        # One line of numbers may belong to the preamble.
        starts = [a for a, b in zip(data, data[2:], strict=False) if b - a <= 4]
        if starts:
            found.append((len(data), _Layout(separator, starts[0], rows)))
    if not found:
        raise InputError(f"{label}: found no rows with {_LEAST_COLUMNS} or more columns of numbers")
    return max(found, key=lambda item: item[0])[1]


class TextSource:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
        self._path, self._encoding = path, guess_encoding(head)
        lines = io.StringIO(head.decode(self._encoding, "replace"), newline=None).readlines()[:400]
        self._separator, self._first, rows = _find_layout(lines, str(path))
        data = [row for row in rows[self._first :] if _is_data(row)]
        commas = any(re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", c) for row in data for c in row)
        self._decimal = "," if commas else "."
        self._width = max(k for row in data for k, cell in enumerate(row) if cell) + 1

        # A header may be written as a comment, but a plain one comes first.
        above = [k for k in range(self._first) if sum(map(bool, rows[k])) >= _LEAST_COLUMNS]
        above = [k for k in above if not lines[k].startswith("#")] or above
        names, units = (rows[above[-1]] if above else []), []
        filled = [name for name in names if name]
        repetitive = len(set(filled)) <= 0.7 * len(filled)  # as units are, and names are not
        if len(above) > 1 and (
            repetitive or sum(map(looks_like_unit, filled)) >= 0.5 * len(filled)
        ):
            names, units = rows[above[-2]], names
        self._repeats = {lines[k].strip() for k in above[-2:]}
        stated = dict(zip(names, units, strict=False))
        stated |= {
            row[0]: row[1] for row in rows[: self._first] if len(row) > 1 and row[0] not in stated
        }
        self.timing = _timing({key.lower(): _number(value) for key, value in stated.items()})
        padded = [*(name.lstrip("#% ") for name in names), *[""] * self._width][: self._width]
        self.units = dict(zip(unique_names(padded), [*units, *[""] * self._width], strict=False))

    def _blocks(self, progress: Callable[[float], None]) -> Iterator[list[tuple[int, str]]]:
        size, number = self._path.stat().st_size, 0
        with (
            self._path.open("rb") as raw,
            io.TextIOWrapper(raw, self._encoding, "replace") as stream,
        ):
            while lines := stream.readlines(_BLOCK_BYTES):
                blank = ' \t\n\x1a"' + self._separator
                yield [
                    (k, line)
                    for k, line in enumerate(lines, start=number + 1)
                    if k > self._first and line[0] != "#" and line.strip(blank)
                    if line.strip() not in self._repeats
                ]
                number += len(lines)
                progress(raw.tell() / size)

    def _parse(self, block: list[tuple[int, str]], indexes: list[int]) -> Any:
        text = "".join(line for _, line in block)
        if self._decimal == "," and self._separator != "," and "." not in text:
            text = text.replace(",", ".")
        try:
            delimiter = None if self._separator == " " else self._separator
            return np.loadtxt(
                io.StringIO(text), delimiter=delimiter, usecols=indexes, quotechar='"', ndmin=2
            )
        except ValueError:
            return np.array([self._parse_slowly(*numbered, indexes) for numbered in block])

    def _parse_slowly(self, number: int, line: str, indexes: list[int]) -> list[float]:
        """For missing values and quoted decimal commas, and to name the cell that is wrong."""
        cells, values = _cells(line, self._separator), []
        for index in indexes:
            cell = cells[index] if index < len(cells) else ""
            value = math.nan if cell.lower() in _MISSING else _number(cell, self._decimal)
            if value is None:
                name = list(self.units)[index]
                raise InputError(
                    f"{self._path}, line {number}: {cell[:40]!r} in column {name!r} is not a number"
                )
            values.append(value)
        return values

    def read(self, wanted: dict[str, type], progress: Callable[[float], None]) -> dict[str, Series]:
        indexes = [list(self.units).index(name) for name in wanted]
        parts: dict[str, list[Any]] = {name: [] for name in wanted}
        for block in filter(None, self._blocks(progress)):
            rows = self._parse(block, indexes)
            if not block[-1][1].endswith("\n") and np.isnan(rows[-1]).any():
                rows = rows[:-1]  # the logger was stopped in the middle of a line
            with np.errstate(over="ignore"):
                for (name, kind), values in zip(wanted.items(), rows.T, strict=True):
                    parts[name].append(values.astype(kind))
        return {name: Series(np.concatenate(parts.pop(name))) for name in wanted}


def _timing(stated: dict[str, float | None]) -> tuple[float, float] | None:
    """Oscilloscopes give a start and an increment in place of a time column."""
    start, step = (
        next((stated[k] for k in keys if stated.get(k)), None) for keys in (_START_KEYS, _STEP_KEYS)
    )
    return (start or 0.0, step) if step else None
