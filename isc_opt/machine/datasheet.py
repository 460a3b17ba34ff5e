"""Values as datasheets give them, turned into peak, per-phase values of the star equivalent."""

import math
import re

from isc_opt._maths import SQRT3
from isc_opt._units import to_si

SQRT2 = math.sqrt(2.0)
_AGREEMENT = 0.1  # datasheets round, and quote Kt hot
_PER_SPEED = {
    "krpm": 1e3 * math.pi / 30,
    "1000rpm": 1e3 * math.pi / 30,
    "rpm": math.pi / 30,
    "rad/s": 1.0,
}
_QUALIFIERS = {
    "rms": r"rms",
    "peak": r"peak|pk",
    "line": r"line(?:[- ]to[- ]line|-line)?|\bl-?l\b",
    "phase": r"phase(?![- ]to)",
}


def _take_words(value: object, allowed: tuple[str, ...]) -> tuple[object, set[str]]:
    """A value without its qualifiers, and those of them that it had."""
    found = set()
    for word in allowed:
        if isinstance(value, str):
            value, count = re.subn(_QUALIFIERS[word], " ", value, flags=re.IGNORECASE)
            found |= {word} if count else set()
    if {"rms", "peak"} <= found or {"line", "phase"} <= found:
        raise ValueError("its qualifiers contradict each other")
    return value, found


def _positive(value: float) -> float:
    if not 1e-12 < value < 1e12:
        raise ValueError(f"must be positive and of a plausible size, got {value:g}")
    return value


def peak_current(value: object) -> float:
    """A, from a value that may say RMS or peak."""
    value, words = _take_words(value, ("rms", "peak"))
    return to_si(value, "A") * (SQRT2 if "rms" in words else 1.0)


def back_emf_constant(value: object) -> float:
    """Peak phase volts for each mechanical rad/s, from such as "2.7 V RMS line/krpm"."""
    text, words = _take_words(value, tuple(_QUALIFIERS))
    volts, _, speed = str(text).partition("/")
    per = _PER_SPEED.get(re.sub(r"[\s()]", "", speed).lower())
    if len(words) < 2 or per is None:
        raise ValueError(
            'must say RMS or peak, line or phase, and krpm, rpm or rad/s: "2.7 V RMS line/krpm"'
        )
    scale = (SQRT2 if "rms" in words else 1.0) / (SQRT3 if "line" in words else 1.0)
    return _positive(to_si(volts, "V")) * scale / per


def speed_constant(value: object) -> float:
    """The same, from Kv in rpm for each peak line-to-line volt."""
    number = re.sub(r"(?i)rpm\s*/\s*v\s*$", "", value) if isinstance(value, str) else value
    try:
        return 30 / (math.pi * SQRT3 * _positive(to_si(number, "")))
    except ValueError:
        raise ValueError('must be a positive number of rpm/V, such as "920 rpm/V"') from None


def torque_constant(value: object) -> tuple[float, ...]:
    """The same, from Kt: both readings, where it does not say RMS or peak."""
    value, words = _take_words(value, ("rms", "peak"))
    per_peak = _positive(to_si(value, "Nm/A")) / 1.5
    readings = {"peak": per_peak, "rms": per_peak / SQRT2}
    return tuple(readings[word] for word in words or readings)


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
