"""A motor and its drive, in SI units: peak, per-phase values of the star equivalent."""

import hashlib
import json
import math
from dataclasses import dataclass, field, fields

from isc_opt._maths import SQRT3, Vec


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """Settings that are derived from the motor unless its file gives them."""

    current_bandwidth: float | None = None  # rad/s
    speed_bandwidth: float | None = None  # rad/s
    xi: float | None = None  # A^2
    omega_e_min: float | None = None  # rad/s
    asymmetry: float | None = None  # share of the voltage
    g_f_max: float | None = None
    omega_e: float | None = None  # rad/s, of the closed-loop verification
    sigma: float | None = None
    r_sc: tuple[float, ...] | None = None  # ohm


@dataclass(frozen=True, kw_only=True)
class Motor:
    """A checked motor file. Get one from `load_motor`."""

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

    @property
    def l_eq(self) -> float:
        """Equivalent inductance, H."""
        return 0.5 * (self.l_d + self.l_q)

    @property
    def salient(self) -> bool:
        """Whether L_d and L_q differ."""
        return not math.isclose(self.l_d, self.l_q)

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
        """The magnet's torque for each ampere of i_q_h, Nm/A: the paper's [torque]."""
        return 1.5 * self.pole_pairs * self.lambda_pm

    @property
    def _rated_current(self) -> Vec:
        """The MTPA point at I_max, A."""
        swing = 2 * (self.l_d - self.l_q) * self.i_max
        i_d = swing / (self.lambda_pm + math.sqrt(self.lambda_pm**2 + 2 * swing**2))
        return Vec(i_d, math.sqrt(1 - i_d**2)) * self.i_max

    @property
    def _rated_flux(self) -> Vec:
        i = self._rated_current
        return Vec(self.lambda_pm + self.l_d * i.re, self.l_q * i.im)

    @property
    def torque_rated(self) -> float:
        """The most torque at I_max, Nm."""
        i = self._rated_current
        return float((self.k_t + 1.5 * self.pole_pairs * (self.l_d - self.l_q) * i.re) * i.im)

    @property
    def omega_b(self) -> float:
        """Base speed, rad/s: [base_speed]. Zero if U_max cannot drive I_max at standstill."""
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
        return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]
