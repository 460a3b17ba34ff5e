"""The plant with a flux map: against the linear circuit, its own energy, the NLP and motulator."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from flux_maps import published
from loops import open_loop, short, spin

from isc_opt import InputError, load_motor
from isc_opt._maths import Vec
from isc_opt.machine import admittance, steady
from isc_opt.machine.fault import Fault
from isc_opt.machine.saturation import SaturatedMagnetics, Term
from isc_opt.simulation.drive import true_motor
from isc_opt.simulation.scenario import format_scenario, load_scenario

TURN = 100  # periods
EVERYTHING = {"l_eq": -0.1, "lambda_pm": 0.05, "r_s": 0.2, "emf_3": 0.03, "emf_5": 0.02}
EVERYTHING |= {"iron_loss": 0.02, "dead_time": 0.005, "lambda_pm_drift": -0.02}


@pytest.fixture(scope="module")
def motor():
    return load_motor("saturating")


@pytest.mark.parametrize("connection", ["star", "delta"])
def test_a_straight_map_gives_the_linear_circuit(motor, connection):
    """The map's inductances differ from the circuit's, whose leakage vanishes with one coil."""
    linear = replace(motor, flux_map=None, connection=connection, n_s=1)
    straight = SaturatedMagnetics(
        linear.lambda_pm, linear.l_d, linear.l_q, (Term(*[0.0] * 6),) * 4, 4, 200
    )
    mapped = replace(
        linear, flux_map=replace(motor.flux_map, magnetics=straight), l_d=1e-3, l_q=2e-3
    )
    faults = [short(0.002, 0.1, 0.05, "b"), {"t": 0.008, "kind": "open_switch"}]
    keys = {"periods": 160, "fault": faults, "imperfections": EVERYTHING, "bridge": [(130, 1)]}
    ours, theirs = (
        spin(m, u=(-0.3, 0.4), speed=1400 / m.omega_scale, **keys) for m in (mapped, linear)
    )
    for name in ("i_a_true", "i_f", "torque", "p_drag"):
        assert np.abs(ours[name] - theirs[name]).max() < 1e-5 * np.abs(theirs[name]).max(), name


def deep_in_saturation(motor, fault, **keys):
    """The last turn of a run, and the speed."""
    omega_e = 2 * np.pi / (TURN * motor.t_s)
    u = steady.voltage(motor, Vec(-0.5, 0.8) * motor.i_max, omega_e)
    u = u * Vec.unit(1.5 * omega_e * motor.t_s) * (1 / motor.u_max)
    speed = omega_e / motor.omega_scale
    run = spin(motor, (u.re, u.im), speed, 40 * TURN, fault=fault, **keys)
    return {name: values[-TURN:] for name, values in run.items()}, omega_e


@pytest.mark.parametrize(("connection", "n_p"), [("star", 1), ("delta", 2)])
def test_energy_balances_with_a_short_whose_loss_is_the_nlps(motor, connection, n_p):
    motor, fault = replace(motor, connection=connection, n_p=n_p), Fault(0.5, 0.02)
    turn, omega_e = deep_in_saturation(motor, [short(0.01, fault.sigma, fault.r_sc)])
    shaft, p_res = turn["torque"].mean() * omega_e / motor.pole_pairs, turn["p_res"].mean()
    assert turn["p_e"].mean() - shaft == pytest.approx(p_res, rel=1e-3)
    i_h, loop = Vec(-0.5, 0.8) * motor.i_max, admittance.of_fault(motor, fault, omega_e)
    currents = admittance.loop_currents(motor, loop, steady.voltage(motor, i_h, omega_e))
    added = p_res - 1.5 * motor.r_s * i_h.abs2()
    assert added > 300 and added == pytest.approx(admittance.loop_loss(loop, *currents), rel=0.02)


def test_energy_balances_through_the_diodes(motor):
    turn, omega_e = deep_in_saturation(motor, [short(0.01, 0.5, 0.02)], bridge=[(50, 1)], u_dc=50)
    shaft = turn["torque"].mean() * omega_e / motor.pole_pairs
    assert turn["p_e"].mean() < -2000
    assert turn["p_e"].mean() - turn["p_res"].mean() == pytest.approx(shaft, rel=0.01)


def test_a_scenario_gives_the_plant_a_map_beside_its_file(motor, tmp_path):
    (tmp_path / "m.csv").write_bytes(Path(motor.flux_map.file).read_bytes())
    (tmp_path / "s.toml").write_text(
        'duration = 1\nomega_e = 9\n[imperfections]\nflux_map = "m.csv"'
    )
    scenario, linear = load_scenario(tmp_path / "s.toml"), replace(motor, flux_map=None, l_q=1e-3)
    assert true_motor(linear, scenario).torque_rated == pytest.approx(motor.torque_rated)
    (tmp_path / "t.toml").write_text(format_scenario(scenario))
    assert load_scenario(tmp_path / "t.toml") == scenario
    with pytest.raises(InputError, match="is not that of this motor"):
        true_motor(replace(linear, lambda_pm=0.5), scenario)


@pytest.mark.parametrize("name", ["saturating", "baldor", "brusa"])
def test_healthy_it_is_motulators_machine(name, require, request):
    require(find_spec("motulator"), "motulator")
    from motulator_plant import current_of_flux, in_motulator

    bundled = name == "saturating"
    motor = load_motor(name) if bundled else published(request.getfixturevalue("shared"), name)[0]
    motor = replace(motor, t_s=1e-4)
    omega_e = 0.5 * motor.omega_scale
    u = steady.voltage(motor, Vec(-0.2, 0.3) * motor.i_max * (1 + bundled), omega_e) * (
        1 / motor.u_max
    )
    ours = spin(motor, (u.re, u.im), 0.5, 300)
    scenario = load_scenario({"duration": 0.03, "omega_e": omega_e, "mode": "torque", "torque": 0})
    law, i_s = open_loop(u.re * motor.u_max, u.im * motor.u_max), current_of_flux(motor)
    theirs = in_motulator(motor, scenario, law, i_s)
    peak, apart = np.abs(theirs["i_a"]).max(), np.abs(ours["i_a_true"] - theirs["i_a"]).max()
    assert peak > 0.6 * motor.i_max and apart < 2e-3 * motor.i_max


def test_a_straight_map_takes_switching_a_growing_short_and_terminal_faults(motor):
    linear = replace(motor, flux_map=None, n_p=2)
    no_terms = (Term(*[0.0] * 6),) * 4
    straight = SaturatedMagnetics(linear.lambda_pm, linear.l_d, linear.l_q, no_terms, 4, 200)
    mapped = replace(linear, flux_map=replace(motor.flux_map, magnetics=straight))
    faults = [
        short(0.001, 0.3, 0.5) | {"r_sc_end": 0.05, "ramp": 0.002},
        {"t": 0.004, "kind": "connection", "resistance": 0.1},
        {"t": 0.006, "kind": "open_phase", "phase": "c"},
    ]
    keys = {"periods": 80, "fault": faults, "imperfections": {"switched_pwm": True, "l_q": -0.2}}
    ours, theirs = (spin(m, **keys) for m in (mapped, linear))
    for name in ("i_a_true", "i_f", "torque"):
        assert np.abs(ours[name] - theirs[name]).max() < 1e-6 * np.abs(theirs[name]).max(), name
