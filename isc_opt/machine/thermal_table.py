"""The motor file's [thermal] table: its keys, a datasheet's forms of them, and their defaults."""

import math
import re
import unicodedata
from dataclasses import asdict, replace
from typing import Annotated

from pydantic import BeforeValidator, Field

from isc_opt._documents import Table
from isc_opt._errors import InputError
from isc_opt._units import to_si, unit
from isc_opt.machine import datasheet
from isc_opt.machine.parameters import Motor
from isc_opt.machine.thermal import COLDEST, HOTTEST, Thermal

_CLASSES = {"A": 105.0, "E": 120.0, "B": 130.0, "F": 155.0, "H": 180.0, "N": 200.0, "R": 220.0}
_SCALES = {"c": (1.0, 0.0), "k": (1.0, -273.15), "f": (5 / 9, -160 / 9)}
_DEGREES = r"(?:[°o]|deg(?:rees?)?)?[ _]?"
_TEMPERATURE = re.compile(rf"(?i)(.*[\d.])\s*{_DEGREES}(c|celsius|k|kelvin|f|fahrenheit)\s*")
_DEFAULTS = {"t_coolant": 40.0, "t_max": _CLASSES["B"], "t_r_s": 20.0}
_LEAST_RISE = 10.0  # K
_COPPER_HEATING = 0.5  # K/s, with no cooling, at 10 A/mm^2 and 20 degrees Celsius
_HOT_SHARE, _LONGEST_TAU_HOT = 0.1, 20.0  # of the winding's time constant, and s
_LEAST_PERIODS = 100  # in a time constant: the firmware steps the model once in 16
_COMMENTS = {
    "r_th": "K/W, from the winding to the coolant. Or i_continuous",
    "c_th": "J/K, of the winding. Or tau_th, its time constant",
    "tau_hot": "s, in which a few turns even out with the rest",
    "t_coolant": "degC",
    "t_max": "degC. Or insulation_class",
    "t_r_s": "degC, at which r_s holds",
}


def celsius(value: object) -> float:
    """From a number of degrees Celsius, or such as "155 degC", "428 K" or "311 degF"."""
    scale, offset = _SCALES["c"]
    text = unicodedata.normalize("NFKC", value[:60]) if isinstance(value, str) else ""
    match = _TEMPERATURE.fullmatch(text)
    if match:
        scale, offset = _SCALES[match[2][0].lower()]
    try:
        result = round(scale * to_si(match[1] if match else value, "") + offset, 9)
    except ValueError:
        raise ValueError(f'{value!r:.60} is not a temperature, such as 40 or "40 degC"') from None
    if not COLDEST <= result <= HOTTEST:
        raise ValueError(
            f"must lie between {COLDEST:g} and {HOTTEST:g} degC, got {result:g} "
            "(a bare number is in degrees Celsius)"
        )
    return result


def _per_kelvin(si_unit: str) -> BeforeValidator:
    """Datasheets write a difference of temperature as degrees Celsius too."""

    def parse(value: object) -> float | None:
        if isinstance(value, str):
            value = re.sub(rf"{_DEGREES}C\b", " K", unicodedata.normalize("NFKC", value))
        return None if value is None else to_si(value, si_unit)

    return BeforeValidator(parse)


def _insulation_class(value: object) -> str:
    letter = str(value).upper().removeprefix("CLASS").strip()
    if letter not in _CLASSES:
        raise ValueError(f"must be one of {', '.join(_CLASSES)}, got {value!r:.60}; or give t_max")
    return letter


Temperature = Annotated[float, BeforeValidator(celsius)]
_Time = Annotated[float | None, Field(gt=0, le=1e6), unit("s")]
_Current = Annotated[float, Field(ge=1e-3, le=1e6), BeforeValidator(datasheet.peak_current)]


class ThermalTable(Table):
    r_th: Annotated[float | None, Field(ge=1e-7, le=1e5), _per_kelvin("K/W")] = None
    c_th: Annotated[float | None, Field(ge=1e-6, le=1e9), _per_kelvin("J/K")] = None
    tau_hot: _Time = None
    t_coolant: Temperature | None = None
    t_max: Temperature | None = None
    t_r_s: Temperature | None = None
    tau_th: _Time = None
    i_continuous: _Current | None = None
    t_rating: Temperature | None = None
    insulation_class: Annotated[str, BeforeValidator(_insulation_class)] | None = None


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _temperatures(table: ThermalTable, notes: list[str]) -> dict[str, float]:
    given = {key: getattr(table, key) for key in _DEFAULTS}
    if letter := table.insulation_class:
        if (table.t_max or 0) > _CLASSES[letter]:
            raise ValueError(
                f"t_max = {table.t_max:g} degC is over the {_CLASSES[letter]:g} degC of "
                f"insulation_class {letter}"
            )
        given["t_max"] = _CLASSES[letter] if table.t_max is None else table.t_max
    missing = {key: _DEFAULTS[key] for key, value in given.items() if value is None}
    notes += [f"{key} is not given: {value:g} degC is assumed" for key, value in missing.items()]
    given |= missing
    if given["t_max"] < given["t_coolant"] + _LEAST_RISE:
        raise ValueError(
            f"t_max = {given['t_max']:g} degC must be at least {_LEAST_RISE:g} K over "
            f"t_coolant = {given['t_coolant']:g} degC"
        )
    return given


def _r_th(motor: Motor, table: ThermalTable, known: Thermal, notes: list[str]) -> float:
    def of_rating(current: float, t_winding: float, t_coolant: float) -> float:
        loss = 1.5 * motor.r_s * known.r_s_ratio(t_winding) * current**2
        return _rounded((t_winding - t_coolant) / loss)

    if table.i_continuous is None:
        if table.t_rating is not None:
            raise ValueError("t_rating needs i_continuous, whose coolant it is")
        if table.r_th:
            return table.r_th
        r_th = of_rating(motor.i_max, known.t_max, known.t_coolant)
        notes.append(f"r_th is not given: {r_th:g} K/W is assumed, at which i_max is continuous")
        return r_th
    t_winding = _CLASSES[table.insulation_class] if table.insulation_class else known.t_max
    t_rating = known.t_coolant if table.t_rating is None else table.t_rating
    if t_winding < t_rating + _LEAST_RISE:
        raise ValueError(f"t_rating must be at least {_LEAST_RISE:g} K under {t_winding:g} degC")
    rated = of_rating(table.i_continuous, t_winding, t_rating)
    if table.r_th and not 0.5 <= rated / table.r_th <= 2:
        raise ValueError(
            f"i_continuous contradicts r_th: it means {rated:g} K/W. Keep the one that you trust"
        )
    if rated <= (table.r_th or 0):
        return table.r_th or rated
    notes.append(
        f"i_continuous sets r_th to {rated:g} K/W: it is taken to hold the winding at "
        f"{t_winding:g} degC with the coolant at {t_rating:g} degC"
    )
    return rated


def _c_th(table: ThermalTable, known: Thermal, notes: list[str]) -> float:
    if table.c_th:
        tau_th = known.r_th * table.c_th
        if table.tau_th and not math.isclose(tau_th, table.tau_th, rel_tol=0.1):
            raise ValueError(f"tau_th contradicts c_th: r_th c_th is {tau_th:.4g} s")
        return table.c_th
    if table.tau_th:
        return _rounded(table.tau_th / known.r_th)
    cold_loss = known.p_continuous * known.r_s_ratio(20.0) / known.r_s_ratio(known.t_max)
    c_th = _rounded(cold_loss / _COPPER_HEATING)
    notes.append(
        f"c_th is not given: {c_th:g} J/K is assumed, the copper's if the continuous current is "
        "10 A/mm^2"
    )
    return c_th


def _check(motor: Motor, thermal: Thermal) -> None:
    hot_loss = motor.p_res_rated * thermal.r_s_ratio(thermal.t_max)
    if not 0.02 <= (share := math.sqrt(thermal.p_continuous / hot_loss)) <= 50:
        raise ValueError(
            f"r_th = {thermal.r_th:g} K/W is implausible: the continuous current would be "
            f"{share:.3g} times i_max"
        )
    for name, value in (("r_th c_th", thermal.tau_th), ("tau_hot", thermal.tau_hot)):
        if not _LEAST_PERIODS * motor.t_s <= value <= 1e6:
            raise ValueError(
                f"{name} = {value:.3g} s is implausible: a time constant lies between "
                f"{_LEAST_PERIODS} control periods and 1e6 s"
            )


def with_thermal(motor: Motor, table: ThermalTable, label: str) -> Motor:
    """Fill in what the table leaves out, and list it as assumed."""
    notes: list[str] = []
    try:
        thermal = Thermal(r_th=None, c_th=None, tau_hot=None, **_temperatures(table, notes))
        thermal = replace(thermal, r_th=_r_th(motor, table, thermal, notes))
        thermal = replace(thermal, c_th=_c_th(table, thermal, notes))
        guess = max(min(_HOT_SHARE * thermal.tau_th, _LONGEST_TAU_HOT), _LEAST_PERIODS * motor.t_s)
        thermal = replace(thermal, tau_hot=table.tau_hot or guess)
        _check(motor, thermal)
    except ValueError as error:
        raise InputError(f"{label}: thermal: {error}") from None
    if table.tau_hot is None:
        notes.append(f"tau_hot is not given: {guess:.4g} s is assumed, which is a guess")
    if motor.turns is None:
        notes.append("turns is not given: even a faint short is taken to be bolted, and as hot")
    return replace(motor, thermal=thermal, assumptions=(*motor.assumptions, *notes))


def thermal_lines(motor: Motor) -> list[str]:
    """The table as a motor file has it. What was assumed stays a comment."""
    if motor.thermal is None:
        return []
    assumed = {line.split()[0] for line in motor.assumptions if " is not given" in line}
    settings = {
        key: f"{'# ' * (key in assumed)}{key} = {float(value)!r}"
        for key, value in asdict(motor.thermal).items()
    }
    return ["", "[thermal]", *(f"{text:<24} # {_COMMENTS[key]}" for key, text in settings.items())]
