"""The blocks as C functions, and the entry points that call them."""

import inspect
import re
from collections import Counter
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from isc_opt.blocks.dataflow import Evaluated, Field, acting_on, fields_of
from isc_opt.blocks.entry import Entry
from isc_opt.blocks.handover import Copy
from isc_opt.blocks.records import Leaf, Record, column, leaves, symbolic
from isc_opt.blocks.schedule import SLOTS, SlowStep
from isc_opt.blocks.wiring import Block, Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.interface import Input
from isc_opt.control.references.lookup import FETCHED
from isc_opt.control.tuning import Tuning
from isc_opt.export.c_expression import statements
from isc_opt.export.law_names import traced
from isc_opt.export.layout import Layout
from isc_opt.export.templates import render
from isc_opt.export.whole_numbers import snake


class Function(NamedTuple):
    name: str
    doc: list[str]
    parameters: list[str]
    body: list[str]
    inline: bool


class Call(NamedTuple):
    name: str
    arguments: list[str]
    times: int
    fenced: bool  # a fast step goes on to another stage here


class Section(NamedTuple):
    """A task in its entry's C."""

    period: int
    slot: int
    calls: list[Call]
    group: str  # of a hand-over
    copies: list[tuple[str, str]]  # that it makes: the place of each, and a pointer to its original
    inputs: list[tuple[str, str]]  # the same by field, as the public struct has its own order


class _Body(NamedTuple):
    evaluated: Evaluated
    lines: list[str]
    pointers: dict[str, type[Record]]  # that the lines use, by name


def stage_of(item: Block) -> str:
    """The package or module of `control` that a block comes from."""
    package, name = item.function.__module__.split(".")[1:3]
    return name if package == "control" and name != "foc" else "fast"


def _name(item: Block) -> str:
    """A block that bisects in one entry and follows in another is two C functions."""
    return item.function.__name__ + "_afresh" * ("fresh" in item.reads and "last" in item.reads)


_SHARED: dict[tuple[Any, ...], _Body] = {}  # of the blocks that are the same in every build


def _body(item: Block, task: Task, build: Build) -> _Body:
    if Build in item.reads.values():
        return _emit(item, task, build)
    key = item.function, task.period, *item.reads
    if key not in _SHARED:
        _SHARED[key] = _emit(item, task, build)
    return _SHARED[key]


def _reached(pointer: str, kind: type[Record]) -> list[Leaf]:
    return [leaf._replace(path=pointer + leaf.path) for leaf in leaves(kind)]


def _emit(item: Block, task: Task, build: Build) -> _Body:
    others = {n: k for n, k in item.reads.items() if k not in (Build, Task, Tuning, item.owns)}
    pointers = {"self": item.owns, **others}
    records: dict[type, Any] = {kind: symbolic(kind) for kind in (*pointers.values(), Tuning)}
    result, notes = traced(lambda: item.run({**records, Build: build, Task: task}))
    if item.function in FETCHED:
        assert build.tables is not None
        text = render("core/fetch_cell.c", build.tables, columns=FETCHED[item.function])
        lines = text.splitlines()
    else:
        names = [leaf for name, kind in pointers.items() for leaf in _reached(f"{name}->", kind)]
        names += [leaf._replace(path=f"ISC_{leaf.path.upper()}") for leaf in leaves(Tuning)]
        targets = _reached("self->", item.owns)
        inputs = column(*records.values())
        lines = statements(inputs, names, column(result), targets, notes.in_terms_of(inputs))
    # A strategy or a setting can leave a record unread.
    used = set(re.findall(r"(\w+)->", " ".join(lines)))
    return _Body(
        Evaluated(records, result), lines, {n: k for n, k in pointers.items() if n in used}
    )


class Code:
    """The C of some entries. Records that a later step reads live in one state struct for all."""

    def __init__(self, entries: list[Entry], build: Build) -> None:
        placed = [(item, task) for entry in entries for task in entry.tasks for item in task.blocks]
        self._blocks = {_name(item): (item, task) for item, task in placed}
        fast = (task for entry in entries for task in entry.fast)
        self._inline = {_name(item) for task in fast for item in task.blocks}
        for item, _ in placed:
            if item.reads != self._blocks[_name(item)][0].reads:
                raise ValueError(
                    f"{_name(item)} is emitted once, so all entries must wire it alike"
                )
        self._bodies = {name: _body(*at, build) for name, at in self._blocks.items()}
        accesses: Counter[type] = Counter()
        read: set[Field] = set()
        for name, body in self._bodies.items():
            for pointer, path in set(re.findall(r"(\w+)->([\w.]+)", " ".join(body.lines))):
                task = self._blocks[name][1]
                kind = task.seen(body.pointers[pointer])
                accesses[kind] += SLOTS // task.period
                read.add((kind, path.partition(".")[0]))
        self.layout = Layout(entries, read, lambda kind: -accesses[kind] / len(fields_of(kind)))
        self.state = self.layout.places
        owned = dict.fromkeys(item.owns for item, _ in placed)
        self.records: list[type[Record]] = [SlowStep, *owned]

    def _in_state(self, name: str) -> dict[str, type[Record]]:
        """The records that a block finds in the state. One pointer is passed for all of them."""
        if name in self._inline:
            return {}
        seen = self._blocks[name][1].seen
        pointers = self._bodies[name].pointers
        return {n: seen(kind) for n, kind in pointers.items() if seen(kind) in self.state}

    def _passed(self, name: str) -> dict[str, type[Record]]:
        found = self._in_state(name)
        return {n: kind for n, kind in self._bodies[name].pointers.items() if n not in found}

    def _function(self, name: str) -> Function:
        def declared(pointer: str, kind: type[Record]) -> str:
            return f"{'const ' * (pointer != 'self')}isc_{snake(seen(kind))}_t *{pointer}"

        found, seen = self._in_state(name), self._blocks[name][1].seen
        parameters = [f"{'const ' * ('self' not in found)}isc_state_t *state"] * bool(found)
        parameters += [declared(*pointer) for pointer in self._passed(name).items()]
        aliases = [
            f"{declared(n, kind)} = &state->{self.state[kind]};" for n, kind in found.items()
        ]
        doc = (inspect.getdoc(self._blocks[name][0].function) or "").splitlines()
        body = [*aliases, *self._bodies[name].lines]
        return Function(name, doc, parameters, body, (name in self._inline))

    @property
    def stages(self) -> dict[str, list[Function]]:
        """A stage with nothing to do in this build is there too, so all have the same files."""
        stages: dict[str, list[Function]] = {}
        for name, (item, _) in self._blocks.items():
            functions = stages.setdefault(stage_of(item), [])
            functions += [self._function(name)] if self._bodies[name].lines else []
        return stages

    def scratch(self, entry: Entry, tasks: list[Task]) -> list[type[Record]]:
        """The records of these tasks that live on the stack."""
        written = {kind for task in tasks for kind in task.outputs}
        held = [kind for kind in entry.holds if kind in written and not issubclass(kind, Copy)]
        return [kind for kind in held if kind not in self.state or not entry.keeps]

    def sections(self, entry: Entry, tasks: list[Task]) -> list[Section]:
        places: dict[type, str] = {kind: f"&state->{self.state[kind]}" for kind in self.state}
        places |= {kind: f"&{snake(kind)}" for kind in self.scratch(entry, tasks)}
        places |= {entry.takes: "in", entry.gives: "out", Calibration: "cal", SlowStep: "&slow"}

        inlined = [
            item
            for task in tasks
            if task in entry.fast and task.period == 1
            for item in task.blocks
        ]
        fenced = {
            _name(item)
            for before, item in pairwise(inlined)
            if entry.keeps and stage_of(before) != stage_of(item)
        }

        def call(name: str, times: int, task: Task) -> Call:
            arguments = [places[task.seen(kind)] for kind in self._passed(name).values()]
            return Call(
                name, ["state"] * bool(self._in_state(name)) + arguments, times, name in fenced
            )

        def section(task: Task) -> Section:
            runs = groupby(map(_name, task.blocks))
            calls = [call(n, len(list(run)), task) for n, run in runs if self._bodies[n].lines]
            group = next((c.group for c in task.copies.values() if issubclass(c, Copy)), "")
            held = {kind: copy for kind, copy in task.copies.items() if copy in self.state}
            copies = [
                (self.state[c], places[kind]) for kind, c in held.items() if kind is not Input
            ]
            given = "in->" if entry.takes is Input else f"{snake(Input)}."
            names = dict(self.layout.members(held[Input])) if Input in held else {}
            inputs = [(f"{self.state[held[Input]]}.{name}", given + name) for name in names]
            return Section(task.period, task.slot, calls, group, copies, inputs)

        return list(map(section, tasks))

    def evaluated(self, item: Block) -> Evaluated:
        return self._bodies[_name(item)].evaluated

    def acting(self, entry: Entry) -> set[Field]:
        """The fields that can change the entry's output."""
        names = dict.fromkeys(map(_name, entry.blocks))
        return acting_on(fields_of(entry.gives), (self._bodies[n].evaluated for n in names))
