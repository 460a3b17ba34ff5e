"""The hardest shorts of a campaign, on drawn motors with n_s = 1: does mitigation do harm?

Usage: python benchmarks/one_coil.py [--seed N] [--motors N] [--cases N] [--speed-mode]
It lists each case that mitigation made worse, and then the counts for stars and for deltas.
"""

import argparse
from collections.abc import Iterator
from itertools import count, islice

import numpy as np
from loky import get_reusable_executor
from many_drives import SALIENCIES, SEED_STRIDE, random_motor

from isc_opt import Motor
from isc_opt._version import VERSION
from isc_opt.campaigns.harm import PEAK_EXCESS
from isc_opt.campaigns.optimum import last_request
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.plan import Plan, default_duration
from isc_opt.campaigns.tolerances import Tolerances
from isc_opt.campaigns.trial import try_cases
from isc_opt.machine.admittance import of_fault
from isc_opt.machine.fault import Fault

MOTORS, CASES = 16, 200
KINDS = ("hard_short", "growing_short")
# A short's admittance over the winding's. A sudden one past the most trips before any verdict.
LEAST, MOST_SUDDEN = {"star": 0.6, "delta": 1.5}, 9.0


def motors(first_seed: int, connection: str) -> Iterator[tuple[int, Motor]]:
    for seed in count(first_seed):
        motor = random_motor(seed, SALIENCIES[seed % len(SALIENCIES)], connection)
        if motor.n_s == 1:
            yield seed, motor


def drawn(seed: int, connection: str, number: int) -> Iterator[tuple[int, Motor]]:
    """The stars and the deltas of one --seed share no motor."""
    half = list(LEAST).index(connection)
    return islice(motors(SEED_STRIDE * seed + half * SEED_STRIDE // 2, connection), number)


def is_hard(plan: Plan, number: int) -> bool:
    motor, scenario = plan.motor, plan.scenario(number)
    (omega_e, _), step = last_request(scenario), scenario.fault[-1]
    fault = Fault(step.sigma, step.r_sc if step.r_sc_end is None else step.r_sc_end)
    ratio = of_fault(motor, fault, omega_e).value.abs() * np.hypot(motor.r_s, omega_e * motor.l_eq)
    return bool(LEAST[motor.connection] < ratio <= (np.inf if step.ramp else MOST_SUDDEN))


def hard_plan(motor: Motor, seed: int, cases: int, speed_mode: bool) -> tuple[Plan, list[int]]:
    plan = Plan(motor, "isc-aware", "c", default_duration(motor), seed, Tolerances(), KINDS)
    numbers = [n for n in range(cases) if not speed_mode or plan.scenario(n).mode == "speed"]
    return plan, [n for n in numbers if is_hard(plan, n)]


def hard_cases(motor: Motor, seed: int, cases: int, speed_mode: bool) -> list[Outcome]:
    return try_cases(*hard_plan(motor, seed, cases, speed_mode), VERSION)


def harms(case: Outcome) -> dict[str, bool]:
    return {
        "peaks raised": case.peak_excess > PEAK_EXCESS,
        "stops caused": case.stop_cause == "unexpected",
        "torques reversed": case.reversal_cause == "unexpected",
    }


def report(connection: str, outcomes: dict[int, list[Outcome]]) -> None:
    cases = [(seed, case) for seed, some in outcomes.items() for case in some]
    totals = {"cases run": len(cases)}
    for seed, case in cases:
        for name, found in harms(case).items():
            totals[name] = totals.get(name, 0) + found
            if found:
                peaks = f"{case.peak or 0:.2f} and {case.peak_unmitigated or 0:.2f} I_max"
                print(f"{name}: {connection} {seed}, case {case.case}; with and without, {peaks}")
    totals["stops without mitigation too"] = sum(
        case.stop_cause == "unmitigated_too" for _, case in cases
    )
    counts = ", ".join(f"{name} {total:,}" for name, total in totals.items())
    print(f"{len(outcomes)} {connection}s: {counts}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="of the motors and of all cases")
    parser.add_argument("--motors", type=int, default=MOTORS, help="stars, and as many deltas")
    parser.add_argument("--cases", type=int, default=CASES, help="to draw on each motor")
    parser.add_argument("--speed-mode", action="store_true", help="run no dynamometer case")
    options = parser.parse_args()
    if options.seed < 0 or min(options.motors, options.cases) < 1:
        parser.error("--seed must not be negative, and --motors and --cases must be at least 1")
    pool = get_reusable_executor()
    for connection in LEAST:
        futures = {
            seed: pool.submit(hard_cases, motor, seed, options.cases, options.speed_mode)
            for seed, motor in drawn(options.seed, connection, options.motors)
        }
        report(connection, {seed: future.result() for seed, future in futures.items()})


if __name__ == "__main__":
    main()
