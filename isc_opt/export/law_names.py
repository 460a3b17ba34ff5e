"""The names and comments that the law's Python gives to its values, so that the C can keep them.

CasADi's expressions have neither. So a block runs once under a tracer, which reads its variables
and those of the functions that it calls, and the comments on the lines that it passes.
"""

import linecache
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import FrameType
from typing import Any, NamedTuple, TypeVar

import casadi as ca

from isc_opt._maths import Vec
from isc_opt.blocks.records import Record

_T = TypeVar("_T")
_UNNAMED = ("isc_opt._maths", "isc_opt.blocks.records")  # their variables are a, b and value


class Notes(NamedTuple):
    names: list[tuple[str, ca.SX]]  # in the order in which the values arose
    comments: list[tuple[str, ca.SX]]  # one may explain several values

    def in_terms_of(self, inputs: ca.SX) -> "Notes":
        """Without the values that hold symbols of a block's own, as one that differentiates has."""
        known = {symbol.element_hash() for symbol in ca.symvar(inputs)}
        values = ca.vertcat(ca.SX(0, 1), *(value for notes in self for _, value in notes))
        own = ca.vertcat(*(x for x in ca.symvar(values) if x.element_hash() not in known))
        if own.is_empty():
            return self
        return Notes(*([n for n in notes if not ca.depends_on(n[1], own)] for notes in self))


def _scalars(name: str, value: object) -> Iterator[tuple[str, ca.SX]]:
    if isinstance(value, ca.SX) and value.is_scalar(True):
        yield name, value
    elif isinstance(value, Vec):
        yield from (*_scalars(f"{name}_re", value.re), *_scalars(f"{name}_im", value.im))
    elif isinstance(value, tuple | list):
        for key, item in zip(getattr(value, "_fields", range(len(value))), value, strict=True):
            yield from _scalars(f"{name}_{key}", item)


def _is_computed(value: object) -> bool:
    return any(not scalar.is_leaf() for _, scalar in _scalars("", value))


class _Comment(NamedTuple):
    text: str
    keyword: str  # if its line gives an argument by name
    body: int  # if its line opens a branch: the indent that the branch has at least


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


@cache
def _comment(file: str, number: int) -> _Comment | None:
    """The comment above a line, and that at its end."""
    code, _, trailing = linecache.getline(file, number).rstrip().partition("  # ")
    lines = [trailing] if trailing and not trailing.startswith(("type:", "noqa")) else []
    while (above := linecache.getline(file, number := number - 1).strip()).startswith("# "):
        lines.insert(0, above[2:])
    keyword = re.match(r" *(\w+)=", code)
    body = (_indent(code) + 1) * code.endswith(":")
    return _Comment(" ".join(lines), keyword[1] if keyword else "", body) if lines else None


class _Tracer:
    def __init__(self) -> None:
        self.found: dict[int, tuple[float, str, ca.SX]] = {}
        self.comments: list[tuple[str, ca.SX]] = []
        self._depth = 0

    def _name(self, name: str, value: object, rank: float) -> list[ca.SX]:
        """Gives the numbers in `value` that have been computed. A caller's name wins."""
        scalars = list(_scalars(name.strip("_"), value))
        for label, scalar in scalars:
            key = scalar.element_hash()
            if name.strip("_") not in ("", "self", "other") and (
                key not in self.found or rank < self.found[key][0]
            ):
                self.found[key] = rank, label, scalar
        return [scalar for _, scalar in scalars if not scalar.is_leaf()]

    def _explain(self, waiting: list[_Comment], values: list[ca.SX], result: object) -> None:
        fields = vars(result) if isinstance(result, Record) else {}
        for text, keyword, _ in waiting:
            own = fields.get(keyword, list(fields.values()))
            self.comments += [(text, x) for x in (*values, *(x for _, x in _scalars("", own)))]
        waiting.clear()

    def on_call(self, frame: FrameType, event: str, result: object) -> Any:
        module = frame.f_globals.get("__name__", "")
        ours = module.startswith("isc_opt.") and not module.startswith(_UNNAMED)
        if not (ours and frame.f_code.co_name.isidentifier()):
            return None
        self._depth += 1
        file, seen = frame.f_code.co_filename, dict[str, object]()
        waiting: list[_Comment] = []  # until the statement has computed something

        def on_line(frame: FrameType, event: str, result: object) -> Any:
            fresh = {n: v for n, v in frame.f_locals.items() if seen.get(n, seen) is not v}
            labels = {n: "next_" * _is_computed(seen.get(n)) + n for n in fresh}
            values = [x for n, v in fresh.items() for x in self._name(labels[n], v, self._depth)]
            seen.update(fresh)
            if waiting and waiting[-1].body:
                last = waiting.pop()
                if _indent(linecache.getline(file, frame.f_lineno)) >= last.body:
                    waiting.append(last._replace(body=0))
            if values:
                self._explain(waiting, values, None)
            if event == "return":
                values = self._name(frame.f_code.co_name, result, self._depth + 0.5)
                self._explain(waiting, values, result)
                self._depth -= 1
            elif (comment := _comment(file, frame.f_lineno)) and comment not in waiting:
                waiting.append(comment)
            return on_line

        return on_line


def traced(run: Callable[[], _T]) -> tuple[_T, Notes]:
    """The result of `run`, and what its Python says of the values in it."""
    tracer, previous = _Tracer(), sys.gettrace()
    sys.settrace(tracer.on_call)
    try:
        result = run()
    finally:
        sys.settrace(previous)
    names = [(name, value) for _, name, value in tracer.found.values()]
    return result, Notes(names, tracer.comments)
