"""10,000 campaign cases: on the bundled motors, and on motors drawn from 50 W to 100 kW.

Usage: python benchmarks/many_drives.py OUT [--seed N] [--motors N] [--cases N]
Each motor's campaign goes into a folder of its own under OUT, so a run can resume.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import Future
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from loky import get_reusable_executor

from isc_opt import InputError, Motor, campaign, load_motor
from isc_opt.campaigns.faults import KINDS
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.statistics import Thresholds, figures, judge, worst_cases
from isc_opt.campaigns.tables import text_tables
from isc_opt.cli._shared import print_checks
from isc_opt.machine.admittance import of_fault
from isc_opt.machine.fault import Fault
from isc_opt.machine.motor_file import bundled_motors
from isc_opt.machine.motor_text import format_motor

BUNDLED_CASES, RANDOM_MOTORS, RANDOM_CASES = 1000, 50, 140
SALIENCIES = (1.0, 1.0, 1.5, 1.0, 3.0)
CONNECTIONS = ("star", "star", "delta")  # the motors take these in turn, as they do the saliencies
SEED_STRIDE = 1000  # motor k of --seed s has the seed 1000 s + k, so two seeds share no motor


def random_motor(seed: int, saliency: float = 1.0, connection: str = "star") -> Motor:
    """A plausible drive between 50 W and 100 kW, drawn in per-unit terms.

    `saliency` is L_q / L_d.
    """
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    power = between(50, 1e5)
    u_dc = float(np.clip(power**0.55 * between(0.7, 4), 12, 800))
    u_max = u_dc / np.sqrt(3)
    i_max = power / (1.5 * u_max)
    omega = between(250, 5000)
    r_s = between(0.5, 2) * 0.2 * (power / 50) ** -0.35 * u_max / i_max
    reaction = between(0.08, 1.8)  # L I_max / lambda_pm
    lambda_pm = u_max / omega / np.hypot(1, reaction)
    l_eq = reaction * lambda_pm / i_max
    pole_pairs = int(random.integers(1, 15))
    inertia = between(0.02, 1) * power * (pole_pairs / omega) ** 2
    omega_e_max = omega * between(1.1, 2.5)
    t_s = min(between(40e-6, 250e-6), 0.5 / omega_e_max)
    n_p, n_s = int(random.integers(1, 4)), int(random.integers(1, 7))
    l_0, l_d = l_eq * between(0.15, 0.9), 2 * l_eq / (1 + saliency)
    winding = {"r_s": r_s, "l_d": l_d, "l_q": l_d * saliency, "l_0": l_0, "n_p": n_p, "n_s": n_s}
    rotor = {"lambda_pm": lambda_pm, "pole_pairs": pole_pairs, "inertia": inertia}
    drive = {"i_max": i_max, "u_dc": u_dc, "t_s": t_s, "omega_e_max": omega_e_max}
    name = f"random {seed}: {power:.0f} W"
    keys = {"name": name} | ({} if connection == "star" else {"connection": connection})
    return load_motor({"motor": {**keys, **winding, **rotor}, "drive": drive})


class Case(NamedTuple):
    folder: str
    motor: Motor
    outcome: Outcome


def _run(motor: Motor, folder: Path, cases: int, seed: int, kinds: list[str] | None) -> list[Case]:
    outcomes = campaign(motor, folder, cases=cases, seed=seed, kinds=kinds, workers=1).outcomes
    (folder / "motor.toml").write_text(format_motor(motor))
    return [Case(folder.name, motor, outcome) for outcome in outcomes]


def _print_signatures(cases: list[Case]) -> None:
    """By the negative sequence that a short makes, over the voltage: |Z| |Y| / 3."""
    shorts = [
        (
            np.hypot(m.r_s, o.omega_e * m.l_eq)
            / 3
            * of_fault(m, Fault(o.sigma_hat), o.omega_e).value.abs(),
            abs(o.torque) > 0.1 * m.torque_rated,
            o.missed,
        )
        for _, m, o in cases
        if o.sigma_hat
    ]
    signature, loaded, missed = np.reshape(shorts, (-1, 3)).T
    for low, high in pairwise((0, 0.1, 0.2, 0.4, 1.6, np.inf)):
        band = (low <= 100 * signature) & (100 * signature < high)
        parts = (missed[band & (loaded == state)] for state in (1, 0))
        heavy, light = (f"{part.sum():.0f} of {len(part)}" for part in parts)
        print(f"signature {low} to {high} %: missed {heavy} under load", end="")
        print(f", {light} under a tenth of the torque")


def _print_totals(cases: list[Case]) -> None:
    outcomes = [case.outcome._replace(case=index) for index, case in enumerate(cases)]
    found = figures(outcomes)
    print(f"all: {len(cases):,} cases")
    print_checks(judge(found, Thresholds()), all_details=True)
    for table in text_tables(found):
        print(f"\n{table}")
    print()
    _print_signatures(cases)
    print("\nWorst cases, by folder and number")
    for failure, indices in worst_cases(outcomes).items():
        worst = (cases[index] for index in indices)
        print(f"{failure}: " + ", ".join(f"{f} {o.case} ({o.kind})" for f, _, o in worst))


def _between(low: int, high: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"must lie between {low} and {high}")
        return int(text)

    return whole_number


def make_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    add, cases = parser.add_argument, _between(0, 10**6)
    add("out", type=Path)
    add("--seed", type=_between(0, 10**9), default=0, help="of the motors and of all cases")
    add("--motors", type=_between(0, SEED_STRIDE), default=RANDOM_MOTORS, help="to draw")
    add("--cases", type=cases, default=RANDOM_CASES, help="on each drawn motor")
    add("--bundled-cases", type=cases, default=BUNDLED_CASES, help="on each bundled motor, or 0")
    add("--kind", action="append", choices=list(KINDS), help="draw only this; may be repeated")
    add("--workers", type=_between(1, 1024), help="processes; the default is all cores")
    return parser


def drives(options: argparse.Namespace) -> list[tuple[str, Motor, str, int, int]]:
    """Each one's group, motor, folder, number of cases and seed."""
    found = [
        (name, load_motor(name), name, options.bundled_cases, options.seed)
        for name in bundled_motors()
    ]
    for k in range(options.motors):
        seed, connection = SEED_STRIDE * options.seed + k, CONNECTIONS[k % len(CONNECTIONS)]
        motor = random_motor(seed, SALIENCIES[k % len(SALIENCIES)], connection)
        group = f"random, {'salient' if motor.salient else 'round'}, {connection}"
        found.append((group, motor, f"random-{seed}", options.cases, seed))
    return found


def _study(options: argparse.Namespace) -> None:
    pool = get_reusable_executor(options.workers)
    groups: dict[str, list[Future[list[Case]]]] = {}
    for group, motor, folder, count, seed in drives(options):
        if count:
            future = pool.submit(_run, motor, options.out / folder, count, seed, options.kind)
            groups.setdefault(group, []).append(future)
    if not groups:
        raise InputError("these options leave no case to run")
    everything = []
    try:
        for name, futures in groups.items():
            cases = [case for future in futures for case in future.result()]
            print(f"{name}: {len(futures)} motors, {len(cases):,} cases")
            found = figures([case.outcome for case in cases])
            print_checks(judge(found, Thresholds()), all_details=True)
            print(flush=True)
            everything += cases
    finally:
        pool.shutdown(kill_workers=True)
    _print_totals(everything)


def main() -> None:
    parser = make_parser(__doc__.splitlines()[0])
    try:
        _study(parser.parse_args())
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
