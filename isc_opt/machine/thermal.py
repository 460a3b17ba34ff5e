"""The heat of the winding and of its shorted turns. This model has met no measurement.

    c_th dT_w/dt = p_res - (T_w - t_coolant) / r_th
    dD/dt = (p_hot - p_res) / c_th - D / tau_hot        T_hot = T_w + D

p_hot is the loss in the shorted turns and in R_sc, over their share mu / (3 n_p) of the copper:
what the winding would lose if all of it were loaded as they are. With no short it is p_res.

All of it works on floats, arrays and CasADi symbols. Temperatures are in degrees Celsius.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from isc_opt._maths import TINY, ZERO, Real, Vec, interpolate, maximum, minimum, where
from isc_opt.machine.connection import Connection, zero_sequence_share

NEVER = 1e9  # s
NEWTON_STEPS = 12  # of `Thermal.time_to_limit`
COLDEST, HOTTEST = -80.0, 400.0  # degrees Celsius, of any temperature that is given or measured
_COPPER = 234.5  # K under 0 degrees Celsius, where the line of its resistance reaches zero


class Losses(NamedTuple):
    p_res: Real  # W
    p_hot: Real  # W


class Heat(NamedTuple):
    """The model's state."""

    t_winding: Real
    excess: Real  # K: D, by which the shorted turns are hotter

    @property
    def t_hot_spot(self) -> Real:
        """A current near i_sc leaves the shorted turns cooler than the rest."""
        return self.t_winding + maximum(self.excess, 0.0)


def decay(x: Real) -> Real:
    """exp(-x) for x >= 0, to 3e-5, without the exponential that the firmware lacks."""
    y = 0.125 * minimum(x, 100.0)
    eighth = 1 / (1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24)))))
    quarter = eighth * eighth
    half = quarter * quarter
    return half * half


@dataclass(frozen=True, kw_only=True)
class Thermal:
    """The model's parameters."""

    r_th: Real  # K/W, from the winding to the coolant
    c_th: Real  # J/K, of the winding
    tau_hot: Real  # s, in which a few turns even out with the rest
    t_coolant: Real
    t_max: Real
    t_r_s: Real = 20.0  # at which the motor's R_s holds

    @property
    def tau_th(self) -> Real:
        """The winding's time constant, s."""
        return self.r_th * self.c_th

    @property
    def p_continuous(self) -> Real:
        """The loss that holds a healthy winding at t_max, W."""
        return (self.t_max - self.t_coolant) / self.r_th

    @property
    def hot_weight(self) -> Real:
        """The weight of p_hot against p_res in the temperature at which the turns settle."""
        return self.tau_hot / self.tau_th

    def r_s_ratio(self, t_winding: Real) -> Real:
        """R_s at a temperature, over the motor's."""
        return (_COPPER + t_winding) / (_COPPER + self.t_r_s)

    def steady_heat(self, losses: Losses) -> Real:
        """The loss, W, with which a healthy winding would settle as hot as the hot spot does."""
        return losses.p_res + self.hot_weight * maximum(losses.p_hot - losses.p_res, 0.0)

    def settled(self, losses: Losses) -> Heat:
        """Where constant losses lead."""
        excess = (losses.p_hot - losses.p_res) * (self.tau_hot / self.c_th)
        return Heat(self.t_coolant + self.r_th * losses.p_res, excess)

    def rates(self, heat: Heat, losses: Losses) -> Heat:
        """The state's derivative, K/s."""
        end = self.settled(losses)
        return Heat(
            (end.t_winding - heat.t_winding) / self.tau_th,
            (end.excess - heat.excess) / self.tau_hot,
        )

    def after(self, heat: Heat, losses: Losses, seconds: Real) -> Heat:
        """The state after a time at constant losses."""
        end = self.settled(losses)
        return Heat(
            interpolate(end.t_winding, heat.t_winding, decay(seconds / self.tau_th)),
            interpolate(end.excess, heat.excess, decay(seconds / self.tau_hot)),
        )

    def nearer_the_limit(self, heat: Heat, losses: Losses, seconds: Real) -> Real:
        """One Newton step from a time, s, toward that at which the hot spot reaches t_max."""
        then = self.after(heat, losses, seconds)
        rates = self.rates(then, losses)
        # With the turns' cooling left out of the slope, no step passes the first crossing.
        slope = rates.t_winding + maximum(rates.excess, 0.0)
        gap = self.t_max - then.t_hot_spot
        step = where(slope > 0, gap / maximum(slope, TINY), where(gap > 0, NEVER, -NEVER))
        # Later than this, only rounding is left of the slope.
        horizon = 10 * maximum(self.tau_th, self.tau_hot)
        return where(seconds + step < horizon, maximum(seconds + step, 0.0), NEVER)

    def time_to_limit(self, heat: Heat, losses: Losses) -> Real:
        """s until the hot spot reaches t_max at constant losses, or NEVER."""
        seconds = 0.0
        for _ in range(NEWTON_STEPS):
            seconds = self.nearer_the_limit(heat, losses, seconds)
        return where(heat.t_hot_spot < self.t_max, seconds, 0.0)


class LossForm(NamedTuple):
    """A loss, W, of the fault-free current and the voltage: ii |i|^2 + uu |u|^2 + Re(ui u i*)."""

    ii: Real  # ohm
    uu: Real  # S
    ui: Vec

    def at(self, i_h: Vec, u: Vec) -> Real:
        return self.ii * i_h.abs2() + self.uu * u.abs2() + (self.ui * u).dot(i_h)

    def scaled(self, factor: Real) -> LossForm:
        return LossForm(self.ii * factor, self.uu * factor, self.ui * factor)

    def toward(self, other: LossForm, weight: Real) -> LossForm:
        return LossForm(*(interpolate(a, b, weight) for a, b in zip(self, other, strict=True)))

    def behind(self, resistance: Real) -> LossForm:
        """The same, of a voltage that lacks the drop across a resistance, ohm."""
        ii = self.ii + resistance * (self.uu * resistance + self.ui.re)
        return LossForm(ii, self.uu, self.ui + Vec(2 * self.uu * resistance, 0.0))


class Winding(Protocol):
    """What the shorted turns need to know of a motor."""

    @property
    def n_p(self) -> Real: ...

    @property
    def connection(self) -> Connection: ...


class ShortedTurns(NamedTuple):
    """What the losses need to know of a short."""

    r_s: Real  # ohm, at the winding's temperature
    conductance: Real  # S: mu / R_f
    tau_f: Real  # s: L_f / R_f
    copper: Real  # the share of R_f that is not R_sc
    contact: Real  # S: the loss in R_sc over the turns' share of the copper, for 1 V^2 at rest

    @staticmethod
    def of(machine: Winding, r_s: Real, conductance: Real, tau_f: Real, mu: Real) -> ShortedTurns:
        """The short of a share `mu` of a branch's turns that has this conductance.

        If even R_sc = 0 gives too little, it is the larger bolted short that does. So with one
        turn for `mu`, this is the hottest short that fits what the drive can identify.
        """
        branches = machine.n_p / mu
        bolted = r_s * (branches - machine.n_p + zero_sequence_share(machine.connection))
        copper = minimum(bolted * conductance, 1.0)
        contact = 1.5 * branches * (1 - copper) * conductance
        return ShortedTurns(r_s, conductance, tau_f, copper, contact)

    def forms(self, omega_e: Real) -> tuple[LossForm, LossForm]:
        """p_res and p_hot of a sinusoid, in the shorted phase.

        The turns carry (i - copper u / (R_s (1 + j omega_e tau_f))) / n_p.
        """
        x_over_r = omega_e * self.tau_f
        passed = 1 / (1 + x_over_r * x_over_r)
        uu = passed * (1.5 * self.copper * self.copper / self.r_s + self.contact)
        return (
            LossForm(1.5 * self.r_s, 0.5 * self.conductance * passed, ZERO),
            LossForm(1.5 * self.r_s, uu, Vec(1.0, -x_over_r) * (-3 * self.copper * passed)),
        )
