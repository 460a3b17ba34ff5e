"""Quantities as users write them: a bare number is SI, and a string carries a unit."""

import math
import re
import unicodedata
from functools import cache
from typing import Any

from pydantic import BeforeValidator

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
# pint evaluates expressions, so only names with small exponents may reach it.
_UNIT = re.compile(r"(?:(?:[^\W\d]+|%)(?:(?:\^|\*\*)?-?\d)?(?:\s*[*/.·]\s*|\s+|$))+")
_SPELLINGS = {
    "nm": "(N*m)",
    "mnm": "(mN*m)",
    "kgm": "kg*m",
    "gcm": "g*cm",
    "vs": "(V*s)",
    "mvs": "(mV*s)",
}


@cache
def _registry() -> Any:
    import pint  # slow to import, and most files hold bare numbers

    return pint.UnitRegistry()


def _pint_spelling(unit: str) -> str:
    unit = re.sub(r"[^\W\d]+", lambda word: _SPELLINGS.get(word[0].lower(), word[0]), unit)
    unit = re.sub(r"Ohm|OHM", "ohm", unit)
    return re.sub(r"(?<=[^\W\d])(\d)", r"^\1", unit).replace(".", "*")


def _convert(text: str, si_unit: str) -> float:
    match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text).replace("\u2212", "-"))
    example = f'"1.5 {si_unit}"' if si_unit else '"1.5 %"'
    if match and re.match(r",\d", match[2]):
        raise ValueError(f"{text!r} has a comma; write the decimal mark as a point")
    if not match or len(text) > 60 or (match[2] and not _UNIT.fullmatch(match[2])):
        raise ValueError(f"{text[:60]!r} is not a number with a unit, such as {example}")
    if not match[2]:
        return float(match[1])
    if si_unit == "rpm" and match[2].lower() != "rpm":
        raise ValueError(f"{text!r} is not in rpm")
    if si_unit == "rpm":
        return float(match[1])
    if si_unit == "rad/s" and "rad" not in match[2]:
        # pint would take 1 Hz for 1 rad/s, and rpm does not say electrical or mechanical.
        raise ValueError(
            f"{text!r} is not in rad/s; electrical rad/s are 2 pi Hz, "
            "or mechanical rpm * pole_pairs * pi / 30"
        )
    try:
        value = _registry().Quantity(float(match[1]), _pint_spelling(match[2]))
        # Rounding makes "1.68 mH" the same float as 1.68e-3, and so the same motor hash.
        return float(f"{value.to(_pint_spelling(si_unit)).magnitude:.15g}")
    except Exception:  # pint's parser raises many types
        wanted = si_unit or "a plain ratio"
        raise ValueError(f"the unit of {text!r} cannot be converted to {wanted}") from None


def to_si(value: object, si_unit: str) -> float:
    """A finite SI value from a number or a string. Raises ValueError, naming the cause."""
    if isinstance(value, str):
        value = _convert(value, si_unit)
    try:
        if isinstance(value, bool):
            raise TypeError
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, OverflowError):
        raise ValueError(f"expected a number, got {value!r:.60}") from None
    if not math.isfinite(number):
        raise ValueError(f"must be finite, got {number}")
    return number


def unit(si_unit: str) -> BeforeValidator:
    """Annotates a pydantic field as a quantity."""
    return BeforeValidator(lambda value: None if value is None else to_si(value, si_unit))
