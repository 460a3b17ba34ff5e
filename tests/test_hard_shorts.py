"""From one bolted turn to a whole coil. benchmarks/hard_shorts.py runs many more."""

from dataclasses import replace

import hard_shorts
import numpy as np
import pytest
from loops import metrics, short, trace
from many_drives import random_motor
from pytest import approx

import isc_opt
from isc_opt.control.interface import FaultKind, Flag, has_flag

IPM = isc_opt.load_motor(
    {
        "motor": {"r_s": 0.018, "l_d": 0.37e-3, "l_q": 1.2e-3, "lambda_pm": 0.066, "pole_pairs": 3},
        "drive": {"i_max": 240, "u_dc": 300, "t_s": 100e-6, "rpm_max": 9000},
    }
)
GIMBAL = isc_opt.load_motor(
    {
        "motor": {"r_s": 10.5, "l_eq": 1e-3, "kv": 120, "pole_pairs": 11},
        "drive": {"i_max": 1, "u_dc": 12, "t_s": 100e-6},
    }
)


def test_an_ipm_settles_on_its_loss_limit():
    keys = {"mode": "torque", "torque": 50, "fault": [short(0.3, 0.24, 0.005)]}
    final = metrics(IPM, duration=1.0, omega_e=400, **keys).final
    assert (final.torque, final.p_res) == (approx(25.5, rel=0.005), approx(1555, rel=0.005))
    assert final.torque_ripple < 0.1 and not final.false_verdict


def test_an_ipm_holds_its_speed_with_a_whole_phase_shorted():
    keys = {"duration": 0.7, "omega_e": 900, "load": 30, "fault": [short(0.15, 1.0, 0.0)]}
    motor = replace(IPM, i_peak_max=1.3 * IPM.i_max)  # the default of 1.1 leaves too little torque
    on, off = (metrics(motor, mitigation=switch, **keys) for switch in (True, False))
    best = isc_opt.operating_point(motor, omega_e=900, torque=30, sigma=1, r_sc=0)
    assert (on.t_stop, on.final.fault_kind) == (None, FaultKind.SHORT)
    assert (on.final.omega_e, on.final.p_res) == approx((900, best.p_res), rel=0.01)
    assert on.final.i_peak_true < 1.15 * off.final.i_peak_true


def test_a_gimbal_motors_short_stays_in_its_phase():
    keys = {"mode": "torque", "torque": 0.0125, "fault": [short(0.17, 1.0, 0.391)]}
    final = metrics(GIMBAL, duration=0.34, omega_e=830, mitigation=False, **keys).final
    assert (final.fault_location, final.false_verdict) == (1, False)
    assert final.g_f == approx(0.904, abs=1e-3)


def test_the_peak_current_comes_before_the_optimum_and_the_output_says_so():
    keys = {"omega_e": 580, "torque": GIMBAL.torque_rated}
    best = isc_opt.operating_point(GIMBAL, sigma=1, r_sc=0.391, **keys)
    run = trace(GIMBAL, duration=1.0, mode="torque", fault=[short(0.2, 1.0, 0.391)], **keys)
    plain = metrics(
        GIMBAL,
        duration=1.0,
        mode="torque",
        fault=[short(0.2, 1.0, 0.391)],
        mitigation=False,
        **keys,
    )
    bound = 1.15 * max(plain.final.i_peak_true, GIMBAL.i_max)
    assert max(np.abs(run[f"i_{phase}_true"]).max() for phase in "abc") < bound < best.i_peak
    for flag in (Flag.MITIGATING, Flag.PEAK_LIMITED, Flag.DERATED):
        assert has_flag(run["flags"][-2000:], flag).all()
    assert run["torque"][-2000:] == approx(run["torque_max"][-2000:], rel=0.02)
    assert 0.5 * best.torque < run["torque"][-1] < best.torque


@pytest.mark.heavy
def test_design_passes_on_a_gimbal_motor_and_says_what_is_withheld(tmp_path, compiler):
    checks = {check.key: check for check in isc_opt.design(GIMBAL, tmp_path).checks}
    assert all(check.passed for check in checks.values())
    assert "the firmware holds the peak current" in checks["supervised"].detail


@pytest.mark.parametrize(
    ("kind", "seed", "ripple"), [("round", 1, 1.0), ("round", 2, 0.3), ("salient", 2, 0.3)]
)
def test_random_motors_get_what_the_ripple_buys(kind, seed, ripple, compiler):
    motor = hard_shorts.with_ripple(hard_shorts.drawn(kind, seed), ripple)
    results = [hard_shorts.judge(motor, case) for case in hard_shorts.scenarios(motor, seed, 12)]
    feasible = [result for result in results if result.feasible]
    assert len(feasible) >= 5 and sum(bool(result.shortfalls) for result in feasible) <= 1, feasible


def test_a_short_with_no_inductance_leaves_the_current_loop_stable():
    motor = random_motor(42023, 1.0, "delta")  # one coil in a branch
    keys = {"omega_e": 0.6 * motor.omega_scale, "torque": 0.2 * motor.torque_rated}
    fault = [short(0.5, 0.13, 0.0)]
    final = metrics(motor, duration=1.2, mode="torque", fault=fault, **keys).final
    best = isc_opt.operating_point(motor, sigma=0.13, r_sc=0, **keys)
    assert final.time_to_locate < 0.03 and final.i_peak_true < motor.i_max
    assert (final.torque, final.p_res) == approx((best.torque, best.p_res), rel=0.05)
