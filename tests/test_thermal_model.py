"""The thermal model, its table in the motor file, and the plant that follows it."""

import math
import tomllib
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from loops import short, spin
from motors import MOTORS, in_delta, variant
from pytest import approx
from scipy.integrate import solve_ivp

import isc_opt
from isc_opt._maths import Vec
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault, fault_loop
from isc_opt.machine.motor_text import format_motor
from isc_opt.machine.thermal import NEVER, Heat, Losses, ShortedTurns, Thermal, decay
from isc_opt.simulation.scenario import format_scenario, load_scenario

PAPER = MOTORS["paper"]
TABLE = {"r_th": 1.5, "c_th": 40, "tau_hot": 3, "t_coolant": 40, "t_max": 155}


def heated(**keys):
    return variant("paper", thermal=keys)


def test_a_datasheet_gives_the_parameters():
    motor = heated(i_continuous="4 A RMS", tau_th="12 min", insulation_class="class f")
    thermal = motor.thermal
    copper_loss = 3 * 4**2 * 0.63 * (1 + 0.00393 * 135)
    assert (thermal.t_max, thermal.tau_th) == approx((155, 720), rel=1e-3)
    assert thermal.r_th * copper_loss == approx(115, rel=1e-3)
    assumed = {line.split()[0] for line in motor.assumptions}
    assert assumed == {"t_coolant", "t_r_s", "tau_hot", "turns", "i_continuous"}
    # A cooler limit and a warmer coolant do not change what the datasheet measured.
    keys = {"i_continuous": "4 A RMS", "insulation_class": "F", "t_rating": 40}
    assert heated(**keys, t_max=120, t_coolant=70).thermal.r_th == thermal.r_th


def test_an_empty_table_makes_i_max_continuous():
    thermal = heated().thermal
    loss = PAPER.p_res_rated * thermal.r_s_ratio(thermal.t_max)
    assert thermal.settled(Losses(loss, loss)).t_hot_spot == approx(130, abs=0.1)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        *(("t_max", t) for t in ("155 °C", "155 degC", "155C", "155 ℃", "428.15 K", "311 degF")),
        *(("r_th", text) for text in ("1.5 K/W", "1.5 °C/W", "1.5 C/W", "1500 mK/W")),
        *(("c_th", text) for text in ("0.04 kJ/K", "40 J/°C", "40 W s/K")),
    ],
)
def test_units_give_the_same_motor(key, text):
    assert heated(**TABLE | {key: text}).hash == heated(**TABLE).hash != PAPER.hash


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"t_max": 428}, "degrees Celsius"),
        ({"t_max": "hot"}, "is not a temperature"),
        ({"t_max": math.nan}, "is not a temperature"),
        ({"t_max": 45}, "at least 10 K over t_coolant"),
        ({"insulation_class": "B"}, "over the 130 degC"),
        ({"insulation_class": "Z"}, "must be one of A, E, B, F"),
        ({"r_th": "1.5 W/K"}, "cannot be converted to K/W"),
        ({"r_th": 1e4}, "continuous current would be"),
        ({"c_th": -1}, "thermal.c_th"),
        ({"tau_th": 600}, "tau_th contradicts c_th"),
        ({"tau_hot": "1 ms"}, "100 control periods"),
        ({"i_continuous": 1}, "i_continuous contradicts r_th"),
        ({"t_rating": 25}, "t_rating needs i_continuous"),
        ({"t_ambient": 25}, "unknown key"),
    ],
)
def test_bad_tables_are_refused(keys, message):
    with pytest.raises(isc_opt.InputError, match=message):
        heated(**TABLE | keys)


@pytest.mark.parametrize("keys", [{}, TABLE, {"i_continuous": 5, "tau_th": 99, "t_coolant": -5}])
def test_the_written_file_gives_the_same_motor(keys):
    data = tomllib.loads(format_motor(heated(**keys)))
    del data["format_version"]
    assert isc_opt.load_motor(data) == heated(**keys)


def test_the_time_to_the_limit_matches_an_integration():
    x = np.linspace(0, 200, 2001)
    assert np.abs(decay(x) - np.exp(-x)).max() < 3e-5
    random, reached = np.random.default_rng(0), 0
    for _ in range(60):
        tau_hot, t_winding, excess = random.uniform((0.5, 40, 0), (20, 130, 20))
        p_res = random.uniform(0, 150)
        p_hot = p_res * random.choice([1, 10 ** random.uniform(0, 2)])

        def slopes(_, state, p_res=p_res, p_hot=p_hot, tau_hot=tau_hot):
            return (p_res - (state[0] - 40) / 1.5) / 40, (p_hot - p_res) / 40 - state[1] / tau_hot

        start = t_winding, excess
        run = solve_ivp(slopes, (0, 900), start, events=lambda _, x: sum(x) - 155, rtol=1e-7)
        thermal = Thermal(**TABLE | {"tau_hot": tau_hot})
        found = thermal.time_to_limit(Heat(*start), Losses(p_res, p_hot))
        assert found == approx(min(run.t_events[0], default=NEVER), rel=0.01)
        reached += found < NEVER
    assert 20 < reached < 55


def test_the_losses_serve_an_optimiser():
    x, fault = ca.SX.sym("x", 4), Fault(0.1, 0.01)
    losses = steady.heat_losses(PAPER, fault, Vec(x[0], x[1]), x[2], x[3])
    found = ca.Function("losses", [x], [ca.vertcat(*losses)])([-2, 3, 1400, 1.0]).full().ravel()
    assert found == approx(steady.heat_losses(PAPER, fault, Vec(-2, 3), 1400))
    assert found[0] == approx(steady.p_res(PAPER, fault, Vec(-2, 3), 1400), rel=0.005)
    assert steady.heat_losses(PAPER, Fault(), Vec(-2, 3), 1400) == approx([1.5 * 0.63 * 13] * 2)


@pytest.mark.parametrize("motor", [PAPER, in_delta(MOTORS["drone"])])
def test_no_short_of_whole_turns_is_hotter_than_the_one_assumed(motor):
    i_h, omega_e = Vec(-0.2, 0.5) * motor.i_max, 0.6 * motor.omega_scale
    u, one_turn = steady.voltage(motor, i_h, omega_e), 1 / (25 * motor.n_s)
    for turns in (1, 2, 10, 25):
        for r_sc in (0, 0.02 * motor.r_s, 5 * motor.r_s):
            fault = Fault(turns / 25, r_sc)
            loop = fault_loop(motor, fault)
            seen = loop.mu * loop.conductance
            tau_f = seen * loop.l_f / loop.mu
            assumed = ShortedTurns.of(motor, motor.r_s, seen, tau_f, one_turn).forms(omega_e)[1]
            ratio = assumed.at(i_h, u) / steady.heat_losses(motor, fault, i_h, omega_e).p_hot
            assert ratio == approx(1) if turns == 1 or r_sc == 0 else ratio > 0.99


@pytest.mark.parametrize(
    ("motor", "plant", "r_sc"),
    [
        (PAPER, "abc", 0.0),
        (PAPER, "discrete", 0.02),
        (MOTORS["drone"], "abc", 0.002),
        (in_delta(MOTORS["drone"]), "abc", 0.002),
    ],
)
def test_the_circuit_heats_as_the_phasors_say(motor, plant, r_sc):
    """The circuit's loss comes from its mesh currents, and the model's from the admittance."""
    thermal = Thermal(r_th=1e3, c_th=1e4, tau_hot=1e6, t_coolant=120.0, t_max=155.0)
    motor, fault, u = replace(motor, thermal=thermal), Fault(0.2, r_sc, "b"), (-0.1, 0.3)
    keys = {"fault": [short(0, 0.2, r_sc, "b")], "plant": plant}
    run = spin(motor, u, speed=0.3, periods=2048, **keys)
    omega_e, ratio, t = run["omega_e"][0], 1 + 0.00393 * 100, run["t"][1024:]
    # The voltage acts a period and a half after its sample.
    applied = Vec(*u) * motor.u_max * Vec.unit(-1.5 * omega_e * motor.t_s)
    i_h = (applied - Vec(0, omega_e * motor.lambda_pm)) / Vec(
        ratio * motor.r_s, omega_e * motor.l_eq
    )
    slopes = [
        np.polyfit(t, run[name][1024:], 1)[0] for name in ("t_winding_true", "t_hot_spot_true")
    ]
    assert 1e4 * np.array(slopes) == approx(
        steady.heat_losses(motor, fault, i_h, omega_e, ratio), rel=0.01
    )


def test_r_s_follows_the_temperature_and_the_heat_balances():
    motor = heated(r_th=1.5, c_th=0.04, tau_hot=0.02, t_max=155)
    keys = {"t_winding": 60, "t_coolant": [[0, 30], [0.3, "50 degC"]], "r_th": "-20 %"}
    run = spin(motor, (0.18, 0), speed=0, periods=6000, thermal=keys)
    t_winding = run["t_winding_true"]
    assert t_winding[0] == 60 and t_winding[-1] > 120
    r_s = 0.18 * motor.u_max / run["i_a_true"][-1]
    assert r_s == approx(0.63 * (1 + 0.00393 * (t_winding[-1] - 20)), rel=0.002)
    cooling = (t_winding - np.interp(run["t"], [0, 0.3], [30, 50])) / 1.2
    stored = 0.04 * (t_winding[-1] - 60)
    assert np.sum(run["p_res"] - cooling) * motor.t_s == approx(stored, rel=1e-3)


def test_a_scenario_keeps_its_temperatures_and_needs_a_thermal_motor():
    keys = {"t_winding": "0 degC", "t_coolant": [[0, 30], [1, 90]], "winding_sensor": True}
    scenario = load_scenario({"duration": 0.01, "omega_e": 100, "thermal": keys})
    data = tomllib.loads(format_scenario(scenario))
    del data["format_version"]
    assert load_scenario(data) == scenario
    with pytest.raises(isc_opt.InputError, match="needs one in the motor file"):
        spin(PAPER, thermal=keys)
    with pytest.raises(isc_opt.InputError, match="need winding_sensor"):
        spin(PAPER, thermal={"sensor_lag": 1})
