"""What the jobs accept, and the checks that they share."""

import math
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, TypeAlias

from isc_opt._errors import InputError
from isc_opt._units import to_si
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor

Place: TypeAlias = str | PathLike[str]
MotorLike: TypeAlias = Motor | Place | Mapping[str, Any]
Progress: TypeAlias = Callable[[str, float], None]  # what is being done, and the share done


def number(
    name: str, value: object, unit: str, low: float = -math.inf, high: float = math.inf
) -> float:
    """A finite SI value within bounds, or an InputError that names the argument."""
    try:
        result = to_si(value, unit)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if not low <= result <= high:
        raise InputError(
            f"{name} must lie between {low:g} and {high:g} {unit}".rstrip() + f", got {result:g}"
        )
    return result


def whole_number(name: str, value: object, low: int, high: int) -> int:
    result = number(name, value, "", low, high)
    if result != int(result):
        raise InputError(f"{name} must be a whole number, got {result:g}")
    return int(result)


def short(sigma: float | None, r_sc: float | None) -> Fault:
    """The short that two optional arguments describe."""
    if (sigma is None) != (r_sc is None):
        raise InputError("sigma and r_sc go together: give both, or neither")
    if sigma is None:
        return Fault()
    return Fault(number("sigma", sigma, "", 0, 1), number("r_sc", r_sc, "ohm", 0, 1e12))
