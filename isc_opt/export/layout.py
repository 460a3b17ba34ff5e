"""Where each record lies in the state struct, which all entry points share."""

from collections.abc import Callable, Container, Sequence
from typing import Any

from isc_opt.blocks.dataflow import Field
from isc_opt.blocks.entry import Entry
from isc_opt.blocks.handover import ADOPTED, SNAPSHOT, Copy, original
from isc_opt.blocks.records import Record, members
from isc_opt.blocks.schedule import Schedule
from isc_opt.control.interface import Input
from isc_opt.export.whole_numbers import snake


class Layout:
    """A copy holds only the fields that its side reads. They come first in the original too."""

    def __init__(
        self,
        entries: Sequence[Entry],
        read: Container[Field],
        rank: Callable[[type[Record]], float],
    ) -> None:
        """`read` has the members that some block reads. The lowest `rank` comes first."""
        kept = sorted(dict.fromkeys(kind for entry in entries for kind in entry.keeps), key=rank)
        self._copied: dict[type[Record], list[str]] = {}  # by original
        self.places: dict[type[Record], str] = {}
        self.groups: dict[str, list[type[Record]]] = {ADOPTED: [], SNAPSHOT: []}
        for kind in kept:
            if not issubclass(kind, Copy):
                self.places[kind] = snake(kind)
                continue
            # The slow step finds its slot in the schedule's copy.
            names = [n for n, _ in members(kind) if (kind, n) in read or kind.of is Schedule]
            self._copied[kind.of] = names
            if names:
                self.groups[kind.group].append(kind)
                self.places[kind] = f"{kind.group}.{snake(kind.of)}"
        fast = {kind for entry in entries for task in entry.fast for kind in task.outputs}
        slow = {kind for entry in entries for task in entry.slices for kind in task.outputs}
        originals = [kind for kind in kept if not issubclass(kind, Copy)]
        self.fast = [kind for kind in originals if kind in fast and kind not in slow]
        self.slow = [kind for kind in originals if kind not in self.fast]

    def members(self, kind: type[Record]) -> list[tuple[str, Any]]:
        """Of its C struct, in their order."""
        copied = self._copied.get(original(kind), [])
        if issubclass(kind, Copy):
            return [member for member in members(kind) if member[0] in copied]
        return sorted(members(kind), key=lambda m: kind is not Input and m[0] not in copied)

    def holds(self, field: Field) -> bool:
        kind, path = field
        return kind in self.places and path.partition(".")[0] in dict(self.members(kind))
