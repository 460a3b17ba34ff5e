"""How quickly and how well shorts are handled on the non-ideal drive.

Usage: python benchmarks/non_ideal_drive.py MOTOR...
"""

import math
import sys
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from isc_opt import Metrics, Motor, load_motor
from isc_opt.control.law import table_controller
from isc_opt.machine.connection import turns_ratio
from isc_opt.references.problem import Requests
from isc_opt.references.solvers import nlp
from isc_opt.simulation.drive import true_motor
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, load_scenario
from isc_opt.verification.cases import Cases, derive_cases

POINTS = [(0, 0.5), (1, -0.4), (0, -2), (1, 2)]  # which speed, and the share of the torque in reach


def _measure(motor: Motor, **keys: Any) -> Metrics:
    scenario = load_scenario({"mode": "torque", "imperfections": NON_IDEAL_DRIVE, **keys})
    return measure(run(motor, scenario, table_controller(motor), native=True))


def like_the_papers(motor: Motor, t: float, r_sc: float, phase: str = "a") -> dict[str, Any]:
    """A short of the same share of a phase's turns, with the same R_sc over its resistance."""
    r_winding = motor.r_s * turns_ratio(motor.connection) ** 2
    return {"t": t, "sigma": 0.08 * motor.n_s, "r_sc": r_sc / 0.63 * r_winding, "phase": phase}


def time_to_locate(cases: Cases, speed: float, r_sc: float, phase: str, load: float) -> float:
    """Seconds, at shares of base speed and rated torque. Infinite after any false verdict."""
    motor = cases.motor
    result = _measure(
        motor,
        duration=4 * cases.hold,
        omega_e=speed * motor.omega_b,
        torque=load * motor.torque_rated,
        fault=[like_the_papers(motor, 3 * cases.hold, r_sc, phase)],
    )
    delay = result.final.time_to_locate
    return math.inf if delay is None or any(s.false_verdict for s in result.stages) else delay


class Errors(NamedTuple):
    g_f: float
    loss: float  # against the real motor's optimum, or its limit where the request is out of reach
    ripple: float  # what is left of it


def errors(cases: Cases, column: int, share: float, several_points: bool) -> Errors:
    """Relative, with the worst of the verification's shorts."""
    motor, hold, omega_e = cases.motor, cases.hold, cases.speeds[column]
    torque = abs(share) * cases.reach(omega_e, np.sign(share))
    fault = [{"t": 11 * hold, "sigma": cases.sigma, "r_sc": cases.r_sc[-1], "phase": "b"}]
    keys: dict[str, Any] = {"duration": 15 * hold, "omega_e": omega_e, "torque": torque}
    if several_points:
        keys["omega_e"] = [[3 * hold, omega_e / 2], [5 * hold, omega_e]]
        levels = [*(motor.torque_rated * np.array([0.2, 0.8, -0.5, 0.7])), torque]
        edges = hold * np.repeat([0, 1, 2, 6, 8, 15], 2)[1:-1]
        keys["torque"] = np.column_stack([edges, np.repeat(levels, 2)]).tolist()
    on, off = (_measure(motor, fault=fault, mitigation=on, **keys).final for on in (True, False))
    real = true_motor(
        motor, load_scenario({"duration": 1, "omega_e": 0, "imperfections": NON_IDEAL_DRIVE})
    )
    best = nlp.solve(real, Requests.of(real, omega_e, on.torque, cases.worst)).p_res[0]
    return Errors(
        g_f=abs(on.g_f / on.g_f_true - 1),
        loss=abs(on.p_res / (real.p_res_max if abs(share) > 1 else best) - 1),
        ripple=on.torque_ripple / off.torque_ripple,
    )


def main() -> None:
    for motor in map(load_motor, sys.argv[1:]):
        cases = derive_cases(motor)
        print(f"{motor.name}, worst cases:")
        for r_sc, speeds in product((0.456, 0.0614, 0.0161), ([1 / 3], [-0.72, 1.4])):
            trials = product(speeds, "abc", (0.2, 0.45, -0.8))
            worst = max(time_to_locate(cases, w, r_sc, phase, load) for w, phase, load in trials)
            print(
                f"  like {r_sc} ohm, from {abs(speeds[0]):.2f} of base speed: {1e3 * worst:.1f} ms"
            )
        for several in (False, True):
            g_f, loss, ripple = 100 * np.max([errors(cases, *p, several) for p in POINTS], axis=0)
            print(f"  {'several points' if several else 'one point'}: G_f {g_f:.1f} %", end="")
            print(f", loss {loss:.1f} %, ripple cut by {100 - ripple:.0f} %")


if __name__ == "__main__":
    main()
