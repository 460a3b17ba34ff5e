"""The firmware's temperatures, and its limits that follow them, on the compiled C."""

import ctypes
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from loops import INPUTS, OUTPUTS, metrics, short, trace
from motors import variant
from pytest import approx

import isc_opt
from isc_opt._maths import Vec
from isc_opt._native import evaluate
from isc_opt.blocks.records import initial
from isc_opt.control.build import Build
from isc_opt.control.calibration import planned_u_dc, with_margins
from isc_opt.control.interface import Flag, has_flag
from isc_opt.control.thermal.limits import Allowance, lift_loss_limit
from isc_opt.export.host import exported_controller
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.references.limits import limits_of
from isc_opt.references.problem import Requests
from isc_opt.references.solvers.choice import solve_fast
from isc_opt.simulation.heating import as_in_the_file
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE

pytestmark = pytest.mark.usefixtures("compiler")
QUICK = {"r_th": 1.9, "c_th": 1, "tau_hot": 0.3, "t_coolant": 40, "t_max": 155}
MOTOR = variant("paper", motor={"turns": 25}, thermal=QUICK)
LIMITED = replace(MOTOR, i_peak_max=8.0, p_segment_max=12.0)
SLOW = variant("paper", thermal=QUICK | {"c_th": 5e4, "tau_hot": 1e4})
ONE_TURN = short(0.1, 0.04, 0.0, "b")
DYNAMOMETER = {"mode": "torque", "omega_e": 1300, "torque": 1.5, "fault": [ONE_TURN], "duration": 7}


def drive(motor=MOTOR, strategy="isc-aware", by=trace, **keys):
    law = exported_controller(motor, strategy)
    return by(motor, law, **{"imperfections": NON_IDEAL_DRIVE} | keys)


def settles_near_t_max(run):
    return run["t_hot_spot_true"].max() < 165 and run["t_hot_spot_true"][-1] > 130


def means(values):
    return values[: len(values) // 500 * 500].reshape(-1, 500).mean(axis=1)


@pytest.fixture(scope="module")
def derated(compiler):
    return drive(**DYNAMOMETER)


@pytest.mark.heavy
def test_the_torque_holds_while_cold_then_i_d_is_spent_and_then_it_derates(derated):
    torque, i_d, hot = (means(derated[name]) for name in ("torque", "i_d_ref", "t_hot_spot_true"))
    assert settles_near_t_max(derated)
    assert np.abs(derated["t_hot_spot"] - derated["t_hot_spot_true"]).max() < 8
    assert torque[hot < 110][1:] == approx(torque[1], rel=0.01)
    assert i_d[np.flatnonzero(torque > 0.99 * torque[1])[-1]] < i_d[4] - 1
    assert np.abs(np.diff(torque[2:])).max() < 0.06 * MOTOR.torque_rated
    assert not has_flag(derated["flags"][:3000], Flag.HEAT_LIMITED).any()
    assert has_flag(derated["flags"][-3000:], Flag.HEAT_LIMITED).all()


@pytest.mark.heavy
def test_ripple_holds_far_more_torque_at_the_same_temperature():
    keys = {"omega_e": 2000, "torque": 2.3, "fault": [short(0.3, 0.08, 0.0)], "duration": 8}
    motor = variant("paper", motor={"turns": 25}, thermal=QUICK | {"c_th": 1.2, "tau_hot": 1})
    runs = [drive(replace(motor, torque_ripple_max=x), mode="torque", **keys) for x in (None, 2.3)]
    balanced, rippling = (run["torque"][-5000:].mean() for run in runs)
    assert rippling > 1.7 * balanced > 0 and all(map(settles_near_t_max, runs))
    assert has_flag(runs[1]["flags"][4000:], Flag.MITIGATING).all()


def test_it_settles_at_the_most_torque_for_its_temperature(derated):
    real = replace(MOTOR, r_s=1.2 * MOTOR.r_s, lambda_pm=0.96 * MOTOR.lambda_pm)
    real = replace(real, **{key: 0.92 * getattr(MOTOR, key) for key in ("l_d", "l_q", "l_0")})
    i_h = Vec(*np.meshgrid(np.linspace(-8, 0, 400), np.linspace(0, 8, 800)))
    ratio = MOTOR.thermal.r_s_ratio(derated["t_winding_true"][-1])
    heat = MOTOR.thermal.settled(steady.heat_losses(real, Fault(0.04), i_h, 1300, ratio))
    best = real.k_t * i_h.im[heat.t_hot_spot <= derated["t_hot_spot_true"][-1]].max()
    assert derated["torque"][-2000:].mean() == approx(best, rel=0.03)


def test_with_no_mitigation_it_only_says_how_long_is_left():
    run = drive(**DYNAMOMETER | {"mitigation": False, "duration": 1.5})
    reached = run["t"][np.argmax(run["t_hot_spot_true"] > 155)]
    assert run["t_hot_spot_true"][-1] > 175
    assert run["t_hot_spot"][-1] == approx(run["t_hot_spot_true"][-1], abs=8)
    assert run["time_to_limit"][round((reached - 0.3) / MOTOR.t_s)] == approx(0.3, rel=0.25)
    assert run["time_to_limit"][-1] == 0
    assert not has_flag(run["flags"][10:], Flag.DERATED | Flag.HEAT_LIMITED).any()


def test_a_cold_motor_may_pass_the_default_loss_limit_but_not_the_users():
    keys = {"mode": "torque", "omega_e": 1400, "torque": 2.1, "fault": [short(0)], "duration": 0.15}
    cold, fixed = (
        drive(by=metrics, imperfections={}, thermal=thermal, **keys).final
        for thermal in ({}, as_in_the_file(MOTOR))
    )
    assert cold.p_res > 1.1 * MOTOR.p_res_max and cold.torque > 1.03 * fixed.torque
    assert fixed.p_res == approx(MOTOR.p_res_max, rel=0.01)
    given, active = replace(MOTOR, p_res_limit=MOTOR.p_res_rated), initial(Allowance)
    active.active = 1.0
    assert lift_loss_limit(limits_of(given), active, Build(given)) == limits_of(given)
    lowered = replace(limits_of(MOTOR), p_res_max=30.0)
    assert lift_loss_limit(lowered, active, Build(MOTOR)).p_res_max == 30


@pytest.mark.parametrize(("omega_e", "load"), [(2500, 0.8), (-2500, 1.1)])
def test_a_speed_loop_slows_down_and_keeps_its_load(omega_e, load):
    run = drive(omega_e=omega_e, load=load, fault=[short(0.1, 0.12, 0.0)], duration=6)
    assert settles_near_t_max(run)
    assert 0.2 < run["omega_e"][-1] / omega_e < 0.8
    assert means(run["torque"][-5000:]) == approx(load, abs=0.03 * MOTOR.torque_rated)
    assert has_flag(run["flags"][-1:], Flag.HEAT_LIMITED).all()


def test_a_bolted_short_leaves_the_torque_at_rest():
    keys = DYNAMOMETER | {"omega_e": [[0.3, 1300], [0.5, 0]], "duration": 5, "torque": 2.2}
    run = drive(**keys)
    assert settles_near_t_max(run)
    i_continuous = math.sqrt(108 / 1.9 / (1.5 * 1.2 * 0.63 * 1.5))  # at 148 degrees Celsius
    assert means(run["torque"][-5000:]) == approx(0.96 * MOTOR.k_t * i_continuous, rel=0.04)


def test_sensors_make_up_for_a_wrong_model():
    keys = DYNAMOMETER | {"fault": [], "duration": 6}
    wrong = {"r_th": 0.5, "t_coolant": 70}
    blind, told, coolant = (
        drive(by=metrics, thermal=thermal, **keys).final.thermal
        for thermal in (
            wrong,
            wrong | {"winding_sensor": True, "sensor_lag": 0.1},
            {"t_coolant": 70, "coolant_sensor": True},
        )
    )
    assert blind.t_hot_spot_peak > 175 and blind.time_to_t_max < 6
    for heat in (told, coolant):
        assert 135 < heat.t_hot_spot_true <= heat.t_hot_spot_peak < 160


class Firmware:
    """The compiled C at rest, with no current."""

    def __init__(self, motor=MOTOR, strategy="isc-aware"):
        self.law = exported_controller(motor, strategy)
        self.library, self.state = ctypes.CDLL(str(self.law.library)), self.law.state.copy()

    def step(self, count, **keys):
        given = [({"u_dc": 60, "mitigation_enabled": 1} | keys).get(name, 0) for name in INPUTS]
        steps = self.law.step.mapaccum("steps", min(count, 2000), {"base": -1})
        for _ in range(max(count // 2000, 1)):
            inputs = np.tile(given, (min(count, 2000), 1))
            states, outputs = evaluate(steps, self.state, inputs, np.zeros(0))
            self.state = states[-1].copy()
        return dict(zip(OUTPUTS, outputs[-1], strict=True))

    def cycle_the_power(self):
        memory = ctypes.create_string_buffer(256)
        self.library.isc_save(ctypes.c_void_p(self.state.ctypes.data), memory)
        self.state = self.law.state.copy()
        assert self.library.isc_restore(ctypes.c_void_p(self.state.ctypes.data), memory) == 1


@pytest.mark.parametrize(
    ("time_off", "left"), [(0, 1), (1.9, 1 / math.e), (math.nan, 1), (1e30, 0)]
)
def test_the_temperature_outlasts_a_power_cycle(time_off, left):
    firmware = Firmware()
    firmware.step(1, t_winding_measured=140, has_t_winding=1)
    assert firmware.step(8)["t_winding"] == 140
    firmware.cycle_the_power()
    firmware.step(1, time_off=time_off)
    assert firmware.step(8)["t_winding"] == approx(40 + 100 * left, abs=0.1)


@pytest.mark.parametrize("reading", [math.nan, math.inf, -273, 900])
def test_a_bad_temperature_is_flagged_and_left_out(reading):
    for place in ("winding", "coolant"):
        said = Firmware().step(40, **{f"t_{place}_measured": reading, f"has_t_{place}": 1})
        assert said["t_hot_spot"] == approx(40) and int(said["flags"]) & Flag.BAD_TEMPERATURE
    assert not int(Firmware().step(40, t_winding_measured=reading)["flags"]) & Flag.BAD_TEMPERATURE


@pytest.mark.heavy
def test_float32_follows_a_time_constant_of_a_day():
    firmware = Firmware(SLOW, "mtpa")
    firmware.step(1, t_winding_measured=140, has_t_winding=1)
    fall = 140 - firmware.step(100_000)["t_winding"]
    assert np.float32(100) - np.float32(100 * 16 * SLOW.t_s / 95e3) == 100  # a plain sum stalls
    assert fall == approx(-100 * math.expm1(-10 / 95e3), rel=0.005)


@pytest.mark.heavy
@pytest.mark.parametrize(("omega_e", "binding"), [(2000, "segment"), (700, "peak")])
def test_the_harmonic_strategy_keeps_the_hardware_limits(omega_e, binding):
    keys = {"mode": "torque", "omega_e": omega_e, "torque": 3, "fault": [short(0.1)]}
    keys |= {"imperfections": {}, "thermal": as_in_the_file(LIMITED), "duration": 0.5}
    final, aimed = drive(LIMITED, "harmonic", metrics, **keys).final, with_margins(LIMITED)
    requests = Requests.of(aimed, omega_e, 3, Fault(0.24, 0.0161), planned_u_dc(aimed, 60, omega_e))
    plain, shaped = (solve_fast(aimed, requests, name) for name in ("isc-aware", "harmonic"))
    assert shaped.active[binding][0]
    assert final.torque == approx(shaped.torque[0], rel=0.02)
    assert final.torque > plain.torque[0] * (1.1 if binding == "segment" else 0.99)
    assert final.p_segment < 12 and final.i_peak_true_settled < 8


def test_the_harmonic_strategy_holds_more_torque_at_the_same_temperature(derated):
    run = drive(LIMITED, "harmonic", **DYNAMOMETER)
    assert run["t_hot_spot_true"][-1] == approx(derated["t_hot_spot_true"][-1], abs=1.5)
    assert run["torque"][-2000:].mean() > 1.01 * derated["torque"][-2000:].mean()


def test_a_run_reports_its_temperatures(tmp_path):
    keys = DYNAMOMETER | {"duration": 0.2, "controller": "c", "thermal": {"t_hot_spot": 90}}
    found = json.loads(
        json.dumps(isc_opt.simulate(MOTOR, keys, trace=tmp_path / "t.csv").to_dict())
    )
    names, *rows = [x for x in (tmp_path / "t.csv").read_text().splitlines() if x[0] != "#"]
    last = dict(zip(names.split(","), map(float, rows[-1].split(",")), strict=True))
    assert found["stages"][0]["thermal"]["t_hot_spot_peak"] == 90
    for name in ("t_hot_spot", "t_hot_spot_true", "t_winding", "time_to_limit"):
        assert found["thermal"][name] == approx(last[name], rel=1e-6)
