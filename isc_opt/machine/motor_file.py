"""The motor file: its keys and their defaults."""

import math
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from isc_opt._documents import (
    Table,
    bundled_names,
    decode,
    encoding_doubt,
    locate,
    parse_toml,
    read_bytes,
    validate,
)
from isc_opt._errors import InputError
from isc_opt._units import plain_signs, to_si, unit
from isc_opt.machine import datasheet
from isc_opt.machine.connection import Connection
from isc_opt.machine.fault import largest_sigma
from isc_opt.machine.flux_map import FluxMap, load_flux_map, parse_flux_map
from isc_opt.machine.flux_points import Amplitude
from isc_opt.machine.parameters import Motor, Overrides
from isc_opt.machine.plausibility import implausible_machine, implausible_ranges
from isc_opt.machine.speeds import from_rpm, to_rpm
from isc_opt.machine.thermal_table import ThermalTable, with_thermal

FORMAT_VERSION = 1
_BUNDLED = Path(__file__).parent / "motors"
_RUN_UP_TIME = 0.1  # s to reach base speed at rated torque, when the inertia is not given
_UNSET = sys.float_info.max  # stands for a value until it has been derived from the others
# Each electrical speed, with its table and the key that gives it in rpm of the shaft.
RPM_KEYS = {
    "omega_e_max": ("drive", "rpm_max"),
    "omega_e_min": ("diagnostics", "rpm_min"),
    "omega_e": ("verification", "rpm"),
}
_CONNECTIONS = {"star": "star", "wye": "star", "y": "star", "delta": "delta", "d": "delta"}
_PERCENT = re.compile(r"(?i)(%|percent)\s*$")

# The bounds are far outside real drives; they keep every derived value inside float32.
_Count = Annotated[int, Field(ge=1, le=1000), BeforeValidator(lambda value: to_si(value, ""))]
_Turns = Annotated[int, Field(ge=1, le=100_000), BeforeValidator(lambda value: to_si(value, ""))]
_Ohm = Annotated[float | None, Field(ge=1e-5)]
_Henry = Annotated[float | None, Field(gt=0)]
_Speed = Annotated[float | None, Field(gt=0), unit("rad/s")]
_Rpm = Annotated[float | None, Field(gt=0), unit("rpm")]
MapFile = Annotated[
    str | None,
    Field(min_length=1),
    BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value),
]
MapValues = Annotated[
    Amplitude | None,
    BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value),
]
_MapReader = Callable[[str, Amplitude | None, int, float], FluxMap]
_MAGNET_AGREEMENT = 0.15  # wider than heat explains, and narrower than a slip of RMS for peak


def _read_by(convert: Callable[..., float], *arguments: str) -> BeforeValidator:
    return BeforeValidator(lambda value: None if value is None else convert(value, *arguments))


_PhaseHenry = Annotated[_Henry, _read_by(datasheet.winding_value, "H", "phase")]


def _half(value: float | None) -> float | None:
    return value and value / 2


def _connection(value: object) -> str:
    word = value.strip().lower() if isinstance(value, str) else ""
    if word not in _CONNECTIONS:
        raise ValueError(f'must be "star" or "delta", got {value!r}')
    return _CONNECTIONS[word]


class _Torque(NamedTuple):
    value: float
    of_rated: bool  # whether it is a share of the rated torque, and not Nm


def _torque_or_share(value: object) -> _Torque | None:
    if value is None:
        return None
    of_rated = isinstance(value, str) and bool(_PERCENT.search(plain_signs(value)))
    if (number := to_si(value, "" if of_rated else "N m")) < 0:
        raise ValueError(f'must not be negative, got {value!r:.60}; give Nm, or such as "10 %"')
    return _Torque(number + 0.0, of_rated)


def _agreed(**forms: float | None) -> float:
    """One quantity from whichever of its forms are given. They must not differ."""
    given = {key: value for key, value in forms.items() if value is not None}
    if not given:
        first, *others = forms
        raise ValueError(f"{first} is missing; give it, or {' or '.join(others)}")
    (first, value), *rest = given.items()
    for key, other in rest:
        if not math.isclose(value, other, rel_tol=0.01):
            raise ValueError(f"{key} contradicts {first}; give only one of them")
    return value


class _MotorTable(Table):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    r_s: Annotated[_Ohm, _read_by(datasheet.winding_value, "ohm", "phase")] = None
    r_ll: Annotated[_Ohm, _read_by(datasheet.winding_value, "ohm", "line")] = None
    l_d: _PhaseHenry = None
    l_q: _PhaseHenry = None
    l_eq: _PhaseHenry = None
    l_ll: Annotated[_Henry, _read_by(datasheet.winding_value, "H", "line")] = None
    l_0: _PhaseHenry = None
    lambda_pm: Annotated[float | None, Field(gt=0), _read_by(datasheet.flux_linkage)] = None
    ke: Annotated[float, BeforeValidator(datasheet.back_emf_constant)] | None = None
    kv: Annotated[float, BeforeValidator(datasheet.speed_constant)] | None = None
    kt: Annotated[tuple[float, ...], BeforeValidator(datasheet.torque_constant)] = ()
    pole_pairs: _Count | None = None
    poles: _Count | None = None
    n_p: _Count | None = None
    n_s: _Count | None = None
    turns: _Turns | None = None
    inertia: Annotated[float | None, Field(gt=0, le=1e9), unit("kg m^2")] = None
    r_fe: Annotated[_Ohm, unit("ohm")] = None
    connection: Annotated[Connection, BeforeValidator(_connection)] = "star"
    flux_map: MapFile = None
    flux_map_values: MapValues = None

    @model_validator(mode="after")
    def _as_phase_values(self) -> Self:
        """Fill in r_s, l_d, l_q, pole_pairs and lambda_pm from their other forms."""
        if (self.poles or 0) % 2:
            raise ValueError(f"poles must be even, got {self.poles}; did you mean pole_pairs?")
        inductances = {"l_eq": self.l_eq, "l_ll": _half(self.l_ll)}
        pole_pairs = round(_agreed(pole_pairs=self.pole_pairs, poles=_half(self.poles)))
        flux = self.lambda_pm and self.lambda_pm * pole_pairs
        known = {"lambda_pm": flux, "ke": self.ke, "kv": self.kv}
        readings = {key: (value,) for key, value in known.items() if value}
        if self.flux_map_values and not self.flux_map:
            raise ValueError("flux_map_values needs a flux_map")
        optional = self.flux_map and not (readings or self.kt)
        constant = 0.0 if optional else datasheet.magnet_constant({**readings, "kt": self.kt})
        return self.model_copy(
            update={
                "r_s": _agreed(r_s=self.r_s, r_ll=_half(self.r_ll)),
                "l_d": None if self.flux_map else _agreed(l_d=self.l_d, **inductances),
                "l_q": None if self.flux_map else _agreed(l_q=self.l_q, **inductances),
                "pole_pairs": pole_pairs,
                "lambda_pm": self.lambda_pm or constant / pole_pairs,
            }
        )


class _DriveTable(Table):
    i_max: Annotated[float, Field(ge=1e-2, le=1e5), BeforeValidator(datasheet.peak_current)]
    u_dc: Annotated[float, Field(ge=1, le=1e5), BeforeValidator(datasheet.link_voltage)]
    t_s: Annotated[float, Field(gt=0), BeforeValidator(datasheet.control_period)]
    omega_e_max: _Speed = None
    rpm_max: _Rpm = None
    delay: Annotated[float, Field(ge=0, le=1), unit("")] = 1.0


class _LimitsTable(Table):
    p_res_max: Annotated[float | None, Field(gt=0), unit("W")] = None
    voltage_margin: Annotated[float, Field(ge=0, le=0.5), unit("")] = 0.0
    i_peak_max: Annotated[float | None, Field(gt=0), _read_by(datasheet.peak_current)] = None
    p_segment_max: Annotated[float | None, Field(gt=0), unit("W")] = None
    torque_ripple_max: Annotated[_Torque | None, BeforeValidator(_torque_or_share)] = None


class _ControlTable(Table):
    current_bandwidth: _Speed = None
    speed_bandwidth: _Speed = None


class _DiagnosticsTable(Table):
    xi: Annotated[float | None, Field(gt=0, le=1e12), unit("A^2")] = None
    omega_e_min: _Speed = None
    rpm_min: _Rpm = None
    asymmetry: Annotated[float | None, Field(gt=0, le=0.2), unit("")] = None
    sensor_mismatch: Annotated[float | None, Field(gt=0, le=0.2), unit("")] = None
    threshold_scale: Annotated[float | None, Field(ge=0.1, le=100), unit("")] = None
    confirmation: Annotated[float | None, Field(ge=0.1, le=1000), unit("")] = None
    probe: Annotated[float | None, Field(ge=0, le=0.5), unit("")] = None


class _TablesTable(Table):
    g_f_max: Annotated[float | None, Field(ge=1e-3, le=1e4), unit("")] = None


class _VerificationTable(Table):
    omega_e: _Speed = None
    rpm: _Rpm = None
    sigma: Annotated[float | None, Field(gt=0, le=1), unit("")] = None
    r_sc: Annotated[
        tuple[Annotated[float, Field(ge=0, le=1e9), unit("ohm")], ...] | None,
        Field(min_length=1, max_length=8),
    ] = None


class _MotorFile(Table):
    motor: _MotorTable
    drive: _DriveTable
    limits: _LimitsTable = _LimitsTable()
    control: _ControlTable = _ControlTable()
    diagnostics: _DiagnosticsTable = _DiagnosticsTable()
    tables: _TablesTable = _TablesTable()
    verification: _VerificationTable = _VerificationTable()
    thermal: ThermalTable | None = None


OPTIONAL_TABLES = {
    name: [key for key in type(field.default).model_fields if (name, key) not in RPM_KEYS.values()]
    for name, field in _MotorFile.model_fields.items()
    if isinstance(field.default, Table)
}


def bundled_motors() -> list[str]:
    """Names that `load_motor` takes in place of a path."""
    return bundled_names(_BUNDLED)


def load_motor(source: str | PathLike[str] | Mapping[str, Any] | Motor) -> Motor:
    """Read a motor from a path, a bundled name, or a mapping with the file's tables.

    A flux map's path starts at the motor file, or for a mapping at the working directory.
    """
    if isinstance(source, Motor):
        _refuse(source.name, implausible_machine(source) or implausible_ranges(source))
        return source
    if isinstance(source, Mapping):
        return _checked(dict(source), "motor data", "motor", _maps_in(Path()))
    path = locate(source, _BUNDLED, "motor")
    return _parsed(read_bytes(path), str(source), path.stem, _maps_in(path.parent))


def _maps_in(folder: Path) -> _MapReader:
    return lambda file, *rest: load_flux_map(folder / file.replace("\\", "/"), *rest)


def parse_motor(content: bytes, file_name: str, maps: Mapping[str, bytes] | None = None) -> Motor:
    """The same, from the content of a file. Its flux map must be in `maps`, by its file name."""

    def uploaded(file: str, amplitude: Amplitude | None, pole_pairs: int, i_max: float) -> FluxMap:
        name = PureWindowsPath(file).name
        if not maps or name not in maps:
            raise InputError(f"{file_name}: upload its flux_map, {name}, as well")
        return parse_flux_map(maps[name], name, amplitude, pole_pairs, i_max)

    return _parsed(content, file_name, Path(file_name).stem, uploaded)


def _parsed(content: bytes, label: str, name: str, read_map: _MapReader) -> Motor:
    text, doubt = decode(content, label), encoding_doubt(content)
    try:
        motor = _checked(parse_toml(text, FORMAT_VERSION, label), label, name, read_map)
    except InputError as error:
        if doubt and re.search(r"(?m)^[^#\n]*[^\0-\x7f]", text):
            raise InputError(f"{str(error).rstrip('.')}. Also, {doubt}: save it as UTF-8") from None
        raise
    if doubt and motor.name != name and not motor.name.isascii():
        return replace(motor, assumptions=(*motor.assumptions, doubt))
    return motor


def _filled_in(table: Any) -> Any:
    """A value that is left empty, as `init` writes it, is not given."""
    if not isinstance(table, Mapping):
        return table
    return {key: value for key, value in table.items() if not isinstance(value, str) or value}


def _with_electrical_speeds(file: _MotorFile, label: str) -> _MotorFile:
    assert file.motor.pole_pairs
    for key, (name, rpm_key) in RPM_KEYS.items():
        table = getattr(file, name)
        if rpm := getattr(table, rpm_key):
            if getattr(table, key):
                raise InputError(f"{label}: give {key} or {rpm_key}, but not both")
            table = table.model_copy(update={key: from_rpm(rpm, file.motor.pole_pairs)})
            file = file.model_copy(update={name: table})
    return file


def _checked(data: dict[str, Any], label: str, name: str, read_map: _MapReader) -> Motor:
    file = validate(_MotorFile, {key: _filled_in(table) for key, table in data.items()}, label)
    file, flux_map = _with_electrical_speeds(file, label), None
    if (given := file.motor).flux_map:
        assert given.flux_map and given.pole_pairs
        flux_map = read_map(
            given.flux_map, given.flux_map_values, given.pole_pairs, file.drive.i_max
        )
        values = flux_map.linear_values
        if given.lambda_pm and abs(values["lambda_pm"] / given.lambda_pm - 1) > _MAGNET_AGREEMENT:
            raise InputError(
                f"{label}: flux_map has a magnet flux of {values['lambda_pm']:.4g} Wb, which "
                f"contradicts lambda_pm = {given.lambda_pm:.4g} Wb; check its units and "
                "flux_map_values"
            )
        file = file.model_copy(update={"motor": given.model_copy(update=values)})
    try:
        motor = _resolve(file, name, flux_map)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    _refuse(label, implausible_ranges(motor))
    return with_thermal(motor, file.thermal, label) if file.thermal else motor


def _refuse(label: str, problems: list[str]) -> None:
    if problems:
        raise InputError(f"{label}: " + "; ".join(problems))


def _resolve(file: _MotorFile, name: str, flux_map: FluxMap | None) -> Motor:
    """Fill in what the file leaves out, and list it as assumed."""
    given, drive = file.motor, file.drive
    l_d, l_q = given.l_d, given.l_q
    assert l_d and l_q and given.r_s and given.lambda_pm and given.pole_pairs
    optional = (file.control, file.diagnostics, file.tables, file.verification)
    settings = {key: value for table in optional for key, value in table}
    l_0 = 0.25 * (l_d + l_q)
    motor = Motor(
        name=given.name or name,
        r_s=given.r_s,
        l_d=l_d,
        l_q=l_q,
        l_0=given.l_0 or (float(f"{l_0:.2g}") if flux_map else l_0),
        lambda_pm=given.lambda_pm,
        pole_pairs=given.pole_pairs,
        n_p=given.n_p or 1,
        n_s=given.n_s or 1,
        inertia=given.inertia or _UNSET,
        i_max=drive.i_max,
        u_dc=drive.u_dc,
        t_s=drive.t_s,
        omega_e_max=drive.omega_e_max or _UNSET,
        delay=drive.delay,
        voltage_margin=file.limits.voltage_margin,
        p_res_limit=file.limits.p_res_max,
        i_peak_max=file.limits.i_peak_max,
        p_segment_max=file.limits.p_segment_max,
        r_fe=given.r_fe,
        connection=given.connection,
        flux_map=flux_map,
        turns=given.turns,
        overrides=Overrides(**{item.name: settings[item.name] for item in fields(Overrides)}),
    )
    if problems := implausible_machine(motor):
        raise InputError("; ".join(problems))
    omega = motor.omega_scale
    inertia = _RUN_UP_TIME * motor.torque_rated * motor.pole_pairs / omega
    motor = replace(
        motor,
        inertia=given.inertia or float(f"{inertia:.3g}"),
        omega_e_max=drive.omega_e_max or float(f"{min(2 * omega, 0.6 / motor.t_s):.3g}"),
    )
    if ripple := file.limits.torque_ripple_max:
        # Rounding keeps the hash free of the last digits of a flux map's fit.
        share = float(f"{ripple.value * motor.torque_rated:.6g}")
        motor = replace(motor, torque_ripple_max=share if ripple.of_rated else ripple.value)
    units = {"l_0": " H", "n_p": "", "n_s": "", "inertia": " kg m^2"}
    units["omega_e_max"] = f" rad/s ({to_rpm(motor.omega_e_max, motor.pole_pairs):.0f} rpm)"
    assumptions = [
        f"{key} is not given: {getattr(motor, key):g}{symbol} is assumed"
        for key, symbol in units.items()
        if {**dict(given), **dict(drive)}[key] is None
    ]
    if (sigma := largest_sigma(motor)) < 1:
        assumptions.append(
            "with n_s = 1, a delta's whole coil lies between two lines: the current loop is "
            f"designed for bolted shorts up to sigma = {sigma:.2g}"
        )
    if flux_map:
        assumptions.append(f"flux_map sets l_d, l_q and lambda_pm: {flux_map.summary}")
    return replace(motor, assumptions=tuple(assumptions))
