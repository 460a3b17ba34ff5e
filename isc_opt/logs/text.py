"""Delimited text in any common separator, decimal mark and encoding, behind any preamble."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from isc_opt._documents import guess_encoding
from isc_opt._errors import InputError
from isc_opt.logs.header import HEAD_ROWS, LEAST_COLUMNS, cell_value, data_rows, read_header
from isc_opt.logs.source import Series

_SEPARATORS = (";", "\t", ",", "|", " ")
_HEAD_BYTES, _BLOCK_BYTES = 1 << 18, 1 << 22


def _cells(line: str, separator: str) -> list[str]:
    line = line.replace("\0", "").strip(" \r\n")[: csv.field_size_limit()]
    return [
        c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


class TextSource:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
        self._path, self._encoding = path, guess_encoding(head)
        text = io.StringIO(head.decode(self._encoding, "replace"), newline=None)
        lines = text.readlines()[:HEAD_ROWS]
        tables = {mark: [_cells(line, mark) for line in lines] for mark in _SEPARATORS}
        found = {mark: data_rows(rows) for mark, rows in tables.items()}
        self._separator = max(found, key=lambda mark: len(found[mark]))
        rows, data = tables[self._separator], found[self._separator]
        if not data:
            raise InputError(
                f"{path}: found no rows with {LEAST_COLUMNS} or more columns of numbers"
            )
        commas = any(re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", c) for k in data for c in rows[k])
        self._decimal = "," if commas else "."
        self._first, self.units, self.timing = read_header(rows, data)
        # A logger may repeat its header, or its whole preamble with other values.
        self._repeats = {line.strip() for line in lines[: self._first]}
        self._labels = {row[0] for row in rows[: self._first] if row and cell_value(row[0]) is None}

    def _blocks(self, progress: Callable[[float], None]) -> Iterator[tuple[int, list[str]]]:
        """Lines of data, with the number of the first. Only the very last may be cut short."""
        size, number, rest, padded = self._path.stat().st_size, 0, "", False
        with (
            self._path.open("rb") as raw,
            io.TextIOWrapper(raw, self._encoding, "replace") as stream,
        ):
            while block := stream.read(_BLOCK_BYTES):
                # A logger that lost power leaves zeros where its file was set aside.
                padded = block.endswith("\0")
                *lines, rest = (rest + block.rstrip("\0")).split("\n")
                if len(rest) > _BLOCK_BYTES:
                    raise InputError(f"{self._path}, line {number + len(lines) + 1}: it has no end")
                skipped = max(self._first - number, 0)
                yield number + skipped + 1, lines[skipped:]
                number += len(lines)
                progress(raw.tell() / size)
        if not padded and len(_cells(rest, self._separator)) >= len(self.units):
            yield number + 1, [rest]

    def _holds_data(self, line: str) -> bool:
        if not line.strip(' \t\0\x1a"' + self._separator) or line.strip() in self._repeats:
            return False
        return line[0] != "#" and line.partition(self._separator)[0].strip('" ') not in self._labels

    def _parse_quickly(self, lines: list[str], indexes: list[int]) -> Any:
        """None unless every line is plain numbers."""
        if not any(line.strip()[:1] not in ("", "#") for line in lines):
            return np.empty((0, len(indexes)))
        if (
            self._decimal == ","
            and self._separator != ","
            and "." not in (text := "\n".join(lines))
        ):
            lines = text.replace(",", ".").split("\n")
        delimiter = None if self._separator == " " else self._separator
        try:
            return np.loadtxt(lines, delimiter=delimiter, usecols=indexes, quotechar='"', ndmin=2)
        except ValueError:
            return None

    def _parse(self, first: int, lines: list[str], indexes: list[int]) -> Any:
        if (rows := self._parse_quickly(lines, indexes)) is not None:
            return rows
        block = [(k, line) for k, line in enumerate(lines, first) if self._holds_data(line)]
        if (rows := self._parse_quickly([line for _, line in block], indexes)) is not None:
            return rows
        return np.array([self._parse_slowly(*numbered, indexes) for numbered in block])

    def _parse_slowly(self, number: int, line: str, indexes: list[int]) -> list[float]:
        """For missing values and quoted decimal commas, and to name the cell that is wrong."""
        cells, values = _cells(line, self._separator), []
        for index in indexes:
            cell = cells[index] if index < len(cells) else ""
            if (value := cell_value(cell, self._decimal)) is None:
                name = list(self.units)[index]
                raise InputError(
                    f"{self._path}, line {number}: {cell[:40]!r} in column {name!r} is not a number"
                )
            values.append(value)
        return values

    def read(self, wanted: dict[str, type], progress: Callable[[float], None]) -> dict[str, Series]:
        indexes = [list(self.units).index(name) for name in wanted]
        parts: dict[str, list[Any]] = {name: [] for name in wanted}
        for first, lines in self._blocks(progress):
            rows = self._parse(first, lines, indexes)
            with np.errstate(over="ignore"):
                for (name, kind), values in zip(wanted.items(), rows.T, strict=True):
                    parts[name].append(values.astype(kind))
        return {name: Series(np.concatenate(parts.pop(name))) for name in wanted}
