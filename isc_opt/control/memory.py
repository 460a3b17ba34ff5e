"""What outlasts a power cycle: the fields that are marked as `saved`.

Users store the record. So a new field takes the next free index, and none ever moves or is reused.
"""

from collections.abc import Iterable

from isc_opt.blocks.dataflow import Field
from isc_opt.blocks.handover import original
from isc_opt.blocks.records import Record, leaves

MEMORY_VERSION = 1
MEMORY_VALUES = 48  # the spare ones are zero, so a later value must be harmless at zero


def saved_values(kinds: Iterable[type[Record]]) -> dict[int, Field]:
    """The saved fields of these records, by their index among the record's values."""
    found: dict[int, Field] = {}
    for kind in dict.fromkeys(map(original, kinds)):
        for leaf in leaves(kind):
            if leaf.saved is None:
                continue
            if leaf.saved in found or not 0 <= leaf.saved < MEMORY_VALUES:
                raise ValueError(
                    f"{kind.__name__}.{leaf.path} is saved at {leaf.saved}, which is not free"
                )
            found[leaf.saved] = kind, leaf.path
    return dict(sorted(found.items()))
