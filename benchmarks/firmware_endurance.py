"""A simulated day of the compiled float32 firmware on the non-ideal drive, looking for drift.

Usage: python benchmarks/firmware_endurance.py [MOTOR] [--hours H]
The quarters are idle, loaded, shorted and loaded, and shorted and idle. Each stays at one
operating point, which is what starves an estimator of information.
"""

import argparse
from itertools import groupby

import numpy as np

from isc_opt import load_motor
from isc_opt._native import find_compiler
from isc_opt.export.host import HostBuild
from isc_opt.jobs.export import make_bundle
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, load_scenario
from isc_opt.verification.cases import derive_cases

WATCHED = ("omega_e", "r_s", "l_eq", "g_f", "trace_p", "p_res", "fault_phase")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motor", nargs="?", default="paper")
    parser.add_argument("--hours", type=float, default=24.0)
    options = parser.parse_args()
    motor, quarter, compiler = load_motor(options.motor), 900 * options.hours, find_compiler()
    if compiler is None:
        raise SystemExit("this needs a C compiler")
    build, tables, files = make_bundle(motor, "isc-aware", "table")
    law, cases = HostBuild(compiler, files, build, tables).controller(), derive_cases(motor)
    load = 0.5 * cases.reach(cases.speeds[0], 1)
    scenario = load_scenario(
        {
            "duration": 4 * quarter,
            "omega_e": cases.speeds[0],
            "load": [[quarter, 0], [quarter, load], [3 * quarter, load], [3 * quarter, 0]],
            "fault": [{"t": 2 * quarter, "sigma": cases.sigma, "r_sc": cases.r_sc[-1]}],
            "imperfections": NON_IDEAL_DRIVE,
        }
    )
    print("hour", *(f"{name:>11}" for name in (*WATCHED, "max trace_p")))
    chunks = run(motor, scenario, law, native=True)
    for part, group in groupby(chunks, key=lambda chunk: int(6 * chunk.t[0] / quarter)):
        rows = np.array([[*(c[n].mean() for n in WATCHED), c["trace_p"].max()] for c in group])
        figures = *rows[:, :-1].mean(axis=0), rows[:, -1].max()
        print(f"{(part + 1) * options.hours / 24:4g}", *(f"{x:11.5g}" for x in figures), flush=True)


if __name__ == "__main__":
    main()
