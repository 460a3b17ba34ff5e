"""Closed-loop runs of each kind of build, which a change of the code's shape must repeat.

After a deliberate change of behaviour, `python tests/test_recorded_runs.py` records them again.
"""

from pathlib import Path

import numpy as np
import pytest
from loops import trace
from motors import MOTORS, variant

import isc_opt
from isc_opt.export.host import exported_controller
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE
from isc_opt.verification.cases import derive_cases

RECORD = Path(__file__).with_name("recorded_runs.npz")
LIMITED = variant("paper", motor={"r_fe": 100}, limits={"i_peak_max": 8, "p_segment_max": 15})
BUILDS = {
    "round": (MOTORS["paper"], "isc-aware"),
    "harmonic": (MOTORS["paper"], "harmonic"),
    "salient": (isc_opt.load_motor("salient"), "isc-aware"),
    "limited": (LIMITED, "isc-aware"),
}
SIGNALS = ["i_a", "torque", "duty_b", "g_f", "i_d_ref", "torque_max", "r_s", "l_eq", "fault_phase"]
SAMPLES = 400


def closed_loop(name):
    """Through a short that worsens, a reversal of torque, derating and field weakening."""
    motor, strategy = BUILDS[name]
    cases, rated = derive_cases(motor), motor.torque_rated
    (low, high), hold = cases.speeds, cases.hold
    scenario = cases.scenario(
        "b",
        cases.r_sc[1::2],
        2 * hold,
        mode="torque",
        omega_e=[[3 * hold, low], [5 * hold, 1.2 * high]],
        torque=[
            [hold, 0.3 * rated],
            [hold, -0.6 * rated],
            [3 * hold, -0.6 * rated],
            [6 * hold, rated],
        ],
        imperfections=NON_IDEAL_DRIVE,
    )
    run = trace(motor, exported_controller(motor, strategy), **dict(scenario))
    rows = np.linspace(0, len(run["t"]) - 1, SAMPLES).astype(int)
    return np.array([run[signal][rows] for signal in SIGNALS], dtype=np.float32)


@pytest.mark.parametrize("name", BUILDS)
def test_the_c_repeats_its_recorded_run(name, compiler):
    recorded = np.load(RECORD)[name]
    assert recorded[SIGNALS.index("fault_phase"), -1] == 2
    errors = np.abs(closed_loop(name) - recorded).max(axis=1) / np.abs(recorded).max(axis=1)
    # A search that has arrived steps to and fro. The same law in doubles differs by 4e-3 there.
    allowed = 2e-5 if name in ("round", "harmonic") else 5e-3
    assert {s: error for s, error in zip(SIGNALS, errors, strict=True) if error > allowed} == {}


if __name__ == "__main__":
    np.savez_compressed(RECORD, **{name: closed_loop(name) for name in BUILDS})
