"""The firmware folder. Its core is emitted from the blocks of the control law."""

import inspect
import re
from itertools import groupby
from typing import Any, NamedTuple

from isc_opt.control.blocks import (
    Block,
    Build,
    Record,
    column,
    flatten,
    leaves,
    members,
    symbolic,
)
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.entries import Entry, control_entry, estimator_entry, reference_entry
from isc_opt.control.interface import FLAG_MEANINGS, Bridge, Mode, Output
from isc_opt.control.lookup import FETCHED
from isc_opt.export.c_expression import statements
from isc_opt.export.selftest import record_vectors
from isc_opt.export.table_files import c_files
from isc_opt.export.templates import render
from isc_opt.references.tables import Tables

_CORE = ("isc_control.h", "isc_state.h", "isc_sections.h", "isc_control.c", "isc_calibration.c")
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


class _Function(NamedTuple):
    name: str
    doc: list[str]
    parameters: list[str]
    body: list[str]


def _snake(kind: type) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", kind.__name__).lower()


def _struct(kind: type[Record]) -> _Struct:
    return _Struct(_snake(kind), (inspect.getdoc(kind) or "").splitlines()[0], members(kind))


def _read_records(item: Block) -> dict[str, type[Record]]:
    """The records that a block's C function takes, after its own."""
    return {name: kind for name, kind in item.reads.items() if kind not in (Build, item.owns)}


def _name(item: Block) -> str:
    """A block that bisects in one entry and follows in another is two C functions."""
    return item.function.__name__ + "_afresh" * ("fresh" in item.reads and "last" in item.reads)


def _body(item: Block, build: Build) -> list[str]:
    pointers = {"self": item.owns, **_read_records(item)}
    records: dict[type, Any] = {kind: symbolic(kind) for kind in pointers.values()}
    names = [
        f"{name}->{leaf.path}" if leaf.c_type == "float" else f"((float){name}->{leaf.path})"
        for name, kind in pointers.items()
        for leaf in leaves(kind)
    ]
    result = item.run({**records, Build: build})
    targets = [(f"self->{leaf.path}", leaf.c_type) for leaf in leaves(item.owns)]
    lines = statements(column(*records.values()), names, column(result), targets)
    # A strategy or a setting can leave a record unread.
    unread = [name for name in pointers if not re.search(rf"\b{name}->", " ".join(lines))]
    return [*(f"(void){name};" for name in unread), *lines]


def _function(item: Block, build: Build, tables: Tables) -> _Function:
    if item.function in FETCHED:
        body = render("core/fetch_cell.c", tables, columns=FETCHED[item.function]).splitlines()
    else:
        body = _body(item, build)
    reads = [f"const isc_{_snake(kind)}_t *{name}" for name, kind in _read_records(item).items()]
    return _Function(
        _name(item),
        (inspect.getdoc(item.function) or "").splitlines(),
        [f"isc_{_snake(item.owns)}_t *self", *reads],
        body,
    )


class _Call(NamedTuple):
    name: str
    arguments: list[str]
    times: int


class _Caller(NamedTuple):
    """An entry point. Records that a later step reads live in its state, the rest on its stack."""

    state: list[_Struct]
    scratch: list[_Struct]
    starts: list[tuple[str, float]]
    first: list[_Call]
    slots: list[list[_Call]]
    last: list[_Call]


def _caller(entry: Entry) -> _Caller:
    kept = entry.keeps
    places: dict[type, str] = {
        kind: f"&{'state->' * (kind in kept)}{_snake(kind)}" for kind in entry.holds
    }
    places |= {entry.takes: "in", entry.gives: "out", Calibration: "&isc_calibration"}

    def calls(blocks: list[Block]) -> list[_Call]:
        return [
            _Call(
                _name(item),
                [places[k] for k in (item.owns, *_read_records(item).values())],
                len(list(repeats)),
            )
            for item, repeats in groupby(blocks)
        ]

    return _Caller(
        state=[_struct(kind) for kind in kept],
        scratch=[_struct(kind) for kind in entry.holds if kind not in kept],
        starts=[
            (f"{_snake(kind)}.{leaf.path}", leaf.start)
            for kind in entry.holds
            for leaf in leaves(kind)
            if leaf.start
        ],
        first=calls(entry.first),
        slots=[calls(slot) for slot in entry.slots],
        last=calls(entry.last),
    )


def firmware_files(build: Build, tables: Tables, core_only: bool = False) -> dict[str, str]:
    """The firmware folder, by relative name. The tables ship even with the closed form."""
    entries = {
        "control": control_entry(build),
        "estimator": estimator_entry(build),
        "reference": reference_entry(build),
    }
    blocks = {_name(item): item for entry in entries.values() for item in entry.blocks}
    public = [kind for entry in entries.values() for kind in (entry.takes, entry.gives)]
    private = dict.fromkeys(item.owns for item in blocks.values() if item.owns not in public)
    calibration = zip(members(Calibration), flatten(calibrate(build.motor)), strict=True)
    values: dict[str, Any] = {
        "build": build,
        "flags": FLAG_MEANINGS,
        "bridges": list(Bridge),
        "outputs": members(Output),
        "units": tables.units,
        "modes": list(Mode),
        "public": [_struct(kind) for kind in public],
        "private": [_struct(Calibration), *map(_struct, private)],
        "functions": [_function(item, build, tables) for item in blocks.values()],
        "calibration": [(name, meta, value) for (name, meta), value in calibration],
        **{name: _caller(entry) for name, entry in entries.items()},
    }
    core = {name: render(f"core/{name}", tables, **values) for name in _CORE} | c_files(tables)
    files = {f"{'include' if n.endswith('.h') else 'src'}/{n}": text for n, text in core.items()}
    if core_only:
        return files
    values |= record_vectors(build)
    return files | {name: render(name, tables, **values) for name in _AROUND_THE_CORE}
