import numpy as np
import pytest
from loops import metrics, short, steps, trace
from many_drives import random_motor
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt._maths import PHASE_AXES, Vec
from isc_opt.blocks.records import initial
from isc_opt.blocks.schedule import ROUND, Schedule
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import calibrate
from isc_opt.control.estimation.kalman import filter_currents, find_gains
from isc_opt.control.interface import Flag, has_flag
from isc_opt.control.law import controller
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Currents, Gains, Interval, Residual, Winding
from isc_opt.control.records.fast import Applied, Measurement
from isc_opt.control.tuning import Tuning
from isc_opt.machine import fault as model
from isc_opt.references.tables import build_tables

PAPER = MOTORS["paper"]


@pytest.mark.parametrize("delay", [0.0, 0.3, 0.5, 1.0])
@pytest.mark.parametrize("omega_e", [0.0, 1200.0, -1200.0])
def test_torque_step_is_quick_and_decoupled(delay, omega_e):
    motor = variant("paper", drive={"delay": delay})
    keys = {"mode": "torque", "omega_e": omega_e, "torque": steps((0, 0), (0.01, 0.5))}
    run = trace(motor, native=False, duration=0.02, **keys)
    assert run["torque"][130:] == approx(0.5, rel=0.005)
    assert run["torque"].max() < 0.505
    assert np.abs(run["i_d_h"][50:]).max() < 0.005 * motor.i_max


@pytest.mark.parametrize("name", ["paper", "drone", "industrial"])
@pytest.mark.parametrize("direction", [1, -1])
def test_field_weakening_outlasts_a_torque_release_at_top_speed(name, direction):
    motor = MOTORS[name]
    omega_e, rated = direction * motor.omega_e_max, motor.torque_rated
    torque = steps((0, rated), (0.1, 0), (0.2, -rated))
    run = trace(motor, duration=0.3, mode="torque", omega_e=omega_e, torque=torque)
    running = run["t"] > 0.05
    assert np.hypot(run["i_d_h"], run["i_q_h"])[running].max() < 1.05 * motor.i_max
    assert np.hypot(run["u_alpha"], run["u_beta"]).max() <= motor.u_max * (1 + 1e-9)
    released = round(0.19 / motor.t_s)
    assert run["torque"][released] == approx(0, abs=0.005 * rated)
    assert run["i_d_h"][released] < -0.02 * motor.i_max
    assert has_flag(run["flags"], Flag.FIELD_WEAKENING)[released]


def test_field_weakening_corrects_a_wrong_flux_and_stops_at_mtpv():
    keys = {"duration": 0.3, "mode": "torque", "omega_e": 4000, "torque": 3}
    final = metrics(PAPER, imperfections={"lambda_pm": 0.05, "l_eq": 0.1}, **keys).final
    real = variant("paper", motor={"lambda_pm": 9.05e-3 * 1.05, "l_eq": 1.68e-3 * 1.1})
    best = isc_opt.operating_point(real, omega_e=4000, torque=3)
    assert 0.97 * best.torque < final.torque < best.torque
    assert final.i_d_h == approx(best.i_d, abs=0.05 * PAPER.i_max)


@pytest.mark.parametrize("target", [1500, 3800, -3000])
@pytest.mark.parametrize("faults", [[], [short(0.05)]])
def test_no_limit_winds_up_the_speed_loop(target, faults):
    omega_e = steps((0, 600), (0.1, target))
    run = trace(PAPER, duration=0.5, omega_e=omega_e, load=0.3, fault=faults)
    assert has_flag(run["flags"], Flag.DERATED).sum() > 100
    assert (run["omega_e"] / target).max() < 1.002
    assert run["omega_e"][-1] == approx(target, rel=1e-5)


def test_overload_slows_the_drive_onto_the_loss_limit():
    final = metrics(PAPER, duration=4, omega_e=2000, load=1.8, fault=[short(0.1)]).final
    assert final.derated
    assert 1400 < final.omega_e < 1800
    assert final.p_res == approx(PAPER.p_res_max, rel=0.005)


def test_mitigation_waits_for_the_covariance_and_starts_without_a_bump():
    keys = {"duration": 0.2, "mode": "torque", "omega_e": 1400, "torque": 1, "fault": [short(0.1)]}
    strict = variant("paper", diagnostics={"xi": 0.004})
    on, off = trace(strict, **keys), trace(strict, mitigation=False, **keys)
    located, start = (
        np.argmax(on["fault_phase"] > 0),
        np.argmax(has_flag(on["flags"], Flag.MITIGATING)),
    )
    assert located < start
    assert on["trace_p"][located + 1 : start].max() > 0.004 >= on["trace_p"][start - 1]
    assert np.abs(on["torque"][start:] - 1).max() <= np.abs(off["torque"][start:] - 1).max()
    # The reference moves once in a slow task, so its slope is taken over one.
    assert np.abs(np.diff(on["i_d_ref"][::ROUND])).max() < 0.005 * ROUND * PAPER.i_max
    assert not has_flag(off["flags"], Flag.MITIGATING).any()
    assert off["fault_phase"][-1] == 1 and off["i_d_ref"][-1] == 0


@pytest.mark.parametrize("plant", ["abc", "discrete"])
@pytest.mark.parametrize(("sigma", "r_sc", "phase"), [(0.24, 0.0161, "b"), (1.0, 0.0, "c")])
def test_theta_f_and_severity_are_identified(plant, sigma, r_sc, phase):
    keys = {"omega_e": -1400, "load": 0.5, "fault": [short(0.1, sigma, r_sc, phase)]}
    run, fault = trace(PAPER, duration=0.3, plant=plant, **keys), model.Fault(sigma, r_sc)
    assert run["fault_phase"][-1] == 1 + model.PHASES.index(phase)
    assert (run["theta_f_1"][-1], run["theta_f_2"][-1]) == approx(
        model.theta_f(PAPER, fault), rel=0.01
    )
    assert run["sigma_hat"][-1] == approx(model.severity(PAPER, fault), rel=0.01)


@pytest.mark.parametrize("faults", [[], [short(0.05)]])
def test_winding_estimates_converge_and_do_not_absorb_a_short(faults):
    torque = steps(*((0.15 * k, level) for k, level in enumerate([1, -1, 0.3, 1.6, -0.5, 1.2])))
    keys = {"mode": "torque", "omega_e": [[0, 1200], [0.5, 1200], [0.9, 2600]], "torque": torque}
    run = trace(PAPER, duration=1, imperfections={"r_s": 0.3, "l_eq": -0.15}, fault=faults, **keys)
    assert run["r_s"][-1] == approx(1.3 * PAPER.r_s, rel=0.03)
    assert run["l_eq"][-1] == approx(0.85 * PAPER.l_eq, rel=0.01)


def test_kalman_filter_equals_the_dense_three_state_one():
    random, cal, axis = np.random.default_rng(0), calibrate(PAPER), PHASE_AXES[1]
    fault, measurement = initial(Diagnosis), initial(Measurement)
    fault.theta_1, fault.theta_2, fault.x_variance = 0.7, 0.02, 0.05
    fault.kind, fault.axis, measurement.good_steps = 1, axis, 3
    ours, x, p = initial(Currents), np.zeros(3), np.zeros((3, 3))
    a = np.diag([cal.decay, cal.decay, 0.7])
    b = np.array([[cal.gain, 0], [0, cal.gain], [0.02 * axis.re, 0.02 * axis.im]])
    c = np.array([[1, 0, axis.re], [0, 1, axis.im]])
    q = np.diag([cal.model_variance, cal.model_variance, (1 - 0.7**2) * 0.05])
    driven = np.array([axis.re, axis.im, 0.02 / cal.gain])  # by an error in the voltage
    q += cal.model_variance * (np.outer(driven, driven) * [[0, 0, 1], [0, 0, 1], [1, 1, 1]])
    tune, schedule, winding = initial(Tuning), initial(Schedule), initial(Winding)
    schedule.ready, gains = 1, [initial(Gains)]
    rest = initial(Interval), initial(Residual), winding, measurement, schedule, tune
    model = fault, Applied(Vec(0, 0), True), winding, cal, Build(PAPER)
    for u, y in random.normal(size=(30, 2, 2)):
        measurement.i = Vec(*y)
        gains.append(find_gains(gains[-1], *model, Task([], 1)))
        ours = filter_currents(ours, gains[-1], fault, Applied(Vec(*u), True), *rest)
        x, p = a @ x + b @ u, a @ p @ a.T + q
        gain = p @ c.T @ np.linalg.inv(c @ p @ c.T + cal.current_variance * np.eye(2))
        x, p = x + gain @ (y - c @ x), p - gain @ c @ p
        assert [ours.i_h.re, ours.i_h.im, ours.x, gains[-1].trace] == approx([*x, np.trace(p)])
    assert find_gains(gains[0], *model, Task([], ROUND)) == gains[ROUND]


def test_compiled_and_interpreted_runs_are_the_same(compiler):
    law = controller(Build(PAPER, tables=build_tables(PAPER)))
    keys = {"duration": 0.15, "omega_e": 2000, "load": 1, "fault": [short(0.08)]}
    fast, slow = (trace(PAPER, law, native, **keys) for native in (True, False))
    assert slow["fault_phase"][-1] == 1
    for name in ("i_a", "torque", "g_f"):
        assert fast[name] == approx(slow[name], abs=1e-9)


@pytest.mark.parametrize("onset", np.linspace(0, 1, 6))
def test_estimates_stay_put_through_a_violent_onset_in_field_weakening(onset):
    motor = random_motor(101)
    omega_e = -1.51 * motor.omega_scale
    fault = [short(0.26 + onset * 3 / abs(omega_e), r_sc=0)]
    run = trace(motor, duration=0.6, mode="torque", omega_e=omega_e, torque=0, fault=fault)
    assert (run["r_s"][-1], run["l_eq"][-1]) == approx((motor.r_s, motor.l_eq), rel=0.02)


@pytest.mark.parametrize("phase", "abc")
def test_the_right_phase_is_named_when_the_coil_count_is_not_known(phase):
    real = variant("traction", motor={"n_p": 1, "n_s": 8})
    law = controller(Build(variant("traction", motor={"n_p": 1, "n_s": 1})))
    keys = {"mode": "torque", "omega_e": 2500, "torque": 40, "fault": [short(0.1, 1.0, 0, phase)]}
    final = metrics(real, law, duration=0.3, **keys).final
    assert final.time_to_locate < 0.02 and not final.false_verdict
