"""The names that the law's Python gives to its values, so that the C can keep them.

CasADi's expressions have no names. So a block runs once under a tracer, which reads its variables
and those of the functions that it calls.
"""

import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, TypeVar

import casadi as ca

from isc_opt._maths import Vec

_T = TypeVar("_T")
_UNNAMED = ("isc_opt._maths", "isc_opt.blocks")  # their variables are called a, b and value


def _scalars(name: str, value: object) -> Iterator[tuple[str, ca.SX]]:
    if isinstance(value, ca.SX) and value.is_scalar(True):
        yield name, value
    elif isinstance(value, Vec):
        yield from (*_scalars(f"{name}_re", value.re), *_scalars(f"{name}_im", value.im))
    elif isinstance(value, tuple | list):
        for key, item in zip(getattr(value, "_fields", range(len(value))), value, strict=True):
            yield from _scalars(f"{name}_{key}", item)


def traced(run: Callable[[], _T]) -> tuple[_T, list[tuple[str, ca.SX]]]:
    """The result of `run`, and its named values in the order in which they arose.

    A caller's name beats that of what it calls.
    """
    found: dict[int, tuple[float, str, ca.SX]] = {}
    depth = 0

    def note(name: str, value: object, rank: float) -> None:
        for label, scalar in _scalars(name.strip("_"), value):
            key = scalar.element_hash()
            if name.strip("_") and (key not in found or rank < found[key][0]):
                found[key] = rank, label, scalar

    def on_line(frame: FrameType, event: str, result: object) -> Any:
        nonlocal depth
        for name, value in frame.f_locals.items():
            note(name, value, depth)
        if event == "return":
            note(frame.f_code.co_name, result, depth + 0.5)
            depth -= 1
        return on_line

    def on_call(frame: FrameType, event: str, result: object) -> Any:
        nonlocal depth
        module = frame.f_globals.get("__name__", "")
        ours = module.startswith("isc_opt.") and not module.startswith(_UNNAMED)
        if not (ours and frame.f_code.co_name.isidentifier()):
            return None
        depth += 1
        return on_line

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        result = run()
    finally:
        sys.settrace(previous)
    return result, [(name, value) for _, name, value in found.values()]
