"""The order of the blocks behind each entry point, and each entry as one CasADi function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import Array
from isc_opt.control import (
    adaptation,
    baseline,
    current_loop,
    detection,
    harmonic,
    identification,
    kalman,
    lookup,
    mitigation,
    modulation,
    ports,
    protection,
    reference,
    residual,
    saliency,
    sampling,
    schedule,
    sequences,
    speed_limit,
    speed_loop,
    tracking,
    uncertainty,
    weakening,
)
from isc_opt.control.blocks import (
    Block,
    Build,
    Record,
    block,
    column,
    flatten,
    initial,
    owned_by,
    symbolic,
)
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.interface import EstimatorInput, Input, ReferenceInput
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy, needs_search
from isc_opt.references.tables import build_tables

_Steps = tuple[Callable[..., Record], ...]

_SIGNALS: _Steps = (
    sequences.split_sequences,
    sequences.smooth_sequences,
    adaptation.filter_terms,
    schedule.next_slot,
)
# Grouped so that each slot costs about the same.
_SLOTS: tuple[_Steps, ...] = (
    (uncertainty.weigh_quick, baseline.extract_signature),
    (detection.detect, uncertainty.weigh_calm, adaptation.average_terms),
    (identification.identify, detection.learn_baseline, mitigation.refer_to_nominal),
    (adaptation.weigh_correction, adaptation.update_winding, adaptation.update_covariance),
)
_FEEDBACK: _Steps = (kalman.filter_currents, mitigation.switch_mitigation)


class Entry(NamedTuple):
    """One public function of the firmware.

    It runs `first`, then the one of `slots` whose turn it is, then `last`, whose last block
    owns the output.
    """

    takes: type[Record]
    first: list[Block]
    slots: list[list[Block]]
    last: list[Block]

    @property
    def blocks(self) -> list[Block]:
        return [*self.first, *chain(*self.slots), *self.last]

    @property
    def gives(self) -> type[Record]:
        return self.last[-1].owns

    @property
    def holds(self) -> list[type[Record]]:
        return list(dict.fromkeys(item.owns for item in self.blocks[:-1]))

    @property
    def keeps(self) -> list[type[Record]]:
        """The records that outlast a step, and so make up the firmware's state struct."""
        kept: set[type] = {item.owns for item in chain(*self.slots)}
        written: set[type] = set()
        for item in self.blocks:
            kept |= set(item.reads.values()) - written
            written.add(item.owns)
        return [kind for kind in self.holds if kind in kept]


def _wired(takes: type[Record], first: _Steps, slots: tuple[_Steps, ...], last: _Steps) -> Entry:
    present = {owned_by(step) for step in chain(first, *slots, last)}

    def blocks(steps: _Steps) -> list[Block]:
        return [block(step, present) for step in steps]

    return Entry(takes, blocks(first), [blocks(slot) for slot in slots], blocks(last))


def _signals(build: Build) -> _Steps:
    model: _Steps = (residual.subtract_model,)
    if build.motor.salient:
        model = (saliency.form_saliency, *model, saliency.trace_stray, saliency.round_off_residual)
    return (residual.form_terms, *model, *_SIGNALS)


def _references(build: Build, afresh: bool = False) -> _Steps:
    if not needs_search(build.motor, build.strategy):
        if build.tables is None:
            return reference.evaluate_circle, reference.generate_reference
        return lookup.fetch_cell, reference.interpolate_tables, reference.generate_reference
    searches: _Steps = (tracking.track_envelope, tracking.track_optimum)
    if afresh:
        searches = (
            tracking.start_afresh,
            tracking.start_envelope,
            *[tracking.track_envelope] * (2 * tracking.BISECTIONS),
            tracking.start_search,
            *[tracking.track_optimum] * tracking.BISECTIONS,
        )
    guide = lookup.fetch_guide_cell, tracking.interpolate_guide, tracking.find_refuge
    return (*guide, *searches, tracking.settle_reference)


def control_entry(build: Build) -> Entry:
    """The whole drive: samples in, duties out."""
    first: _Steps = (
        sampling.check_samples,
        sampling.check_commands,
        protection.protect,
        modulation.apply_delay,
        *_signals(build),
    )
    slots = ((*_SLOTS[0], speed_limit.track_speed_limit), *_SLOTS[1:])
    shaped = build.strategy == "harmonic"
    planning: _Steps = (harmonic.plan_shaping, harmonic.use_equivalent)
    last: _Steps = (
        *_FEEDBACK,
        speed_loop.control_speed,
        weakening.pose_query,
        *planning * shaped,
        *_references(build),
        *[harmonic.feed_ripple_forward] * shaped,
        current_loop.control_current,
        current_loop.issue_demand,
        weakening.weaken_field,
        ports.publish,
    )
    return _wired(Input, first, slots, last)


def estimator_entry(build: Build) -> Entry:
    """The diagnostics and the Kalman filter alone, beside somebody else's controller."""
    first: _Steps = (
        ports.accept_samples,
        sampling.check_samples,
        ports.accept_voltage,
        *_signals(build),
    )
    return _wired(EstimatorInput, first, _SLOTS, (*_FEEDBACK, ports.publish_estimates))


def reference_entry(build: Build) -> Entry:
    """The reference generator alone. It keeps no state."""
    steps = (ports.accept_query, *_references(build, afresh=True), ports.answer_query)
    return _wired(ReferenceInput, (), (), steps)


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
