"""Scenario files: what the drive is asked to do, and what happens to it."""

import json
from collections.abc import Callable, Mapping
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from isc_opt._documents import Table, locate, read_toml, validate
from isc_opt._errors import InputError
from isc_opt._maths import Array
from isc_opt._units import to_si, unit
from isc_opt.machine.motor_file import MapFile, MapValues
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import from_rpm
from isc_opt.machine.thermal_table import Temperature, celsius
from isc_opt.references.problem import Strategy
from isc_opt.simulation.fault_step import KEYS, LOWER, FaultStep

FORMAT_VERSION = 1
_BUNDLED = Path(__file__).parent / "scenarios"

Profile = tuple[tuple[float, float], ...]


def _profile(si_unit: str | Callable[[object], float]) -> BeforeValidator:
    """A constant, or a list of [time, value] points. A function may read the values."""
    read = si_unit if callable(si_unit) else lambda level: to_si(level, si_unit)

    def parse(value: object) -> Profile | None:
        if value is None:
            return None
        if not isinstance(value, list | tuple):
            return ((0.0, read(value)),)
        if not value or any(not isinstance(p, list | tuple) or len(p) != 2 for p in value):
            raise ValueError("must be one value, or a list of [time, value] points")
        points = tuple((to_si(t, "s"), read(level)) for t, level in value)
        if points[0][0] < 0 or any(b[0] < a[0] for a, b in pairwise(points)):
            raise ValueError("times must start at 0 or later, and never go back")
        return points

    return BeforeValidator(parse)


def sample_profile(profile: Profile, t: Array) -> Array:
    """Straight lines between the points. Two points at one time make a step."""
    times, values = zip(*profile, strict=True)
    return np.interp(t, times, values)


_Deviation = Annotated[float, Field(ge=-0.8, le=2), unit("")]
_Share = Annotated[float, Field(ge=0, le=0.2), unit("")]
_Drift = Annotated[float, Field(ge=-0.5, le=1), unit("")]
_Drag = Annotated[float, Field(ge=0, le=0.5), unit("")]
_SignedShare = Annotated[float, Field(ge=-0.2, le=0.2), unit("")]
_Bandwidth = Annotated[float | None, Field(gt=0), unit("rad/s")]


class Imperfections(Table):
    """How the simulated drive differs from the motor file."""

    r_s: _Deviation = 0.0
    l_eq: _Deviation = 0.0
    l_q: _Deviation = 0.0  # on top of l_eq, as from saturation
    lambda_pm: _Deviation = 0.0
    current_noise: _Share = 0.0  # standard deviation, of I_max
    current_offset: tuple[_SignedShare, _SignedShare, _SignedShare] = (0.0, 0.0, 0.0)  # of I_max
    current_gain: tuple[_SignedShare, _SignedShare, _SignedShare] = (0.0, 0.0, 0.0)
    current_step: _Share = 0.0  # of I_max: the converter's resolution
    dead_time: _Share = 0.0  # of the period
    angle_offset: Annotated[float, Field(ge=-1, le=1), unit("rad")] = 0.0
    angle_ripple: Annotated[float, Field(ge=0, le=0.3), unit("rad")] = 0.0
    angle_ripple_order: Annotated[StrictInt, Field(ge=1, le=48)] = 1  # cycles in an electrical turn
    link_sag: Annotated[float, Field(ge=0, le=0.4), unit("")] = 0.0  # at U_max and I_max
    r_s_drift: _Drift = 0.0  # by the end of the run
    lambda_pm_drift: _Drift = 0.0
    emf_3: _SignedShare = 0.0  # harmonics, of the fundamental
    emf_5: _SignedShare = 0.0
    emf_7: _SignedShare = 0.0
    friction: _Drag = 0.0  # of the rated torque, at any speed
    iron_loss: _Drag = 0.0  # its drag with no current at base speed, of the rated torque
    switched_pwm: StrictBool = False
    current_sensors: Annotated[StrictInt, Field(ge=2, le=3)] = 3
    resolver_pole_pairs: Annotated[StrictInt | None, Field(ge=1)] = None  # None: the motor's
    resolver_imbalance: _SignedShare = 0.0  # of the sine's amplitude
    resolver_quadrature: Annotated[float, Field(ge=-0.3, le=0.3), unit("rad")] = 0.0
    resolver_offset: tuple[_SignedShare, _SignedShare] = (0.0, 0.0)  # of the sine and the cosine
    encoder_counts: Annotated[StrictInt | None, Field(ge=4, le=2**32)] = None  # in a revolution
    encoder_eccentricity: Annotated[float, Field(ge=0, le=0.1), unit("rad")] = 0.0  # mechanical
    speed_filter_bandwidth: _Bandwidth = None
    speed_pll_bandwidth: _Bandwidth = None
    flux_map: MapFile = None  # of the simulated motor alone
    flux_map_values: MapValues = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if self.position_sensor == "encoder" and self._has_resolver:
            raise ValueError("give the keys of a resolver or of an encoder, not of both")
        if self.speed_filter_bandwidth and self.speed_pll_bandwidth:
            raise ValueError("give speed_filter_bandwidth or speed_pll_bandwidth, not both")
        if self.flux_map_values and not self.flux_map:
            raise ValueError("flux_map_values needs a flux_map")
        return self

    @property
    def _has_resolver(self) -> bool:
        errors = self.resolver_imbalance, self.resolver_quadrature, *self.resolver_offset
        return bool(self.resolver_pole_pairs) or any(errors)

    @property
    def position_sensor(self) -> Literal["resolver", "encoder"] | None:
        if self.encoder_counts or self.encoder_eccentricity:
            return "encoder"
        return "resolver" if self._has_resolver else None

    @property
    def harmonics(self) -> tuple[float, float, float]:
        return self.emf_3, self.emf_5, self.emf_7


NON_IDEAL_DRIVE = Imperfections(
    r_s=0.2,
    l_eq=-0.08,
    lambda_pm=-0.04,
    current_noise=0.0025,
    current_offset=(0.003, -0.003, 0.0),
    current_gain=(0.005, 0.0, 0.0),
    dead_time=0.005,
)


class Heating(Table):
    """The temperatures of a run, and how its thermal model differs from the motor file's."""

    t_winding: Temperature | None = None  # at the start; None: the coolant's
    t_hot_spot: Temperature | None = None  # at the start; None: the winding's
    t_coolant: Annotated[Profile | None, _profile(celsius)] = None  # None: the motor file's
    r_th: _Deviation = 0.0
    c_th: _Deviation = 0.0
    tau_hot: _Deviation = 0.0
    isothermal: StrictBool = False  # the winding stays at its first temperature
    winding_sensor: StrictBool = False
    coolant_sensor: StrictBool = False
    sensor_offset: Annotated[float, Field(ge=-100, le=100), unit("K")] = 0.0  # of the winding's
    sensor_lag: Annotated[float, Field(ge=0), unit("s")] = 0.0
    fixed_limits: StrictBool = False  # the controller's input

    @model_validator(mode="after")
    def _has_its_sensor(self) -> Self:
        if (self.sensor_offset or self.sensor_lag) and not self.winding_sensor:
            raise ValueError("sensor_offset and sensor_lag need winding_sensor = true")
        return self


class Scenario(Table):
    """A checked scenario. Get one from `load_scenario`."""

    name: Annotated[str, Field(max_length=200)] = "scenario"
    duration: Annotated[float, Field(gt=0), unit("s")]
    mode: Annotated[Literal["speed", "torque"], LOWER] = "speed"
    omega_e: Annotated[Profile, _profile("rad/s")]
    load: Annotated[Profile | None, _profile("Nm")] = None
    torque: Annotated[Profile | None, _profile("Nm")] = None
    u_dc: Annotated[Profile | None, _profile("V")] = None
    mitigation: StrictBool = True
    strategy: Annotated[Strategy, LOWER] = "isc-aware"
    plant: Annotated[Literal["abc", "discrete"], LOWER] = "abc"
    controller: Annotated[Literal["casadi", "c"], LOWER] = "casadi"
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    fault: Annotated[tuple[FaultStep, ...], Field(max_length=1000)] = ()
    imperfections: Imperfections = Imperfections()
    thermal: Heating = Heating()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.mode == "torque") != (self.torque is not None):
            raise ValueError('mode = "torque" and the key torque go together')
        if self.mode == "torque" and self.load is not None:
            raise ValueError("load has no effect in torque mode, where a dynamometer sets omega_e")
        if any(b.t <= a.t for a, b in pairwise(self.fault)):
            raise ValueError("each [[fault]] needs a later t than the one before it")
        if self.fault and self.fault[-1].t >= self.duration:
            raise ValueError(f"fault at t = {self.fault[-1].t:g} s comes after the duration ends")
        off = self.imperfections
        if self.plant == "discrete" and (off.switched_pwm or any(off.harmonics)):
            raise ValueError('switched_pwm and back-EMF harmonics need plant = "abc"')
        for number, step in enumerate(self.fault, start=1):
            if self.plant == "discrete" and (step.opens or step.kind == "connection"):
                raise ValueError(f'fault[{number}]: kind = "{step.kind}" needs plant = "abc"')
            if (step.kind, step.phase, off.current_sensors) == ("current_sensor", "c", 2):
                raise ValueError(f"fault[{number}]: with current_sensors = 2, phase c has none")
        if self.u_dc and min(level for _, level in self.u_dc) < 0:
            raise ValueError("u_dc must not be negative")
        return self


class _ShaftSpeed(Table):
    rpm: Annotated[Profile, _profile("rpm")]


def _checked(keys: Mapping[str, Any], motor: Motor | None, source: str) -> Scenario:
    shaft = {key: value for key, value in keys.items() if str(key).lower() == "rpm"}
    if shaft and motor:
        if any(str(key).lower() == "omega_e" for key in keys):
            raise InputError(
                f"{source}: give the speed once: as omega_e in electrical rad/s, or as rpm"
            )
        profile = validate(_ShaftSpeed, shaft, source).rpm
        keys = {key: value for key, value in keys.items() if key not in shaft}
        keys["omega_e"] = [(t, from_rpm(rpm, motor.pole_pairs)) for t, rpm in profile]
    return validate(Scenario, keys, source)


def load_scenario(
    source: str | PathLike[str] | Mapping[str, Any] | Scenario, motor: Motor | None = None
) -> Scenario:
    """Read a scenario from a path, a bundled name, or a mapping with the file's keys.

    With the `motor` that it is for, it may have the key rpm in place of omega_e.
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _checked(source, motor, "scenario")
    path = locate(source, _BUNDLED, "scenario")
    scenario = _checked(read_toml(path, FORMAT_VERSION), motor, str(source))
    if file := scenario.imperfections.flux_map:
        beside = str((path.parent / file.replace("\\", "/")).absolute())
        off = scenario.imperfections.model_copy(update={"flux_map": beside})
        scenario = scenario.model_copy(update={"imperfections": off})
    named = "name" in scenario.model_fields_set
    return scenario if named else scenario.model_copy(update={"name": path.stem})


def format_scenario(scenario: Scenario) -> str:
    """A file that loads as the same scenario, to the last bit."""

    def lines(table: Table, keys: list[str]) -> list[str]:
        return [f"{k} = {json.dumps(v)}" for k, v in table if k in keys and v is not None]

    simple = [key for key, _ in scenario if key not in ("fault", "imperfections", "thermal")]
    parts = [f"format_version = {FORMAT_VERSION}", *lines(scenario, simple)]
    # Keys that release 0.1.0 does not know are written only where they are used.
    for step in scenario.fault:
        keys = ["t", "phase", *KEYS[step.kind], *(["kind"] if step.kind != "short" else [])]
        parts += ["", "[[fault]]", *lines(step, keys)]
    off, keys = scenario.imperfections, list(Imperfections.model_fields)
    keys = [*keys[: keys.index("current_sensors")], *off.model_dump(exclude_defaults=True)]
    parts += ["", "[imperfections]", *lines(off, keys)]
    if keys := list(scenario.thermal.model_dump(exclude_defaults=True)):
        parts += ["", "[thermal]", *lines(scenario.thermal, keys)]
    return "\n".join([*parts, ""])
