"""The closed loop. Time runs outside Python, which sees it in chunks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array
from isc_opt._native import COMPILE_FROM_STEPS
from isc_opt.control.blocks import leaves
from isc_opt.control.interface import Input, Output
from isc_opt.control.law import Law
from isc_opt.machine.fault import HEALTHY, Fault
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.drive import Drive, Machine, true_motor
from isc_opt.simulation.engines import engine
from isc_opt.simulation.hardware import Truth
from isc_opt.simulation.scenario import Scenario, sample_profile

MAX_STEPS = 2_000_000_000
_SHORT, _LONG = 256, 4096  # steps in a chunk
_RENAMED = {"u.re": "u_alpha", "u.im": "u_beta"}
SIGNALS = tuple(
    _RENAMED.get(leaf.path, leaf.path) for kind in (Input, Output, Truth) for leaf in leaves(kind)
)


class Stage(NamedTuple):
    """The steps from `start` up to `end`, in which the winding does not change."""

    start: int
    end: int
    fault: Fault


@dataclass(frozen=True)
class Chunk:
    """Consecutive steps of one stage."""

    stage: Stage
    motor: Motor  # as simulated
    start: int
    t: Array  # s
    values: Array  # a row for each step, a column for each of SIGNALS

    def __getitem__(self, name: str) -> Array:
        return self.t if name == "t" else self.values[:, SIGNALS.index(name)]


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
    times = [0.0, *(step.t for step in scenario.fault), scenario.duration]
    faults = [HEALTHY, *(step.fault for step in scenario.fault)]
    edges = pairwise(round(t / motor.t_s) for t in times)
    return [Stage(a, b, fault) for (a, b), fault in zip(edges, faults, strict=True) if b > a]


def _stimulus(motor: Motor, scenario: Scenario, t: Array, random: np.random.Generator) -> Array:
    torque = scenario.torque or scenario.load or ((0.0, 0.0),)
    profiles = scenario.omega_e, torque, scenario.u_dc or ((0.0, motor.u_dc),)
    off = scenario.imperfections
    errors = np.broadcast_to(off.current_offset, (len(t), 3))
    if off.current_noise:
        errors = errors + off.current_noise * random.standard_normal((len(t), 3))
    return np.column_stack([*(sample_profile(p, t) for p in profiles), motor.i_max * errors])


def run(
    motor: Motor, scenario: Scenario, controller: Law, native: bool | None = None
) -> Iterator[Chunk]:
    """Close the loop around `controller`. `native` forces or forbids compiling the CasADi side."""
    plan, drive = stages(motor, scenario), Drive(motor, scenario)
    native = plan[-1].end >= COMPILE_FROM_STEPS if native is None else native
    loop = engine(drive.sense, drive.actuate, controller, drive.fixed, native)
    random = np.random.default_rng(scenario.seed)
    state, machine = np.concatenate([drive.initial_state(), controller.state]), None
    hardware = state[: len(state) - len(controller.state)]
    # Heating moves the parameters between chunks, which must then be short.
    drifts = scenario.imperfections.r_s_drift or scenario.imperfections.lambda_pm_drift
    size = _SHORT if drifts and plan[-1].end < 200 * _LONG else _LONG
    for stage in plan:
        for start in range(stage.start, stage.end, size):
            if drifts or start == stage.start:
                new = Machine(true_motor(motor, scenario, start * motor.t_s), stage.fault)
                if machine is not None:
                    hardware[:] = drive.carry_over(hardware, machine, new)
                machine, parameters = new, drive.parameters(new)
            assert machine is not None
            t = motor.t_s * np.arange(start, min(start + size, stage.end), dtype=float)
            values = loop.advance(state, parameters, _stimulus(motor, scenario, t, random), start)
            yield Chunk(stage, machine.motor, start, t, values)
