"""Recorded vectors for the self-test that runs on the board."""

import math
from typing import Any

import numpy as np

from isc_opt.control.build import Build
from isc_opt.control.calibration import calibrate
from isc_opt.control.law import controller
from isc_opt.machine.fault import Fault, g_f
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import load_scenario

_WINDOWS = 24.0  # of the diagnostics: enough to locate, identify and mitigate
_MAX_STEPS = 1500  # 32 bytes each
_COLUMNS = ("i_a", "i_b", "theta_e", "duty_a", "duty_b", "duty_c", "g_f", "fault_phase")


def record_vectors(build: Build) -> dict[str, Any]:
    """A flying start onto a short, with more torque asked for than the limits allow."""
    motor = build.motor
    omega_e, torque = min(0.9 * motor.omega_scale, 0.3 / motor.t_s), motor.torque_rated
    rate = min(0.8 * omega_e * motor.t_s, calibrate(motor).window_rate)
    # The mildest short whose signature is 3 % of the voltage stands out at once.
    sigmas = np.geomspace(0.01, 1, 100)
    factors = g_f(motor, Fault(sigmas), omega_e)
    plain = factors >= 0.03 * math.hypot(1, omega_e * motor.l_eq / motor.r_s)
    at = int(plain.argmax() if plain.any() else factors.argmax())
    scenario = load_scenario(
        {
            "duration": min(_WINDOWS / rate, _MAX_STEPS) * motor.t_s,
            "mode": "torque",
            "omega_e": omega_e,
            "torque": torque,
            "fault": [{"phase": "b", "sigma": sigmas[at], "r_sc": 0.0}],
        }
    )
    # Never compiled, so that the files are the same with and without a compiler.
    chunks = run(motor, scenario, controller(build), native=False)
    rows = np.vstack([np.column_stack([chunk[name] for name in _COLUMNS]) for chunk in chunks])
    return {"vectors": rows.tolist(), "omega_e": omega_e, "torque": torque, "g_f": factors[at]}
