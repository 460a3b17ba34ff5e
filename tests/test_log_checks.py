"""`diagnose` finds from the physics how a log must be read, with a short in it."""

from dataclasses import replace

import numpy as np
import pytest
from drive_logs import drive_log
from log_checks import commands, in_dq, outcome
from pytest import approx

import isc_opt
from isc_opt.control.interface import Flag
from isc_opt.jobs import diagnose as job
from isc_opt.jobs._logs import recording_of
from isc_opt.logs.checks import Given

MOTOR = isc_opt.load_motor("paper")
WARM = replace(MOTOR, r_s=0.75, l_d=1.55e-3, l_q=1.55e-3, lambda_pm=8.7e-3)
LOG = drive_log(WARM, [(1400, 1j), (1400, 5j)], periods=500, short=(750, 0.05))
TURNS = np.unwrap(LOG["theta_e"]) / (2 * np.pi)


def read(log, motor=MOTOR, **given):
    return recording_of(log, motor, None, None, Given(**given), None, lambda share: None)


def rewired(x, order, signs=(1, 1, 1)):
    return LOG | {
        f"{x}_{p}": s * LOG[f"{x}_{q}"] for p, q, s in zip("abc", order, signs, strict=True)
    }


SLIPS = {
    "voltage delay of 0 periods": LOG,
    "voltage delay of 1 period": commands(LOG),
    "angle advanced by 1.5": in_dq(commands(LOG), 1.5),
    "electrical in turns": in_dq(LOG, 0) | {"theta_e": TURNS % 1},
    "electrical in degrees": LOG | {"theta_e": 360 * TURNS},
    "the shaft's, in radians": LOG
    | {"theta_e": 2 * np.pi * TURNS / 21, "omega": np.full(900, 66.7)},
    "65536 make a turn": LOG | {"theta_e": np.floor((TURNS + 0.5) % 1 * 65536) - 32768},
    "pole_pairs = 21 is wrong": LOG | {"theta_e": 2 * np.pi * (TURNS / 4 % 1)},
    "counts backwards": LOG | {"theta_e": -LOG["theta_e"]},
    "added to the angle": LOG | {"theta_e": LOG["theta_e"] + np.pi / 2},
    "currents are in the order a, c, b": rewired("i", "acb"),
    "voltages are in the order c, a, b": rewired("u", "cab"),
    "currents are of the opposite sign": rewired("i", "abc", (-1, -1, -1)),
    "i_c is of the opposite sign": rewired("i", "abc", (1, 1, -1)),
    "i_b is of the opposite sign": {
        k: v for k, v in rewired("i", "abc", (1, -1, 1)).items() if k != "i_c"
    },
}


def test_reversals_of_the_torque_do_not_put_the_angle_in_doubt():
    inductive = replace(MOTOR, l_d=5e-3, l_q=5e-3)
    found = read(drive_log(inductive, 10 * [(350, 7j), (350, -7j)], periods=130), inductive)
    assert "The angle's scale agrees with the voltages." in found.remarks.notes


@pytest.mark.parametrize("said", SLIPS)
def test_a_slip_is_undone_and_named(said):
    found = read(SLIPS[said])
    assert outcome(LOG, found) == "right"
    assert said in " ".join(found.remarks.notes + found.remarks.warnings)
    assert np.median(found.omega_e) == approx(1400, rel=1e-3)


@pytest.mark.parametrize("conductance", [0.03, 0.2])
def test_a_short_from_the_first_row_biases_nothing(conductance):
    log = drive_log(WARM, [(-1400, 3j)], short=(0, conductance))
    for logged in (log, commands(log)):
        found = read(logged)
        assert (outcome(log, found), found.remarks.warnings) == ("right", [])


def test_a_wrong_motor_file_is_not_taken_for_a_slip():
    between_lines = replace(MOTOR, r_s=1.26, l_d=3.36e-3, l_q=3.36e-3)
    assert outcome(LOG, read(LOG, between_lines)) == "right"


def test_what_the_user_gives_stands_and_is_doubted_aloud():
    found = read(
        commands(LOG) | {"theta_e": LOG["theta_e"][:-1] - 1}, voltage_delay=0, angle_offset=0
    )
    assert (found.reading.voltage_delay, found.reading.angle_offset) == (0, 0)
    assert "delay of 1 period fits it better" in found.remarks.warnings[0]
    assert "Check --angle-offset" in found.remarks.warnings[1]


def test_what_a_log_cannot_settle_is_said():
    notes = read(drive_log(WARM, [(400, 0j)], periods=1200, noise=0)).remarks.notes
    assert sum("does not settle" in note for note in notes) == 2


def test_the_smallest_short_lies_between_one_found_and_one_missed():
    def diagnosed(conductance):
        return isc_opt.diagnose(
            MOTOR, drive_log(WARM, [(1400, 3j)], 3000, short=(2000, conductance))
        )

    healthy = diagnosed(0.0)
    smallest = healthy.to_dict()["smallest_short"]
    conductance = 3 * 0.63 * smallest["g_f"] / (0.63**2 + (1400 * 1.68e-3) ** 2)
    assert (healthy.detected, healthy.warnings, smallest["rpm"]) == (
        False,
        (),
        approx(636.6, rel=1e-3),
    )
    assert [diagnosed(share * conductance).detected for share in (0.5, 2)] == [False, True]


def test_a_poor_model_is_reported(monkeypatch):
    def flagged(*arguments):
        trace, bad = replay(*arguments)
        trace["flags"][:180] = trace["flags"][:180].astype(int) | Flag.POOR_MODEL
        return trace, bad

    replay = job.replay
    monkeypatch.setattr(job, "replay", flagged)
    result = isc_opt.diagnose(MOTOR, LOG)
    assert "fits badly for 20 % of the log, and the detector was less" in result.warnings[0]
    assert "(636.6 rpm)" in str(result.faults[0])
