"""Count false alarms over a simulated hour of healthy running on the non-ideal drive.

Usage: python benchmarks/healthy_hour.py [--hours H] MOTOR...
"""

import argparse

from isc_opt import load_motor
from isc_opt.export.host import exported_controller
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import run
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.non_ideal import healthy_life

RUN_SECONDS = 60.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motors", nargs="+")
    parser.add_argument("--hours", type=float, default=1.0)
    options = parser.parse_args()
    runs, failures = round(3600 * options.hours / RUN_SECONDS), 0
    for motor in map(load_motor, options.motors):
        cases, law = derive_cases(motor), exported_controller(motor, "isc-aware")
        lives = (healthy_life(cases, RUN_SECONDS, seed) for seed in range(runs))
        results = [measure(run(motor, life, law, native=True)) for life in lives]
        alarms = [seed for seed, r in enumerate(results) if r.final.false_alarm]
        stops = {seed: r.t_stop for seed, r in enumerate(results) if r.t_stop is not None}
        print(f"{motor.name}: {runs} runs of {RUN_SECONDS:g} s", end="; ")
        print(f"seeds with a false alarm: {alarms or 'none'}; stops {stops or 'none'}", flush=True)
        failures += len(alarms) + len(stops)
    return 1 if failures else 0


if __name__ == "__main__":
    raise SystemExit(main())
