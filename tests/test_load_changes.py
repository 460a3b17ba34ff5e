"""A verdict must outlast the changes of load and speed that every drive goes through."""

import pytest
from load_cycles import cycle
from loops import steps, trace
from many_drives import random_motor
from motors import MOTORS

from isc_opt.control.interface import FaultKind, Flag, has_flag
from isc_opt.export.host import exported_controller
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE

PAPER = MOTORS["paper"]
CHANGE = 0.6  # s


def after_the_change(fault, load=0.6, speed=0.8):
    """From 0.6 of the rated torque and 0.8 of base speed, with two current sensors."""
    speeds = [[CHANGE, 0.8 * PAPER.omega_b], [CHANGE + 0.05, speed * PAPER.omega_b]]
    run = trace(
        PAPER,
        exported_controller(PAPER, "isc-aware"),
        duration=CHANGE + 0.3,
        mode="torque",
        omega_e=speeds,
        torque=steps((0, 0.6 * PAPER.torque_rated), (CHANGE, load * PAPER.torque_rated)),
        imperfections=NON_IDEAL_DRIVE.model_copy(update={"current_sensors": 2}),
        fault=[{"t": 0.4, "phase": "b"} | fault],
    )
    return {name: values[run["t"] >= CHANGE] for name, values in run.items()}


@pytest.mark.parametrize(
    ("fault", "change"),
    [
        ({"kind": "connection", "resistance": 8 * PAPER.r_s}, {"load": 0.03}),
        ({"kind": "current_sensor", "gain": 0.3}, {"load": 0.03}),
        ({"kind": "current_sensor", "offset": 0.2}, {"speed": 0.5}),
        ({"kind": "open_phase"}, {"load": 0.0, "speed": 0.4}),
    ],
    ids=["connection", "gain", "offset", "open phase"],
)
def test_a_verdict_outlasts_idling_or_another_speed(fault, change, compiler):
    run = after_the_change(fault, **change)
    assert set(run["fault_kind"]) == {FaultKind[fault["kind"].upper()]}
    assert set(run["fault_location"]) == {2}
    assert not has_flag(run["flags"], Flag.MITIGATING | Flag.STOPPED).any()


@pytest.mark.heavy
def test_an_open_phase_at_no_load_is_no_lost_sensor(compiler):
    assert not any(cycle(random_motor(136005), 136005, "open_phase", 0))


@pytest.mark.heavy
def test_a_short_that_passed_for_a_connection_is_not_held_as_one(compiler):
    found = cycle(random_motor(136013), 136013, "short", 10)
    assert found.mitigated and not found.verdict_changed
