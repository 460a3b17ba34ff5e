"""Time and peak memory of diagnosing ten minutes at 10 kHz, beside only loading it in pandas."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from isc_opt import load_motor
from isc_opt._maths import Vec, to_phases
from isc_opt.machine.discrete import held_voltage

ROWS, BLOCK, OMEGA_E = 6_000_000, 100_000, 1400.0


def write_log(path: Path) -> None:
    motor, random, i_h = load_motor("paper"), np.random.default_rng(0), Vec(0.0, 3.0)
    u = held_voltage(motor, i_h, OMEGA_E)
    with path.open("w") as stream:
        stream.write("t,i_a,i_b,i_c,theta_e,omega_e,u_d,u_q\n")
        for start in range(0, ROWS, BLOCK):
            t = motor.t_s * np.arange(start, start + BLOCK)
            theta_e = OMEGA_E * t % (2 * np.pi)
            currents = np.array(to_phases(i_h * Vec.unit(theta_e))) + random.normal(
                0, 0.02, (3, BLOCK)
            )
            rows = np.column_stack(np.broadcast_arrays(t, *currents, theta_e, OMEGA_E, u.re, u.im))
            np.savetxt(stream, rows, fmt="%.5f", delimiter=",")


def cost(*arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a Python process, on Linux."""
    start, process = time.perf_counter(), subprocess.Popen([sys.executable, *arguments])
    usage = os.wait4(process.pid, 0)[2]
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder) / "log.csv")
        ours = cost("-m", "isc_opt", "diagnose", "paper", str(path))
        peer = cost("-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", str(path))
    for name, (seconds, megabytes) in {"isc-opt diagnose": ours, "pandas.read_csv": peer}.items():
        print(f"{name}: {seconds:.1f} s, {megabytes:.0f} MB")
    print(f"ratios: time {ours[0] / peer[0]:.1f}, memory {ours[1] / peer[1]:.1f}")


if __name__ == "__main__":
    main()
