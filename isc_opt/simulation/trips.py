"""A limp-home trip in closed loop, on the abc circuit. It needs a C compiler.

A scenario's load is a function of time. Here it is one of speed, so it is set anew every few steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isc_opt._maths import Array, Vec
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import leaves
from isc_opt.machine.fault import phase_shift
from isc_opt.references.limp.plan import Plan
from isc_opt.references.limp.trip import Trip
from isc_opt.simulation import heating
from isc_opt.simulation.drive import Drive
from isc_opt.simulation.follower import follower
from isc_opt.simulation.plant import Machine
from isc_opt.simulation.runner import SIGNALS, ClosedLoop, stimulus_of
from isc_opt.simulation.scenario import Scenario, load_scenario
from isc_opt.simulation.signals import Stimulus

_LOAD = [leaf.path for leaf in leaves(Stimulus)].index("torque")
_SPEED, _HOT = SIGNALS.index("omega_e"), SIGNALS.index("t_hot_spot_true")
_KEPT = {
    "omega_e": _SPEED,
    "torque": SIGNALS.index("torque"),
    "t_winding": SIGNALS.index("t_winding_true"),
    "t_hot_spot": _HOT,
}
_FEWEST, _MOST = 4, 4096  # steps for which the load is held
_LOAD_STEP = 0.002  # of the rated torque
_ROWS = 1000  # of the trace


@dataclass(frozen=True)
class Run:
    """A closed-loop run of a trip."""

    duration: float  # s
    revolutions: float
    t_hot_spot_peak: float  # degrees Celsius
    trace: dict[str, Array]  # means of omega_e, torque, t_winding and t_hot_spot, by t


def _scenario(trip: Trip, duration: float, omega_e: object, sensor: bool) -> Scenario:
    start, fault = trip.start, trip.fault
    thermal = {"t_winding": start.t_winding, "t_hot_spot": start.t_hot_spot}
    return load_scenario(
        {
            "duration": duration,
            "omega_e": omega_e,
            "fault": [{"sigma": fault.sigma, "r_sc": fault.r_sc}],
            "thermal": thermal | {"winding_sensor": sensor},
        }
    )


def _drive(
    trip: Trip,
    scenario: Scenario,
    law: Law,
    progress: Callable[[float], None],
    prepare: Callable[[int], int] = lambda _: _MOST,
    goal: float = math.inf,
) -> Run:
    """`prepare` is told the step, and gives the steps until it must be told again.

    The run ends early at `goal` revolutions.
    """
    motor, fault, total = trip.motor, scenario.fault[0], round(scenario.duration / trip.motor.t_s)
    loop, winding = ClosedLoop(Drive(motor, scenario), law, True), heating.Follower(_MOST)
    random, per_step = np.random.default_rng(0), motor.t_s / (math.tau * motor.pole_pairs)
    sums, counts = np.zeros((_ROWS, len(_KEPT) + 1)), np.zeros(_ROWS)
    done, size, load, revolutions, peak = 0, _FEWEST, trip.load.at(trip.omega_e), 0.0, -math.inf
    while done < total and revolutions < goal:
        count = min(winding.follow(loop.t_winding, afresh=not done), prepare(done), total - done)
        machine = Machine(heating.warmed(motor, winding.t_winding), fault.fault)
        t = motor.t_s * np.arange(done, done + count, dtype=float)
        stimulus, parts, first = stimulus_of(motor, scenario, fault, t, random), [], 0
        while first < count:
            rows = stimulus[first : first + size]
            rows[:, _LOAD] = before = load
            parts.append(loop.advance(machine, fault, rows, done + first))
            first, load = first + size, trip.load.at(float(parts[-1][-1, _SPEED]))
            calm = abs(load - before) < _LOAD_STEP * motor.torque_rated
            size = min(size + 1 + size // 4, _MOST) if calm else max(size // 2, _FEWEST)
        values = np.concatenate([part[:, list(_KEPT.values())] for part in parts])
        covered = revolutions + per_step * np.cumsum(values[:, 0])
        count = int(np.argmax(covered >= goal)) + 1 if covered.max() >= goal else count
        bins = np.arange(done, done + count) * _ROWS // total
        counts += np.bincount(bins, minlength=_ROWS)
        for column, signal in zip(sums.T, (t, *values.T), strict=True):
            column += np.bincount(bins, signal[:count], _ROWS)
        done, revolutions = done + count, float(covered[count - 1])
        peak = max(peak, float(values[:count, -1].max()))
        progress(done / total)
    means = sums[counts > 0].T / counts[counts > 0]
    return Run(done * motor.t_s, revolutions, peak, dict(zip(("t", *_KEPT), means, strict=True)))


def replay(trip: Trip, plan: Plan, duration: float, progress: Callable[[float], None]) -> Run:
    """The first `duration` seconds of a plan."""
    law, edges = follower(trip.motor), np.round(plan.t[:-1] / trip.motor.t_s)
    i_n = plan.i_n or plan.i_h * 0.0
    i_n = i_n * Vec.unit(-2 * phase_shift(trip.motor, trip.fault))
    currents = np.column_stack([plan.i_h.re, plan.i_h.im, i_n.re, i_n.im])

    def set_currents(step: int) -> int:
        later = int(np.searchsorted(edges, step, side="right"))
        law.calibration[:] = currents[later - 1]
        return int(edges[later]) - step if later < len(edges) else _MOST

    speeds = list(zip(plan.t.tolist(), plan.omega_e.tolist(), strict=True))
    return _drive(trip, _scenario(trip, duration, speeds, True), law, progress, set_currents)


def at_full_speed(trip: Trip, law: Law, duration: float, progress: Callable[[float], None]) -> Run:
    """The firmware, asked for the top speed. It must find the short for itself.

    It takes a motor to be cold, so a warm one gets the winding's sensor.
    """
    request = [(0.0, trip.omega_e), (0.0, trip.top_speed)]
    warm = trip.start.t_winding != trip.thermal.t_coolant
    scenario = _scenario(trip, duration, request, warm)
    return _drive(trip, scenario, law, progress, goal=trip.revolutions or math.inf)
