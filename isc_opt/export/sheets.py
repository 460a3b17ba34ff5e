"""The tool's own CSV files: `# key: value` lines, a header, then numbers."""

import csv
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isc_opt._documents import check_version
from isc_opt._errors import InputError
from isc_opt.export.templates import inert


class Sheet(NamedTuple):
    metadata: Mapping[str, Any]
    units: Mapping[str, str]
    columns: Mapping[str, NDArray[Any]]


def format_header(metadata: Mapping[str, Any], units: Mapping[str, str]) -> str:
    lines = [f"# {k}: {inert(v) if isinstance(v, str) else v}" for k, v in metadata.items()]
    return "\n".join([*lines, "# units: " + ",".join(units.values()), ",".join(units), ""])


def format_sheet(sheet: Sheet) -> str:
    """Each number has the fewest digits that give it back in its own precision."""
    rows = zip(*(sheet.columns[name] for name in sheet.units), strict=True)
    body = "".join(",".join(map(str, row)) + "\n" for row in rows)
    return format_header(sheet.metadata, sheet.units) + body


def parse_sheet(text: str, newest_version: int, source: str) -> Sheet:
    """The inverse of `format_sheet`. Raises InputError for anything else."""
    metadata: dict[str, Any] = {}
    units: list[str] = []
    names: list[str] = []
    rows = []
    for number, line in enumerate(text.splitlines(), start=1):
        try:
            if line.startswith("#"):
                key, _, value = (part.strip() for part in line[1:].partition(":"))
                if key == "units":
                    units = value.split(",")
                elif value:
                    metadata[key] = json.loads(value)
            elif line.strip() and not names:
                check_version(metadata.get("format_version"), newest_version, source)
                names = next(csv.reader([line]))
            elif line.strip():
                rows.append([float(cell) for cell in line.split(",")])
                if len(rows[-1]) != len(names) or not np.isfinite(rows[-1]).all():
                    raise ValueError(f"expected {len(names)} finite numbers")
        except InputError:
            raise
        except (ValueError, csv.Error, RecursionError) as error:
            raise InputError(f"{source}, line {number}: {error}") from None
    if not rows or len(units) != len(names):
        raise InputError(f"{source}: needs a '# units:' line, a header and rows of numbers")
    columns = dict(zip(names, np.array(rows).T, strict=True))
    return Sheet(metadata, dict(zip(names, units, strict=True)), columns)
