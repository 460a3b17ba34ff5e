"""Does a verdict last while the load and the speed change, through idling and standstill?

Usage: python benchmarks/load_cycles.py [--seed N] [--motors N] [--cases N]
Each campaign case on a dynamometer goes on with six changes, and then returns to its last point.
"""

import argparse
from collections import Counter
from typing import NamedTuple

import numpy as np
from loky import get_reusable_executor
from many_drives import SALIENCIES, SEED_STRIDE, random_motor

from isc_opt import Motor
from isc_opt.campaigns.faults import KINDS
from isc_opt.campaigns.plan import Plan, default_duration
from isc_opt.campaigns.tolerances import Tolerances
from isc_opt.control.interface import Flag, has_flag
from isc_opt.export.host import exported_controller
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import Scenario

LOADS = (0.0, 0.03, 0.1, -0.3, 0.3)  # of the rated torque
SPEEDS = (1.0, 1.0, 1.0, 0.6, 0.2, 0.0)  # of the case's last one


class Cycle(NamedTuple):
    """What the changes did to one case."""

    mitigated: bool
    verdict_changed: bool
    stopped: bool


def cycled(motor: Motor, scenario: Scenario, random: np.random.Generator) -> Scenario:
    """The torque steps, and the speed ramps."""
    t = span = scenario.duration
    torque, omega_e = list(scenario.torque or ()), list(scenario.omega_e)
    home = torque[-1][1], omega_e[-1][1]
    for change in range(6):
        away = random.choice(LOADS) * motor.torque_rated, random.choice(SPEEDS) * home[1]
        load, speed = home if change % 2 else away
        torque += [(t, torque[-1][1]), (t, float(load))]
        omega_e += [(t, omega_e[-1][1]), (t + 0.1 * span, float(speed))]
        t += span * random.uniform(0.11, 0.4)
    changes = {"torque": tuple(torque), "omega_e": tuple(omega_e), "duration": t + 0.5 * span}
    return scenario.model_copy(update=changes)


def cycle(motor: Motor, seed: int, kind: str, number: int) -> Cycle | None:
    """None for a case in speed mode, whose load cannot be set."""
    plan = Plan(motor, "isc-aware", "c", default_duration(motor), seed, Tolerances(), (kind,))
    scenario = plan.scenario(number)
    if scenario.mode != "torque":
        return None
    longer = cycled(motor, scenario, np.random.default_rng([seed, number]))
    chunks = list(run(motor, longer, exported_controller(motor, "isc-aware"), True))
    start = round(scenario.duration / motor.t_s) - 1
    flags, *verdict = (
        np.concatenate([chunk[name] for chunk in chunks])[start:]
        for name in ("flags", "fault_kind", "fault_location")
    )
    stopped = has_flag(flags, Flag.STOPPED)
    return Cycle(
        mitigated=bool(has_flag(flags, Flag.MITIGATING).any()),
        verdict_changed=bool(verdict[0][0] and any(part[0] != part[-1] for part in verdict)),
        stopped=bool(stopped.any() and not stopped[0]),
    )


def cycles_of(seed: int, cases: int) -> dict[tuple[str, int], Cycle]:
    connection = "delta" if seed % 3 == 0 else "star"
    motor = random_motor(seed, SALIENCIES[seed % len(SALIENCIES)], connection)
    steady = [kind for kind in KINDS if kind != "intermittent_short"]
    found = {(k, n): cycle(motor, seed, k, n) for k in steady for n in range(cases)}
    return {key: outcome for key, outcome in found.items() if outcome}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="of the motors and of all cases")
    parser.add_argument("--motors", type=int, default=15)
    parser.add_argument("--cases", type=int, default=12, help="to draw of each kind on each motor")
    options = parser.parse_args()
    if options.seed < 0 or min(options.motors, options.cases) < 1:
        parser.error("--seed must not be negative, and --motors and --cases must be at least 1")
    seeds = [SEED_STRIDE * options.seed + k for k in range(options.motors)]
    results = get_reusable_executor().map(cycles_of, seeds, [options.cases] * len(seeds))
    totals: dict[str, Counter[str]] = {}
    for seed, cycles in zip(seeds, results, strict=True):
        for (kind, number), outcome in cycles.items():
            totals.setdefault(kind, Counter()).update(cases=1, **outcome._asdict())
            if (
                outcome.stopped
                or outcome.verdict_changed
                or (outcome.mitigated and "short" not in kind)
            ):
                print(f"motor {seed}, {kind} {number}: {outcome}")
    for kind, counts in totals.items():
        print(f"{kind}: " + ", ".join(f"{name} {count:d}" for name, count in counts.items()))


if __name__ == "__main__":
    main()
