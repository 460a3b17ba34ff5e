"""The named arrays in a flux map's file: CSV, xlsx, NPZ or MAT. Errors are ValueErrors."""

import csv
import io
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from isc_opt._documents import decode

MAX_BYTES = 64 << 20
QUANTITIES = ("i_d", "i_q", "psi_d", "psi_q")
_NAMES = {
    "i": r"(?:i|current)s?",
    "psi": r"(?:psi|ψ|lambda|λ|lam|flux(?:linkage)?|f)s?",
}
_SUFFIX = r"(?:vec|map|grid|axis|data|table)?(?P<unit>(?:[mk]?(?:a|wb|vs)|rms|peak|pk)*)"
_MISSING = ("", "nan", "na", "n/a", "#n/a", "-")

Named = list[tuple[str, Any]]
_Rows = list[list[Any]]


def recognise(label: object) -> tuple[str, str] | None:
    """The quantity that a label such as "Psi_d (mWb RMS)" names, and what follows the name.

    The quantities are QUANTITIES, and i_dq and psi_dq for complex arrays.
    """
    name, *remark = re.split(r"[(\[/]", str(label).lower(), maxsplit=1)
    for kind, pattern in _NAMES.items():
        if found := re.fullmatch(
            rf"{pattern}(?P<axis>dq|d|q)s?{_SUFFIX}", re.sub(r"[\W_]", "", name)
        ):
            return f"{kind}_{found['axis']}", found["unit"] + re.sub(r"[\W_]", "", "".join(remark))
    return None


def _number(cell: object) -> float | None:
    """NaN for a missing value, and None for text."""
    text = "" if cell is None else str(cell).strip().replace("\u2212", "-")
    try:
        return np.nan if text.lower() in _MISSING else float(text.replace(",", "."))
    except ValueError:
        return None


def _is_value(cell: object) -> bool:
    return (value := _number(cell)) is not None and not np.isnan(value)


def _values(rows: _Rows, lines: Iterable[int], columns: Sequence[int]) -> Any:
    table = []
    for line in lines:
        cells = [rows[line][k] if k < len(rows[line]) else None for k in columns]
        table.append([_number(cell) for cell in cells])
        if None in table[-1]:
            raise ValueError(
                f"row {line + 1}: {cells[table[-1].index(None)]!r:.40} is not a number"
            )
    return np.array(table, dtype=float).reshape(-1, len(columns))


def _long(rows: _Rows) -> Named:
    """A column for each quantity, under a header that a row of units may follow."""
    for line, row in enumerate(rows[:100]):
        labels = {k: str(cell) for k, cell in enumerate(row) if recognise(cell)}
        if len(labels) >= 3:
            below = rows[line + 1] if line + 1 < len(rows) else []
            if all(k < len(below) and _number(below[k]) is None for k in labels):
                labels, line = {k: f"{name} ({below[k]})" for k, name in labels.items()}, line + 1
            table = _values(rows, range(line + 1, len(rows)), list(labels))
            return list(zip(labels.values(), table.T, strict=True))
    return []


def _grids(title: str, rows: _Rows) -> Iterator[tuple[str, Any]]:
    """Blocks of one flux each, named above or by their sheet. The corner names the currents."""
    for line, row in enumerate(rows):
        for column, cell in enumerate(row):
            if not isinstance(cell, str) or _number(cell) is not None:
                continue
            sides = re.split(r"\\|/(?=\s*[iI])", cell)
            if len(sides) == 2 and all(map(recognise, sides)):
                if not recognise(title):
                    raise ValueError(f"row {line + 1}: write psi_d or psi_q above this grid")
                across = list(takewhile(lambda k: _is_value(row[k]), range(column + 1, len(row))))  # noqa: B023
                starts = [len(r) > column and _is_value(r[column]) for r in rows[line + 1 :]]
                down = range(line + 1, line + 1 + [*starts, False].index(False))
                top, side = _values(rows, [line], across or [column]), _values(rows, down, [column])
                yield from zip(sides, np.broadcast_arrays(side, top), strict=True)
                yield title, _values(rows, down, across)
            elif (found := recognise(cell)) and found[0].startswith("psi"):
                title = cell


def _from_sheets(sheets: dict[str, _Rows]) -> Named:
    return [pair for title, rows in sheets.items() for pair in _long(rows) or _grids(title, rows)]


def _from_text(content: bytes) -> Named:
    lines = [line.lstrip("#% ") for line in decode(content, "it", MAX_BYTES).split("\n")]
    last = "\n".join([line for line in lines if line.strip()][-5:])
    delimiter = next((mark for mark in ";\t," if mark in last), " ")
    rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    if delimiter == ",":
        header = next((row for row in rows[:100] if sum(bool(recognise(c)) for c in row) > 2), None)
        for line, row in enumerate(rows):
            if header and any(map(_is_value, row[len(header) :])):
                raise ValueError(f"row {line + 1} has more values than the header has names")
    return _from_sheets({"": rows})


def _from_xlsx(content: bytes) -> Named:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise ValueError('xlsx needs openpyxl: pip install "isc-opt[xlsx]"') from None
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return _from_sheets({sheet.title: [list(row) for row in sheet.values] for sheet in book})


def _from_npz(content: bytes) -> Named:
    if not content.startswith(b"PK"):
        raise ValueError("it is not an NPZ file")
    with np.load(io.BytesIO(content)) as arrays:
        return [(name, arrays[name]) for name in arrays if recognise(name)]


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        for key in value.dtype.names if value.size == 1 else ():
            yield from _fields(key, value.ravel()[0][key])
    elif recognise(name) and isinstance(value, np.ndarray) and value.size > 1:
        yield name, value


def _from_mat(content: bytes) -> Named:
    from matio import load_from_mat

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "map.mat").write_bytes(content)
        variables = load_from_mat(str(path))
    # SyR-e's motor model holds other maps beside this one.
    model = variables.get("motorModel")
    if isinstance(model, np.ndarray) and "FluxMap_dq" in (model.dtype.names or ()):
        variables = {"FluxMap_dq": model.ravel()[0]["FluxMap_dq"]}
    return [pair for name, value in variables.items() for pair in _fields(name, value)]


_READERS = {
    **dict.fromkeys((".csv", ".tsv", ".txt"), _from_text),
    **{".xlsx": _from_xlsx, ".npz": _from_npz, ".mat": _from_mat},
}


def named_arrays(content: bytes, suffix: str) -> Named:
    """Those whose labels `recognise` knows. A label comes again for each further grid."""
    if suffix.lower() not in _READERS:
        raise ValueError(f"its name must end in one of {', '.join(_READERS)}")
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES >> 20} MiB")
    try:
        return _READERS[suffix.lower()](content)
    except ValueError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise ValueError(f"it cannot be read as {suffix}: {error}") from None
