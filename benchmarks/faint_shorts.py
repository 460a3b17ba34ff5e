"""Shorts that waste a tenth or a half of the loss limit, after 10 s of healthy running.

Usage: python benchmarks/faint_shorts.py MOTOR...
Each starts at once, or grows over 20 s or 10 minutes. The last takes a minute for each motor.
"""

import math
import sys
from itertools import product
from typing import Any

import numpy as np

from isc_opt import Motor, load_motor, operating_point
from isc_opt.export.host import exported_controller
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.simulation.metrics import StageMetrics, measure
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, load_scenario

HEALTHY_FOR, SIGMA = 10.0, 0.5


def r_sc_that_wastes(motor: Motor, omega_e: float, torque: float, share: float) -> float:
    """Ohm: the mildest short that wastes this share of the loss limit, with no mitigation."""
    r_sc = motor.r_s * np.geomspace(1e6, 1e-4, 4000)
    u = operating_point(motor, omega_e=omega_e, torque=torque).u
    shares = steady.fault_loss(motor, Fault(SIGMA, r_sc), u, omega_e) / motor.p_res_max
    rising = slice(int(shares.argmax()) + 1)
    return float(np.interp(share, shares[rising], r_sc[rising]))


def outcome(
    motor: Motor,
    speed: float,
    load: float,
    growth: float = 0.0,
    share: float = 0.1,
) -> StageMetrics:
    """The 3 s after the short is full-grown, at shares of base speed and rated torque."""
    omega_e, torque = speed * motor.omega_scale, load * motor.torque_rated
    r_sc = r_sc_that_wastes(motor, omega_e, torque, share)
    short: dict[str, Any] = {"phase": "b", "sigma": SIGMA}
    growing = short | {"t": HEALTHY_FOR, "r_sc": 1000 * r_sc, "r_sc_end": r_sc, "ramp": growth}
    keys = {
        "duration": HEALTHY_FOR + growth + 3,
        "mode": "torque",
        "omega_e": omega_e,
        "torque": torque,
        "imperfections": NON_IDEAL_DRIVE,
        "fault": [growing] * bool(growth) + [short | {"t": HEALTHY_FOR + growth, "r_sc": r_sc}],
    }
    stages = measure(
        run(motor, load_scenario(keys), exported_controller(motor, "isc-aware"), True)
    ).stages
    assert not stages[0].false_alarm, "a false alarm"
    return stages[-1]


def main() -> None:
    for motor in map(load_motor, sys.argv[1:]):
        points = product((1 / 3, 0.7, -1.0), (0.0, 0.05, 0.2, -0.8))
        times = [outcome(motor, *point).time_to_locate for point in points]
        slowest = max(math.inf if time is None else time for time in times)
        print(f"{motor.name}: {0.1 * motor.p_res_max:.3g} W found within {slowest:.3g} s")
        for share in (0.1, 0.5):
            ends = [outcome(motor, 0.7, 0.6, growth, share) for growth in (0, 20, 600)]
            errors = ", ".join(f"{100 * (end.g_f / end.g_f_true - 1):+.1f} %" for end in ends)
            print(f"  G_f at {share} of the limit; at once, over 20 s, over 10 minutes: {errors}")


if __name__ == "__main__":
    main()
