"""Where the true hot spot peaks and settles, against t_max, on the non-ideal drive.

Usage: python benchmarks/hot_spot.py [MOTOR ...] [--seed N] [--strategy S] [--tau-th S]
       [--hot-share X] [--duration S]
The exported C runs bolted shorts from one turn up, and resistive ones, in torque and speed mode.
A run is `held` if it ends with a feasible current, and `limited` if the heat then sets a limit.
"""

import argparse
import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from many_drives import random_motor

import isc_opt
from isc_opt._maths import Vec
from isc_opt.control.interface import Flag, has_flag
from isc_opt.export.host import exported_controller
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault, largest_sigma
from isc_opt.machine.parameters import Motor
from isc_opt.machine.thermal_table import ThermalTable, with_thermal
from isc_opt.references.problem import Strategy
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, load_scenario

HERE = Path(__file__).parent
MOTORS = ["paper", "paper:delta", "salient", "drone", str(HERE / "motors" / "industrial.toml")]
TURNS = 25


class Outcome(NamedTuple):
    label: str
    bolted: bool
    located: bool
    held: bool
    limited: bool
    peak: float  # K over t_max
    settled: float  # K over t_max
    error: float  # K, of the firmware's hot spot
    torque: float  # of the rated one
    of_best: float  # of the most that the true motor can hold at that speed, at t_max
    speed: float  # of the request
    wobble: float  # of the rated torque: the spread of its 20 ms means, at the end


def heated(name: str, tau_th: float, share: float) -> Motor:
    """`name` may end in :delta, and a number is the seed of a random motor."""
    source = name.removesuffix(":delta")
    motor = random_motor(int(source)) if source.isdigit() else isc_opt.load_motor(source)
    motor = replace(motor, turns=TURNS, connection="delta" if source != name else motor.connection)
    keys = {"i_continuous": 0.8 * motor.i_max, "tau_th": tau_th, "tau_hot": share * tau_th}
    return with_thermal(motor, ThermalTable(insulation_class="F", **keys), name)


def best_torque(real: Motor, fault: Fault, omega_e: float, sign: float) -> float:
    """Nm, on a grid of currents. `real` has its R_s at the winding's temperature."""
    assert real.thermal
    i_h = Vec(*np.meshgrid(*[np.linspace(-1, 1, 401) * real.i_max] * 2))
    heat = real.thermal.settled(steady.heat_losses(real, fault, i_h, omega_e))
    within = (i_h.abs() <= real.i_max) & (steady.voltage(real, i_h, omega_e).abs() <= real.u_max)
    torques = (sign * real.magnetics.torque(i_h))[within & (heat.t_hot_spot <= real.thermal.t_max)]
    return float(torques.max()) if torques.size else np.nan


def trial(motor: Motor, strategy: Strategy, label: str, keys: dict[str, Any]) -> Outcome:
    assert motor.thermal
    scenario = load_scenario({"imperfections": NON_IDEAL_DRIVE, **keys})
    peak, tail = -np.inf, []
    for chunk in run(motor, scenario, exported_controller(motor, strategy), native=True):
        peak = max(peak, chunk["t_hot_spot_true"].max())
        if chunk.t[-1] > 0.9 * scenario.duration:
            tail.append(chunk)
    names = "t_hot_spot_true", "t_hot_spot", "torque", "omega_e", "flags"
    hot, estimate, torque, omega_e, flags = (np.concatenate([c[n] for c in tail]) for n in names)
    step, block = scenario.fault[0], round(0.02 / motor.t_s)
    means = torque[: len(torque) // block * block].reshape(-1, block).mean(axis=1)
    sign = np.sign(keys["torque" if scenario.torque else "load"])
    return Outcome(
        label,
        bolted=step.r_sc == 0,
        located=not step.sigma or chunk["fault_phase"][-1] == step.location,
        held=has_flag(flags, Flag.INFEASIBLE | Flag.STOPPED).mean() < 0.5,
        limited=has_flag(flags, Flag.HEAT_LIMITED).mean() > 0.5,
        peak=peak - motor.thermal.t_max,
        settled=hot.mean() - motor.thermal.t_max,
        error=(estimate - hot).mean(),
        torque=torque.mean() / motor.torque_rated,
        of_best=sign * torque.mean() / best_torque(chunk.motor, step.fault, omega_e.mean(), sign),
        speed=omega_e.mean() / keys["omega_e"],
        wobble=means.std() / motor.torque_rated,
    )


def trials(motor: Motor, strategy: Strategy, seed: int, duration: float) -> list[Outcome]:
    random, rated = np.random.default_rng(seed), motor.torque_rated
    shorts = [(1 / TURNS, 0.0), (3 / TURNS, 0.0), (0.4 * largest_sigma(motor), 0.0)]
    shorts += [(0.24, 0.1 * motor.r_s / motor.n_s), (0.0, 0.0)]
    outcomes = []
    for (sigma, r_sc), mode in itertools.product(shorts, 2 * ("torque", "speed")):
        speed = random.uniform(*((0.5, 1.1) if mode == "speed" else (0.15, 0.8))) * random.choice(
            [-1, 1]
        )
        load = random.uniform(0.1, 0.7) if mode == "speed" else random.uniform(0.8, 1)
        load *= np.sign(speed) * random.choice([1, 1, -1])
        keys = {
            "duration": duration,
            "mode": mode,
            "omega_e": speed * motor.omega_scale,
            "torque" if mode == "torque" else "load": load * rated,
            "fault": [{"t": 0.5, "sigma": sigma, "r_sc": r_sc, "phase": "abc"[random.integers(3)]}],
            "seed": seed,
        }
        label = f"sigma {sigma:4.2f} r_sc {r_sc:6.2g} {mode:6} {speed:+.2f} {load:+.2f}"
        outcomes.append(found := trial(motor, strategy, label, keys))
        states = [name for name in ("located", "held", "limited") if getattr(found, name)]
        figures = zip(Outcome._fields[5:], found[5:], strict=True)
        print(
            label,
            *(f"{name} {value:6.{1 + 1 * (k > 2)}f}" for k, (name, value) in enumerate(figures)),
            *states,
        )
    return outcomes


def summarise(outcomes: list[Outcome]) -> None:
    # A speed loop has no excuse: it can always slow down.
    held = [found for found in outcomes if found.held or "speed" in found.label]
    bolted = [found.settled for found in held if found.bolted and found.limited]
    unseen = sum(not found.located for found in outcomes)
    print(f"{len(outcomes)} runs: {unseen} not located, {len(held)} held or in speed mode")
    peaks = np.array([found.peak for found in held])
    print(f"peak over t_max: at most {peaks.max():.1f} K; over 10 K in {np.sum(peaks > 10)}")
    if bolted:
        print(
            f"{len(bolted)} bolted or healthy, and limited: settled {min(bolted):.1f} to "
            f"{max(bolted):.1f} K; under -25 K in {np.sum(np.less(bolted, -25))}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motors", nargs="*", default=MOTORS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--strategy", default="isc-aware")
    parser.add_argument("--tau-th", type=float, default=4.0, help="s")
    parser.add_argument("--hot-share", type=float, default=0.1, help="tau_hot over tau_th")
    parser.add_argument("--duration", type=float, default=16.0, help="s")
    options = parser.parse_args()
    outcomes = []
    for number, name in enumerate(options.motors):
        print(name)
        motor = heated(name, options.tau_th, options.hot_share)
        outcomes += trials(motor, options.strategy, 100 * options.seed + number, options.duration)
    summarise(outcomes)


if __name__ == "__main__":
    main()
