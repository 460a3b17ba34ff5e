import numpy as np
import pytest
from loops import short, spin, trace
from motors import MOTORS, variant
from pytest import approx

from isc_opt._maths import Vec
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE

PAPER = MOTORS["paper"]
COMPARED = ("i_a", "i_b", "i_c", "i_f", "torque", "p_e", "p_res", "p_segment")


@pytest.mark.parametrize("name", ["paper", "drone", "traction", "one_coil"])
@pytest.mark.parametrize(
    ("sigma", "r_sc", "phase", "speed"),
    [(0.24, 0.03, "a", 0.7), (1.0, 0.0, "b", -1.0), (1e-6, 0.0, "c", 0.5), (1e-4, 1.0, "b", 0.0)],
)
def test_circuit_and_discrete_model_agree(name, sigma, r_sc, phase, speed):
    motor = MOTORS[name]
    faults = [
        short(50 * motor.t_s, sigma, r_sc * motor.r_s, phase),
        short(150 * motor.t_s, sigma, r_sc * motor.r_s / 2, phase),
        short(250 * motor.t_s, 0.0),
    ]
    circuit, paper = (spin(motor, speed=speed, fault=faults, plant=p) for p in ("abc", "discrete"))
    assert np.abs(paper["i_f"]).max() > 0
    for signal in COMPARED:
        assert circuit[signal] == approx(paper[signal], abs=1e-6 * np.abs(paper[signal]).max())


@pytest.mark.parametrize("sigma", [1e-9, 1e-14, 1e-60, 1e-200])
@pytest.mark.parametrize("r_sc", [0.0, 0.5])
def test_circuit_becomes_the_healthy_one_as_sigma_vanishes(sigma, r_sc):
    healthy, faulty = spin(MOTORS["drone"]), spin(MOTORS["drone"], fault=[short(1e-3, sigma, r_sc)])
    for signal in ("i_a", "torque", "p_res"):
        assert faulty[signal] == approx(healthy[signal], abs=1e-6 * np.abs(healthy[signal]).max())


@pytest.mark.parametrize("delay", [0.0, 0.5, 1.0])
def test_steady_circuit_balances_its_power_and_matches_the_phasor_losses(delay):
    motor, omega_e = variant("paper", drive={"delay": delay}), 2 * np.pi / (50 * PAPER.t_s)
    run = spin(motor, periods=1000, omega_e=omega_e, fault=[short(0, phase="b")])
    mean = {name: values[-100:].mean() for name, values in run.items()}
    assert mean["p_e"] == approx(mean["p_res"] + mean["torque"] * omega_e / 21, rel=1e-5)
    # The fundamental of a held voltage lags by the delay and half a period.
    lag = Vec.unit(-(delay + 0.5) * omega_e * motor.t_s) * np.sinc(1 / 50)
    u = Vec(-0.1, 0.4) * motor.u_max * lag
    i_h = (u - Vec(0.0, omega_e * motor.lambda_pm)) / Vec(motor.r_s, omega_e * motor.l_eq)
    fault = Fault(0.24, 0.0161)
    assert mean["torque"] == approx(motor.k_t * i_h.im, rel=1e-4)
    assert mean["p_res"] == approx(steady.p_res(motor, fault, i_h, omega_e), rel=2e-3)
    assert mean["p_segment"] == approx(steady.segment_loss(motor, fault, i_h, omega_e), rel=1e-3)


def test_shaft_obeys_newton():
    run = trace(PAPER, duration=0.02, omega_e=[[0, 500], [0, 1500]], load=0.7)
    impulse = np.sum(run["torque"][:-1] - 0.7) * PAPER.t_s
    assert run["omega_e"][-1] - 500 == approx(impulse * 21 / 1e-3)
    assert run["omega_e"][-1] > 900


def test_inverter_cannot_exceed_its_link():
    run = spin(PAPER, u=(0.0, 50.0))
    assert np.hypot(run["u_alpha"], run["u_beta"]).max() == approx(2 / 3 * PAPER.u_dc)


@pytest.mark.parametrize("delay", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("switched", [False, True])
def test_energy_balance_closes_with_every_imperfection(delay, switched):
    motor = variant("paper", drive={"delay": delay})
    off = dict(NON_IDEAL_DRIVE) | {"switched_pwm": switched, "friction": 0.05, "iron_loss": 0.08}
    off |= {"emf_3": 0.1, "emf_5": 0.04, "emf_7": -0.02, "link_sag": 0.1, "r_s_drift": 0.3}
    off |= {"angle_offset": 0.03, "angle_ripple": 0.01, "current_step": 0.001}
    keys = {"omega_e": [[0, 900], [0.3, 1500]], "load": 0.8, "fault": [short(0.1, phase="c")]}
    run = trace(motor, native=False, duration=0.3, imperfections=off, **keys)
    omega_m = run["omega_e"] / motor.pole_pairs
    energy = {name: run[name][:-1].sum() * motor.t_s for name in ("p_e", "p_res", "p_drag")}
    work = 0.8 * np.trapezoid(omega_m, dx=motor.t_s)
    kinetic = 0.5 * motor.inertia * (omega_m[-1] ** 2 - omega_m[0] ** 2)
    magnetic = 0.75 * 0.92 * motor.l_eq * (run["i_d_h"][-1] ** 2 + run["i_q_h"][-1] ** 2)
    assert energy["p_drag"] > 0.05 * energy["p_e"]
    spent = energy["p_res"] + energy["p_drag"] + work + kinetic + magnetic
    assert spent == approx(energy["p_e"], rel=1e-3)


def test_switching_adds_ripple_loss_to_the_averaged_currents():
    motor = variant("paper", motor={"l_eq": 0.4e-3})
    averaged, switched = (spin(motor, imperfections={"switched_pwm": on}) for on in (False, True))
    assert switched["i_a"] == approx(averaged["i_a"], abs=0.002 * np.abs(averaged["i_a"]).max())
    assert 0 < np.mean(switched["p_res"] - averaged["p_res"]) < 0.02 * averaged["p_res"].mean()


def test_harmonic_currents_follow_the_winding_impedance():
    omega_e = 2 * np.pi / (100 * PAPER.t_s)
    off = {"emf_3": 0.2, "emf_5": 0.05, "emf_7": 0.03}
    run = spin(PAPER, u=(0, 0), periods=600, omega_e=omega_e, imperfections=off)
    found = np.abs(np.fft.rfft(run["i_a"][-100:]))[[3, 5, 7]] / 50
    impedance = np.hypot(PAPER.r_s, np.array([5, 7]) * omega_e * PAPER.l_eq)
    assert found == approx(
        [0, *(omega_e * PAPER.lambda_pm * np.array([0.05, 0.03]) / impedance)], abs=1e-6
    )


def test_sensors_link_and_heat_are_as_stated():
    off = {"current_step": 0.01, "angle_offset": 0.1, "angle_ripple": 0.02, "angle_ripple_order": 2}
    run = spin(PAPER, omega_e=500, imperfections=off)
    assert run["i_a"] / 0.08 == approx(np.round(run["i_a"] / 0.08))
    true_angle = 500 * run["t"]
    assert np.unwrap(run["theta_e"]) == approx(true_angle + 0.1 + 0.02 * np.sin(2 * true_angle))
    off = {"link_sag": 0.2, "r_s_drift": 0.5, "dead_time": 0.01}
    run = spin(PAPER, u=(0.1, 0), periods=20_000, omega_e=0, imperfections=off)
    u_dc, rated_power = run["u_dc"][-1], 1.5 * PAPER.u_max * PAPER.i_max
    assert u_dc == approx(60 * (1 - 0.2 * run["p_e"][-1] / rated_power), rel=1e-4)
    assert run["i_a"][-1] == approx(
        (0.1 * PAPER.u_max - 4 / 3 * 0.01 * u_dc) / (1.5 * 0.63), rel=5e-3
    )
