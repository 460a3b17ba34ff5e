"""Blocks, and the tasks in which they run.

A block is a function that reads records and returns the one record that it owns; its annotations
are its wiring. Blocks run in order, so a block that reads its own record, or a later block's, sees
the previous step.
"""

from collections.abc import Callable, Container, Mapping
from functools import cache
from typing import Any, NamedTuple, get_args, get_type_hints

from isc_opt.blocks.records import Record

Step = Callable[..., Record]
Steps = tuple[Step, ...]


class Block(NamedTuple):
    function: Callable[..., Record]
    reads: dict[str, type]  # by parameter name
    owns: type[Record]

    def run(self, records: dict[type, Any]) -> Record:
        return self.function(**{name: records[kind] for name, kind in self.reads.items()})


_hints = cache(get_type_hints)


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
    sees: Mapping[Any, type[Record]] = {}  # for each record of the other side, its copy
    copies: Mapping[type[Record], type[Record]] = {}  # a hand-over has these in place of blocks

    def is_due(self, slot: Any) -> Any:
        return slot % self.period == self.slot

    def seen(self, kind: type) -> type:
        return self.sees.get(kind, kind)

    @property
    def inputs(self) -> set[type]:
        """The records that it reads before it writes them."""
        written: set[type] = set()
        found: set[type] = set(self.copies)
        for item in self.blocks:
            found |= set(map(self.seen, item.reads.values())) - written
            written.add(item.owns)
        return found

    @property
    def outputs(self) -> list[type[Record]]:
        return list(dict.fromkeys([*(item.owns for item in self.blocks), *self.copies.values()]))
