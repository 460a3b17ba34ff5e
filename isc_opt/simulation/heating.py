"""The simulated winding's temperature: where it starts, and how R_s follows it."""

import math
from dataclasses import replace

from isc_opt._errors import InputError
from isc_opt.machine.parameters import Motor
from isc_opt.machine.thermal import Heat, Thermal
from isc_opt.simulation.scenario import Heating, Profile, Scenario

_STEP = 0.25  # K: 0.1 % of R_s. Each costs a solve of the circuit's modes.
_MELTS = 1085.0  # degrees Celsius. R_s stops there, so that a runaway stays finite.
_ENDLESS = 1e30  # J/K
_SHORTEST = 256  # steps in a chunk


def check(motor: Motor, scenario: Scenario) -> None:
    if motor.thermal is None and scenario.thermal != Heating():
        raise InputError(
            f"the scenario has a [thermal] table, which needs one in the motor file of {motor.name}"
        )


def as_in_the_file(motor: Motor) -> Heating:
    """For a run that is held against a steady optimum: the motor file's R_s, and its limits."""
    if motor.thermal is None:
        return Heating()
    return Heating(
        t_winding=motor.thermal.t_r_s, isothermal=True, winding_sensor=True, fixed_limits=True
    )


def coolant(thermal: Thermal, scenario: Scenario) -> Profile:
    return scenario.thermal.t_coolant or ((0.0, thermal.t_coolant),)


def start(motor: Motor, scenario: Scenario) -> Heat:
    if motor.thermal is None:
        return Heat(0.0, 0.0)
    given = scenario.thermal
    t_winding = (
        coolant(motor.thermal, scenario)[0][1] if given.t_winding is None else given.t_winding
    )
    return Heat(t_winding, 0.0 if given.t_hot_spot is None else given.t_hot_spot - t_winding)


def settings(motor: Motor, scenario: Scenario) -> dict[str, float]:
    """The fields of `Settings` that concern heat."""
    given, thermal = scenario.thermal, motor.thermal
    copied = "winding_sensor", "coolant_sensor", "sensor_offset", "fixed_limits"
    return {
        **{key: getattr(given, key) for key in copied},
        **{
            key: getattr(thermal, key) * (1 + getattr(given, key)) if thermal else 0.0
            for key in ("r_th", "c_th", "tau_hot")
        },
        **({"c_th": _ENDLESS} if given.isothermal else {}),
        "sensor_gain": -math.expm1(-motor.t_s / given.sensor_lag) if given.sensor_lag else 1.0,
    }


def warmed(motor: Motor, t_winding: float) -> Motor:
    """With its R_s at a temperature, degrees Celsius."""
    assert motor.thermal
    return replace(motor, r_s=motor.r_s * motor.thermal.r_s_ratio(min(t_winding, _MELTS)))


class Follower:
    """R_s is a parameter of the plant, so it moves between chunks. Fast heating shortens them."""

    def __init__(self, longest: int) -> None:
        self._longest, self._size, self._before = longest, _SHORTEST, math.inf
        self.t_winding = math.inf  # that R_s stands for

    def follow(self, t_winding: float, afresh: bool) -> int:
        """Take note of the temperature, and give the steps of the next chunk."""
        if abs(t_winding - self.t_winding) >= _STEP:
            self.t_winding = t_winding
        change, self._before = abs(t_winding - self._before), t_winding
        slow = change < _STEP and not afresh
        self._size = min(2 * self._size, self._longest) if slow else _SHORTEST
        return self._size
