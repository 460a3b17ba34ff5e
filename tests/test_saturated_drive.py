"""The compiled C on a motor that saturates, with its flux map and without."""

import math
from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from flux_maps import BruteForce, made_up_grid
from loops import metrics, short, steps, trace
from pytest import approx
from saturated_drives import as_simulated, hard_life, without_map

import isc_opt
from isc_opt._maths import Vec
from isc_opt.blocks.records import flatten
from isc_opt.control.build import Build
from isc_opt.control.calibration import calibrate
from isc_opt.control.entries import reference_entry
from isc_opt.control.interface import Flag, has_flag
from isc_opt.control.law import law_of
from isc_opt.export.host import exported_controller
from isc_opt.machine.magnetics import TangentMagnetics
from isc_opt.references.problem import Requests
from isc_opt.references.tables import build_tables
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Imperfections, Scenario
from isc_opt.verification.references import look_up


@pytest.fixture(scope="module")
def motor():
    return isc_opt.load_motor("saturating")


@pytest.fixture(scope="module")
def law(motor, compiler):
    return exported_controller(motor, "isc-aware")


@pytest.fixture(scope="module")
def brute(motor):
    return BruteForce(motor, made_up_grid())


@pytest.fixture(scope="module")
def generator(motor):
    build = Build(motor, "isc-aware", build_tables(motor))
    return law_of(reference_entry(build), build)


def peak(run, motor):
    """After the flying start."""
    return np.abs([run[f"i_{phase}_true"][300:] for phase in "abc"]).max() / motor.i_max


def test_a_tangent_is_right_to_first_order(motor):
    at, whole = Vec(-90.0, 140.0), motor.magnetics
    tangent = TangentMagnetics(at, *whole.flux_and_inductance(at), motor.pole_pairs)
    near = at + Vec(1.0, -2.0)
    assert (tangent.flux(near) - whole.flux(near)).abs() < 0.02 * (
        tangent.psi - whole.flux(near)
    ).abs()
    assert (tangent.current(whole.flux(near)) - near).abs() < 0.05
    assert tangent.i_q_for(whole.torque(near), near.re) == approx(near.im, abs=0.05)


@pytest.mark.parametrize("link", [1.0, 0.7])
def test_the_reference_meets_a_search_of_the_raw_map(motor, brute, generator, link):
    speed, torque, g_f = np.random.default_rng(3).uniform(-1, 1, (3, 16))
    speed, torque, g_f = speed * motor.omega_e_max * link, 1.1 * torque * motor.torque_rated, g_f**4
    lowered = replace(motor, u_dc=link * motor.u_dc)
    got = look_up(generator, Requests.of(lowered, speed, torque, g_f))
    search = copy(brute)
    search.motor = lowered
    for k in range(16):
        i, made = search.best(speed[k], torque[k], g_f[k])
        assert brute.torque_at(got.i_d_ref[k], got.i_q_ref[k]) == approx(
            made, abs=0.02 * motor.torque_rated
        )
        assert abs(complex(got.i_d_ref[k], got.i_q_ref[k]) - i) < 0.06 * motor.i_max


def test_a_lower_loss_limit_derates_the_map_build(motor, brute, generator):
    build = replace(motor, p_res_limit=0.25 * motor.p_res_max)
    lowered = replace(generator, calibration=np.array(flatten(calibrate(build)), dtype=float))
    requests = Requests.of(motor, 0.5 * motor.omega_scale, motor.torque_rated, np.array([0, 0.05]))
    got = look_up(lowered, requests)
    for k, g_f in enumerate(requests.g_f):
        best = isc_opt.operating_point(
            build, omega_e=0.5 * motor.omega_scale, torque=motor.torque_rated, g_f=g_f
        )
        assert brute.torque_at(got.i_d_ref[k], got.i_q_ref[k]) == approx(best.torque, rel=0.01)
        assert got.torque_max[k] == approx(best.torque, rel=0.01)
    assert has_flag(got.flags, Flag.DERATED).all()


def test_with_its_map_a_hard_life_raises_no_alarm(motor, law):
    run = trace(motor, law, **dict(hard_life(motor, 10, seed=7)))
    assert run["fault_count"][-1] == 0 and not has_flag(run["flags"], Flag.POOR_MODEL).any()
    assert peak(run, motor) < 1.15


@pytest.mark.parametrize("unsaturated", [True, False])
def test_without_it_the_loop_is_stable_and_the_flag_says_so(motor, compiler, unsaturated):
    law = exported_controller(without_map(motor, unsaturated), "isc-aware")
    run = trace(motor, law, **dict(hard_life(motor, 10, seed=8)))
    assert run["fault_count"][-1] == 0 and not run["bridge"].any() and peak(run, motor) < 1.4
    assert has_flag(run["flags"][-20_000:], Flag.POOR_MODEL).all() or not unsaturated
    swings = np.abs(np.diff(run["torque"], 2)) > 0.03 * motor.torque_rated
    assert swings.mean() < 0.01
    fault = [short(1, sigma=0.24, r_sc=0.02, phase="c")]
    keys = {"mode": "torque", "torque": 0.6 * motor.torque_rated, "omega_e": motor.omega_scale}
    assert metrics(motor, law, duration=1.5, fault=fault, **keys).phase == "c"


@pytest.mark.parametrize(
    ("imperfections", "bounds"),
    [(Imperfections(), (0.03, 0.01, 0.005)), (NON_IDEAL_DRIVE, (0.15, 0.05, 0.03))],
)
@pytest.mark.parametrize(("speed", "load"), [(0.5, -0.7), (1.4, 0.3)])
def test_a_short_is_mitigated_near_the_optimum(motor, law, imperfections, bounds, speed, load):
    request = load * motor.torque_rated
    keys = {"duration": 3, "mode": "torque", "omega_e": speed * motor.omega_scale}
    keys |= {"torque": steps((0, 0.4 * request), (0.5, -request), (1, request))}
    keys |= {"fault": [short(1.5, r_sc=0.04, phase="b")], "imperfections": imperfections}
    final = metrics(motor, law, **keys).final
    best = isc_opt.operating_point(
        as_simulated(motor, Scenario(**keys)),
        omega_e=final.omega_e,
        torque=request,
        sigma=0.24,
        r_sc=0.04,
    )
    assert final.fault_location == 2 and final.time_to_locate * final.omega_e < 4 * math.tau
    errors = np.abs(
        np.divide([final.g_f, final.p_res, final.torque], [best.g_f, best.p_res, request]) - 1
    )
    assert (errors < bounds).all(), errors


@pytest.mark.parametrize("with_map", [True, False])
def test_diagnose_finds_nothing_in_a_healthy_log_and_says_when_the_file_fits_badly(
    motor, law, with_map
):
    torque = steps(*((0.1 * k, x * motor.torque_rated) for k, x in enumerate((0.7, -0.7, 0.1, 1))))
    keys = {"duration": 0.4, "mode": "torque", "torque": torque, "omega_e": 0.7 * motor.omega_scale}
    run = trace(motor, law, imperfections=NON_IDEAL_DRIVE, **keys)
    log = {name: run[name] for name in ("t", "i_a", "i_b", "i_c", "theta_e", "u_alpha", "u_beta")}
    result = isc_opt.diagnose(motor if with_map else without_map(motor, True), log)
    assert not result.detected and result.reading.angle_offset == 0
    assert any("fits badly" in warning for warning in result.warnings) != with_map
