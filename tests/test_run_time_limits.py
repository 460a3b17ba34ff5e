"""Limits that differ from the motor file's: in a request, and in the compiled C's calibration."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from loops import metrics, short
from motors import MOTORS, variant
from pytest import approx

from isc_opt._maths import Vec
from isc_opt.control.calibration import planned_u_dc
from isc_opt.control.interface import Flag, has_flag
from isc_opt.export.host import HostBuild
from isc_opt.jobs.export import make_bundle
from isc_opt.machine.fault import Fault
from isc_opt.references.cross_check import sample_requests
from isc_opt.references.limits import limits_of
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers import nlp
from isc_opt.references.solvers.choice import solve_fast
from isc_opt.references.trajectories import speed_limit
from isc_opt.verification.references import look_up

PAPER = MOTORS["paper"]
SALIENT = variant("paper", motor={"l_d": 1.4e-3, "l_q": 2e-3})
BUILDS = {
    "table": (PAPER, "table"),
    "closed-form": (PAPER, "closed-form"),
    "search": (SALIENT, "table"),
    "low-limit": (variant("paper", limits={"p_res_max": 6}), "table"),
    "high-limit": (variant("paper", limits={"p_res_max": 90}), "table"),
}
KINDS = ["table", "closed-form", "search"]


@cache
def bundle(name):
    motor, reference = BUILDS[name]
    return make_bundle(motor, "isc-aware", reference)


def calibrated(compiler, name, **values):
    """The exported C, with only isc_calibration.c edited."""
    build, tables, files = bundle(name)
    path = "firmware/src/isc_calibration.c"
    text = files[path]
    for key, value in values.items():
        text, count = re.subn(rf"\.{key} = [^,]+,", f".{key} = {float(value)}f,", text)
        assert count == 1
    return HostBuild(compiler, files | {path: text}, build, tables)


def on_the_tables(motor):
    speed, torque, g_f = np.random.default_rng(0).uniform(-1, 1, (3, 300))
    return Requests.of(motor, speed * motor.omega_e_max, 2.6 * torque, 0.5 * g_f**2)


def assert_optimal(host, motor):
    """Against the NLP, for a motor whose file has the limits in force."""
    requests = on_the_tables(motor)
    got, best = look_up(host.reference(), requests), nlp.solve(motor, requests)
    feasible = best.status != Status.INFEASIBLE
    assert np.sum(best.status == Status.DERATED) > 30
    assert np.mean(has_flag(got.flags, Flag.INFEASIBLE) != feasible) > 0.99
    errors = (Vec(got.i_d_ref, got.i_q_ref) - best.i_h).abs()[feasible]
    assert np.percentile(errors, 99) < 2e-3 * motor.i_max
    return got


@pytest.mark.parametrize(
    "motor", [PAPER, SALIENT, variant("paper", limits={"i_peak_max": 8, "p_segment_max": 15})]
)
@pytest.mark.parametrize("solve", [nlp.solve, solve_fast])
def test_a_request_may_carry_other_limits(motor, solve):
    other = replace(motor, i_max=6.0, p_res_limit=40.0)
    other = replace(other, i_peak_max=6.2, p_segment_max=9.0) if motor.i_peak_max else other
    requests = sample_requests(other, 200)[1]
    assert requests.limits == limits_of(other) != limits_of(motor)
    got, best = solve(motor, requests), nlp.solve(other, requests)
    assert got.status.tolist() == best.status.tolist()
    assert (got.i_h - best.i_h).abs()[best.status != Status.INFEASIBLE].max() < 1e-5


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("edit", [{"p_res_max": 30}, {"i_loss2": 30 / (1.5 * PAPER.r_s)}])
def test_a_lower_loss_limit_derates(name, edit, compiler):
    host, motor = calibrated(compiler, name, **edit), replace(BUILDS[name][0], p_res_limit=30.0)
    assert not has_flag(assert_optimal(host, motor).flags, Flag.OFF_TABLE).any()
    keys = {"mode": "torque", "omega_e": 1400, "torque": 3, "fault": [short(0.1)]}
    for stage in metrics(motor, host.controller(), duration=0.3, **keys).stages:
        assert (stage.derated, stage.p_res) == (True, approx(30, rel=0.01))


@pytest.mark.parametrize("name", KINDS)
def test_a_lower_loss_limit_lowers_the_speed_limit(name, compiler):
    motor, fault = replace(BUILDS[name][0], p_res_limit=8.0), Fault(0.24, 0.0161)
    law = calibrated(compiler, name, p_res_max=8).controller()
    keys = {"mode": "torque", "omega_e": 1000, "torque": 0.2, "fault": [short(0.1)]}
    found = metrics(motor, law, duration=0.4, **keys).final.omega_e_limit
    motor = replace(motor, u_dc=planned_u_dc(motor, motor.u_dc, found))
    assert speed_limit(BUILDS[name][0], fault) > motor.omega_e_max
    # On a salient rotor the firmware allows for the worst that the harmonics of L_f can add.
    assert (0.9 if motor.salient else 0.99) < found / speed_limit(motor, fault) < 1.01


@pytest.mark.parametrize("name", BUILDS)
@pytest.mark.parametrize("edit", [{"p_res_max": 200, "i_loss2": 200}, {"i_max": 2}])
def test_no_calibration_lets_the_current_pass_i_max(name, edit, compiler):
    motor, i_max = BUILDS[name][0], edit.get("i_max", PAPER.i_max)
    got = look_up(calibrated(compiler, name, **edit).reference(), on_the_tables(motor))
    currents = np.hypot(got.i_d_ref, got.i_q_ref)[~has_flag(got.flags, Flag.INFEASIBLE)]
    assert 0.98 * i_max < currents.max() < 1.004 * i_max


def test_a_limit_above_that_of_the_tables_takes_the_closed_form(compiler):
    host = calibrated(compiler, "low-limit", p_res_max=45, i_loss2=100)
    got = assert_optimal(host, replace(PAPER, p_res_limit=45.0))
    assert has_flag(got.flags, Flag.OFF_TABLE).all()


@pytest.mark.parametrize("name", KINDS)
def test_a_loss_limit_of_zero_gives_no_torque_and_no_nan(name, compiler):
    motor, generator = BUILDS[name][0], calibrated(compiler, name, p_res_max=0).reference()
    assert np.isfinite(list(vars(look_up(generator, on_the_tables(motor))).values())).all()
    got = look_up(generator, Requests.of(motor, [0, 500, -1000], 2.0, 0.0))
    assert np.hypot(got.i_d_ref, got.i_q_ref).max() < 2e-3 * motor.i_max
