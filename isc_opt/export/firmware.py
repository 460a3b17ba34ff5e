"""The firmware folder. Its core is emitted from the blocks of the control law."""

import inspect
import re
from itertools import groupby
from typing import Any, NamedTuple

from isc_opt.blocks.records import FLAG, Record, column, flatten, leaves, members, symbolic
from isc_opt.blocks.schedule import FAST_TASK
from isc_opt.blocks.wiring import Block, Entry, Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.entries import control_entry, estimator_entry, reference_entry
from isc_opt.control.interface import FLAG_MEANINGS, Bridge, FaultKind, Mode, Output
from isc_opt.control.memory import MEMORY_VALUES, MEMORY_VERSION, REMEMBERED
from isc_opt.control.references.lookup import FETCHED
from isc_opt.control.tuning import Tuning
from isc_opt.export.c_expression import literal, statements
from isc_opt.export.law_names import traced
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
    inline: bool


def _snake(kind: type) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", kind.__name__).lower()


def _struct(kind: type[Record]) -> _Struct:
    return _Struct(_snake(kind), (inspect.getdoc(kind) or "").splitlines()[0], members(kind))


def _read_records(item: Block) -> dict[str, type[Record]]:
    """The records that a block's C function takes, after its own."""
    return {
        name: kind
        for name, kind in item.reads.items()
        if kind not in (Build, Task, Tuning, item.owns)
    }


def _name(item: Block) -> str:
    """A block that bisects in one entry and follows in another is two C functions."""
    return item.function.__name__ + "_afresh" * ("fresh" in item.reads and "last" in item.reads)


def _body(item: Block, task: Task, build: Build) -> list[str]:
    pointers = {"self": item.owns, **_read_records(item)}
    records: dict[type, Any] = {kind: symbolic(kind) for kind in pointers.values()}
    names = [
        (f"{name}->{leaf.path}", leaf.c_type)
        for name, kind in pointers.items()
        for leaf in leaves(kind)
    ]
    records[Tuning] = symbolic(Tuning)
    names += [(f"ISC_{name.upper()}", "float") for name, _ in members(Tuning)]
    result, named = traced(lambda: item.run({**records, Build: build, Task: task}))
    targets = [(f"self->{leaf.path}", leaf.c_type) for leaf in leaves(item.owns)]
    lines = statements(column(*records.values()), names, column(result), targets, named)
    # A strategy or a setting can leave a record unread.
    unread = [name for name in pointers if not re.search(rf"\b{name}->", " ".join(lines))]
    return [*(f"(void){name};" for name in unread), *lines]


def _function(item: Block, task: Task, build: Build, tables: Tables) -> _Function:
    if item.function in FETCHED:
        body = render("core/fetch_cell.c", tables, columns=FETCHED[item.function]).splitlines()
    else:
        body = _body(item, task, build)
    reads = [f"const isc_{_snake(kind)}_t *{name}" for name, kind in _read_records(item).items()]
    return _Function(
        _name(item),
        (inspect.getdoc(item.function) or "").splitlines(),
        [f"isc_{_snake(item.owns)}_t *self", *reads],
        body,
        inline=task.period < FAST_TASK,
    )


class _Call(NamedTuple):
    name: str
    arguments: list[str]
    times: int


class _Caller(NamedTuple):
    """An entry point. Records that a later step reads live in its state, the rest on its stack."""

    state: list[_Struct]
    scratch: list[_Struct]
    starts: list[tuple[str, str]]
    tasks: list[tuple[int, list[tuple[int, list[_Call]]]]]  # by period, and then by slot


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
            (f"{_snake(kind)}.{leaf.path}", "1u" if leaf.c_type == FLAG else literal(leaf.start))
            for kind in kept
            for leaf in leaves(kind)
            if leaf.start
        ],
        tasks=[
            (period, [(task.slot, calls(task.blocks)) for task in tasks])
            for period, tasks in groupby(entry.tasks, lambda task: task.period)
        ],
    )


def firmware_files(build: Build, tables: Tables, core_only: bool = False) -> dict[str, str]:
    """The firmware folder, by relative name. The tables ship even with the closed form."""
    entries = {
        "control": control_entry(build),
        "estimator": estimator_entry(build),
        "reference": reference_entry(build),
    }
    blocks = {
        _name(item): (item, task)
        for entry in entries.values()
        for task in entry.tasks
        for item in task.blocks
    }
    public = [kind for entry in entries.values() for kind in (entry.takes, entry.gives)]
    private = dict.fromkeys(item.owns for item, _ in blocks.values() if item.owns not in public)
    calibration = zip(members(Calibration), flatten(calibrate(build.motor)), strict=True)
    values: dict[str, Any] = {
        "build": build,
        "flags": FLAG_MEANINGS,
        "bridges": list(Bridge),
        "fault_kinds": list(FaultKind),
        "memory_version": MEMORY_VERSION,
        "memory_values": MEMORY_VALUES,
        "remembered": [
            (
                f"{_snake(kind)}.{path}",
                any(x.path == path and x.c_type == FLAG for x in leaves(kind)),
            )
            for kind, path in REMEMBERED
        ],
        "constants": members(Tuning),
        "outputs": members(Output),
        "units": tables.units,
        "modes": list(Mode),
        "public": [_struct(kind) for kind in public],
        "private": [_struct(Calibration), *map(_struct, private)],
        "functions": [_function(*placed, build, tables) for placed in blocks.values()],
        "calibration": [(name, meta, value) for (name, meta), value in calibration],
        **{name: _caller(entry) for name, entry in entries.items()},
    }
    core = {name: render(f"core/{name}", tables, **values) for name in _CORE} | c_files(tables)
    files = {f"{'include' if n.endswith('.h') else 'src'}/{n}": text for n, text in core.items()}
    if core_only:
        return files
    values |= record_vectors(build)
    return files | {name: render(name, tables, **values) for name in _AROUND_THE_CORE}
