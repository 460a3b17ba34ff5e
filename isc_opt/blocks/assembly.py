"""An entry point as CasADi functions, which the simulation runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import Array
from isc_opt.blocks.entry import Entry
from isc_opt.blocks.records import Record, column, flatten, initial, leaves, symbolic, unflatten
from isc_opt.blocks.schedule import SLOTS, Schedule, SlowStep
from isc_opt.blocks.wiring import Block, Task


@dataclass(frozen=True, eq=False)
class Law:
    """step(state, input, calibration) -> (state, output), on the columns of those records."""

    step: ca.Function
    state: Array  # before the first step
    calibration: Array
    # The same for each slot of the schedule, with no choice in it. Only an interpreter needs them.
    turns: Callable[[], tuple[ca.Function, ...]] = tuple
    library: Path | None = None  # that holds `step`, if it is compiled already


class _Traced(NamedTuple):
    """A task as a function of the numbers that it reads, to the records that it hands on."""

    task: Task
    reads: list[type[Record]]
    positions: list[int]  # in the column of `reads`
    gives: list[type[Record]]
    run: ca.Function
    skip: ca.Function


def _repeat(item: Block, times: int, records: dict[type, Any], fixed: dict[type, Any]) -> Record:
    """Python runs the block once, and CasADi copies it, which is far quicker."""
    others = [kind for kind in item.reads.values() if kind not in fixed and kind is not item.owns]
    symbols: dict[type, Any] = {kind: symbolic(kind) for kind in (item.owns, *others)}
    result = ca.densify(column(item.run(symbols | fixed)))
    once = ca.Function("once", [column(record) for record in symbols.values()], [result])
    values, given = column(records[item.owns]), [column(records[kind]) for kind in others]
    for _ in range(times):
        values = once(values, *given)
    return unflatten(item.owns, ca.vertsplit(values))


def _trace(task: Task, fixed: dict[type, Any], handed_on: set[type]) -> _Traced:
    fixed = fixed | {Task: task}
    read_by_blocks = (kind for item in task.blocks for kind in item.reads.values())
    kinds = dict.fromkeys([*task.outputs, *task.copies, *read_by_blocks])
    before: dict[type, Any] = {kind: symbolic(kind) for kind in kinds if kind not in fixed}
    after = before | fixed | {copy: before[kind] for kind, copy in task.copies.items()}
    for item, run_of in groupby(task.blocks):
        times = len(list(run_of))
        after[item.owns] = item.run(after) if times == 1 else _repeat(item, times, after, fixed)
    gives = [kind for kind in task.outputs if kind in handed_on]
    new, old = (column(*(records[kind] for kind in gives)) for records in (after, before))
    symbols = column(*before.values())
    read = {symbol.element_hash() for symbol in ca.symvar(ca.vertcat(new, old))}
    positions = [k for k, x in enumerate(ca.vertsplit(symbols)) if x.element_hash() in read]
    run, skip = (
        ca.Function(name, [symbols[positions]], [ca.densify(result)], {"cse": True})
        for name, result in (("run", new), ("skip", old))
    )
    return _Traced(task, list(map(task.seen, before)), positions, gives, run, skip)


def _when_due(traced: _Traced, slot: ca.SX, values: ca.SX) -> ca.SX:
    """Skips the task as the C does. Called on symbols, a bare switch would run it in any case."""
    arguments = [ca.MX.sym("due"), ca.MX.sym("records", values.numel())]
    choose = ca.Function.if_else("choose", traced.run, traced.skip)
    switch = ca.Function("task", arguments, [choose(*arguments)], {"never_inline": True})
    return switch(sum(slot == k for k in range(SLOTS) if traced.task.is_due(k)), values)


def assemble(entry: Entry, constants: Sequence[Any], parameters: Sequence[Record]) -> Law:
    """An entry in double precision, with the state of the C.

    Blocks get the `constants` as they are. The `parameters` make up the law's calibration.
    """
    fixed = {type(item): item for item in (*constants, initial(SlowStep))}
    kept, settings = entry.keeps, [type(record) for record in parameters]
    shared = {kind for task in entry.tasks for kind in task.inputs}
    tasks = [_trace(task, fixed, {*shared, *kept, entry.gives}) for task in entry.tasks]
    before: dict[type, ca.SX] = {
        kind: column(symbolic(kind)) for kind in (*entry.holds, entry.takes, entry.gives, *settings)
    }

    def stacked(records: dict[type, ca.SX], kinds: Sequence[type]) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *(records[kind] for kind in kinds))

    def step(slot: int | None) -> ca.Function:
        records: dict[type, ca.SX] = before | {
            kind: column(initial(kind)) for kind in (*entry.holds, entry.gives) if kind not in kept
        }
        for traced in tasks:
            values = stacked(records, traced.reads)[traced.positions]
            if slot is None and traced.task.period > 1:
                now = unflatten(Schedule, ca.vertsplit(records[Schedule]))
                result = _when_due(traced, now.slot, values)
            else:
                result = (traced.run if traced.task.is_due(slot or 0) else traced.skip)(values)
            edges = np.cumsum([0, *(len(list(leaves(kind))) for kind in traced.gives)]).tolist()
            records |= dict(zip(traced.gives, ca.vertsplit(result, edges), strict=True))
        inputs = [stacked(before, kinds) for kinds in (kept, [entry.takes], settings)]
        outputs = [stacked(records, kinds) for kinds in (kept, [entry.gives])]
        return ca.Function("law", inputs, outputs, {"cse": True})

    @cache
    def turns() -> tuple[ca.Function, ...]:
        return tuple(step(slot) for slot in range(SLOTS) if Schedule in kept)

    def numbers(records: Sequence[Record]) -> Array:
        return np.array([value for record in records for value in flatten(record)], dtype=float)

    return Law(step(None), numbers([initial(kind) for kind in kept]), numbers(parameters), turns)
