"""Where each record lies in the state struct, which all entry points share."""

from collections.abc import Callable, Sequence

from isc_opt.blocks.entry import Entry
from isc_opt.blocks.handover import ADOPTED, SNAPSHOT, Copy, original
from isc_opt.blocks.records import Record
from isc_opt.control.interface import Input
from isc_opt.export.whole_numbers import snake

# The records that are handed over lie together, in a struct of the same type as their copy.
SOURCES = {ADOPTED: "results", SNAPSHOT: "signals"}


def type_of(kind: type[Record]) -> str:
    """Its C type, less the prefix. The state's header comes before the public structs."""
    return snake(kind if original(kind) is Input else original(kind))


class Layout:
    def __init__(self, entries: Sequence[Entry], rank: Callable[[type[Record]], float]) -> None:
        """The records with the lowest `rank` come first."""
        kept = sorted(dict.fromkeys(kind for entry in entries for kind in entry.keeps), key=rank)
        self.places: dict[type[Record], str] = {}
        self.groups: dict[str, list[type[Record]]] = {group: [] for group in SOURCES}
        for kind in kept:
            if issubclass(kind, Copy) and kind.of is Input:  # the caller has the original
                self.places[kind] = snake(kind)
            elif issubclass(kind, Copy):
                self.groups[kind.group].append(kind.of)
                self.places[kind] = f"{kind.group}.{snake(kind.of)}"
                self.places[kind.of] = f"{SOURCES[kind.group]}.{snake(kind.of)}"
        self.places |= {kind: snake(kind) for kind in kept if kind not in self.places}
        fast = {kind for entry in entries for task in entry.fast for kind in task.outputs}
        alone = [
            kind for kind in kept if not issubclass(kind, Copy) and "." not in self.places[kind]
        ]
        self.fast = [kind for kind in alone if kind in fast]
        self.slow = [kind for kind in alone if kind not in fast]
