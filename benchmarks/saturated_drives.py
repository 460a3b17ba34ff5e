"""The exported C on a motor that saturates: with its flux map, and with two inductances only.

Usage: python benchmarks/saturated_drives.py [--minutes M] [--seed N] MOTOR...
Each motor file needs a flux map. `--minutes` is the healthy running with it, and six times that
of each run without it.
"""

import argparse
from dataclasses import replace
from itertools import product

import numpy as np

from isc_opt import Motor, load_motor, operating_point
from isc_opt._maths import ZERO
from isc_opt.control.interface import Flag, has_flag
from isc_opt.export.host import exported_controller
from isc_opt.simulation.drive import true_motor, with_map
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Scenario, load_scenario
from isc_opt.verification.cases import derive_cases

RUN_SECONDS = 60.0
POINTS = (0.35, 0.3), (0.7, 0.6), (0.7, -0.8), (1.4, 0.3)  # of base speed and rated torque


def without_map(motor: Motor, unsaturated: bool) -> Motor:
    """With the inductances at no current, or with those at the rated one."""
    l_d, l_q = motor.magnetics.inductance(ZERO)[:2] if unsaturated else (motor.l_d, motor.l_q)
    return replace(motor, flux_map=None, l_d=float(l_d), l_q=float(l_q))


def as_simulated(motor: Motor, scenario: Scenario) -> Motor:
    """With the scenario's deviations, and the two inductances that its map then has."""
    real = true_motor(motor, scenario)
    assert real.flux_map
    return with_map(real, real.flux_map)


def hard_life(real: Motor, seconds: float, seed: int) -> Scenario:
    """Steps to any torque several times a second, while the speed wanders to twice base speed."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.03, 0.5, int(seconds / 0.03)))
    times = np.r_[0.0, times[times < seconds], seconds]
    levels = random.uniform(-1.2, 1.2, len(times) - 1) * (random.random(len(times) - 1) > 0.1)
    torque = np.column_stack([np.repeat(times, 2)[1:-1], np.repeat(levels * real.torque_rated, 2)])
    marks = np.arange(0.0, seconds)
    speeds = np.minimum(random.uniform(0.15, 2, len(marks)) * real.omega_scale, real.omega_e_max)
    keys = {"mode": "torque", "torque": torque.tolist(), "duration": seconds, "seed": seed}
    keys["omega_e"] = np.column_stack([marks, speeds * (-1) ** seed]).tolist()
    return load_scenario(keys | {"imperfections": NON_IDEAL_DRIVE})


def _healthy(label: str, motor: Motor, real: Motor, seeds: range) -> None:
    law, results = exported_controller(motor, "isc-aware"), []
    # The plant takes its map from the motor, and the controller is compiled already.
    for seed in seeds:
        peak, poor, rows = 0.0, 0.0, 0
        for chunk in run(real, hard_life(real, RUN_SECONDS, seed), law):
            currents = np.abs([chunk[f"i_{phase}_true"] for phase in "abc"])
            peak = max(peak, currents.max() if chunk.start else 0.0)  # not of the flying start
            poor, rows = poor + has_flag(chunk["flags"], Flag.POOR_MODEL).sum(), rows + len(chunk.t)
        results.append((chunk["fault_count"][-1], chunk["bridge"][-1] > 0, peak, poor / rows))
    alarms, stops, peaks, shares = np.transpose(results)
    print(
        f"  {label}, {len(seeds)} min: {alarms.sum():.0f} alarms, {stops.sum():.0f} stops", end=""
    )
    print(f", peak {peaks.max() / real.i_max:.2f} I_max, POOR_MODEL for {shares.mean():.0%}")


def _shorts(motor: Motor, seed: int, varied: bool) -> None:
    """After three seconds at one torque, or at three."""
    law, cases, errors = exported_controller(motor, "isc-aware"), derive_cases(motor), []
    for number, ((speed, load), r_sc) in enumerate(product(POINTS, cases.r_sc)):
        request, phase = load * motor.torque_rated, "abc"[number % 3]
        before = (0.5, -1.0) if varied else (1.0, 1.0)
        levels = np.repeat([*before, 1.0], 2)[:-1] * request
        fault = {"t": 3, "phase": phase, "sigma": cases.sigma, "r_sc": r_sc}
        scenario = load_scenario(
            {
                **{"duration": 6, "mode": "torque", "omega_e": speed * motor.omega_scale},
                "torque": np.column_stack([[0, 1, 1, 2, 2], levels]).tolist(),
                **{"fault": [fault], "imperfections": NON_IDEAL_DRIVE, "seed": seed + number},
            }
        )
        final, real = measure(run(motor, scenario, law)).final, as_simulated(motor, scenario)
        best, asked = (
            operating_point(real, omega_e=final.omega_e, torque=t, sigma=cases.sigma, r_sc=r_sc)
            for t in (final.torque, request)
        )
        if final.time_to_locate is not None:
            ratios = final.g_f / best.g_f, final.p_res / best.p_res, final.torque / asked.torque
            errors.append((final.time_to_locate * final.omega_e, *np.abs(np.subtract(ratios, 1))))
    print(f"  shorts after {'three torques' if varied else 'one torque'}: {len(errors)} of", end="")
    print(f" {len(POINTS) * len(cases.r_sc)} located; median and worst:")
    names = "rad to locate", "G_f, %", "loss, %", "torque, %"
    for name, values in zip(names, np.transpose(errors) * [[1], [100], [100], [100]], strict=True):
        print(f"    {name}: {np.median(values):.1f}, {values.max():.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motors", nargs="+")
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.minutes)
    for real in map(load_motor, options.motors):
        if not real.flux_map:
            parser.error(f"{real.name} has no flux_map")
        print(real.name, flush=True)
        _healthy("with the map", real, real, seeds)
        for label, unsaturated in (("unsaturated inductances", True), ("rated ones", False)):
            _healthy(label, without_map(real, unsaturated), real, seeds[::6])
        for varied in (False, True):
            _shorts(real, options.seed, varied)


if __name__ == "__main__":
    main()
