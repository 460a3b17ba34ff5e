"""How near the firmware's own rule comes to the limp-home optimum, and how well the replay agrees.

Usage: python benchmarks/limp_home.py [MOTOR ...] [--seed N] [--tau-th S] [--hot-share X]
       [--duration S] [--solver-only N]
Each motor runs four shorts from cold and at rest, against a random fan and a random hill.
With --solver-only, it solves N random trips of 1 s to 1 h for each motor, and replays none.
"""

import argparse
import itertools
import time
from typing import Any

import numpy as np
from hot_spot import MOTORS, TURNS, heated

from isc_opt import InputError, Motor, SolverError
from isc_opt.jobs.limp import Limp, limp
from isc_opt.machine.fault import largest_sigma
from isc_opt.machine.speeds import to_rpm

AIM = 0.9


def shorts(motor: Motor) -> list[dict[str, float]]:
    bolted = [(sigma, 0.0) for sigma in (1 / TURNS, 3 / TURNS, 0.4 * largest_sigma(motor))]
    return [{"sigma": a, "r_sc": b} for a, b in (*bolted, (0.24, 0.1 * motor.r_s / motor.n_s))]


def load(motor: Motor, kind: str, random: np.random.Generator) -> dict[str, Any]:
    """The shares are of the rated torque, at a typical speed."""
    spans = {"load": (0.0, 0.05), "quadratic": (0.3, 0.7)}
    if kind == "hill":
        spans = {"load": (0.15, 0.4), "viscous": (0.05, 0.3)}
    terms = {key: random.uniform(*span) * motor.torque_rated for key, span in spans.items()}
    return terms | {"load_rpm": to_rpm(motor.omega_scale, motor.pole_pairs)}


def compare(motor: Motor, duration: float, random: np.random.Generator) -> list[tuple[bool, Limp]]:
    found = []
    for short, kind in itertools.product(shorts(motor), ("fan", "hill")):
        keys = short | load(motor, kind, random)
        best = limp(motor, duration=duration, replay="all", **keys)
        assert best.replay and best.firmware
        print(
            f"sigma {short['sigma']:4.2f} r_sc {short['r_sc']:7.2g} {kind:4} "
            f"{best.rpm_mean:6.0f} rpm | replay {best.replay.revolutions / best.revolutions:.3f} "
            f"{best.replay.t_hot_spot_peak - best.t_max:+6.1f} K | firmware "
            f"{best.firmware_share:.3f} {best.firmware.t_hot_spot_peak - best.t_max:+6.1f} K",
            flush=True,
        )
        found.append((short["r_sc"] == 0, best))
    return found


def summarise(found: list[tuple[bool, Limp]]) -> None:
    replays = [(best, best.replay) for _, best in found if best.replay]
    print(
        f"{len(found)} trips, {sum(bool(best.confirmed) for _, best in found)} confirmed: within "
        f"{100 * max(abs(run.revolutions / best.revolutions - 1) for best, run in replays):.2f} %, "
        f"and {max(run.t_hot_spot_peak - best.t_max for best, run in replays):+.1f} K at most"
    )
    for label, wanted in (("bolted", True), ("resistive", False)):
        group = [best for bolted, best in found if bolted == wanted]
        shares = np.array([best.firmware_share for best in group])
        peak = max(best.firmware.t_hot_spot_peak - best.t_max for best in group if best.firmware)
        print(
            f"firmware, {label}: {np.sum(shares >= AIM)} of {len(group)} reach {AIM:.0%}; median "
            f"{np.median(shares):.1%}, least {shares.min():.1%}; peak {peak:+.1f} K"
        )


def solve_only(name: str, count: int, random: np.random.Generator) -> list[tuple[str, float]]:
    """How each solve ended, and its CPU time, s."""
    outcomes = []
    for _ in range(count):
        motor = heated(name, 10 ** random.uniform(1.3, 3.3), 10 ** random.uniform(-2, -1))
        keys = shorts(motor)[random.integers(4)] | load(
            motor, random.choice(["fan", "hill"]), random
        )
        seconds = 3600 ** random.uniform()
        keys |= {"t_winding": random.uniform(40, 150), "replay": "none"}
        far = seconds * keys["load_rpm"] / 120
        keys |= {"duration": seconds} if random.integers(2) else {"revolutions": far}
        began, outcome = time.process_time(), "solved"
        try:
            limp(motor, **keys)
        except (InputError, SolverError) as error:
            outcome = type(error).__name__
            print(name, motor.thermal, keys, error, flush=True)
        outcomes.append((outcome, time.process_time() - began))
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motors", nargs="*", default=[*MOTORS, "saturating"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tau-th", type=float, default=20.0, help="s")
    parser.add_argument("--hot-share", type=float, default=0.1, help="tau_hot over tau_th")
    parser.add_argument("--duration", type=float, default=20.0, help="s")
    parser.add_argument("--solver-only", type=int, metavar="N")
    options = parser.parse_args()
    random, found = np.random.default_rng(options.seed), []
    if count := options.solver_only:
        solves = [item for name in options.motors for item in solve_only(name, count, random)]
        outcomes, seconds = zip(*solves, strict=True)
        print({outcome: outcomes.count(outcome) for outcome in sorted(set(outcomes))})
        print(f"CPU time: median {np.median(seconds):.1f} s, at most {max(seconds):.1f} s")
        return
    for name in options.motors:
        print(name)
        found += compare(heated(name, options.tau_th, options.hot_share), options.duration, random)
    summarise(found)


if __name__ == "__main__":
    main()
