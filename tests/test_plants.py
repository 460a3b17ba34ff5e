import numpy as np
import pytest
from loops import open_loop, short, trace
from motors import MOTORS, variant
from pytest import approx

from isc_opt._maths import Vec
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault

PAPER = MOTORS["paper"]
COMPARED = ("i_a", "i_b", "i_c", "i_f", "torque", "p_e", "p_res", "p_segment")


def spin(motor, u=(-0.1, 0.4), speed=0.7, periods=300, **keys):
    keys = {"duration": periods * motor.t_s, "omega_e": speed * motor.omega_scale, **keys}
    law = open_loop(u[0] * motor.u_max, u[1] * motor.u_max)
    return trace(motor, law, native=False, mode="torque", torque=0, **keys)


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
