"""An entry point: its lists of blocks, and the hand-over between its two sides.

The fast list runs in every period, the slow list once in a round, and the background list once in
four rounds. The last two are the slow side. The first period of a round begins by adopting the slow
side's results, and ends with a snapshot of the fast side's records. Each side sees only that copy
of the other, so the results do not depend on when in its round the slow side runs.
"""

from collections.abc import Sequence
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np

from isc_opt._maths import Array
from isc_opt.blocks.handover import ADOPTED, SNAPSHOT, copies, copy_of
from isc_opt.blocks.records import Record, leaves
from isc_opt.blocks.schedule import ROUND, SLOTS, Schedule, count_period
from isc_opt.blocks.slicing import HAND_OVER, cut, estimate
from isc_opt.blocks.wiring import Block, Step, Steps, Task, block, owned_by


class InTurn:
    """Steps that take turns: two or four periods in the fast list, two rounds in the slow list.

    The first turn falls into the period of the hand-over, or into the first round.
    """

    def __init__(self, *turns: Steps) -> None:
        self.turns = turns


Item = Step | Steps | InTurn


class Entry(NamedTuple):
    """One public function of the firmware. Its last fast block owns the output."""

    takes: type[Record]
    fast: list[Task]  # with the hand-over
    slices: list[Task]  # of the slow list, and then of the background

    @property
    def tasks(self) -> list[Task]:
        """In the order in which a single rate runs them."""
        return [*self.fast, *self.slices]

    @property
    def blocks(self) -> list[Block]:
        return [item for task in self.tasks for item in task.blocks]

    @property
    def gives(self) -> type[Record]:
        return next(task for task in reversed(self.fast) if task.blocks).blocks[-1].owns

    @property
    def holds(self) -> list[type[Record]]:
        written = dict.fromkeys(kind for task in self.tasks for kind in task.outputs)
        return [kind for kind in written if kind is not self.gives]

    @property
    def keeps(self) -> list[type[Record]]:
        """The records that outlast a step, and so make up the firmware's state struct."""
        kept: set[type] = {copy for task in self.fast for copy in task.copies.values()}
        written: set[type] = set()
        for task in self.tasks:
            kept |= task.inputs - written
            written |= set(task.outputs if task.period == 1 else ())
        return [kind for kind in self.holds if kind in kept]


def _turns(item: Item) -> tuple[Steps, ...]:
    if isinstance(item, InTurn):
        return item.turns
    return (item if isinstance(item, tuple) else (item,),)


def _steps(items: Sequence[Item]) -> list[Step]:
    return [step for item in items for turn in _turns(item) for step in turn]


def stateless(takes: type[Record], steps: Steps) -> Entry:
    """An entry that runs all its steps in each call."""
    present = set(map(owned_by, steps))
    return Entry(takes, [Task([block(step, present) for step in steps])], [])


def _tasks(
    items: Sequence[Item], present: set[type[Record]], period: int = 1, slot: int = 0
) -> list[Task]:
    """Of items that are due once in `period` steps. Those that take no turns share a task."""
    tasks: list[Task] = []
    for count, run in groupby(map(_turns, items), len):
        for k, turns in enumerate(zip(*run, strict=True)):
            blocks = [block(step, present) for step in chain(*turns)]
            tasks.append(Task(blocks, count * period, slot + k * period))
    return [task for task in tasks if task.blocks]


def wire(
    takes: type[Record],
    fast: Sequence[Item],
    slow: Sequence[Item],
    background: Sequence[Step | Steps],
    constants: Sequence[Any] = (),
) -> Entry:
    """Steps in a tuple of their own stay in one slice, so no other block sees them half done.

    The blocks get the `constants` as they are, while their cost is estimated.
    """
    present = set(map(owned_by, _steps([count_period, *fast, *slow, *background])))
    tasks = _tasks(fast, present)
    fast_side = [item for task in tasks for item in task.blocks]
    slow_side = [block(step, present) for step in _steps([*slow, *background])]
    of_fast = [takes, Schedule, *(item.owns for item in fast_side)]
    of_slow = [item.owns for item in slow_side]
    if shared := sorted(kind.__name__ for kind in set(of_fast) & set(of_slow)):
        raise ValueError(f"written on the fast side and on the slow side: {', '.join(shared)}")
    adopted = copies(of_slow, fast_side, ADOPTED)
    # The slow step finds its quarter of the background in the snapshot.
    snapshot = {Schedule: copy_of(Schedule, SNAPSHOT)} | copies(of_fast, slow_side, SNAPSHOT)

    def costs(tasks: Sequence[Task]) -> Array:
        """In each slot."""
        loads = np.zeros(SLOTS)
        for task in tasks:
            fixed = {type(item): item for item in (*constants, Task([], task.period))}
            loads[task.slot :: task.period] += sum(estimate(item, fixed) for item in task.blocks)
        return loads

    # Of the fast side, only what differs between the periods counts.
    varying = costs([task for task in tasks if task.period > 1])
    varying[::ROUND] += HAND_OVER * sum(len(list(leaves(kind))) for kind in (*adopted, *snapshot))
    cuts = cut(
        varying,
        [costs(_tasks([item], present, ROUND))[::ROUND] for item in slow],
        [costs(_tasks([item], present, SLOTS))[0] for item in background],
    )
    return Entry(
        takes,
        [
            Task([block(count_period, present)]),
            Task([], ROUND, copies=adopted),
            *(task._replace(sees=adopted) for task in tasks),
            Task([], ROUND, copies=snapshot),
        ],
        [
            task._replace(sees=snapshot)
            for items, period, parts in zip((slow, background), (ROUND, SLOTS), cuts, strict=True)
            for slot, part in enumerate(parts)
            for task in _tasks(items[part], present, period, slot)
        ],
    )
