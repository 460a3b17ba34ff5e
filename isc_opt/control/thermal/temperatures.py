"""The thermal model in the firmware: the temperatures, the time that is left, and R_s."""

from dataclasses import dataclass, replace

from isc_opt._maths import Real, absolute, both, either, floor, minimum, negate, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.interface import Input
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Winding
from isc_opt.control.thermal.losses import HeatSources
from isc_opt.machine.thermal import COLDEST, HOTTEST, NEVER, NEWTON_STEPS, Heat, Losses, Thermal

_QUANTUM = 1 / 16  # K: float32 adds its multiples with no rounding
_SENSOR_TIME = 0.05  # of the winding's time constant, in which the model follows a sensor
_LEAST_CHANGE = 1e-3  # of R_s: smaller steps would be lost to rounding


@dataclass
class Thermometers(Record):
    """The measured temperatures, with bad ones left out."""

    t_coolant: Real = signal("degC", "The measured one, or else the motor file's")
    t_winding: Real = signal("degC", "The measured one, or 0")
    has_t_winding: Real = flag("1 if there is a good one")
    bad: Real = flag("1 if one is given that is out of range")

    def thermal(self, cal: Calibration) -> Thermal:
        return replace(cal.thermal, t_coolant=self.t_coolant)


def check_thermometers(given: Input, cal: Calibration) -> Thermometers:
    """A broken or shorted sensor reads far out of range. Each test is false for a NaN."""
    winding, coolant = given.has_t_winding != 0, given.has_t_coolant != 0
    good_winding, good_coolant = (
        both(present, both(value > COLDEST, value < HOTTEST))
        for present, value in (
            (winding, given.t_winding_measured),
            (coolant, given.t_coolant_measured),
        )
    )
    return Thermometers(
        t_coolant=where(good_coolant, given.t_coolant_measured, cal.t_coolant),
        t_winding=where(good_winding, given.t_winding_measured, 0.0),
        has_t_winding=good_winding,
        bad=either(both(winding, negate(good_winding)), both(coolant, negate(good_coolant))),
    )


@dataclass
class Temperatures(Record):
    """The thermal model's state. Each has a fine part, as float32 would lose one step's change."""

    rise: Real = signal(
        "K", "Of the winding over the motor file's coolant, in sixteenths", saved=26
    )
    excess: Real = signal("K", "Of the shorted turns over the winding, in sixteenths", saved=27)
    rise_fine: Real = signal("K", "The rest of it")
    excess_fine: Real = signal("K", "The rest of it")
    known: Real = flag(
        "1 once the model has run, in this power cycle or one that is restored", saved=28
    )
    started: Real = flag("1 once it has run in this power cycle")

    def heat(self, cal: Calibration) -> Heat:
        return Heat(cal.t_coolant + self.rise + self.rise_fine, self.excess + self.excess_fine)


def keep_temperatures(last: Temperatures) -> Temperatures:
    """With no thermal model they stay as they are, so that isc_save is the same in every build.

    rise = excess = 0
    """
    return last


def _carry(fine: Real) -> Real:
    whole = _QUANTUM * floor(minimum(absolute(fine), 1e6) * (1 / _QUANTUM))
    return where(fine < 0, -whole, whole)


def integrate_heat(
    last: Temperatures,
    sources: HeatSources,
    measured: Thermometers,
    given: Input,
    cal: Calibration,
    task: Task,
) -> Temperatures:
    """One step of the model. The first takes off what a restored state has cooled since its save.

    c_th dT_w/dt = p_res - (T_w - t_coolant) / r_th
    dD/dt = (p_hot - p_res) / c_th - D / tau_hot

    A measured winding sets T_w at the start, and then draws it along.
    """
    thermal, heat, seconds = measured.thermal(cal), last.heat(cal), task.period * cal.t_s
    rates = thermal.rates(heat, sources.losses)
    error = where(measured.has_t_winding, measured.t_winding - heat.t_winding, 0.0)
    pull = minimum(seconds / (_SENSOR_TIME * thermal.tau_th), 1.0)

    time_off = where(last.known, where(given.time_off > 0, given.time_off, 0.0), NEVER)
    cooled = thermal.after(heat, Losses(0.0, 0.0), time_off)
    jump = where(measured.has_t_winding, error, cooled.t_winding - heat.t_winding)
    rise = last.rise_fine + where(last.started, seconds * rates.t_winding + pull * error, jump)
    excess = last.excess_fine + where(
        last.started, seconds * rates.excess, cooled.excess - heat.excess
    )
    rise_carry, excess_carry = _carry(rise), _carry(excess)
    return Temperatures(
        rise=last.rise + rise_carry,
        excess=last.excess + excess_carry,
        rise_fine=rise - rise_carry,
        excess_fine=excess - excess_carry,
        known=1.0,
        started=1.0,
    )


@dataclass
class Forecast(Record):
    """The time that is left, and the search for it."""

    time_to_limit: Real = signal("s", "The last search's result", start=NEVER)
    seconds: Real = signal("s", "How far this one has come")
    steps: Real = signal("", "That it has taken")


def forecast_heat(
    last: Forecast,
    temperatures: Temperatures,
    sources: HeatSources,
    measured: Thermometers,
    cal: Calibration,
) -> Forecast:
    """One Newton step toward the time at which the present losses take the hot spot to t_max.

    seconds += (t_max - T_hot(seconds)) / slope
    """
    thermal, heat = measured.thermal(cal), temperatures.heat(cal)
    seconds = thermal.nearer_the_limit(heat, sources.losses, last.seconds)
    done = last.steps >= NEWTON_STEPS - 1
    return Forecast(
        time_to_limit=where(
            heat.t_hot_spot < cal.t_max, where(done, seconds, last.time_to_limit), 0.0
        ),
        seconds=where(done, 0.0, seconds),
        steps=where(done, 0.0, last.steps + 1),
    )


@dataclass
class Warming(Record):
    """What the estimate of R_s has been told of the temperature."""

    ratio: Real = signal("", "R_s at that temperature, over the motor file's", start=1.0)
    factor: Real = signal("", "By which the estimate moves in this round", start=1.0)


def follow_warming(
    last: Warming, temperatures: Temperatures, diagnosis: Diagnosis, cal: Calibration
) -> Warming:
    """A verdict that has moved puts the estimate back to the motor file's, so this starts again.

    ratio = (234.5 + T_w) / (234.5 + t_r_s)
    """
    ratio = cal.thermal.r_s_ratio(minimum(temperatures.heat(cal).t_winding, HOTTEST))
    due = both(temperatures.started, absolute(ratio - last.ratio) > _LEAST_CHANGE)
    ratio = where(due, ratio, last.ratio)
    return Warming(where(diagnosis.moved, 1.0, ratio), ratio / last.ratio)


def warm_winding(last: Winding, warming: Warming) -> Winding:
    """At one operating point, the estimator would take much of the heat for flux or dead time.

    r_s *= factor
    """
    return replace(last, r_s=last.r_s * warming.factor)
