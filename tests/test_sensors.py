"""Faults and errors of the current and position sensors."""

import numpy as np
import pytest
from loops import metrics, spin
from motors import MOTORS
from pytest import approx

PAPER, SMALL = MOTORS["paper"], MOTORS["small"]


def angle_error(run, omega_e):
    return np.angle(np.exp(1j * (run["theta_e"] - omega_e * run["t"])))


@pytest.mark.parametrize("sensors", [2, 3])
@pytest.mark.parametrize(
    ("keys", "gain", "offset"),
    [({"gain": -0.1}, 0.9 * 1.02, 0.08), ({"offset": 0.05}, 1.02, 0.48), ({"lost": True}, 0, 0)],
)
def test_a_current_sensor_fails_as_stated_until_the_next_fault(sensors, keys, gain, offset):
    off = {"current_sensors": sensors, "current_gain": [0, 0.02, 0], "current_offset": [0, 0.01, 0]}
    faults = [{"t": 0.01, "kind": "current_sensor", "phase": "b", **keys}]
    run = spin(PAPER, fault=[*faults, {"t": 0.02, "sigma": 0, "r_sc": 0}], imperfections=off)
    failed, true = np.arange(300) // 100 == 1, run["i_b_true"]
    assert run["i_b"] == approx(np.where(failed, gain * true + offset, 1.02 * true + 0.08))
    assert run["i_a"] == approx(run["i_a_true"])
    assert run["i_c"] == approx(run["i_c_true"] if sensors == 3 else -run["i_a"] - run["i_b"])


def test_a_lost_sensor_keeps_its_noise_and_hides_the_peak():
    fault = [{"kind": "current_sensor", "lost": True}]
    run = spin(PAPER, periods=2000, fault=fault, imperfections={"current_noise": 0.01})
    assert run["i_a"].std() == approx(0.08, rel=0.05)
    keys = {"mode": "torque", "torque": 0.5, "omega_e": 1000, "duration": 0.1, "fault": fault}
    final = metrics(PAPER, native=False, mitigation=False, **keys).final
    assert final.i_peak_true >= final.i_peak_true_settled > 1.2 * final.i_peak_settled


@pytest.mark.parametrize("pole_pairs", [None, 1, 2])
@pytest.mark.parametrize("direction", [1, -1])
def test_resolver_errors_have_their_textbook_harmonics(pole_pairs, direction):
    off = {"resolver_imbalance": 0.002, "resolver_quadrature": 0.003}
    off |= {"resolver_offset": [0.001, -0.002], "resolver_pole_pairs": pole_pairs}
    omega_e, ratio = direction * 3000, 4 / (pole_pairs or 4)
    run = spin(SMALL, periods=500, omega_e=omega_e, imperfections=off)
    angle = omega_e * run["t"] / ratio
    twice = 0.001 * np.sin(2 * angle) + 0.0015 * (1 - np.cos(2 * angle))
    once = 0.001 * np.cos(angle) + 0.002 * np.sin(angle)
    assert angle_error(run, omega_e) == approx(ratio * (twice + once), abs=ratio * 3e-5)


def test_an_encoder_counts_and_wobbles_once_a_revolution():
    run = spin(SMALL, omega_e=3000, imperfections={"encoder_counts": 1000})
    counts = run["theta_e"] / 4 * 1000 / (2 * np.pi)
    assert counts == approx(np.round(counts), abs=1e-6)
    assert np.abs(angle_error(run, 3000)).max() == approx(4 * np.pi / 1000, rel=0.02)
    run = spin(SMALL, periods=500, omega_e=3000, imperfections={"encoder_eccentricity": 0.005})
    assert angle_error(run, 3000) == approx(4 * 0.005 * np.sin(3000 / 4 * run["t"]), abs=1e-9)


@pytest.mark.parametrize(("key", "order"), [("filter", 1), ("pll", 2)])
def test_a_derived_speed_has_its_bandwidth_and_sees_the_angle_error(key, order):
    off = {f"speed_{key}_bandwidth": 200, "angle_offset": 0.3}
    run = spin(PAPER, omega_e=[[0.01, 500], [0.01, 600]], periods=600, imperfections=off)
    x = 200 * np.maximum(run["t"] - 0.01, 0)
    assert run["omega_e"] == approx(600 - 100 * np.exp(-x) * (1 + x) ** (order - 1), abs=1)
    run = spin(PAPER, omega_e=500, periods=1000, imperfections=off | {"angle_ripple": 0.02})
    ripple = 0.02 * 500 / np.hypot(1, 500 / 200) ** order
    assert np.ptp(run["omega_e"][-300:]) / 2 == approx(ripple, rel=0.01)
