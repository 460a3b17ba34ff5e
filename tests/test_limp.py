"""Limp home, against closed forms, a grid search and an ODE solver."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import typer
from motors import variant
from pytest import approx
from scipy.integrate import solve_ivp
from test_thermal_drive import MOTOR, QUICK

import isc_opt
from isc_opt import InputError
from isc_opt._maths import Vec
from isc_opt.cli import commands
from isc_opt.cli.limp import limp as limp_command
from isc_opt.export.sheets import parse_sheet
from isc_opt.jobs import limp as job
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.machine.motor_text import format_motor
from isc_opt.machine.speeds import from_rpm
from isc_opt.machine.thermal import Heat
from isc_opt.machine.thermal_table import ThermalTable, with_thermal
from isc_opt.references.limp.trip import Load
from isc_opt.references.problem import Requests
from isc_opt.references.solvers.choice import solve_fast

FAN = {"sigma": 0.04, "r_sc": 0, "load": 0.2, "quadratic": 0.8, "load_rpm": 800}


def limp(motor=MOTOR, **keys):
    return job.limp(motor, **{"replay": "none"} | keys)


def warmed(name, **changes):
    motor = replace(isc_opt.load_motor(name), **changes)
    return with_thermal(motor, ThermalTable(i_continuous=0.8 * motor.i_max, tau_th=30), name)


def test_a_cold_healthy_motor_runs_up_at_its_current_limit():
    heavy = replace(MOTOR, inertia=0.1)
    turns = 0.5 * (heavy.torque_rated - 0.5) / heavy.inertia * 0.5**2 / math.tau
    assert limp(heavy, duration=0.5, load=0.5).revolutions == approx(turns, rel=1e-3)
    assert limp(heavy, revolutions=turns, load=0.5).duration == approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "connection", "tolerance"),
    [("drone", "star", 0.01), ("paper", "delta", 0.01), ("salient", "star", 0.02)],
)
def test_an_hour_settles_at_the_best_steady_run(name, connection, tolerance):
    motor, fault = warmed(name, connection=connection), Fault(0.04)
    rpm, torque = motor.omega_scale / from_rpm(1, motor.pole_pairs), 0.6 * motor.torque_rated
    best = limp(motor, sigma=0.04, r_sc=0, duration="1 h", quadratic=torque, load_rpm=rpm)
    omega_e, i_d = np.meshgrid(
        np.linspace(0.05, 1, 500) * motor.omega_scale, np.linspace(-1, 0, 99)
    )
    load, i_d = torque * (omega_e / motor.omega_scale) ** 2, i_d * motor.i_max
    i_h, heat = Vec(i_d, motor.magnetics.i_q_for(load, i_d)), Heat(40.0, 0.0)
    for _ in range(12):
        ratio = motor.thermal.r_s_ratio(heat.t_winding)
        heat = motor.thermal.settled(steady.heat_losses(motor, fault, i_h, omega_e, ratio))
    fastest = omega_e[(heat.t_hot_spot <= 130) & (i_h.abs() <= motor.i_max)].max()
    assert fastest < 0.95 * motor.omega_scale
    assert best.omega_e_mean == approx(fastest, rel=tolerance)


@pytest.mark.parametrize("motor", [MOTOR, warmed("saturating")], ids=["round", "flux map"])
def test_its_currents_give_its_speed_and_temperature(motor):
    keys = {"viscous": 0.7 * motor.torque_rated, "load_rpm": 1000, "t_winding": 90, "rpm": 200}
    best = limp(motor, sigma=0.02, r_sc=1e-3 * motor.r_s, duration=3, t_hot_spot=100, **keys)
    profile, thermal, fault = best.profile, motor.thermal, Fault(0.02, 1e-3 * motor.r_s)

    def rates(t, state, i_h, torque):
        omega_e, heat = state[0], Heat(*state[1:])
        losses = steady.heat_losses(motor, fault, i_h, omega_e, thermal.r_s_ratio(heat.t_winding))
        load = keys["viscous"] * omega_e / from_rpm(1000, motor.pole_pairs)
        return [(torque - load) * motor.pole_pairs / motor.inertia, *thermal.rates(heat, losses)]

    states = [[profile["omega_e"][0], 90, 10]]
    for k, step in enumerate(np.diff(profile["t"])):
        i_h = Vec(profile["i_d"][k], profile["i_q"][k])
        given = i_h, motor.magnetics.torque(i_h)
        states.append(solve_ivp(rates, (0, step), states[-1], first_step=step, args=given).y[:, -1])
    omega_e, winding, excess = np.transpose(states)
    assert profile["omega_e"] == approx(omega_e, abs=0.02 * omega_e.max())
    assert profile["t_hot_spot"] == approx(winding + np.maximum(excess, 0), abs=2)
    assert best.t_hot_spot_peak == approx(thermal.t_max, abs=0.01)


@pytest.mark.parametrize(
    ("limit", "name"), [({"i_peak_max": 6.0}, "peak"), ({"p_segment_max": 9.0}, "segment")]
)
def test_it_keeps_the_other_constraints(limit, name):
    cool = variant("paper", thermal=QUICK | {"c_th": 1e4, "tau_hot": 20, "t_r_s": 40})
    motor, fault = replace(cool, **limit), Fault(0.24, 0.0161)
    best = limp(motor, sigma=0.24, r_sc=0.0161, duration=5, quadratic=1.5, load_rpm=600)
    omega_e, torque = (
        np.interp(2.5, best.profile["t"], best.profile[k]) for k in ("omega_e", "torque")
    )
    assert best.active_limits[name] > 0.9
    assert torque == approx(
        solve_fast(motor, Requests.of(motor, omega_e, 9, fault)).torque[0], rel=5e-3
    )


def test_a_load_curve_follows_its_points_and_ends_at_the_last():
    load = Load(points=((0, 1.0), (100, 0.5), (300, 0.5), (400, 2.5)))
    assert load.at(np.array([0, 50, 100, 200, 350])) == approx([1, 0.75, 0.5, 0.5, 1.5], abs=3e-3)
    best = limp(duration=0.3, load_points="0:0.3, 100:0.1, 0.4 krpm:200 mNm")
    assert best.profile["rpm"].max() == approx(400) and best.profile["load"][-1] == approx(
        0.2, 0.01
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"load": 2.5}, "no motion is possible: the load takes 2.5 Nm at rest"),
        ({"load": 2.2, "duration": 60}, "no motion is possible for that long.*in about"),
        ({"load": -2.2, "duration": None, "revolutions": 1e4}, "possible for that distance"),
        ({"t_hot_spot": 170}, "Let the motor cool"),
        ({"t_winding": 90, "t_hot_spot": 50}, "at least the winding's 90"),
        ({"t_winding": "warm"}, "t_winding: 'warm' is not a temperature"),
        ({"revolutions": 5}, "give the trip once"),
        ({"duration": math.nan}, "duration: must be finite"),
        ({"viscous": 1}, "give that speed too"),
        ({"load_points": "0:1:2"}, "pairs of rpm and Nm"),
        ({"load_points": [(0, 1), (5, 1), (5, 2)]}, "must rise"),
        ({"rpm": -1}, "starting speed"),
        ({"replay": "some"}, "replay must be one of"),
        ({"motor": "paper"}, r"add a \[thermal\] table"),
    ],
)
def test_it_says_why_it_cannot(keys, words):
    with pytest.raises(InputError, match=words):
        limp(**{"duration": 1} | keys)


@pytest.mark.usefixtures("compiler")
class TestClosedLoop:
    def test_the_replay_confirms_it_and_the_firmware_comes_near(self, tmp_path, capsys):
        (tmp_path / "m.toml").write_text(format_motor(MOTOR))
        line = [str(tmp_path / "m.toml"), "--revolutions=30", "--json", f"--out={tmp_path}"]
        command = typer.Typer()
        command.command()(limp_command)
        command(
            [*line, *(f"--{k.replace('_', '-')}={v}" for k, v in FAN.items())],
            standalone_mode=False,
        )
        found = json.loads(capsys.readouterr().out)
        assert found["confirmed"] and found["replay"]["revolutions"] == approx(30, rel=0.003)
        assert found["replay"]["t_hot_spot_peak"] == approx(155, abs=1.5)
        assert 0.9 < found["firmware_share"] < 1 and found["firmware"]["t_hot_spot_peak"] < 160
        sheet = parse_sheet((tmp_path / "profile.csv").read_text(), 1, "profile.csv")
        assert {name: column.tolist() for name, column in sheet.columns.items()} == found["profile"]
        assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")

    def test_the_replay_finds_out_a_plan_for_another_short(self, monkeypatch):
        plan = job.best_plan
        monkeypatch.setattr(job, "best_plan", lambda trip: plan(replace(trip, fault=Fault())))
        assert limp(duration=0.6, replay="auto", **FAN).confirmed is False

    def test_a_long_trip_is_replayed_in_part_and_says_so(self, monkeypatch):
        monkeypatch.setattr(job, "AUTO_STEPS", 2000)
        best = limp(duration=5, replay="auto", **FAN)
        assert best.replay.duration == approx(0.2) and "Only the first 0.2 s" in best.notes[0]
        assert best.confirmed is None and best.firmware_share is None


def test_it_is_a_command_and_in_the_api():
    assert limp_command in [command.callback for command in commands.registered_commands]
    assert (isc_opt.limp, isc_opt.Limp) == (job.limp, job.Limp)
