"""The motor file: its keys, their defaults, and the checks for slips of units."""

import math
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from isc_opt._documents import Table, bundled_names, locate, read_toml, validate
from isc_opt._errors import InputError
from isc_opt._units import to_si, unit
from isc_opt.machine.parameters import Motor, Overrides

FORMAT_VERSION = 1
MAX_SALIENCY = 1.05
_BUNDLED = Path(__file__).parent / "motors"
_RUN_UP_TIME = 0.1  # s to reach base speed at rated torque, when the inertia is not given

# The bounds are far outside real drives; they keep every derived value inside float32.
_Count = Annotated[int, Field(ge=1, le=1000), BeforeValidator(lambda value: to_si(value, ""))]
_Henry = Annotated[float | None, Field(gt=0), unit("H")]
_Speed = Annotated[float | None, Field(gt=0), unit("rad/s")]


class _MotorTable(Table):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    r_s: Annotated[float, Field(ge=1e-5), unit("ohm")]
    l_d: _Henry = None
    l_q: _Henry = None
    l_eq: _Henry = None
    l_0: _Henry = None
    lambda_pm: Annotated[float, Field(ge=1e-6, le=1e3), unit("Wb")]
    pole_pairs: _Count
    n_p: _Count | None = None
    n_s: _Count | None = None
    inertia: Annotated[float | None, Field(gt=0, le=1e9), unit("kg m^2")] = None

    @model_validator(mode="after")
    def _one_inductance(self) -> Self:
        if self.l_eq is None and (self.l_d is None or self.l_q is None):
            raise ValueError("give l_eq, or both l_d and l_q")
        if self.l_eq is not None and {self.l_d, self.l_q} - {None, self.l_eq}:
            raise ValueError("l_eq contradicts l_d or l_q; give l_eq, or both l_d and l_q")
        return self


class _DriveTable(Table):
    i_max: Annotated[float, Field(ge=1e-2, le=1e5), unit("A")]
    u_dc: Annotated[float, Field(ge=1, le=1e5), unit("V")]
    t_s: Annotated[float, Field(gt=0), unit("s")]
    omega_e_max: _Speed = None
    delay: Annotated[float, Field(ge=0, le=1), unit("")] = 1.0


class _LimitsTable(Table):
    p_res_max: Annotated[float | None, Field(gt=0), unit("W")] = None
    voltage_margin: Annotated[float, Field(ge=0, le=0.5), unit("")] = 0.0


class _ControlTable(Table):
    current_bandwidth: _Speed = None
    speed_bandwidth: _Speed = None


class _DiagnosticsTable(Table):
    xi: Annotated[float | None, Field(gt=0, le=1e12), unit("A^2")] = None
    omega_e_min: _Speed = None
    asymmetry: Annotated[float | None, Field(gt=0, le=0.2), unit("")] = None


class _TablesTable(Table):
    g_f_max: Annotated[float | None, Field(ge=1e-3, le=1e4), unit("")] = None


class _VerificationTable(Table):
    omega_e: _Speed = None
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


def bundled_motors() -> list[str]:
    """Names that `load_motor` takes in place of a path."""
    return bundled_names(_BUNDLED)


def load_motor(source: str | PathLike[str] | Mapping[str, Any] | Motor) -> Motor:
    """Read a motor from a path, a bundled name, or a mapping with the file's tables."""
    if isinstance(source, Motor):
        return source
    if isinstance(source, Mapping):
        data, label, name = dict(source), "motor data", "motor"
    else:
        path = locate(source, _BUNDLED, "motor")
        data, label, name = read_toml(path, FORMAT_VERSION), str(source), path.stem
    motor = _resolve(validate(_MotorFile, data, label), name, label)
    _refuse(label, _implausible_ranges(motor))
    return motor


def _refuse(label: str, problems: list[str]) -> None:
    if problems:
        raise InputError(f"{label}: " + "; ".join(problems))


def _resolve(file: _MotorFile, name: str, label: str) -> Motor:
    """Fill in what the file leaves out, and list it as assumed."""
    given, drive = file.motor, file.drive
    l_d, l_q = given.l_d or given.l_eq, given.l_q or given.l_eq
    assert l_d is not None and l_q is not None
    optional = (file.control, file.diagnostics, file.tables, file.verification)
    motor = Motor(
        name=given.name or name,
        r_s=given.r_s,
        l_d=l_d,
        l_q=l_q,
        l_0=given.l_0 or 0.25 * (l_d + l_q),
        lambda_pm=given.lambda_pm,
        pole_pairs=given.pole_pairs,
        n_p=given.n_p or 1,
        n_s=given.n_s or 1,
        inertia=given.inertia or math.inf,
        i_max=drive.i_max,
        u_dc=drive.u_dc,
        t_s=drive.t_s,
        omega_e_max=drive.omega_e_max or math.inf,
        delay=drive.delay,
        voltage_margin=file.limits.voltage_margin,
        p_res_limit=file.limits.p_res_max,
        overrides=Overrides(**{key: value for table in optional for key, value in table}),
    )
    _refuse(label, _implausible_machine(motor))
    omega = motor.omega_scale
    inertia = _RUN_UP_TIME * motor.torque_rated * motor.pole_pairs / omega
    motor = replace(
        motor,
        inertia=given.inertia or float(f"{inertia:.3g}"),
        omega_e_max=drive.omega_e_max or float(f"{min(2 * omega, 0.6 / motor.t_s):.3g}"),
    )
    units = {"l_0": " H", "n_p": "", "n_s": "", "inertia": " kg m^2", "omega_e_max": " rad/s"}
    assumptions = [
        f"{key} is not given: {getattr(motor, key):g}{symbol} is assumed"
        for key, symbol in units.items()
        if {**dict(given), **dict(drive)}[key] is None
    ]
    if l_d != l_q:
        assumptions.append(f"l_d and l_q differ: their mean, {motor.l_eq:g} H, is used for both")
    return replace(motor, assumptions=tuple(assumptions))


def _implausible_machine(m: Motor) -> list[str]:
    drop, flux_ratio = m.r_s * m.i_max, m.l_eq * m.i_max / m.lambda_pm
    rules = [
        (
            drop > 2 * m.u_max,
            f"r_s = {m.r_s:g} ohm is implausible: i_max would take {drop:.3g} V and u_dc gives "
            f'{m.u_max:.3g} V (for milliohms, write "{m.r_s:g} mohm")',
        ),
        (
            not 1e-3 <= flux_ratio <= 30,
            f"the inductance (l_d, l_q or l_eq) of {m.l_eq:g} H is implausible beside lambda_pm = "
            f"{m.lambda_pm:g} Wb: at i_max its flux is {flux_ratio:.3g} times the magnet's (a bare "
            'number is SI; a string such as "1.68 mH" carries a unit)',
        ),
        (
            not 1e-3 <= m.l_0 / m.l_eq <= 30,
            f"l_0 = {m.l_0:g} H is implausible: it is {m.l_0 / m.l_eq:.3g} times l_eq",
        ),
        (
            not 1e-6 <= m.t_s <= 1e-2,
            f"t_s = {m.t_s:g} s is implausible: a control period lies between 1 us and 10 ms",
        ),
        (
            max(m.l_d, m.l_q) > MAX_SALIENCY * min(m.l_d, m.l_q),
            f"l_d = {m.l_d:g} H and l_q = {m.l_q:g} H make a salient motor, and the method needs "
            "them within 5 % of each other",
        ),
    ]
    return [message for broken, message in rules if broken]


def _implausible_ranges(m: Motor) -> list[str]:
    # The angular frequency at which the rotor's inertia swings against the winding.
    swing = m.pole_pairs * m.lambda_pm * math.sqrt(1.5 / (m.inertia * m.l_eq))
    share, set_to = m.p_res_max / m.p_res_rated, m.overrides
    rules = [
        (
            m.omega_e_max * m.t_s > math.pi / 2,
            f"omega_e_max = {m.omega_e_max:g} rad/s and t_s = {m.t_s:g} s leave fewer than four "
            "samples in an electrical period",
        ),
        (m.omega_e_max < 1, f"omega_e_max = {m.omega_e_max:g} rad/s is implausibly low"),
        (
            m.r_s * m.t_s > 5 * m.l_eq,
            f"l_eq / r_s = {m.l_eq / m.r_s:.3g} s is implausibly short beside t_s = {m.t_s:g} s",
        ),
        (
            swing * m.t_s > 1,
            f"inertia = {m.inertia:g} kg m^2 is implausibly small: the speed would swing within "
            "one control period",
        ),
        (
            not 0.01 <= share <= 100,
            f"p_res_max = {m.p_res_max:g} W is implausible: {share:.3g} times the loss at i_max",
        ),
        (
            (set_to.current_bandwidth or 0) * m.t_s > 1,
            f"current_bandwidth must not exceed 1 / t_s = {1 / m.t_s:g} rad/s",
        ),
        (
            (set_to.speed_bandwidth or 0) * m.t_s > 0.1,
            f"speed_bandwidth must not exceed 0.1 / t_s = {0.1 / m.t_s:g} rad/s",
        ),
        *(
            ((getattr(set_to, key) or 0) > m.omega_e_max, f"{key} must not exceed omega_e_max")
            for key in ("omega_e", "omega_e_min")
        ),
    ]
    return [message for broken, message in rules if broken]
