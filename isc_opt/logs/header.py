"""Where a table's numbers start, and the names, units and timing that stand above them."""

import math
from collections import Counter
from typing import NamedTuple

from isc_opt.logs.signals import looks_like_unit
from isc_opt.logs.source import stated_timing, unique_names

LEAST_COLUMNS = 4
HEAD_ROWS = 400
_RUN = 8  # rows of numbers, unbroken by text, that no preamble has
# What instruments write for no value, or for one out of range.
_MISSING = {
    "",
    "-",
    "--",
    "---",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "#div/0!",
    "#num!",
    "#value!",
}
_OUT_OF_RANGE = {"∞", "over", "overload", "ovf", "ol", "1.#inf", "1.#ind", "1.#qnan", "nan(ind)"}
_NAME_KEYS = ("tracename", "trace name", "channel name", "signal name")
_UNIT_KEYS = ("vunit", "vertical units", "vertical unit", "y_unit_label", "unit", "units")


class Header(NamedTuple):
    first: int  # index of the first row of numbers
    units: dict[str, str]  # by name, for each column in order
    timing: tuple[float, float] | None


def cell_value(cell: str, decimal: str = ",") -> float | None:
    """NaN for a missing value, and None for text."""
    if decimal == "," and "," in cell and "." in cell:
        return None
    cell = cell.replace("\u2212", "-")
    try:
        return float(cell.replace(decimal, "."))
    except ValueError:
        missing = cell.lower() in _MISSING or cell.lower().lstrip("+-") in _OUT_OF_RANGE
        return math.nan if missing else None


def is_data(cells: list[str]) -> bool:
    values = [value for cell in cells if cell and (value := cell_value(cell)) is not None]
    enough = len(values) >= max(LEAST_COLUMNS, 0.6 * sum(map(bool, cells)))
    return enough and not all(map(math.isnan, values))


def data_rows(rows: list[list[str]]) -> list[int]:
    """The rows of numbers below the preamble, whose own numbers stand behind a label."""
    data = [k for k, row in enumerate(rows) if is_data(row)]
    labelled = {k for k in data if cell_value(rows[k][0]) is None}
    if 2 * len(labelled) < len(data):
        data = [k for k in data if k not in labelled]
    text = {k for k, row in enumerate(rows) if any(row)} - set(data)
    for run in (_RUN, 3):
        for place, (start, end) in enumerate(zip(data, data[run - 1 :], strict=False)):
            if text.isdisjoint(range(start, end)):
                return data[place:]
    return []


def _looks_like_names(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    # Units and settings repeat, and names do not.
    varied = max(Counter(filled).values()) <= 0.5 * len(filled) < len(set(filled))
    return varied and sum(map(looks_like_unit, filled)) < 0.5 * len(filled)


def read_header(rows: list[list[str]], data: list[int]) -> Header:
    above = [row for row in rows[: data[0]] if sum(map(bool, row)) >= LEAST_COLUMNS]
    above = [row for row in above if not is_data(row)]
    # A header may be written as a comment, but a plain one comes first.
    above = [row for row in above if not row[0].startswith("#")] or above
    keyed = {row[0].lower(): row for row in above if row.count(row[0]) == 1}
    names, units = (above[-1] if above else []), []
    if names and not _looks_like_names(names):
        if listed := next((keyed[key] for key in _NAME_KEYS if key in keyed), None):
            names = ["t", *listed[1:]]
        elif len(above) > 1:
            names, units = above[-2], names
    stated = dict(zip(names, units, strict=False))
    stated |= {row[0]: row[1] for row in rows[: data[0]] if row[1:] and row[0] not in stated}
    if listed := next((keyed[key] for key in _UNIT_KEYS if key in keyed), None):
        units = ["", *listed[1:]]

    width = max(k for row in data for k, cell in enumerate(rows[row]) if cell) + 1
    names = [*(name.lstrip("#% ") for name in names), *[""] * width][:width]
    if not any(rows[row][0] for row in data):
        names[0] = ""  # it only held the preamble's labels
    return Header(
        data[0],
        dict(zip(unique_names(names), [*units, *[""] * width], strict=False)),
        stated_timing({key: cell_value(value) for key, value in stated.items()}),
    )
