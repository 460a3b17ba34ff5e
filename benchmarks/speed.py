"""The product's speed, beside a peer in the same run wherever there is one.

Usage: python benchmarks/speed.py [--only PART] [--native-peer PYTHON]
It needs the `bench` extra, for motulator. Times are the best of three. PYTHON is that of an
environment with motulator-export, which needs Python 3.12.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np

from isc_opt import load_motor
from isc_opt._maths import Array
from isc_opt.references.cross_check import sample_requests
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers import closed_form, nlp
from isc_opt.references.tables import tabulate

MOTOR = load_motor("paper")
OMEGA_E, LOAD = 1400.0, 1.0
NO_COMPILER = {"CC": "no-such-compiler"}


def best_time(job: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


# A child's own peak: getrusage would count this process too, from before the exec.
_WITH_PEAK = """
import atexit, sys
from isc_opt.cli import main
atexit.register(lambda: sys.stderr.write(open("/proc/self/status").read()))
main()
"""


def command(*arguments: object, env: dict[str, str] | None = None) -> float:
    """Run isc-opt as a whole process, on Linux, and give its peak memory, MB."""
    line = [sys.executable, "-c", _WITH_PEAK, *map(str, arguments), "--json"]
    done = subprocess.run(line, env=os.environ | (env or {}), capture_output=True, check=True)
    assert json.loads(done.stdout).get("detected", True)
    return int(done.stderr.partition(b"VmHWM:")[2].split()[0]) / 1024


def simulate(duration: float, env: dict[str, str]) -> float:
    point = "--omega-e", OMEGA_E, "--load", LOAD, "--sigma", 0.24, "--r-sc", 0.02
    return command("simulate", "paper", *point, "--duration", duration, env=env)


def motulator(duration: float) -> None:
    """The same motor, healthy, under speed control with an averaged inverter."""
    from motulator.drive import model
    from motulator.drive.control import sm
    from motulator.drive.utils import SynchronousMachinePars

    m = MOTOR
    machine = SynchronousMachinePars(m.pole_pairs, m.r_s, m.l_d, m.l_q, m.lambda_pm)
    drive = model.Drive(
        model.VoltageSourceConverter(u_dc=m.u_dc),
        model.SynchronousMachine(machine),
        model.StiffMechanicalSystem(J=m.inertia, tau_L=lambda t: LOAD + 0 * t),
    )
    limits = sm.CurrentReferenceCfg(machine, nom_w_m=m.omega_b, max_i_s=m.i_max)
    control = sm.CurrentVectorControl(machine, limits, J=m.inertia, T_s=m.t_s, sensorless=False)
    control.ref.w_m = lambda t: OMEGA_E
    model.Simulation(drive, control).simulate(t_stop=duration)
    assert abs(drive.mechanics.data.w_M[-1] * m.pole_pairs / OMEGA_E - 1) < 0.01


def plain_ipopt(requests: Requests) -> Array:
    """One default IPOPT solve for each point, which must be within reach."""
    m, i, p = MOTOR, ca.SX.sym("i", 2), ca.SX.sym("p", 4)
    omega_e, torque, g_f, u_max = ca.vertsplit(p)
    u2 = (m.r_s * i[0] - omega_e * m.l_q * i[1]) ** 2
    u2 += (m.r_s * i[1] + omega_e * (m.l_d * i[0] + m.lambda_pm)) ** 2
    loss = (ca.sumsqr(i) + g_f * u2 / (m.r_s**2 + (omega_e * m.l_eq) ** 2)) / m.i_max**2
    g = ca.vertcat(ca.sumsqr(i) / m.i_max**2, u2 / u_max**2, loss, m.k_t * i[1] - torque)
    quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
    solver = ca.nlpsol("plain", "ipopt", {"x": i, "p": p, "f": loss, "g": g}, quiet)
    points = np.column_stack([requests.omega_e, requests.torque, requests.g_f, requests.u_max])
    bounds = {"lbg": [-np.inf] * 3 + [0], "ubg": [1, 1, 1, 0]}
    return np.array([solver(p=point, **bounds)["x"].full().ravel() for point in points])


def native_peer(python: str) -> float:
    """Simulated s/s of motulator-export, on the drive that `motulator` has."""
    keys = "pole_pairs", "r_s", "l_d", "l_q", "lambda_pm", "inertia", "u_dc", "i_max", "t_s"
    given = {key: getattr(MOTOR, key) for key in keys} | {"omega_e": OMEGA_E, "load": LOAD}
    script = Path(__file__).with_name("motulator_native.py")
    return float(subprocess.check_output([python, script, json.dumps(given)]))


def time_simulation(python: str | None) -> None:
    peers = {"motulator": 0.5 / best_time(partial(motulator, 0.5))}
    peers |= {"motulator-export": native_peer(python)} if python else {}
    print(", ".join(f"{name}: {rate:.3f} simulated s/s" for name, rate in peers.items()))
    for name, duration, env in (("compiled", 50, {}), ("no compiler", 3, NO_COMPILER)):
        short, long = (best_time(partial(simulate, n * duration, env)) for n in (1, 10))
        rate, memory = 10 * duration / long, [simulate(n * duration, env) for n in (1, 10)]
        ratios = ", ".join(f"{rate / other:.3g} times {peer}" for peer, other in peers.items())
        print(f"simulate, {name}: {rate:.1f} s/s, {ratios}", end="")
        print(f"; {duration} and {10 * duration} s take {short:.1f} and {long:.1f} s", end="")
        print(f", and {memory[0]:.0f} and {memory[1]:.0f} MB")


def time_references() -> None:
    drawn = sample_requests(MOTOR, 20_000)[1]
    met = closed_form.solve(MOTOR, drawn).status == Status.OK
    columns = np.array([drawn.omega_e, drawn.torque, drawn.g_f, drawn.u_max / MOTOR.voltage_gain])
    few, many = (Requests.of(MOTOR, *columns[:, met][:, :count]) for count in (300, None))
    peer = 300 / best_time(partial(plain_ipopt, few))
    ours = nlp.solve(MOTOR, few)
    apart = np.abs(plain_ipopt(few) - np.column_stack([ours.i_d_h, ours.i_q_h])).max() / MOTOR.i_max
    print(f"plain IPOPT: {peer:.0f} points/s; answers within {apart:.0e} of I_max")
    for name, requests in (("within reach", many), ("whole range", drawn)):
        rate = len(requests.g_f) / best_time(partial(nlp.solve, MOTOR, requests))
        print(f"NLP, {name}: {rate:.0f} points/s, {rate / peer:.0f} times IPOPT")
    for count in (100_000, 1_000_000):
        requests = sample_requests(MOTOR, 2 * count)[1]
        rate = count / best_time(partial(closed_form.solve, MOTOR, requests))
        axes = np.linspace(0, 1, count // 1000), np.linspace(0, MOTOR.omega_e_max, 1000)
        grid = best_time(partial(tabulate, MOTOR, "isc-aware", *axes))
        print(f"closed form, {count:,} points: {rate / 1e6:.1f} million/s; as a table {grid:.2f} s")


def time_commands() -> None:
    with tempfile.TemporaryDirectory() as out:
        lines = {
            "point": ("point", "paper", "--omega-e", 2000, "--torque", 1, "--g-f", 0.4),
            "export": ("export", "paper", "--out", out),
            "design": ("design", "paper", "--out", out),
        }
        for name, line in lines.items():
            print(f"{name}: {best_time(partial(command, *line)):.2f} s")

        def first_run(*line: object) -> None:
            with tempfile.TemporaryDirectory() as empty:
                command(*line, "--out", empty, env={"ISC_OPT_CACHE": empty})

        for name in ("design", "campaign"):
            print(f"{name}, nothing cached: {best_time(partial(first_run, name, 'paper')):.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("simulation", "references", "commands"))
    parser.add_argument("--native-peer", metavar="PYTHON")
    options = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {
        "simulation": partial(time_simulation, options.native_peer),
        "references": time_references,
        "commands": time_commands,
    }
    for name in [options.only] if options.only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
