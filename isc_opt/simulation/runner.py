"""The closed loop. Time runs outside Python, which sees it in chunks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array
from isc_opt._native import COMPILE_FROM_STEPS
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import leaves
from isc_opt.control.interface import Input, Output
from isc_opt.machine.parameters import Motor
from isc_opt.simulation import heating
from isc_opt.simulation.drive import Drive, true_motor, with_plant_map
from isc_opt.simulation.engines import Engine, engine
from isc_opt.simulation.fault_step import NO_FAULT, FaultStep
from isc_opt.simulation.plant import Machine
from isc_opt.simulation.scenario import Scenario, sample_profile
from isc_opt.simulation.shorts import course
from isc_opt.simulation.signals import Truth

MAX_STEPS = 2_000_000_000
_SHORT, _LONG = 256, 4096  # steps in a chunk
_RENAMED = {"u.re": "u_alpha", "u.im": "u_beta"}
SIGNALS = tuple(
    _RENAMED.get(leaf.path, leaf.path) for kind in (Input, Output, Truth) for leaf in leaves(kind)
)
_COLUMNS = {name: number for number, name in enumerate(SIGNALS)}


class Stage(NamedTuple):
    """The steps from `start` up to `end`, in which one [[fault]] holds."""

    start: int
    end: int
    step: FaultStep


@dataclass(frozen=True)
class Chunk:
    """Consecutive steps of one stage."""

    stage: Stage
    motor: Motor  # as simulated
    start: int
    t: Array  # s
    values: Array  # a row for each step, a column for each of SIGNALS

    def __getitem__(self, name: str) -> Array:
        return self.t if name == "t" else self.values[:, _COLUMNS[name]]


def stages(motor: Motor, scenario: Scenario) -> list[Stage]:
    """Split a scenario at its faults, and refuse one that this drive cannot run."""
    if not 10 <= scenario.duration / motor.t_s <= MAX_STEPS:
        raise InputError(
            f"duration must lie between {10 * motor.t_s:g} s and {MAX_STEPS * motor.t_s:g} s "
            f"(10 to {MAX_STEPS:,} control periods), got {scenario.duration:g} s"
        )
    bounds = {
        "omega_e": (0.5 * np.pi / motor.t_s, "rad/s, a quarter turn in each control period"),
        "load": (1000 * motor.torque_rated, "Nm, 1000 times the rated torque"),
        "u_dc": (10 * motor.u_dc, "V, 10 times the motor file's"),
    }
    for key, (bound, reason) in bounds.items():
        if any(abs(level) > bound for _, level in getattr(scenario, key) or ()):
            raise InputError(f"{key} must stay within {bound:g} {reason}")
    for number, step in enumerate(scenario.fault, start=1):
        on_time, period = step.on_time, step.period
        if on_time and period and min(on_time, period - on_time) < 0.999 * motor.t_s:
            raise InputError(
                f"fault[{number}]: on_time and the rest of period must each last a control "
                f"period, {motor.t_s:g} s, or more"
            )
    times = [0.0, *(step.t for step in scenario.fault), scenario.duration]
    faults = [NO_FAULT, *scenario.fault]
    edges = pairwise(round(t / motor.t_s) for t in times)
    return [Stage(a, b, fault) for (a, b), fault in zip(edges, faults, strict=True) if b > a]


def stimulus_of(
    motor: Motor, scenario: Scenario, step: FaultStep, t: Array, random: np.random.Generator
) -> Array:
    torque = scenario.torque or scenario.load or ((0.0, 0.0),)
    profiles = scenario.omega_e, torque, scenario.u_dc or ((0.0, motor.u_dc),)
    off = scenario.imperfections
    errors = np.add(off.current_offset, step.by_phase(step.offset))
    errors *= step.by_phase(0.0 if step.lost else 1.0, 1.0)
    if off.current_noise:
        errors = errors + off.current_noise * random.standard_normal((len(t), 3))
    stimulus = np.zeros((len(t), 8))  # the columns of Stimulus
    for number, profile in enumerate(profiles):
        stimulus[:, number] = sample_profile(profile, t) if len(profile) > 1 else profile[0][1]
    stimulus[:, 3:6] = motor.i_max * errors
    if motor.thermal:
        stimulus[:, 6] = sample_profile(heating.coolant(motor.thermal, scenario), t)
    return stimulus


class ClosedLoop:
    """The drive and its controller, with their state."""

    def __init__(self, drive: Drive, controller: Law, native: bool) -> None:
        self._drive, self._controller, self._native = drive, controller, native
        self._state = np.concatenate([drive.initial_state(), controller.state])
        self._hardware = self._state[: len(self._state) - len(controller.state)]
        self._engines: dict[bool, Engine] = {}
        self._now: tuple[Machine, FaultStep] | None = None

    @property
    def t_winding(self) -> float:
        return self._drive.t_winding(self._hardware)

    def _run(self, floating: bool, stimulus: Array, start: int) -> Array:
        if floating not in self._engines:
            parts = *self._drive.functions(floating), self._controller, self._drive.fixed
            self._engines[floating] = engine(*parts, self._native)
        return self._engines[floating].advance(self._state, self._parameters, stimulus, start)

    def advance(self, machine: Machine, step: FaultStep, stimulus: Array, start: int) -> Array:
        """As `Engine.advance`. The diodes are built and solved only once they are needed."""
        if self._now != (machine, step):
            if self._now is not None:
                self._hardware[:] = self._drive.carry_over(self._hardware, self._now[0], machine)
            self._now, self._parameters = (machine, step), self._drive.parameters(machine, step)
        if step.opens or self._drive.stopped(self._hardware):
            return self._run(True, stimulus, start)
        before = self._state.copy()
        values = self._run(False, stimulus, start)
        if (stops := np.flatnonzero(values[:, _COLUMNS["bridge"]])).size:
            # What followed the stop is void: go back, and take the diodes from there.
            self._state[:], first = before, int(stops[0])
            if first:
                self._run(False, stimulus[:first], start)
            values[first:] = self._run(True, stimulus[first:], start + first)
        return values


def run(
    motor: Motor, scenario: Scenario, controller: Law, native: bool | None = None
) -> Iterator[Chunk]:
    """Close the loop around `controller`. `native` forces or forbids compiling the CasADi side."""
    plan, drive = stages(motor, scenario), Drive(motor, scenario)
    native = plan[-1].end >= COMPILE_FROM_STEPS if native is None else native
    loop, random = ClosedLoop(drive, controller, native), np.random.default_rng(scenario.seed)
    # Heating moves the parameters between chunks, which must then be short.
    drifts = scenario.imperfections.r_s_drift or scenario.imperfections.lambda_pm_drift
    longest = _SHORT if drifts and plan[-1].end < 200 * _LONG else _LONG
    mapped = with_plant_map(motor, scenario)
    cold, winding = true_motor(*mapped), heating.Follower(longest)
    for stage in plan:
        step, lines = stage.step, stage.step.by_phase(stage.step.resistance)
        start = stage.start
        while start < stage.end:
            if drifts:
                cold = true_motor(*mapped, start * motor.t_s)
            real, size = cold, longest
            if motor.thermal:
                size = winding.follow(loop.t_winding, afresh=start == stage.start)
                real = heating.warmed(cold, winding.t_winding)
            t = motor.t_s * np.arange(start, min(start + size, stage.end), dtype=float)
            stimulus, parts = stimulus_of(motor, scenario, step, t, random), []
            for rows, fault, r_added in course(real, step, start - stage.start, len(t)):
                stimulus[rows, -1], machine = r_added, Machine(real, fault, lines)
                parts.append(loop.advance(machine, step, stimulus[rows], start + rows.start))
            yield Chunk(stage, real, start, t, np.concatenate(parts) if parts[1:] else parts[0])
            start += size
