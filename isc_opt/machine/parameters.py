"""A motor and its drive, in SI units: peak, per-phase values of the star equivalent."""

import hashlib
import json
import math
from dataclasses import dataclass, field, fields
from numbers import Real as Number
from types import UnionType
from typing import TypeAlias, get_args

from isc_opt._errors import InputError
from isc_opt._maths import SQRT3, Real, Vec
from isc_opt.machine.connection import Connection
from isc_opt.machine.flux_map import FluxMap
from isc_opt.machine.magnetics import LinearMagnetics, LocalMagnetics, Magnetics
from isc_opt.machine.thermal import Thermal

_POSITIVE = (
    "r_s",
    "l_d",
    "l_q",
    "l_0",
    "lambda_pm",
    "inertia",
    "i_max",
    "u_dc",
    "t_s",
    "omega_e_max",
)
_OPTIONAL = ("p_res_limit", "i_peak_max", "p_segment_max", "r_fe")
_COUNTS = ("pole_pairs", "n_p", "n_s")
_SHARES = {"delay": 1.0, "voltage_margin": 0.5}  # from zero up to this


def _number(name: str, value: object, most: float | None = None) -> float:
    """Positive and finite, or where `most` is given, from zero up to that."""
    if type(value) is float or (isinstance(value, Number) and not isinstance(value, bool)):
        number = float(value)
        if math.isfinite(number) and (number > 0 if most is None else 0 <= number <= most):
            return number
    wanted = "a positive, finite number" if most is None else f"a number from 0 to {most:g}"
    raise InputError(f"{name} must be {wanted}, in SI units, got {value!r:.60}")


def _count(name: str, value: object) -> int:
    if (number := _number(name, value)) % 1:
        raise InputError(f"{name} must be a whole number, got {number:g}")
    return int(number)


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """Settings that are derived from the motor unless its file gives them."""

    current_bandwidth: float | None = None  # rad/s
    speed_bandwidth: float | None = None  # rad/s
    xi: float | None = None  # A^2
    omega_e_min: float | None = None  # rad/s
    asymmetry: float | None = None  # share of the voltage
    sensor_mismatch: float | None = None  # share of the current
    threshold_scale: float | None = None
    confirmation: float | None = None  # time constants of the sequence filters
    probe: float | None = None  # share of I_max
    g_f_max: float | None = None
    omega_e: float | None = None  # rad/s, of the closed-loop verification
    sigma: float | None = None
    r_sc: tuple[float, ...] | None = None  # ohm

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "r_sc":
                for r_sc in value or ():
                    _number(name, r_sc, math.inf)
            elif value is not None:
                _number(name, value, 0.5 if name == "probe" else None)


_PARTS: dict[str, type | UnionType] = {
    "name": str,
    "overrides": Overrides,
    "flux_map": FluxMap | None,
    "thermal": Thermal | None,
}


@dataclass(frozen=True, kw_only=True)
class Motor:
    """A checked motor file. Get one from `load_motor`.

    `dataclasses.replace` refuses a value that no motor can have. Whether the values fit each other
    is checked by each function that takes the motor, as it is for a file.
    """

    name: str
    r_s: float  # ohm
    l_d: float  # H
    l_q: float  # H
    l_0: float  # H
    lambda_pm: float  # Wb
    pole_pairs: int
    n_p: int
    n_s: int
    inertia: float  # kg m^2
    i_max: float  # A
    u_dc: float  # V
    t_s: float  # s
    omega_e_max: float  # rad/s
    delay: float = 1.0  # periods from a sample to the duties that it gives
    voltage_margin: float = 0.0  # share of u_dc / sqrt(3) that references leave unused
    p_res_limit: float | None = None  # W
    i_peak_max: float | None = None  # A, in any of the inverter's phases
    p_segment_max: float | None = None  # W, in the shorted coil and its short
    r_fe: float | None = None  # ohm, across the air-gap voltage: the iron loss
    overrides: Overrides = Overrides()
    assumptions: tuple[str, ...] = field(default=(), compare=False)
    connection: Connection = "star"
    flux_map: FluxMap | None = None  # with it, l_d, l_q and lambda_pm are its `linear_values`
    turns: int | None = None  # in one coil
    thermal: Thermal | None = None
    torque_ripple_max: float | None = None  # Nm, amplitude at 2 omega_e; None stays balanced

    def __post_init__(self) -> None:
        # Plain floats and ints are stored, so that 48 and 48.0 give one hash.
        values = vars(self)
        for name in (*_POSITIVE, *_SHARES, *(key for key in _OPTIONAL if values[key] is not None)):
            values[name] = _number(name, values[name], _SHARES.get(name))
        if (ripple := self.torque_ripple_max) is not None:
            values["torque_ripple_max"] = _number("torque_ripple_max", ripple, math.inf)
        for name in _COUNTS if self.turns is None else (*_COUNTS, "turns"):
            values[name] = _count(name, values[name])
        if self.connection not in get_args(Connection):
            raise InputError(f'connection must be "star" or "delta", got {self.connection!r:.60}')
        for name, kind in _PARTS.items():
            if not isinstance(values[name], kind):
                raise InputError(f"{name} cannot be {values[name]!r:.60}; set it in a motor file")

    @property
    def l_eq(self) -> float:
        """Equivalent inductance, H."""
        return 0.5 * (self.l_d + self.l_q)

    @property
    def salient(self) -> bool:
        """Whether L_d and L_q differ, as they do somewhere on any flux map."""
        return self.flux_map is not None or not math.isclose(self.l_d, self.l_q)

    @property
    def voltage_gain(self) -> float:
        """U_max / u_dc."""
        return (1.0 - self.voltage_margin) / SQRT3

    @property
    def u_max(self) -> float:
        """Voltage limit, V."""
        return self.voltage_gain * self.u_dc

    @property
    def p_res_rated(self) -> float:
        """Resistive loss of the healthy motor at I_max, W."""
        return 1.5 * self.r_s * self.i_max**2

    @property
    def p_res_max(self) -> float:
        """Limit on p_res, W."""
        return self.p_res_limit or self.p_res_rated

    @property
    def p_segment_rated(self) -> float:
        """Loss in one healthy coil at I_max, W."""
        return self.p_res_rated / (3 * self.n_p * self.n_s)

    @property
    def k_t(self) -> float:
        """The magnet's torque for each ampere of i_q_h, Nm/A: the paper's Eq. (7)."""
        return 1.5 * self.pole_pairs * self.lambda_pm

    @property
    def magnetics(self) -> Magnetics:
        """Flux, inductance and torque, as functions of the current."""
        if self.flux_map:
            return self.flux_map.magnetics
        return LinearMagnetics(self.l_d, self.l_q, self.lambda_pm, self.pole_pairs, self.k_t)

    @property
    def _rated_current(self) -> Vec:
        return self.magnetics.mtpa(self.i_max)

    @property
    def _rated_flux(self) -> Vec:
        return self.magnetics.flux(self._rated_current)

    @property
    def torque_rated(self) -> float:
        """The most torque at I_max, Nm."""
        return float(self.magnetics.torque(self._rated_current))

    @property
    def omega_b(self) -> float:
        """Base speed, rad/s: Eq. (17). Zero if U_max cannot drive I_max at standstill."""
        drop, flux = self._rated_current * self.r_s, self._rated_flux.times_j()
        spare, shared = self.u_max**2 - drop.abs2(), drop.dot(flux)
        if spare <= 0:
            return 0.0
        return float((math.sqrt(shared**2 + flux.abs2() * spare) - shared) / flux.abs2())

    @property
    def omega_scale(self) -> float:
        """A typical running speed, rad/s: base speed, where that is a useful one."""
        lossless = self.u_max / math.sqrt(self._rated_flux.abs2())
        return min(max(self.omega_b, 0.5 * lossless), self.omega_e_max)

    @property
    def hash(self) -> str:
        """Identifies the numbers, whatever the name, units or layout of the file.

        Values at their default are left out, so that a new setting moves no stored hash.
        """
        values = {
            item.name: getattr(owner, item.name)
            for owner in (self, self.overrides)
            for item in fields(owner)
            if item.name not in ("name", "overrides", "assumptions")
            and getattr(owner, item.name) != item.default
        }
        if self.flux_map:  # its points count, and not the last digits of what was fitted to them
            values |= dict.fromkeys(("l_d", "l_q", "lambda_pm")) | {
                "flux_map": self.flux_map.digest
            }
        text = json.dumps(values, sort_keys=True, default=vars)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class CalibratedMachine:
    """What the steady-state equations read of a motor, as symbols of the firmware's calibration."""

    magnetics: LocalMagnetics
    r_s: Real  # ohm
    r_fe: Real | None  # ohm
    n_p: Real
    n_s: Real
    connection: Connection = "star"


Machine: TypeAlias = Motor | CalibratedMachine
