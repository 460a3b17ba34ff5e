"""Which fields an entry point's output depends on, in this step or in a later one."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import casadi as ca

from isc_opt.blocks.records import Record, column, leaves

Field = tuple[type[Record], str]  # a record, and the path of one of its numbers


class Evaluated(NamedTuple):
    """A block that has run on symbols."""

    records: Mapping[type, Any]
    result: Record

    def sources(self) -> dict[Field, set[Field]]:
        """For each field of the result, those that it is computed from."""
        symbols = ca.vertsplit(column(*self.records.values()))
        fields = {
            symbol.element_hash(): field
            for symbol, field in zip(symbols, fields_of(*self.records), strict=True)
        }
        values = ca.vertsplit(ca.densify(column(self.result)))
        return {
            field: {fields[symbol.element_hash()] for symbol in ca.symvar(value)}
            for field, value in zip(fields_of(type(self.result)), values, strict=True)
        }


def fields_of(*kinds: type[Record]) -> list[Field]:
    return [(kind, leaf.path) for kind in kinds for leaf in leaves(kind)]


def acting_on(wanted: Iterable[Field], blocks: Iterable[Evaluated]) -> set[Field]:
    """The `wanted` fields, and all that they depend on through any number of `blocks`."""
    sources: dict[Field, set[Field]] = defaultdict(set)
    for item in blocks:
        for field, read in item.sources().items():
            sources[field] |= read
    found, new = set[Field](), set(wanted)
    while new:
        found |= new
        new = {source for field in new for source in sources[field]} - found
    return found
