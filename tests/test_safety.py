"""The reactions to bad inputs, with the loop closed around the abc circuit."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from loops import INPUTS, open_loop, short, steps, trace
from motors import MOTORS
from pytest import approx

import isc_opt
from isc_opt import load_motor
from isc_opt.blocks.assembly import Law
from isc_opt.control.interface import Bridge, Flag, has_flag
from isc_opt.control.law import table_controller
from isc_opt.machine.discrete import short_circuit_current

PAPER = MOTORS["paper"]
SALIENT = load_motor("salient")
START = 1000  # step at which inputs are first replaced
MOST_CHANGES = 6


@cache
def spoilable(motor):
    """The changes are parameters, so that one compiled function serves every test."""
    law = table_controller(motor)
    state = ca.MX.sym("state", len(law.state) + 1)
    calibration = ca.MX.sym("c", len(law.calibration) + 4 * MOST_CHANGES)
    own, changes = ca.vertsplit(calibration, [0, len(law.calibration), calibration.numel()])
    given = ca.MX.sym("given", len(INPUTS))
    seen, count = given, state[-1]
    for change in ca.vertsplit(changes, 4):
        index, value, first, length = ca.vertsplit(change)
        during = ca.logic_and(count >= first, count < first + length)
        parts = enumerate(ca.vertsplit(seen))
        seen = ca.vertcat(*(ca.if_else(during * (index == k), value, x) for k, x in parts))
    memory, output = law.step(state[:-1], seen, own)
    return law, ca.Function(
        "law", [state, given, calibration], [ca.vertcat(memory, count + 1), output]
    )


def spoiled(motor, *changes):
    """The controller, with (input, value, first step, steps) replacing what it measures."""
    (law, step), rows = spoilable(motor), np.zeros((MOST_CHANGES, 4))
    for number, (name, *rest) in enumerate(changes):
        rows[number] = INPUTS.index(name), *rest
    return Law(step, np.r_[law.state, 0], np.r_[law.calibration, rows.ravel()])


def drive(*changes, motor=PAPER, speed=0.7, **keys):
    keys = {"duration": 2000 * motor.t_s, "torque": 0.4 * motor.torque_rated, **keys}
    run = trace(
        motor, spoiled(motor, *changes), mode="torque", omega_e=speed * motor.omega_b, **keys
    )
    assert all(np.isfinite(values).all() for values in run.values())
    assert all(0 <= run[f"duty_{p}"].min() <= run[f"duty_{p}"].max() <= 1 for p in "abc")
    return run


@pytest.mark.parametrize("name", ["i_a", "theta_e", "omega_e", "u_dc", "torque_ref"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e35])
def test_a_glitch_is_flagged_and_ridden_through(name, value):
    run = drive((name, value, START, 5))
    assert np.flatnonzero(has_flag(run["flags"], Flag.BAD_INPUT)).tolist() == list(
        range(START, START + 5)
    )
    assert run["torque"][START - 1 :] == approx(0.4 * PAPER.torque_rated, rel=1e-3)
    assert not run["bridge"].any() and not run["fault_phase"].any()


@pytest.mark.parametrize(
    ("motor", "speed", "faults", "bridge"),
    [
        (PAPER, 0.7, [], Bridge.OFF),
        (PAPER, -2.0, [], Bridge.SHORT),  # open gates would charge the DC link
        (PAPER, 0.7, [short(0.04)], Bridge.SHORT),  # open gates would feed the short
        (MOTORS["one_coil"], 0.7, [short(0.12, r_sc=20)], Bridge.OFF),  # i_c is 6 times I_max
    ],
)
def test_lost_sensors_stop_the_drive_safely_and_it_restarts(motor, speed, faults, bridge):
    run = drive(("i_b", np.nan, START, 200), motor=motor, speed=speed, fault=faults)
    assert set(run["bridge"][START + 9 : START + 230]) == {bridge}
    assert not run["bridge"][: START + 9].any() and not run["bridge"][START + 240 :].any()
    stopped = slice(START + 150, START + 230)
    if bridge == Bridge.OFF:
        assert np.abs(run["i_a_true"][stopped]).max() < 1e-9
    else:
        i_sc = short_circuit_current(run["omega_e"][0], motor.r_s, motor.l_eq, motor.lambda_pm)
        assert run["torque"][stopped].mean() == approx(motor.k_t * i_sc.im, rel=0.02)
        assert np.abs(run["i_f"][stopped]).max() < 1e-3
    assert run["torque"][-1] == approx(0.4 * motor.torque_rated, rel=0.01)
    assert set(run["fault_phase"][START:]) == {len(faults)}


def test_a_lost_request_drops_the_torque_but_not_the_field_weakening():
    run = drive(("torque_ref", np.nan, START, 500), speed=2.05)
    assert run["torque"][START + 400] == approx(0, abs=0.01)
    assert run["i_d_h"][START + 400] < -0.2
    assert not run["bridge"].any()


def test_a_collapsed_link_stops_the_drive_until_it_is_back():
    run = drive(u_dc=steps((0, 60), (0.1, 0), (0.12, 13), (0.14, 60)))
    down = has_flag(run["flags"], Flag.UNDERVOLTAGE)
    assert run["t"][down][[0, -1]] == approx([0.1, 0.14], abs=2e-4)
    assert np.array_equal(run["bridge"] != Bridge.PWM, down)
    assert run["torque"][-1] == approx(0.4 * PAPER.torque_rated, rel=1e-3)
    assert not run["fault_phase"].any()


@pytest.mark.parametrize("speed", [1.2, 1.5])
def test_the_current_of_a_shorted_bridge_does_not_latch_a_trip(speed):
    run = drive(("theta_e", np.nan, START, 200), motor=SALIENT, speed=speed)
    stopped = slice(START + 9, START + 230)
    assert set(run["bridge"][stopped]) == {Bridge.SHORT}
    assert has_flag(run["flags"][stopped], Flag.OVERCURRENT).any()
    assert not run["bridge"][START + 240 :].any()
    assert run["torque"][-1] == approx(0.4 * SALIENT.torque_rated, rel=0.01)


def test_rectifying_into_a_collapsed_link_draws_less_than_shorted_terminals():
    sag = steps((0, 540), (0.1, 80), (0.15, 540))
    run = drive(motor=SALIENT, u_dc=sag)
    down = has_flag(run["flags"], Flag.UNDERVOLTAGE)
    assert set(run["bridge"][down]) == {Bridge.OFF}
    keys = {"mode": "torque", "torque": 0, "omega_e": run["omega_e"][0], "duration": 0.05}
    shorted = trace(SALIENT, open_loop(0, 0), **keys)
    rectified = np.abs(run["i_a_true"][down]).max()
    assert 0.5 * SALIENT.i_max < rectified < np.abs(shorted["i_a_true"]).max()
    fast = drive(motor=SALIENT, speed=1.5, u_dc=sag)
    assert set(fast["bridge"][down]) == {Bridge.SHORT}  # open gates could overcharge the link


def test_the_references_are_back_as_soon_as_the_link_is():
    run = drive(motor=SALIENT, speed=0.3, u_dc=steps((0, 540), (0.1, 50), (0.15, 540)))
    restart = np.flatnonzero(run["bridge"])[-1] + 1
    assert run["i_d_ref"][restart:].min() > -0.25 * SALIENT.i_max
    assert run["omega_e_limit"][restart:].min() > SALIENT.omega_b
    assert run["torque"][restart + 40 :] == approx(0.4 * SALIENT.torque_rated, rel=0.02)


def test_overcurrent_latches_until_an_edge_of_reset():
    assert not drive(("i_a", 40.0, START, 3))["bridge"].any()
    run = drive(("i_a", 60.0, START, 40), ("reset", 1, 900, 400), ("reset", 1, 1500, 1))
    assert has_flag(run["flags"], Flag.OVERCURRENT)[START:1500].all()
    assert run["bridge"][START + 30 : 1500].all() and not run["bridge"][1500:].any()
    assert run["torque"][-1] == approx(0.4 * PAPER.torque_rated, rel=0.01)


def test_an_empty_feasible_set_is_flagged_and_left_by_slowing_down():
    motor = MOTORS["one_coil"]
    omega_e = [[0, 400], [0.5, 400], [1, 100]]
    keys = {"mode": "torque", "torque": 3, "fault": [short(0.2, r_sc=2.5)]}
    run = trace(motor, duration=1.5, omega_e=omega_e, **keys)
    empty = has_flag(run["flags"], Flag.INFEASIBLE)
    least = isc_opt.operating_point(motor, omega_e=400, torque=3, sigma=0.24, r_sc=2.5).p_res
    assert empty[1900] and run["p_res"][1500:1940].mean() < 1.12 * least
    assert not empty[-1] and run["torque"][-1] == approx(3, rel=0.01)


def test_an_angle_that_has_grown_for_minutes_still_works():
    law, given = (
        table_controller(PAPER),
        dict.fromkeys(INPUTS, 0.0) | {"u_dc": 60.0, "torque_ref": 1.0},
    )
    duties = [
        law.step(law.state, list((given | {"theta_e": angle}).values()), law.calibration)[1][
            :3
        ].full()
        for angle in (1.0, 1.0 + 2 * np.pi * 100_000)
    ]
    assert duties[1] == approx(duties[0], abs=1e-6)
