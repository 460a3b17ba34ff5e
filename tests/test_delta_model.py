"""A delta's circuit against a netlist of coils, and its formulas against that circuit."""

from dataclasses import replace

import numpy as np
import pytest
from coil_network import CoilNetwork
from loops import short, spin
from motors import DELTA, MOTORS, in_delta, variant
from pytest import approx

import isc_opt
from isc_opt._maths import Vec
from isc_opt.control.calibration import calibrate
from isc_opt.control.interface import Bridge
from isc_opt.machine import fault as model
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.references.constraints import usage_of
from isc_opt.references.problem import Requests, Solutions
from isc_opt.references.stress import stress
from isc_opt.references.trajectories import top_torque

ROUND = {name: in_delta(MOTORS[name]) for name in ("paper", "drone", "one_coil")} | {"file": DELTA}
PAPER = ROUND["paper"]
SALIENT = in_delta(variant("drone", motor={"l_d": 12e-6, "l_q": 24e-6}))
LINES = ("i_a_true", "i_b_true", "i_c_true")
COMPARED = (*LINES, "i_f", "torque", "p_e", "p_res", "p_segment")


def assert_alike(run, other, signals, share):
    for signal in signals:
        scale = np.abs([other[name] for name in (LINES if signal in LINES else [signal])]).max()
        assert run[signal] == approx(other[signal], abs=share * scale), signal


@pytest.mark.parametrize("motor", [PAPER, SALIENT], ids=["round", "salient, parallel"])
@pytest.mark.parametrize(
    "fault",
    [
        short(0, 0.3, 0.01, "a"),
        short(0, 0.9, 0.0, "c"),
        {"kind": "connection", "phase": "b", "resistance": 0.3},
        {"kind": "open_phase", "phase": "c"},
        {"kind": "open_switch", "phase": "a", "switch": "upper"},
        {"kind": "open_switch", "phase": "b", "switch": "lower"},
    ],
    ids=["short", "bolted", "connection", "open", "upper", "lower"],
)
def test_circuit_follows_a_netlist_of_coils_in_each_state_of_the_bridge(motor, fault):
    motor, bridge = replace(motor, delay=0.0), [(30, Bridge.SHORT), (36, Bridge.OFF), (46, 0)]
    keys = {"bridge": bridge, "fault": [fault], "imperfections": {"emf_3": 0.15}}
    run = spin(motor, (-0.2, 0.7), periods=55, **keys)
    expected = dict(
        zip(COMPARED[:4], CoilNetwork(motor, fault, 0.15).currents(run).T, strict=False)
    )
    assert_alike(run, expected, COMPARED[: 3 + ("sigma" in fault)], 2e-3)


@pytest.mark.parametrize("name", ROUND)
@pytest.mark.parametrize(
    ("sigma", "r_sc", "phase", "speed"),
    [(0.24, 0.03, "a", 0.7), (1.0, 0.0, "b", -1.0), (1e-6, 0.0, "c", 0.5), (1e-4, 1.0, "b", 0.0)],
)
def test_circuit_and_discrete_model_agree(name, sigma, r_sc, phase, speed):
    motor = ROUND[name]
    faults = [
        short(20 * motor.t_s, sigma, r_sc * motor.r_s, phase),
        short(60 * motor.t_s, sigma, r_sc * motor.r_s / 2, phase),
        short(100 * motor.t_s, 0.0),
    ]
    keys = {"speed": speed, "fault": faults, "periods": 120}
    circuit, paper = (spin(motor, plant=plant, **keys) for plant in ("abc", "discrete"))
    assert np.abs(paper["i_f"]).max() > 0
    assert_alike(circuit, paper, COMPARED, 1e-6)


@pytest.mark.parametrize("plant", ["abc", "discrete"])
@pytest.mark.parametrize("motor", [PAPER, DELTA])
def test_a_growing_short_has_the_real_r_sc_at_each_moment(motor, plant):
    fault = short(0, 0.3, 3 * motor.r_s) | {"r_sc_end": 0.3 * motor.r_s, "ramp": 200 * motor.t_s}
    r_sc = 3 * motor.r_s * 0.1 ** ((np.arange(200) + 0.5) / 200)
    steps = [short(k * motor.t_s, 0.3, value) for k, value in enumerate(r_sc)]
    grown, stepped = (spin(motor, periods=200, fault=f, plant=plant) for f in ([fault], steps))
    assert_alike(grown, stepped, ("i_f", "p_res"), 2e-3)


@pytest.mark.parametrize("star", [MOTORS["drone"], replace(SALIENT, connection="star")])
def test_a_healthy_delta_is_its_equivalent_star_at_the_terminals(star):
    off = {"emf_5": 0.05, "emf_7": -0.03}
    runs = [spin(motor, periods=100, imperfections=off) for motor in (in_delta(star), star)]
    assert_alike(*runs, (*LINES, "torque", "p_res"), 1e-9)


def test_third_harmonic_circulates_unseen_and_outlasts_a_change_of_the_circuit():
    omega_e = 2 * np.pi / (100 * PAPER.t_s)
    keys = {"periods": 600, "omega_e": omega_e, "fault": [short(550 * PAPER.t_s, 1e-9, 1.0)]}
    run, plain = (spin(PAPER, imperfections={"emf_3": size}, **keys) for size in (0.2, 0.0))
    assert_alike(run, plain, LINES, 1e-9)
    i_0 = 0.2 * omega_e * PAPER.lambda_pm / np.hypot(PAPER.r_s, 3 * omega_e * PAPER.l_0)
    added = {name: np.mean((run[name] - plain[name])[-100:]) for name in ("p_res", "torque")}
    assert added["p_res"] == approx(1.5 * PAPER.r_s * i_0**2, rel=1e-5)
    assert -added["torque"] * omega_e / PAPER.pole_pairs == approx(added["p_res"], rel=1e-5)


@pytest.mark.parametrize("motor", [*ROUND.values(), SALIENT, replace(SALIENT, n_s=1)])
@pytest.mark.parametrize("phase", ["a", "c"])
def test_steady_formulas_give_the_circuits_currents_and_losses(motor, phase):
    omega_e = 0.6 * motor.omega_scale
    motor = replace(
        motor, t_s=2 * np.pi / (400 * omega_e), delay=0.0, i_peak_max=1, p_segment_max=1
    )
    fault = Fault(0.4, 0.1 * motor.r_s, phase)
    periods = 400 + round(12 * max(motor.l_q, motor.l_d) / motor.r_s / motor.t_s)
    steps = [short(0, fault.sigma, fault.r_sc, phase)]
    run = spin(motor, (-0.3, 0.6), periods=periods, omega_e=omega_e, fault=steps)
    mean = {name: values[-400:].mean() for name, values in run.items()}
    peak = {name: np.abs(values[-400:]).max() for name, values in run.items()}
    shaft = mean["torque"] * omega_e / motor.pole_pairs
    assert mean["p_e"] - shaft == approx(mean["p_res"], rel=1e-3)

    u = Vec(-0.3, 0.6) * motor.u_max * Vec.unit(-np.pi / 400)
    impedance = [[motor.r_s, -omega_e * motor.l_q], [omega_e * motor.l_d, motor.r_s]]
    i_h = Vec(*np.linalg.solve(impedance, [[u.re], [u.im - omega_e * motor.lambda_pm]]))
    requests = Requests.of(motor, omega_e, 0.0, fault)
    usage = usage_of(motor, requests, i_h)
    load = stress(motor, requests, Solutions.of(motor, requests.limits, np.zeros(1), i_h, usage))
    assert load.i_peak[0] == approx(max(peak[name] for name in LINES), rel=5e-3)
    assert load.p_segment[0] == approx(mean["p_segment"], rel=2e-3)
    if not (motor.salient and motor.n_s > 1):  # else the constraints are only a bound
        assert np.sqrt(usage["peak"]) == approx(load.i_peak, rel=1e-3)
        assert usage["segment"] == approx(load.p_segment, rel=1e-3)
        assert usage["loss"][0] * motor.p_res_max == approx(mean["p_res"], rel=2e-3)
        assert steady.p_res(motor, fault, i_h, omega_e) == approx(mean["p_res"], rel=2e-3)
        assert steady.segment_loss(motor, fault, i_h, omega_e) == approx(load.p_segment, rel=1e-6)
        assert steady.fault_current(motor, fault, u.abs(), omega_e) == approx(peak["i_f"], rel=2e-3)


@pytest.mark.parametrize("name", ROUND)
@pytest.mark.parametrize("place", range(3))
def test_theta_f_and_the_axis_are_those_that_the_terminals_show(name, place):
    motor, phase = ROUND[name], "abc"[place]
    fault = Fault(0.3, 0.05 * motor.r_s, phase)
    steps = [short(0, fault.sigma, fault.r_sc, phase)]
    run, healthy = (spin(motor, periods=80, fault=given) for given in (steps, []))
    a, b, c = (run[line] - healthy[line] for line in LINES)
    axis = model.winding_axes(motor)[place]
    added = Vec(a, (b - c) / np.sqrt(3)) * axis.conj()
    assert np.abs(added.im).max() < 1e-9 * np.abs(added.re).max()
    u = Vec(run["u_alpha"], run["u_beta"]).dot(axis)
    theta = np.linalg.lstsq(np.column_stack([added.re, u])[2:-1], added.re[3:])[0]
    assert theta == approx(model.theta_f(motor, fault), abs=1e-8)

    sigma_hat = model.severity(motor, fault)
    assert theta == approx(model.theta_f(motor, Fault(sigma_hat)), abs=1e-8)
    counts = motor.n_p, motor.n_s
    assert model.severity_from_theta(*theta, motor.r_s, *counts, "delta") == approx(sigma_hat)
    g_f = model.g_f_from_theta(*theta, 900, motor.r_s, motor.l_eq, motor.t_s)
    assert g_f == approx(model.g_f(motor, fault, 900))


def test_trajectories_give_the_real_fault_current():
    fault, omega_e = Fault(0.24, 0.05), np.array([1000.0])
    top = top_torque(PAPER, fault, omega_e, "isc-aware")
    u = steady.voltage(PAPER, Vec(top["i_d_h"], top["i_q_h"]), omega_e).abs()
    assert top["i_f"] == approx(steady.fault_current(PAPER, fault, u, omega_e), rel=1e-3)


@pytest.mark.parametrize("motor", [DELTA, replace(SALIENT, n_s=1, n_p=1)])
def test_a_dead_short_between_two_lines_stays_finite(motor):
    assert 1 / model.fault_loop(motor, Fault(1.0)).conductance == approx(0.01 * motor.r_s)
    assert 1 / model.fault_loop(motor, Fault(0.98)).conductance == approx(0.02 * motor.r_s)
    assert np.isfinite(model.g_f_asymptotes(motor, Fault(0.5), 900.0)).all()
    best = isc_opt.operating_point(motor, omega_e=300, torque=0.1, sigma=1, r_sc=0)
    assert np.isfinite([best.g_f, best.i_peak, best.p_segment, best.p_res]).all()
    assert best.p_segment < best.p_res <= 1.0001 * motor.p_res_max
    for switched in (False, True):
        keys = {"fault": [short(0, 1.0, 0.0)], "imperfections": {"switched_pwm": switched}}
        run = spin(motor, periods=60, bridge=[(40, Bridge.OFF)], **keys)
        assert np.abs(run["i_f"]).max() <= motor.u_dc / (0.03 * motor.r_s)


def test_one_coil_in_a_branch_keeps_the_stars_loop_gain_and_table_range():
    star, hardest = replace(DELTA, connection="star"), Fault(model.largest_sigma(DELTA))
    assert model.theta_f(DELTA, hardest)[1] == approx(model.theta_f(star, Fault(1.0))[1])
    assert calibrate(DELTA).current_rate == approx(calibrate(star).current_rate)
    assert model.largest_g_f(DELTA, 4000.0) == approx(model.largest_g_f(star, 4000.0))
    assert (model.largest_sigma(star), model.largest_sigma(PAPER)) == (1, 1)
