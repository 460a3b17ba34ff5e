"""Quantities as users write them: a bare number is SI, and a string carries a unit."""

import math
import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import BeforeValidator

_QUANTITY = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+))(?:(?:[eE]|\s*[x\u00d7*·]\s*10\s*(?:\^|\*\*|(?=-)))([-+]?\d+))?"
    r"\s*(.*?)\s*",
    re.DOTALL,
)
# pint evaluates expressions, so only names with small exponents may reach it.
_UNIT = re.compile(r"(?:(?:[^\W\d]++|%)(?:(?:\^|\*\*)?-?\d)?(?:\s*[*/.·]\s*|\s+|$))+")
_WORD = re.compile(r"[^\W\d]+")
_SIGNS = str.maketrans("\u2212\u2010\u2013\u22c5\u2219\u2022\u30fb", "---····")
RPM = r"(?:rpm|(?:r|rev|u|tr|1)\s*/\s*min|min\s*\^?-1)"
_PHRASES = {
    rf"(?i)(?<![^\W_]){RPM}": "rpm",
    r"/\s*(?:\(\s*rad\s*/\s*s(?:ec)?\s*\)|rad\s*/\s*s(?:ec)?)$": " s/rad",
    r"(?i)\s+per\s+": "/",
    r"(?i)(?<=wb)[- ]turns?$": "",
    r"(?<=[^\W\d])-(?=[^\W\d])": "*",
    r"(?i)(?:°|\bdeg )\s*c\b": "degC",
    "°": "deg",
}
_SPELLINGS = {
    "nm": "(N*m)",
    "mnm": "(mN*m)",
    "knm": "(kN*m)",
    "ncm": "(N*cm)",
    "nmm": "(N*mm)",
    "nms": "(N*m)*s",
    "ozin": "(oz*inch)",
    "lbin": "(lb*inch)",
    "kgm": "kg*m",
    "kgcm": "kg*cm",
    "kgmm": "kg*mm",
    "kgfcm": "(kgf*cm)",
    "gcm": "g*cm",
    "vs": "(V*s)",
    "mvs": "(mV*s)",
    "hz": "Hz",
    "khz": "kHz",
    "krpm": "kilorpm",
    "rev": "turn",
    **dict.fromkeys(("v", "volt", "volts"), "V"),
    **dict.fromkeys(("amp", "amps"), "A"),
    **dict.fromkeys(("kg", "kgs"), "kg"),
}
_AS_FORCE = {"oz": "ozf", "lb": "lbf", "lbs": "lbf", "kg": "kgf", "g": "gf"}
_NOT_SPEEDS = {
    "rad/s": "is not in rad/s or Hz. A speed of the shaft goes under the key for rpm, or "
    "multiply its rpm by pole_pairs * pi / 30",
    "rpm": "is not in rpm of the shaft",
}


@cache
def _registry() -> Any:
    import pint  # slow to import, and most files hold bare numbers

    return pint.UnitRegistry()


def plain_signs(text: str) -> str:
    """Text from a datasheet, with the signs of a keyboard."""
    raised = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", text.replace("º", "°"))
    return unicodedata.normalize("NFKC", raised).translate(_SIGNS)


def _pint_spelling(unit: str, words: Mapping[str, str]) -> str:
    unit = _WORD.sub(lambda word: _SPELLINGS.get(word[0].lower(), word[0]), unit)
    unit = _WORD.sub(lambda word: words.get(word[0], word[0]), re.sub(r"Ohm|OHMS?", "ohm", unit))
    unit = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", unit).replace(".", "*")
    # pint takes 1 Hz for 1 rad/s.
    return re.sub(r"\b(k|M|kilo)?(?:Hz|hertz)\b", r"(\1turn/s)", unit)


def _angle_power(quantity: Any) -> float:
    return float(dict(quantity.to_root_units().unit_items()).get("radian", 0))


def _in_unit(number: float, unit: str, si_unit: str) -> float | None:
    """None if the dimensions differ. An angle counts as one, though pint gives it none."""
    words = {"C": "degC"} if "degC" in si_unit or "K" in si_unit else {}
    words |= {"mS": "ms", "uS": "us", "\u03bcS": "us", "S": "s"} if si_unit == "s" else {}
    # Only a flux or an inertia may say "for each radian", and only a flux "for each hertz".
    silent = {"Wb": r"/\s*(?:rad|k?hz)", "kg m^2": r"/\s*rad"}.get(si_unit)
    # A datasheet's ounce or kilogram is a force wherever a mass would not fit.
    for spelling in (words, words | _AS_FORCE):
        try:
            given = _registry().Quantity(number, _pint_spelling(unit, spelling))
            wanted = given.to(_pint_spelling(si_unit, {}))
        except Exception:  # pint's parser raises many types
            continue
        extra = _angle_power(given) - _angle_power(wanted)
        if not extra or (extra == -1 and silent and re.search(silent, unit, re.IGNORECASE)):
            # Rounding makes "1.68 mH" the same float as 1.68e-3, and so the same motor hash.
            return float(f"{wanted.magnitude:.15g}")
    return None


def _convert(text: str, si_unit: str) -> float:
    match = _QUANTITY.fullmatch(plain_signs(text)) if len(text) <= 60 else None
    unit = match[3] if match else ""
    if re.match(r",\d", unit):
        raise ValueError(f"{text!r} has a comma; write the decimal mark as a point")
    for phrase, spelling in _PHRASES.items():
        unit = re.sub(phrase, spelling, unit)
    if not match or (unit and not _UNIT.fullmatch(unit)):
        example = f'"1.5 {si_unit}"' if si_unit else '"1.5 %"'
        raise ValueError(f"{text[:60]!r} is not a number with a unit, such as {example}")
    number = float(f"{match[1]}e{match[2] or 0}")
    if not unit or unit == si_unit == "rpm":
        return number
    if si_unit == "rad/s" and unit.lower() == "erpm":
        return number * math.pi / 30
    # Revolutions are the shaft's, and radians and hertz electrical.
    electrical = bool(re.search(r"(?i)rad|hz|hertz", unit))
    if si_unit in _NOT_SPEEDS and electrical != (si_unit == "rad/s"):
        raise ValueError(f"{text!r} {_NOT_SPEEDS[si_unit]}")
    if (value := _in_unit(number, unit, si_unit)) is None:
        wanted = si_unit or "a plain ratio"
        raise ValueError(f"the unit of {text!r} cannot be converted to {wanted}")
    return value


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
