"""On random simulated drives: how often `diagnose` reads a log rightly, and `identify` covers.

Each drive differs from its motor file, and has noise, sensor errors, dead time and an angle offset.
"""

import sys
from collections import Counter, defaultdict
from typing import Any

import numpy as np

import isc_opt
from isc_opt import Motor
from isc_opt.control.law import table_controller
from isc_opt.jobs._logs import recording_of
from isc_opt.logs.checks import Given
from isc_opt.logs.recording import Recording
from isc_opt.simulation.drive import true_motor
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import load_scenario

Log = dict[str, Any]
MOTORS = ("paper", "drone", "salient")
PERIODS = 6000
AXES = dict(zip("abc", np.exp(2j * np.pi / 3 * np.arange(3)), strict=True))


def draw(motor: Motor, random: np.random.Generator, varied: bool) -> dict[str, Any]:
    """A run on a dynamometer, at one operating point or through five."""
    duration, uniform = PERIODS * motor.t_s, random.uniform
    count, way = 5 if varied else 1, random.choice([-1, 1])
    times = duration * np.ravel([(k, k + 0.8) for k in range(count)]) / count
    speeds, torques = uniform(0.25, 1.3 if varied else 0.9, count), uniform(-0.7, 0.7, count)
    return {
        "duration": duration,
        "mode": "torque",
        "omega_e": np.c_[times, way * motor.omega_scale * np.repeat(speeds, 2)].tolist(),
        "torque": np.c_[times, motor.torque_rated * np.repeat(torques, 2)].tolist(),
        "imperfections": {
            "r_s": uniform(-0.25, 0.35),
            "l_eq": uniform(-0.15, 0.15),
            "lambda_pm": uniform(-0.08, 0.05),
            "current_noise": uniform(0.001, 0.005),
            "current_offset": uniform(-0.003, 0.003, 3).tolist(),
            "current_gain": uniform(-0.005, 0.005, 3).tolist(),
            "dead_time": uniform(0, 0.015),
            "angle_offset": uniform(-0.03, 0.03),
        },
    }


def record(motor: Motor, keys: dict[str, Any], start: int = 300) -> Log:
    chunks = list(run(motor, load_scenario(keys), table_controller(motor), True))
    names = ("t", "i_a", "i_b", "i_c", "u_alpha", "u_beta", "theta_e")
    log = {name: np.concatenate([chunk[name] for chunk in chunks])[start:] for name in names}
    u = log.pop("u_alpha") + 1j * log.pop("u_beta")
    return log | {f"u_{phase}": (u * axis.conj()).real for phase, axis in AXES.items()}


def commands(log: Log) -> Log:
    """Each voltage stands in the row in which it was computed."""
    return {name: values[1:] if name[0] == "u" else values[:-1] for name, values in log.items()}


def in_dq(log: Log, advance: float) -> Log:
    theta_e = np.unwrap(log["theta_e"])
    dq = {"t": log["t"], "theta_e": log["theta_e"]}
    for x, angle in (("i", theta_e), ("u", theta_e + advance * np.gradient(theta_e))):
        vector = (
            2 / 3 * sum(log[f"{x}_{p}"] * axis for p, axis in AXES.items()) * np.exp(-1j * angle)
        )
        dq |= {f"{x}_d": vector.real, f"{x}_q": vector.imag}
    return dq


def slips(motor: Motor, log: Log) -> dict[str, Log]:
    shaft = np.degrees(np.unwrap(log["theta_e"]) / motor.pole_pairs) % 360
    return {
        "none": log,
        "commands": commands(log),
        "dq commands": in_dq(commands(log), 1.5),
        "dq means": in_dq(log, 0.5),
        "shaft degrees": log | {"theta_e": shaft},
        "angle backwards": log | {"theta_e": -log["theta_e"]},
        "angle offset": log | {"theta_e": log["theta_e"] - 1},
        "currents swapped": log | {"i_b": log["i_c"], "i_c": log["i_b"]},
        "currents negated": log | {f"i_{p}": -log[f"i_{p}"] for p in "abc"},
    }


def outcome(truth: Log, read: Recording) -> str:
    """A reading that is not right is "doubted" if a note or a warning says that it is open."""
    rows = slice(5, len(read.t))
    errors = [abs(np.angle(np.mean(np.exp(1j * (read.theta_e[rows] - truth["theta_e"][rows])))))]
    for x, vector in (("i", read.i), ("u", read.u)):
        true = 2 / 3 * sum(truth[f"{x}_{p}"][rows] * axis for p, axis in AXES.items())
        miss = vector.re[rows] + 1j * vector.im[rows] - true
        errors.append(float(20 * np.linalg.norm(miss) / np.linalg.norm(true)))
    if max(errors) < 0.15:
        return "right"
    doubted = read.remarks.warnings or any("not settle" in note for note in read.remarks.notes)
    return "doubted" if doubted else "WRONG"


def main(drives: int = 24, seed: int = 0) -> None:
    readings: dict[str, Counter[str]] = defaultdict(Counter)
    errors: dict[tuple[bool, str], list[tuple[float, ...]]] = defaultdict(list)
    for number in range(drives):
        random = np.random.default_rng([seed, number])
        motor, varied = isc_opt.load_motor(MOTORS[number % 3]), number % 4 > 0
        keys = draw(motor, random, varied)
        log = record(motor, keys)
        truth = vars(true_motor(motor, load_scenario(keys))) | {
            "dead_time": keys["imperfections"]["dead_time"]
        }
        for name, found in isc_opt.identify(motor, log).estimates.items():
            if found.value is not None and found.uncertainty:
                errors[varied, name].append(
                    (found.value - truth[name], found.uncertainty, truth[name])
                )
        if number % 5 < 4:  # a short from the start, or from the middle
            short = {"t": number % 2 * keys["duration"] / 2, "sigma": random.uniform(0.05, 0.3)}
            short |= {"r_sc": 0.05 * motor.r_s, "phase": random.choice(list("abc"))}
            log = record(motor, keys | {"fault": [short]})
        for name, slipped in slips(motor, log).items():
            read = recording_of(slipped, motor, None, None, Given(), None, lambda share: None)
            readings[name][verdict := outcome(log, read)] += 1
            if verdict != "right":
                print(f"drive {number} ({motor.name}), {name}: {verdict}")
    for name, counts in readings.items():
        print(f"{name:<17} {dict(counts)}")
    for (varied, name), found_errors in sorted(errors.items()):
        error, width, true = np.array(found_errors).T
        print(
            f"{'five points' if varied else 'one point':<12}{name:<10} told {len(error)}, covered "
            f"{np.sum(abs(error) <= width)}; medians: +- {np.median(width / true):.1%}, "
            f"error {np.median(abs(error) / true):.1%}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
