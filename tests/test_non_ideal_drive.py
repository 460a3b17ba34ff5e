"""The diagnostics on a drive whose parameters and sensors are all a little off."""

import numpy as np
import pytest
from loops import metrics, short, trace
from motors import MOTORS
from non_ideal_drive import POINTS, errors, like_the_papers, time_to_locate
from pytest import approx

from isc_opt.control.interface import Flag, has_flag
from isc_opt.control.law import table_controller
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.non_ideal import healthy_life

NON_IDEAL = {"mode": "torque", "imperfections": NON_IDEAL_DRIVE}
HARSHER = NON_IDEAL_DRIVE.model_copy(
    update={"emf_3": 0.1, "emf_5": 0.03, "emf_7": 0.015, "current_step": 0.001, "link_sag": 0.1}
    | {"angle_offset": 0.03, "angle_ripple": 0.003, "r_s_drift": 0.3, "lambda_pm_drift": -0.05}
)


@pytest.fixture(params=["paper", "drone", "industrial"])
def cases(request):
    return derive_cases(MOTORS[request.param])


@pytest.mark.parametrize("speed", [1 / 3, -0.72, 1.4])
@pytest.mark.parametrize(
    ("r_sc", "phase", "load"), [(0.456, "a", 0.4), (0.0614, "b", -0.7), (0.0161, "c", 0.2)]
)
def test_shorts_are_located_quickly(cases, speed, r_sc, phase, load):
    # The mildest short needs most of a turn, which takes the industrial motor over 20 ms.
    allowed = max(0.02, 5 / abs(speed * cases.motor.omega_b) * (r_sc > 0.1))
    assert time_to_locate(cases, speed, r_sc, phase, load) < allowed


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("several_points", [False, True])
def test_loss_ripple_and_g_f(cases, point, several_points):
    found = errors(cases, *point, several_points)
    assert found.loss < (0.03 if several_points else 0.045) and found.ripple < 0.2
    assert found.g_f < (0.1 if several_points else 0.25)


@pytest.mark.parametrize("imperfections", [NON_IDEAL_DRIVE, HARSHER])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_healthy_life_raises_no_alarm(cases, seed, imperfections):
    life = healthy_life(cases, 100 * cases.hold, seed, imperfections)
    result = measure(run(cases.motor, life, table_controller(cases.motor), True))
    assert (result.t_detect, result.t_stop) == (None, None)


@pytest.mark.parametrize("phase", "abc")
@pytest.mark.parametrize("r_sc", [0.456, 0.0161])
@pytest.mark.parametrize("from_rest", [False, True])
def test_a_short_at_power_up_is_found_and_released_when_it_clears(cases, phase, r_sc, from_rest):
    motor, hold, omega_e = cases.motor, cases.hold, cases.speeds[0]
    fault = [like_the_papers(motor, 0, r_sc, phase), short(5 * hold, 0)]
    speeds = [[0, 0], [2 * hold, omega_e]] if from_rest else omega_e
    keys = {"omega_e": speeds, "torque": 0.3 * motor.torque_rated, "fault": fault}
    shorted, cleared = metrics(motor, duration=9 * hold, **keys, **NON_IDEAL).stages
    assert shorted.time_to_locate < (2.5 if from_rest else 0.5) * hold
    # With no healthy history and one light load, the errors of R_s and L_eq stay in G_f.
    assert shorted.g_f == approx(shorted.g_f_true, rel=0.35)
    assert not shorted.false_verdict and not cleared.false_verdict
    assert cleared.time_to_locate < 3 * hold
    assert cleared.g_f == 0


def test_a_short_that_grows_slowly_is_not_learnt_as_healthy():
    motor = MOTORS["paper"]
    faults = [short(0.3 + 0.1 * k, r_sc=r_sc) for k, r_sc in enumerate(np.geomspace(30, 0.3, 100))]
    result = metrics(motor, duration=10.5, omega_e=1400, torque=1, fault=faults, **NON_IDEAL)
    assert result.phase == "a" and result.final.time_to_locate == 0


def test_estimates_hold_and_a_flag_says_so_at_low_speed(cases):
    motor, hold, omega_e = cases.motor, cases.hold, cases.speeds[0]
    speeds = [[3 * hold, omega_e], [5 * hold, 0], [7 * hold, 0], [9 * hold, -omega_e]]
    keys = {"omega_e": speeds, "torque": 0.3 * motor.torque_rated}
    run = trace(
        motor,
        duration=11 * hold,
        fault=[like_the_papers(motor, 2 * hold, 0.0614, "c")],
        **keys,
        **NON_IDEAL,
    )
    slow = has_flag(run["flags"], Flag.LOW_SPEED)
    assert slow[np.abs(run["omega_e"]) < 0.08 * motor.omega_b].all()
    assert not slow[np.abs(run["omega_e"]) > 0.11 * motor.omega_b].any()
    for name in ("theta_f_1", "theta_f_2", "r_s", "l_eq"):
        assert np.ptp(run[name][slow][8:]) == 0
    assert run["sigma_hat"][slow][-1] == approx(run["sigma_hat"][-1], rel=0.35)
    assert set(run["fault_phase"][run["t"] > 2.5 * hold]) == {3}


@pytest.mark.parametrize("torque", [0, 0.2, 1.1])
def test_noise_does_not_drag_the_estimates_at_one_operating_point(torque):
    run = trace(MOTORS["paper"], duration=40, omega_e=1400, torque=torque, **NON_IDEAL)
    for name in ("r_s", "l_eq"):
        assert run[name][-1] == approx(run[name][10_000], rel=0.01)
