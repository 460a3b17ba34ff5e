"""Values as datasheets give them, turned into peak, per-phase values of the star equivalent."""

import math
import re

from isc_opt._maths import SQRT3
from isc_opt._units import RPM, plain_signs, to_si

SQRT2 = math.sqrt(2.0)
_AGREEMENT = 0.1  # datasheets round, and quote Kt hot
_TO = r"[\s_-]*(?:to|/)?[\s_-]*"
_TERMINAL = r"(?:line|phase|ph|terminal|lead)"
# In the order in which they are taken out, so that "phase to phase" leaves no "phase".
_QUALIFIERS = {
    "rms": r"r\.?m\.?s\.?|eff(?![a-z])",
    "swing": rf"(?:peak|pk){_TO}(?:peak|pk)",
    "peak": rf"(?:(?<![\d.])(?:0|zero){_TO}p(?:eak|k)?|peak|pk|amplitude|(?<=[va])p(?![a-z-]))",
    "line": rf"(?:line{_TO}line|(?:phase|ph){_TO}(?:phase|ph)|terminal{_TO}terminal|lead{_TO}lead"
    rf"|line(?!{_TO}n)|terminal|l-?l)(?![a-z])",
    "phase": rf"(?:{_TERMINAL}{_TO}(?:neutral|n)|(?:per\s+|/\s*)?(?:phase|ph)|l-?n)(?![a-z])",
    "dc": r"dc(?![a-z])",
}
_AMPLITUDE, _WINDING = ("rms", "swing", "peak"), ("line", "phase")
_PER_SPEED = re.compile(
    rf"(?i)(.*?)\s*(?:/|\bper\b|@|\bat\b)\s*\(?\s*"
    rf"(?:(k|1[, ]?000|100)?\s*\(?{RPM}|rad\s*/\s*s(?:ec)?)[\s)]*"
)


def _take_words(value: object, allowed: tuple[str, ...]) -> tuple[object, set[str]]:
    """A value without its qualifiers, and those of them that it had."""
    if not isinstance(value, str) or len(value) > 100:
        return value, set()
    text, found = plain_signs(value), set()
    for word in allowed:
        pattern = rf"[_,]?\s*(?:{_QUALIFIERS[word]})"
        text, count = re.subn(pattern, " ", text, flags=re.IGNORECASE)
        found |= {word} if count else set()
    if any(len(found & set(group)) > 1 for group in (_AMPLITUDE, _WINDING)):
        raise ValueError("its qualifiers contradict each other")
    return " ".join(re.sub(r"[(\[][\s,]*[)\]]", " ", text).split()).rstrip(" ,"), found


def _quantity(value: object, bare: object, si_unit: str) -> float:
    """`bare` is `value` without its qualifiers. A message quotes what the user wrote."""
    try:
        return to_si(bare, si_unit)
    except ValueError as error:
        raise ValueError(str(error).replace(repr(bare), repr(value))) from None


def _to_peak(words: set[str]) -> float:
    return SQRT2 if "rms" in words else 0.5 if "swing" in words else 1.0


def _positive(value: float) -> float:
    if not 1e-12 < value < 1e12:
        raise ValueError(f"must be positive and of a plausible size, got {value:g}")
    return value


def winding_value(value: object, si_unit: str, between: str) -> float:
    """A resistance or inductance, which may repeat what its key says: "line" or "phase"."""
    bare, words = _take_words(value, _WINDING)
    if words - {between}:
        keys = {"ohm": ("r_ll", "r_s"), "H": ("l_ll", "l_eq")}[si_unit]
        kind, key = ("line-to-line", keys[0]) if "line" in words else ("phase", keys[1])
        raise ValueError(f"{value!r} is a {kind} value; give it as {key}")
    return _quantity(value, bare, si_unit)


def peak_current(value: object) -> float:
    """A, from a value that may say RMS or peak."""
    bare, words = _take_words(value, _AMPLITUDE)
    return _quantity(value, bare, "A") * _to_peak(words)


def link_voltage(value: object) -> float:
    """V, from such as "48 VDC"."""
    return _quantity(value, _take_words(value, ("dc",))[0], "V")


def control_period(value: object) -> float:
    """s, from a time or a frequency."""
    if isinstance(value, str) and re.search(r"(?i)hz|hertz", plain_signs(value)):
        return float(f"{math.tau / _positive(to_si(value, 'rad/s')):.14g}")
    return to_si(value, "s")


def flux_linkage(value: object) -> float:
    """Wb, peak. V/Hz and V s/rad are a phase's volts over the electrical speed."""
    bare, words = _take_words(value, (*_AMPLITUDE, *_WINDING))
    if isinstance(bare, str):
        # Both have the dimension of a flux, and differ from it by the pole pairs and more.
        if re.search(rf"(?i){RPM}|rev", bare):
            raise ValueError(f"{value!r} is a back-EMF constant of the shaft; give it as ke")
        if re.search(r"(?i)n[\s*.·-]*[cm]?m|newton|oz|lb|gf", bare):
            raise ValueError(f"{value!r} is a torque constant; give it as kt")
    return _quantity(value, bare, "Wb") * _to_peak(words) / (SQRT3 if "line" in words else 1.0)


def back_emf_constant(value: object) -> float:
    """Peak phase volts for each mechanical rad/s, from such as "2.7 V RMS line/krpm"."""
    bare, words = _take_words(value, (*_AMPLITUDE, *_WINDING))
    text = re.sub(r"(?i)(?<=v)[\s*.·-]*s(?:ec)?\s*/\s*rad$", "/rad/s", str(bare)[:100])
    if re.search(r"(?i)/\s*k?hz", text):
        raise ValueError(f"{value!r} is for each electrical hertz; give it as lambda_pm")
    if len(words) < 2 or not (match := _PER_SPEED.fullmatch(text)):
        raise ValueError(
            'must say RMS or peak, line or phase, and krpm, rpm or rad/s: "2.7 V RMS line/krpm"'
        )
    count = {None: 1.0, "100": 100.0}.get(match[2], 1e3)
    per = 1.0 if "rad" in text.lower() else count * math.pi / 30
    scale = _to_peak(words) / (SQRT3 if "line" in words else 1.0)
    return _positive(_quantity(value, match[1], "V")) * scale / per


def speed_constant(value: object) -> float:
    """The same, from Kv in rpm for each peak line-to-line volt."""
    if isinstance(value, str):
        per_volt = rf"(?i)^\s*kv|(?:kv|\(?{RPM}\)?\s*(?:(?:/|per)\s*v(?:olt|dc)?|v\^?-1))\s*$"
        value = re.sub(per_volt, "", plain_signs(value[:100]))
    try:
        return 30 / (math.pi * SQRT3 * _positive(to_si(value, "")))
    except ValueError:
        raise ValueError('must be a positive number of rpm/V, such as "920 rpm/V"') from None


def torque_constant(value: object) -> tuple[float, ...]:
    """The same, from Kt: both readings, where it does not say RMS or peak."""
    bare, words = _take_words(value, _AMPLITUDE)
    per_ampere = _positive(_quantity(value, bare, "Nm/A")) / 1.5
    return (per_ampere / _to_peak(words),) if words else (per_ampere, per_ampere / SQRT2)


def magnet_constant(constants: dict[str, tuple[float, ...]]) -> float:
    """The first of the keys' readings, in V s/rad of the shaft, once the others agree with it."""
    given = {key: readings for key, readings in constants.items() if readings}
    if not given:
        raise ValueError("lambda_pm is missing; give it, or ke, kv or kt")
    (first, (value, *other_readings)), *rest = given.items()
    if other_readings:
        raise ValueError('kt must say which amperes it means: "0.1 Nm/A RMS" or "0.1 Nm/A peak"')
    for key, readings in rest:
        if all(abs(reading / value - 1) > _AGREEMENT for reading in readings):
            raise ValueError(
                f"{key} contradicts {first}: {first} implies a Kt of {1.5 * value:.3g} Nm/A peak, "
                f"and {key} means {1.5 * readings[0]:.3g}. Keep the one that you trust"
            )
    return value
