"""Records and blocks: how the control law is written once for both CasADi and C.

A record is a dataclass of signals, and becomes a C struct. A block is a function that reads
records and returns the one record that it owns; its annotations are its wiring. Blocks run in
order, so a block that reads its own record, or a later block's, sees the previous step.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_args, get_type_hints

import casadi as ca

from isc_opt._maths import Real, Vec
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.tables import Tables


@dataclass(frozen=True)
class Build:
    """What is fixed when the law is built. A block may ask for it like a record."""

    motor: Motor
    strategy: Strategy = "isc-aware"
    tables: Tables | None = None  # None: the closed form


class Record:
    """Base of the records."""


def signal(
    unit: str, doc: str, *, start: float = 0.0, c_type: str = "float", dither: float = 0.0
) -> Any:
    """A real field. `start` is its value before the first step.

    `dither` is how far rounding may rightly move it, as in a search that has arrived.
    """
    return field(
        metadata={"unit": unit, "doc": doc, "start": start, "c_type": c_type, "dither": dither}
    )


def vector(unit: str, doc: str, *, start: float = 0.0) -> Any:
    """A complex field. `start` is its real part before the first step."""
    return signal(unit, doc, start=start, c_type="isc_vec_t")


class Leaf(NamedTuple):
    """One real number of a record."""

    path: str  # "omega_e" or "i.re", in Python and in C
    start: float
    c_type: str
    dither: float = 0.0


RecordT = TypeVar("RecordT", bound=Record)


def members(kind: type[Record]) -> list[tuple[str, Any]]:
    """The name and the metadata of each field."""
    return [(item.name, item.metadata) for item in fields(kind)]  # type: ignore[arg-type]


def leaves(kind: type[Record]) -> Iterator[Leaf]:
    for name, meta in members(kind):
        if meta["c_type"] == "isc_vec_t":
            yield Leaf(f"{name}.re", meta["start"], "float")
            yield Leaf(f"{name}.im", 0.0, "float")
        else:
            yield Leaf(name, meta["start"], meta["c_type"], meta["dither"])


def flatten(record: Record) -> list[Real]:
    """The record's numbers, in the order of `leaves`."""
    values = [getattr(record, name) for name, _ in members(type(record))]
    return [x for v in values for x in ((v.re, v.im) if isinstance(v, Vec) else (v,))]


def unflatten(kind: type[RecordT], values: Iterable[Real]) -> RecordT:
    rest = iter(values)
    return kind(
        **{
            name: Vec(next(rest), next(rest)) if meta["c_type"] == "isc_vec_t" else next(rest)
            for name, meta in members(kind)
        }
    )


def symbolic(kind: type[RecordT], prefix: str = "") -> RecordT:
    """A record of fresh symbols, named by their paths."""
    return unflatten(kind, [ca.SX.sym(prefix + leaf.path) for leaf in leaves(kind)])


def initial(kind: type[RecordT]) -> RecordT:
    return unflatten(kind, [leaf.start for leaf in leaves(kind)])


def column(*records: Record) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *(value for record in records for value in flatten(record)))


class Block(NamedTuple):
    function: Callable[..., Record]
    reads: dict[str, type]  # by parameter name
    owns: type[Record]

    def run(self, records: dict[type, Any]) -> Record:
        return self.function(**{name: records[kind] for name, kind in self.reads.items()})


@cache
def _hints(function: Callable[..., Record]) -> dict[str, Any]:
    return get_type_hints(function)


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
