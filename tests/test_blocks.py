"""The hand-over, the slices, the saved fields and the emitter, on small laws of their own."""

from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import combinations_with_replacement

import numpy as np
import pytest
from motors import MOTORS

from isc_opt._maths import Real, Vec, where
from isc_opt.blocks.assembly import assemble
from isc_opt.blocks.entry import InTurn, wire
from isc_opt.blocks.records import Record, choice, column, flag, leaves, signal, symbolic, vector
from isc_opt.blocks.schedule import ROUND, ROUNDS, SLOTS, Schedule
from isc_opt.blocks.slicing import cut
from isc_opt.control.build import Build
from isc_opt.control.entries import control_entry
from isc_opt.control.memory import saved_values
from isc_opt.export.c_expression import statements
from isc_opt.export.law_names import Notes


@dataclass
class Given(Record):
    x: Real = signal("", "")


@dataclass
class Sum(Record):
    total: Real = signal("", "")


@dataclass
class Echo(Record):
    x: Real = signal("", "")


@dataclass
class Seen(Record):
    x: Real = signal("", "")


@dataclass
class Runs(Record):
    count: Real = signal("", "")


@dataclass
class Shown(Record):
    echo: Real = signal("", "")
    runs: Real = signal("", "")
    ready: Real = signal("", "")


def add_up(last: Sum, given: Given, schedule: Schedule) -> Sum:
    return Sum(where(schedule.after_snapshot, 0.0, last.total) + given.x)


def look(total: Sum) -> Seen:
    return Seen(total.total)


def echo(seen: Seen) -> Echo:
    return Echo(seen.x)


def count(last: Runs) -> Runs:
    return Runs(last.count + 1)


def show(heard: Echo, runs: Runs, schedule: Schedule) -> Shown:
    return Shown(heard.x, runs.count, schedule.ready)


def test_a_result_comes_one_round_after_its_snapshot_and_no_sample_is_lost():
    law = assemble(wire(Given, [add_up, show], [look, echo], [count]), [], [])
    for steps in ((law.step,), law.turns()):
        state, rows = law.state, []
        for k in range(2 * SLOTS + 1):
            state, output = steps[k % len(steps)](state, k + 1, [])
            rows.append(output.full().ravel())
        echoes, runs, ready = np.transpose(rows)
        assert echoes[:16].tolist() == np.repeat([0, 1, 2 + 3 + 4 + 5, 6 + 7 + 8 + 9], 4).tolist()
        assert runs[::SLOTS].tolist() == [0, 1, 2]
        assert ready.tolist() == [k >= ROUND for k in range(len(rows))]


def test_slow_blocks_that_take_turns_run_in_every_other_round():
    law = assemble(wire(Given, [add_up, show], [look, InTurn((echo,), (count,))], []), [], [])
    state, rows = law.state, []
    for k in range(SLOTS + 1):
        state, output = law.step(state, k + 1, [])
        rows.append(output.full().ravel()[:2].tolist())
    assert rows[::ROUND] == [[0, 0], [1, 0], [1, 1], [6 + 7 + 8 + 9, 1], [6 + 7 + 8 + 9, 2]]


def test_a_record_cannot_be_written_on_both_sides():
    with pytest.raises(ValueError, match="slow side: Runs"):
        wire(Given, [add_up, count, show], [look, echo], [count])


def test_blocks_in_a_tuple_stay_in_one_slice():
    def together(slow):
        slices = wire(Given, [add_up, show], slow, [count]).slices
        return any({look, echo} <= {item.function for item in task.blocks} for task in slices)

    assert together([(look, echo)]) and not together([look, echo])


@pytest.mark.parametrize("seed", range(5))
def test_no_other_slices_have_a_cheaper_worst_period(seed):
    random = np.random.default_rng(seed)
    fast, slow, background = (random.integers(10, 300, size) for size in (ROUND, 4, 3))

    def worst(in_slow, in_background):
        loads = np.tile(fast + np.bincount(in_slow, slow, ROUND), SLOTS // ROUND)
        return (loads + np.bincount(in_background, background, SLOTS)).max()

    cuts = cut(np.tile(fast, ROUNDS), [np.full(ROUNDS, cost) for cost in slow], background)
    found = [
        [slot for slot, part in enumerate(parts) for _ in costs[part]]
        for parts, costs in zip(cuts, (slow, background), strict=True)
    ]
    assert worst(*found) == min(
        worst(a, b)
        for a in combinations_with_replacement(range(ROUND), len(slow))
        for b in combinations_with_replacement(range(SLOTS), len(background))
    )


@pytest.mark.parametrize("index", [4, 5, 48])
def test_a_saved_field_needs_a_free_index(index):
    @dataclass
    class Kept(Record):
        phasor: Vec = vector("", "", saved=4)
        other: Real = signal("", "", saved=index)

    with pytest.raises(ValueError, match=f"Kept.other is saved at {index}"):
        saved_values([Kept])


FORMAT_1 = """
    Baseline: of_voltage.re of_voltage.im of_drop.re of_drop.im p_voltage p_drop
    Baseline: p_cross.re p_cross.im sensor speed
    Verdict: kind location age confirmed
    Alarm: admittance_level resistance_level
    Onset: axis2.re axis2.im
    Response: follows_current
    ShortEstimate: rho kappa variance
    SumFit: gain.re gain.im offset
    SensorVerdict: location
    Temperatures: rise excess known
"""


def test_the_released_values_keep_their_places_and_the_fast_step_writes_none():
    entry = control_entry(Build(MOTORS["paper"]))
    saved = saved_values(entry.keeps)
    rows = (line.replace(":", "").split() for line in FORMAT_1.strip().splitlines())
    released = dict(enumerate((name, path) for name, *paths in rows for path in paths))
    assert (
        released.items() <= {k: (kind.__name__, path) for k, (kind, path) in saved.items()}.items()
    )
    # So isc_save may run while the interrupt does.
    fast = {kind for task in entry.fast for kind in task.outputs}
    assert not fast & {kind for kind, _ in saved.values()}


class Gear(IntEnum):
    NEUTRAL = 0
    LOW = 1
    HIGH = 2


@dataclass
class Box(Record):
    gear: Real = choice(Gear, "")
    speed: Real = signal("", "")


@pytest.mark.parametrize(
    ("shift", "text"),
    [
        (
            lambda x: where(x.gear == 1, 2.0, x.gear),
            "(s->gear == ISC_GEAR_LOW) ? ISC_GEAR_HIGH : s",
        ),
        (lambda x: where(x.speed > 3, 2.0, 0.0), "? (int32_t)ISC_GEAR_HIGH : ISC_GEAR_NEUTRAL;"),
        (lambda x: where(x.speed > 3, 1.0, 0.0), "? (int32_t)ISC_GEAR_LOW : ISC_GEAR_NEUTRAL;"),
        (lambda x: where(x.gear < 1.5, 2.0, 1.0), "((float)s->gear) < 1.5f"),
    ],
)
def test_an_enumeration_is_an_integer_with_names(shift, text):
    last, places = symbolic(Box), [x._replace(path=f"s->{x.path}") for x in leaves(Box)]
    result = column(Box(shift(last), last.speed))
    lines = statements(column(last), places, result, places, Notes([], []))
    assert text in " ".join(map(str.strip, lines))


@dataclass
class Factors(Record):
    held: Real = flag("")
    a: Real = signal("", "")
    b: Real = signal("", "")
    x: Real = signal("", "")


def emitted(change):
    last, places = symbolic(Factors), [x._replace(path=f"s->{x.path}") for x in leaves(Factors)]
    result = column(replace(last, **change(last)))
    return " ".join(statements(column(last), places, result, places, Notes([], [])))


def test_a_block_is_skipped_only_if_one_flag_holds_all_its_fields():
    def skipped(b):
        text = emitted(lambda s: {"a": where(s.held, s.a, s.x), "b": b(s)})
        return text.startswith("if (s->held == 0u) {") and "?" not in text

    assert skipped(lambda s: where(s.held, s.b, 1.5))
    assert not skipped(lambda s: where(s.held, 1.5, s.b))
    assert not skipped(lambda s: where(s.held, s.a, 1.5))
    assert not skipped(lambda s: where(s.x > 0, s.b, 1.5))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (lambda s: s.x - (s.a * s.b - s.a * s.x), "(x - (a * b)) + (a * x);"),
        (lambda s: (s.a * s.b - s.a * s.x) - s.x, "((a * b) - x) - (a * x);"),
    ],
)
def test_a_sum_of_products_is_added_one_product_at_a_time(value, text):
    assert text in emitted(lambda s: {"x": value(s)}).replace("s->", "")
