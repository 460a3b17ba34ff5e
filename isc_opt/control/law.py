"""An entry point as CasADi functions, which the simulation runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import Array
from isc_opt.control import schedule
from isc_opt.control.blocks import (
    Block,
    Build,
    column,
    flatten,
    initial,
    symbolic,
)
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.entries import Entry, control_entry
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.tables import build_tables


@dataclass(frozen=True, eq=False)
class Law:
    """step(state, input, calibration) -> (state, output), on the columns of those records."""

    step: ca.Function
    state: Array  # before the first step
    calibration: Array
    turns: tuple[ca.Function, ...] = ()  # the same for each step of a round, with no choice in it
    library: Path | None = None  # that holds `step`, if it is compiled already


def _chain(blocks: list[Block], records: dict[type, Any]) -> dict[type, Any]:
    records = dict(records)
    for item in blocks:
        records[item.owns] = item.run(records)
    return records


def _positions_read(symbols: ca.SX, expression: ca.SX) -> list[int]:
    read = {symbol.element_hash() for symbol in ca.symvar(expression)}
    return [k for k, symbol in enumerate(ca.vertsplit(symbols)) if symbol.element_hash() in read]


def _slot_functions(
    slots: list[list[Block]], records: dict[type, Any]
) -> tuple[list[ca.Function], ca.SX]:
    """For each slot, a function to all the records that any slot owns; and their one argument."""
    owned = [item.owns for item in chain(*slots)]
    kinds = list(dict.fromkeys(chain(owned, *(item.reads.values() for item in chain(*slots)))))
    kinds = [kind for kind in kinds if kind is not Build]
    fresh: dict[type, Any] = {kind: symbolic(kind) for kind in kinds} | {Build: records[Build]}
    results = [column(*map(_chain(slot, fresh).__getitem__, owned)) for slot in slots]
    symbols, values = (column(*(source[kind] for kind in kinds)) for source in (fresh, records))
    read = _positions_read(symbols, ca.vertcat(*results))
    cases = [
        ca.Function(f"slot_{number}", [symbols[read]], [result], {"cse": True})
        for number, result in enumerate(results)
    ]
    return cases, values[read]


def _switch(cases: list[ca.Function]) -> ca.Function:
    """Skips the other cases, as the C does. Called on symbols, a bare switch would run them all."""
    arguments = [ca.MX.sym("slot"), ca.MX.sym("records", cases[0].numel_in(0))]
    choose = ca.Function.conditional("choose", cases[:-1], cases[-1])
    return ca.Function("turn", arguments, [choose(*arguments)], {"never_inline": True})


class Unrolled(NamedTuple):
    """One step, as expressions of the records before it."""

    before: dict[type, Any]
    after: dict[type, Any]  # also of `slotted`
    slotted: ca.SX  # stands for the records that the slots own, after the step
    choices: list[ca.SX]  # for `slotted`: by the schedule, then for each step of a round

    def result(self, kinds: Sequence[type], choice: int = 0) -> ca.SX:
        values = column(*(self.after[kind] for kind in kinds))
        return ca.substitute(values, self.slotted, self.choices[choice])


def unroll(entry: Entry, build: Build) -> Unrolled:
    before: dict[type, Any] = {k: symbolic(k) for k in (*entry.holds, entry.takes, Calibration)}
    records, choices = _chain(entry.first, {**before, Build: build}), [ca.SX(0, 1)]
    if entry.slots:
        cases, values = _slot_functions(entry.slots, records)
        choices = [_switch(cases)(records[schedule.Schedule].slot, values)]
        choices += [case(values) for case in (*cases[1:], cases[0])]  # the first step takes slot 1
    slotted: dict[type, Any] = {item.owns: symbolic(item.owns) for item in chain(*entry.slots)}
    after = _chain(entry.last, records | slotted)
    return Unrolled(before, after, column(*slotted.values()), choices)


def assemble(entry: Entry, build: Build) -> Law:
    """An entry in double precision. Its state keeps only what the output comes to depend on."""
    step = unroll(entry, build)
    old = column(*(step.before[kind] for kind in entry.holds))
    results = [step.result([*entry.holds, entry.gives], k) for k in range(len(step.choices))]
    outputs = list(range(old.numel(), results[0].numel()))
    kept: list[int] = []
    direct = ca.horzcat(*(results[1:] or results))
    counter = column(*(step.after[kind] for kind in entry.holds if kind is schedule.Schedule))
    while kept != (needed := _positions_read(old, ca.veccat(direct[kept + outputs, :], counter))):
        kept = needed
    others = [column(step.before[kind]) for kind in (entry.takes, Calibration)]
    unused = sorted(set(range(old.numel())) - set(kept))
    state = np.array([value for kind in entry.holds for value in flatten(initial(kind))])
    functions = []
    for result in results:
        result = ca.substitute(result, old[unused, 0], ca.SX(ca.DM(state[unused])))
        parts = [result[kept, 0], result[outputs, 0]]
        functions.append(ca.Function("law", [old[kept, 0], *others], parts, {"cse": True}))
    calibration = np.array(flatten(calibrate(build.motor)), dtype=float)
    return Law(functions[0], state[kept], calibration, tuple(functions[1:]))


def controller(build: Build) -> Law:
    return assemble(control_entry(build), build)


@lru_cache(maxsize=8)
def table_controller(motor: Motor, strategy: Strategy = "isc-aware") -> Law:
    """The law that `export` ships by default."""
    return controller(Build(motor, strategy, build_tables(motor, strategy)))
