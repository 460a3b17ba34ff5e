"""Blocks, and their order in an entry point.

A block is a function that reads records and returns the one record that it owns; its annotations
are its wiring. Blocks run in order, so a block that reads its own record, or a later block's, sees
the previous step.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple, get_args, get_type_hints

from isc_opt.blocks.records import Record

Steps = tuple[Callable[..., Record], ...]


class Block(NamedTuple):
    function: Callable[..., Record]
    reads: dict[str, type]  # by parameter name
    owns: type[Record]

    def run(self, records: dict[type, Any]) -> Record:
        return self.function(**{name: records[kind] for name, kind in self.reads.items()})


def _descendants(kind: type[Record]) -> Iterator[type[Record]]:
    for child in kind.__subclasses__():
        yield from (child, *_descendants(child))


@cache
def _hints(function: Callable[..., Record]) -> dict[str, Any]:
    """A loop has blocks that read each other's records, which they can then name but not import."""
    return get_type_hints(function, localns={kind.__name__: kind for kind in _descendants(Record)})


def owned_by(function: Callable[..., Record]) -> type[Record]:
    kind: type[Record] = _hints(function)["return"]
    return kind


def block(function: Callable[..., Record], present: Container[type]) -> Block:
    """A parameter of the type `Record | None` is wired only if that record is `present`."""
    reads = {
        name: kind
        for name, hint in _hints(function).items()
        for kind in get_args(hint)[:1] or [hint]
        if name != "return" and (kind is hint or kind in present)
    }
    return Block(function, reads, owned_by(function))


class Task(NamedTuple):
    """Blocks that run together, once in `period` steps. A block may ask for its task."""

    blocks: list[Block]
    period: int = 1
    slot: int = 0

    def is_due(self, slot: int) -> bool:
        return slot % self.period == self.slot

    @property
    def inputs(self) -> set[type]:
        """The records that it reads before it writes them."""
        written: set[type] = set()
        found: set[type] = set()
        for item in self.blocks:
            found |= set(item.reads.values()) - written
            written.add(item.owns)
        return found


class Every(NamedTuple):
    """Steps to run in one slot out of `period`."""

    period: int
    slot: int
    steps: Steps


class Entry(NamedTuple):
    """One public function of the firmware. Its last block owns the output."""

    takes: type[Record]
    tasks: list[Task]

    @property
    def blocks(self) -> list[Block]:
        return [item for task in self.tasks for item in task.blocks]

    @property
    def gives(self) -> type[Record]:
        return self.blocks[-1].owns

    @property
    def holds(self) -> list[type[Record]]:
        return list(dict.fromkeys(item.owns for item in self.blocks[:-1]))

    @property
    def keeps(self) -> list[type[Record]]:
        """The records that outlast a step, and so make up the firmware's state struct."""
        kept: set[type] = set()
        written: set[type] = set()
        for task in self.tasks:
            kept |= task.inputs - written
            written |= {item.owns for item in task.blocks if task.period == 1}
        return [kind for kind in self.holds if kind in kept]


def _merged(run: Sequence[Every]) -> list[Every]:
    """One for each period and slot, the more frequent first."""
    return [
        Every(period, slot, tuple(step for item in items for step in item.steps))
        for (period, slot), items in groupby(
            sorted(run, key=lambda item: item[:2]), lambda item: item[:2]
        )
    ]


def wire(takes: type[Record], order: Sequence[Callable[..., Record] | Every]) -> Entry:
    """A bare step runs in every period."""
    groups: list[Every] = []
    for scheduled, items in groupby(order, lambda item: isinstance(item, Every)):
        run: Any = tuple(items)
        groups += _merged(run) if scheduled else [Every(1, 0, run)]
    present = {owned_by(step) for group in groups for step in group.steps}
    return Entry(
        takes,
        [Task([block(step, present) for step in steps], *when) for *when, steps in groups],
    )
