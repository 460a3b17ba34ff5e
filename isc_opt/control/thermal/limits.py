"""The limits that hold the hot spot under t_max.

There are two. The steady heat, p_res + (tau_hot / tau_th) (p_hot - p_res), sets where the hot spot
settles, so its limit leads to the most torque that can be held for good. p_hot alone sets how fast
it rises, so its limit is a guard, a little higher up. The guard alone would not do: it spends i_d
on p_hot even where the winding then gains more heat than the turns lose.
"""

from dataclasses import dataclass, replace

from isc_opt._maths import (
    ZERO,
    Real,
    Vec,
    both,
    clip,
    either,
    maximum,
    minimum,
    negate,
    where,
)
from isc_opt.blocks.records import Record, flag, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.interface import Input
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.loops import DrivingLoad, SpeedLoop
from isc_opt.control.thermal.losses import HeatSources, across_weight, limited_forms
from isc_opt.control.thermal.temperatures import Temperatures, Thermometers
from isc_opt.machine.thermal import LossForm, decay
from isc_opt.references.limits import Limits

_GUARD = 0.6  # of the way from t_aim to t_max
_BAND = 0.15  # of the rise to t_max: further from t_aim, the steady limit opens quickly
_LEAST_FOR_TORQUE, _LEAST = 0.5, 0.02  # of the continuous loss
_COLD, _WARM = 0.25, 0.45  # of that rise, in the winding
_WHILE_COLD = 2.0  # of the continuous loss: what a cold winding may take on top, as i_d
_DRIVING = 0.1  # of I_max
_NEAR = 0.9
_LIFTED = 1e4  # times the loss at I_max


@dataclass
class Allowance(Record):
    """The losses that the temperatures allow."""

    active: Real = flag("1 if the limits follow the temperature")
    steady: Real = signal("W", "Of the steady heat", start=1.0)
    hot: Real = signal("W", "Of p_hot", start=1.0)
    steady_ahead: Real = signal("W", "The same for the speed limit, which looks ahead", start=1.0)
    hot_ahead: Real = signal("W", "The same for the speed limit", start=1.0)
    warmth: Real = signal("", "0 while cold, 1 from t_aim")
    cold: Real = signal("", "1 while the winding has much heat capacity left, and then less")


def allow_heat(
    temperatures: Temperatures,
    measured: Thermometers,
    diagnosis: Diagnosis,
    load: DrivingLoad,
    given: Input,
    cal: Calibration,
) -> Allowance:
    """What holds the temperature, and more for each kelvin that is left.

    steady = (t_aim - t_coolant) / r_th + c_th margin (1 + (margin / band)^2) / (2 tau_hot)
    hot = (T_w - t_coolant) / r_th + c_th D / tau_hot + c_th (t_guard - T_w - D) / tau_guard

    While the winding is cold the first is wider, so that i_d buys torque, and t_guard is t_aim.
    """
    thermal, heat = measured.thermal(cal), temperatures.heat(cal)
    least = _LEAST * cal.thermal.p_continuous
    margin = cal.t_aim - heat.t_hot_spot
    bands = margin / (_BAND * (cal.t_max - cal.t_coolant))
    # p_res reaches the turns through tau_hot, so a quicker approach would swing.
    approach = 2 * maximum(cal.tau_hot, 2 * cal.tau_guard)
    surplus = cal.c_th * margin * (1 + bands * bands)
    risen = (heat.t_winding - cal.t_coolant) / (cal.t_max - cal.t_coolant)
    cold = clip((_WARM - risen) * (1 / (_WARM - _COLD)), 0.0, 1.0)
    # A load that drives the motor must be braked later, with the current that i_d would take.
    spent = cold * maximum(1 + load.i_q_h / (_DRIVING * cal.i_max), 0.0)
    continuous = (cal.t_aim - thermal.t_coolant) / cal.r_th * (1 + _WHILE_COLD * spent)
    holding = (heat.t_winding - thermal.t_coolant) / cal.r_th + cal.c_th * heat.excess / cal.tau_hot
    t_guard = cal.t_aim + _GUARD * (1 - spent) * (cal.t_max - cal.t_aim)
    room = cal.c_th * (t_guard - heat.t_winding - heat.excess)
    ahead = cal.tau_hot * (1 - decay(cal.tau_brake / cal.tau_hot))  # as D levels off
    # A first guess of a short may be another fault, so it waits while there is room.
    waiting = both(both(diagnosis.provisional, diagnosis.shorted), bands > 1)
    active = both(both(given.mitigation_enabled != 0, given.fixed_limits == 0), negate(waiting))
    return Allowance(
        active=active,
        steady=maximum(continuous + surplus / approach, least),
        hot=maximum(holding + room / cal.tau_guard, least),
        steady_ahead=maximum(continuous + surplus / maximum(approach, cal.tau_brake), least),
        hot_ahead=maximum(holding + room / maximum(ahead, cal.tau_guard), least),
        cold=cold,
        warmth=where(active, clip(1 - 0.5 * bands, 0.0, 1.0), 0.0),
    )


def lift_loss_limit(last: Limits, allowance: Allowance, build: Build) -> Limits:
    """The default loss limit only stands in for the temperature. One that the user set stays.

    p_res_max = none
    """
    if build.motor.p_res_limit:
        return last
    by_default = last.p_res_max > 0.999 * build.motor.p_res_rated
    lifted = _LIFTED * build.motor.p_res_rated
    return replace(
        last, p_res_max=where(both(allowance.active, by_default), lifted, last.p_res_max)
    )


@dataclass
class HeatLimits(Record):
    """Two more constraints for the search: ii |i|^2 + uu |u|^2 + Re(ui u conj(i)) <= 1."""

    steady_ii: Real = signal("1/A^2", "Of the steady heat")
    steady_uu: Real = signal("1/V^2", "Of the steady heat")
    steady_ui: Vec = vector("1/W", "Of the steady heat")
    hot_ii: Real = signal("1/A^2", "Of p_hot")
    hot_uu: Real = signal("1/V^2", "Of p_hot")
    hot_ui: Vec = vector("1/W", "Of p_hot")
    per_watt: Real = signal("1/W", "Of the steady heat")
    cold: Real = signal("", "How far the fallback current may pass the first, to keep the second")

    @property
    def steady(self) -> LossForm:
        return LossForm(self.steady_ii, self.steady_uu, self.steady_ui)

    @property
    def hot(self) -> LossForm:
        return LossForm(self.hot_ii, self.hot_uu, self.hot_ui)


def _limits(
    sources: HeatSources, omega_e: Real, allowed: tuple[Real, Real], weight: Real, cal: Calibration
) -> tuple[Real, Real, Vec, Real, Real, Vec, Real]:
    steady_form, hot_form = limited_forms(sources.turns, omega_e, cal)
    steady, hot = allowed
    return (
        *steady_form.scaled(weight * sources.steady_ratio / steady),
        *hot_form.scaled(weight * sources.hot_ratio / hot),
        weight * sources.steady_ratio / steady,
    )


def limits_at_speed(
    sources: HeatSources, allowance: Allowance, omega_e: Real, most: Real, cal: Calibration
) -> HeatLimits:
    """Those that a speed must be able to meet, with i_n = -k u / Z, and k up to `most`."""
    allowed = allowance.steady_ahead, allowance.hot_ahead
    limits = HeatLimits(*_limits(sources, omega_e, allowed, 1.0, cal), allowance.cold)
    impedance, steady = Vec(cal.r_s, omega_e * cal.l_eq), limits.steady
    across = across_weight(sources.r_s, cal) * limits.per_watt
    starving = steady.uu * impedance.abs2()
    k = minimum(starving / (starving + 2 * across + steady.ii), most)
    per_volt = impedance.inverse() * k

    def unbalanced(form: LossForm, across: Real) -> LossForm:
        ui = form.ui * (1 - k)
        uu = form.uu * (1 - k) * (1 - k) + form.ii * per_volt.abs2() - ui.dot(per_volt)
        return LossForm(form.ii, uu, ui + per_volt * (4 * across - 2 * form.ii))

    forms = *unbalanced(steady, across), *unbalanced(limits.hot, 0.0)
    return HeatLimits(*forms, limits.per_watt, limits.cold)


def limit_heat(
    sources: HeatSources,
    allowance: Allowance,
    measurement: Measurement,
    cal: Calibration,
) -> HeatLimits:
    """The limits at the present speed.

    usage = weight loss / allowed loss
    """
    weight = where(allowance.active, 1.0, 0.0)
    # A winding that is too hot must still leave the guard some i_d.
    steady = maximum(allowance.steady, _LEAST_FOR_TORQUE * (cal.t_aim - cal.t_coolant) / cal.r_th)
    forms = _limits(sources, measurement.omega_e, (steady, allowance.hot), weight, cal)
    return HeatLimits(*forms, allowance.cold)


def ignore_heat() -> HeatLimits:
    """The reference generator on its own knows no temperature, and keeps the fixed limits.

    usage = 0
    """
    return HeatLimits(0.0, 0.0, ZERO, 0.0, 0.0, ZERO, 0.0, 0.0)


@dataclass
class HeatStatus(Record):
    """Whether the heat has a say."""

    limited: Real = flag("1 if it shapes the reference, or holds the speed down")


def report_heat(
    allowance: Allowance, sources: HeatSources, speed: SpeedLoop, cal: Calibration
) -> HeatStatus:
    """The ripple of the estimates keeps the losses a little under their limits.

    limited = loss >= 0.9 allowed loss, or a warm motor's speed is limited
    """
    heat = cal.thermal.steady_heat(sources.losses)
    near = either(heat >= _NEAR * allowance.steady, sources.p_hot >= _NEAR * allowance.hot)
    slowed = both(speed.limited, allowance.warmth > 0.5)
    return HeatStatus(both(allowance.active, either(near, slowed)))
