"""The copies through which each side of a law sees the records of the other."""

from collections.abc import Sequence
from functools import cache
from typing import Any, ClassVar

from isc_opt.blocks.records import Record
from isc_opt.blocks.wiring import Block

SNAPSHOT, ADOPTED = "snapshot", "adopted"  # of the fast side's records, and of the slow side's


class Copy(Record):
    """A record as it was at the last hand-over."""

    of: ClassVar[type[Record]]
    group: ClassVar[str]  # SNAPSHOT or ADOPTED


@cache
def copy_of(kind: Any, group: str) -> type[Record]:
    return type(kind.__name__ + group.title(), (kind, Copy), {"of": kind, "group": group})


def original(kind: type[Record]) -> type[Record]:
    return kind.of if issubclass(kind, Copy) else kind


def copies(
    kinds: Sequence[type[Record]], readers: Sequence[Block], group: str
) -> dict[type[Record], type[Record]]:
    """The copy of each of the `kinds` that the `readers` need."""
    read = {kind for item in readers for kind in item.reads.values()}
    needed: list[Any] = [kind for kind in kinds if kind in read]
    return {kind: copy_of(kind, group) for kind in needed}
