"""The firmware folder. Its core is emitted from the blocks of the control law."""

import inspect
import re
from enum import IntEnum
from typing import Any, NamedTuple

from isc_opt.blocks.entry import Entry
from isc_opt.blocks.handover import Copy, original
from isc_opt.blocks.records import Leaf, Record, flatten, leaves, members
from isc_opt.blocks.schedule import ROUND, SLOTS
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.interface import FLAG_MEANINGS
from isc_opt.control.memory import MEMORY_VALUES, MEMORY_VERSION, saved_values
from isc_opt.control.records.fast import Demand
from isc_opt.control.tuning import Tuning
from isc_opt.export.a2l import describe
from isc_opt.export.entry_points import HEAD, entry_points
from isc_opt.export.functions import Code
from isc_opt.export.graph import literal
from isc_opt.export.layout import Layout
from isc_opt.export.selftest import record_vectors
from isc_opt.export.table_files import c_files, table_id
from isc_opt.export.templates import identify, render
from isc_opt.export.whole_numbers import snake, spelt, stem
from isc_opt.references.tables import Tables

_CORE = ("isc_control.h", "isc_state.h", "isc_sections.h", "isc_control.c", "isc_calibration.c")
_BLANK = "@ID@"  # the hash cannot cover itself
_AROUND_THE_CORE = (
    "CMakeLists.txt",
    "Makefile",
    "examples/isc_plain_foc.c",
    "examples/isc_plain_foc.h",
    "selftest/isc_selftest.c",
    "selftest/isc_selftest.h",
    "selftest/main.c",
    "tc397/isc_control.a2l",
    "tc397/isc_tc397.c",
    "tc397/isc_tc397.h",
)


class _Struct(NamedTuple):
    name: str
    doc: str
    members: list[tuple[str, Any]]


def _struct(kind: type[Record], layout: Layout) -> _Struct:
    doc = (inspect.getdoc(original(kind)) or "").splitlines()[0]
    if issubclass(kind, Copy):
        doc = f"What the other side reads of {snake(kind.of)}."
    return _Struct(snake(kind), doc, layout.members(kind))


def bare_code(text: str) -> bytes:
    """C without its comments and its layout."""
    return " ".join(re.sub(r"(?s)/\*.*?\*/", "", text).split()).encode()


def _state(layout: Layout) -> dict[str, Any]:
    by_field = {(kind, leaf.path): leaf for kind in layout.places for leaf in leaves(kind)}
    by_field = {field: leaf for field, leaf in by_field.items() if layout.holds(field)}
    places = {(kind, path): f"{layout.places[kind]}.{path}" for kind, path in by_field}
    saved = saved_values(layout.places)
    return {
        "records": {
            name: [(snake(kind), snake(original(kind))) for kind in kinds]
            for name, kinds in (layout.groups | {"fast": layout.fast, "slow": layout.slow}).items()
        },
        "demand": layout.places[Demand],
        "starts": [(places[field], _start(leaf)) for field, leaf in by_field.items() if leaf.start],
        "head": [places[field] for field in HEAD],
        "remembered": [(k, places[field], by_field[field].c_type) for k, field in saved.items()],
        "copies": [
            (places[kind, path], places[kind.of, path])
            for kind, path in places
            if issubclass(kind, Copy) and (kind.of, path) in (*HEAD, *saved.values())
        ],
    }


def _start(leaf: Leaf) -> str:
    if leaf.c_type == "int32_t":
        return spelt(leaf.start, leaf.options)
    return literal(leaf.start) if leaf.c_type == "float" else f"{leaf.start:.0f}u"


def _enumerations(kinds: list[type[Record]]) -> list[type[IntEnum]]:
    return list(dict.fromkeys(x.options for kind in kinds for x in leaves(kind) if x.options))


def _parts(code: Code) -> dict[str, dict[str, Any]]:
    """The files that isc_control.c includes, each with what fills its template."""
    return {
        "isc_support.c": {"body": "support.c", "title": "Compiler settings, and arithmetic."},
        "isc_tuning.c": {
            "body": "tuning.c",
            "title": "The law's constants. \"tau\" is the sequence filters' time constant.",
        },
        **{
            f"isc_{stage}.c": {
                "body": "stage.c",
                "title": f'The blocks of the stage "{stage}".',
                "functions": functions,
            }
            for stage, functions in code.stages.items()
        },
        "isc_memory.c": {"body": "memory.c", "title": "The record that outlasts a power cycle."},
    }


def _sides(code: Code, entry: Entry) -> dict[str, Any]:
    return {
        side: {
            "scratch": list(map(snake, code.scratch(entry, tasks))),
            "sections": code.sections(entry, tasks),
        }
        for side, tasks in (("fast", entry.fast), ("slow", entry.slices))
    }


def firmware_files(build: Build, tables: Tables, core_only: bool = False) -> dict[str, str]:
    """The firmware folder, by relative name. The tables ship even with the closed form."""
    points = entry_points(build)
    entries, code = [point.entry for point in points.all], points.code
    public = [kind for entry in entries for kind in (entry.takes, entry.gives)]
    calibration = zip(members(Calibration), flatten(calibrate(build.motor)), strict=True)
    private: list[type[Record]] = [Calibration, *code.records]
    private += [kind for kinds in code.layout.groups.values() for kind in kinds]
    macros, parts = _enumerations(public), _parts(code)
    values: dict[str, Any] = {
        "build": build,
        "table_id": table_id(tables),
        "flags": FLAG_MEANINGS,
        "macros": [(stem(options), list(options)) for options in macros],
        "enumerations": [(stem(o), list(o)) for o in _enumerations(private) if o not in macros],
        "round": ROUND,
        "slots": SLOTS,
        "memory_version": MEMORY_VERSION,
        "memory_values": MEMORY_VALUES,
        "constants": members(Tuning),
        "public": [_struct(kind, code.layout) for kind in public],
        "private": [_struct(kind, code.layout) for kind in private if kind not in public],
        "parts": list(parts),
        "calibration": [(name, meta, value) for (name, meta), value in calibration],
        **_state(code.layout),
        **{
            name: _sides(code, entry)
            for name, entry in zip(("control", "estimator", "reference"), entries, strict=True)
        },
    }
    core = {name: render(f"core/{name}", tables, export_id=_BLANK, **values) for name in _CORE}
    core |= {
        name: render("core/part.c", tables, export_id=_BLANK, **values, **own)
        for name, own in parts.items()
    }
    values["export_id"] = export_id = identify(tables, bare_code("".join(core.values())))
    core = {name: text.replace(_BLANK, export_id) for name, text in core.items()} | c_files(tables)
    files = {f"{'include' if n.endswith('.h') else 'src'}/{n}": text for n, text in core.items()}
    if core_only:
        return files
    values |= record_vectors(build) | describe(build, code.acting(entries[0]))
    return files | {name: render(name, tables, **values) for name in _AROUND_THE_CORE}
