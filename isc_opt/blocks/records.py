"""A record is a dataclass of signals. It becomes a C struct, and a column in CasADi."""

from collections.abc import Iterable, Iterator
from dataclasses import field, fields
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import casadi as ca

from isc_opt._maths import Real, Vec


class Record:
    """Base of the records."""


def signal(
    unit: str, doc: str, *, start: float = 0.0, c_type: str = "float", saved: int | None = None
) -> Any:
    """A real field. `start` is its value before the first step.

    With `saved`, it outlasts a power cycle, at that index among the values of the saved record.
    """
    return field(metadata=_metadata(unit, doc, start, c_type, saved))


def _metadata(unit: str, doc: str, start: float, c_type: str, saved: int | None) -> dict[str, Any]:
    return {"unit": unit, "doc": doc, "start": start, "c_type": c_type, "saved": saved}


FLAG = "isc_flag_t"


def flag(doc: str, *, start: bool = False, saved: int | None = None) -> Any:
    """A field that is 0 or 1."""
    return signal("", doc, start=float(start), c_type=FLAG, saved=saved)


def counter(doc: str, *, start: int = 0) -> Any:
    """A field that is a whole number. The C adds and compares it as an integer."""
    return signal("", doc, start=float(start), c_type="int32_t")


def choice(options: type[IntEnum], doc: str, *, start: int = 0, saved: int | None = None) -> Any:
    """A field that is one of the `options`. Compare it with, and set it to, `float(option)`."""
    return field(metadata=_metadata("", doc, float(start), "int32_t", saved) | {"options": options})


class Constants(Record):
    """A record whose values are the same in every build. The C has them as macros."""


def constant(value: float, unit: str, reason: str) -> Any:
    return signal(unit, reason, start=value)


def vector(unit: str, doc: str, *, start: float = 0.0, saved: int | None = None) -> Any:
    """A complex field. `start` is its real part. If it is `saved`, it takes the next index too."""
    return signal(unit, doc, start=start, c_type="isc_vec_t", saved=saved)


class Leaf(NamedTuple):
    """One real number of a record."""

    path: str  # "omega_e" or "i.re", in Python and in C
    start: float
    c_type: str
    saved: int | None = None
    options: type[IntEnum] | None = None


RecordT = TypeVar("RecordT", bound=Record)


def members(kind: type[Record]) -> list[tuple[str, Any]]:
    """The name and the metadata of each field."""
    return [(item.name, item.metadata) for item in fields(kind)]  # type: ignore[arg-type]


def leaves(kind: type[Record]) -> Iterator[Leaf]:
    for name, meta in members(kind):
        saved = meta["saved"]
        if meta["c_type"] == "isc_vec_t":
            yield Leaf(f"{name}.re", meta["start"], "float", saved)
            yield Leaf(f"{name}.im", 0.0, "float", None if saved is None else saved + 1)
        else:
            yield Leaf(name, meta["start"], meta["c_type"], saved, meta.get("options"))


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
