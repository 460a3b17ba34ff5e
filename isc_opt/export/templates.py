"""Filling the C templates of firmware_export."""

import hashlib
import json
import math
import textwrap
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2

from isc_opt._version import VERSION
from isc_opt.export.graph import literal
from isc_opt.references.tables import Tables

FIRMWARE_FORMAT_VERSION = 1


def inert(text: str) -> str:
    """A JSON string that can neither end a C comment nor start a spreadsheet cell or formula."""
    safe = (c if c.isascii() and (c.isalnum() or c in " _-.()") else None for c in text)
    escaped = (
        keep or (f"\\u{ord(c):04x}" if c.isascii() else json.dumps(c)[1:-1])
        for keep, c in zip(safe, text, strict=True)
    )
    return '"' + "".join(escaped) + '"'


def identify(tables: Tables, content: bytes) -> str:
    """Eight hex digits, by which the files of one export know each other."""
    origin = f"{VERSION} {tables.motor_hash} {tables.strategy}"
    return hashlib.sha256(origin.encode() + content).hexdigest()[:8]


def _sample(value: float) -> str:
    return "NAN" if math.isnan(value) else literal(value)


def _wrapped(items: Iterable[str], indent: int) -> str:
    return ("\n" + " " * indent).join(textwrap.wrap(", ".join(items), 96 - indent))


@cache
def _environment() -> jinja2.Environment:
    folder = files("isc_opt.firmware_export")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(literal=literal, sample=_sample, inert=inert, wrapped=_wrapped)
    return environment


def render(name: str, tables: Tables, **values: Any) -> str:
    """Fill a template. `tables` also names the motor for the banner."""
    template = _environment().get_template(name)
    return template.render(
        tables=tables, version=VERSION, format_version=FIRMWARE_FORMAT_VERSION, **values
    )
