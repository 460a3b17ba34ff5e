"""Open switches, open and resistive lines and the stopped bridge, against other solutions."""

from dataclasses import replace

import numpy as np
import pytest
from loops import short, spin, trace
from motors import MOTORS, variant
from pytest import approx
from scipy.integrate import solve_ivp

import isc_opt
from isc_opt.control.interface import Bridge
from isc_opt.export.host import exported_controller
from isc_opt.machine.fault import PHASES, Fault, fault_loop

PAPER = MOTORS["paper"]
DRIVES = {
    "round": PAPER,
    "salient": replace(isc_opt.load_motor("salient"), delay=0.0),
    "parallel": variant("traction", motor={"l_d": 120e-6, "l_q": 240e-6}, drive={"delay": 0.3}),
}
AXES = np.array([[np.cos(k * 2 * np.pi / 3), np.sin(k * 2 * np.pi / 3)] for k in range(3)])
OFF = [(30, Bridge.OFF)]


def currents(run):
    return np.column_stack([run[f"i_{phase}_true"] for phase in PHASES])


def stiff_circuit(motor, run, fault):
    """Phase currents for a run's duties, by LSODA, where whatever blocks is a large resistance.

    The state is the stator's flux and, on a round rotor, the current of the paper's fault loop.
    """
    omega_e, u_dc, kind = run["omega_e"][0], motor.u_dc, fault.get("kind")
    faulted = np.array([phase == fault.get("phase") for phase in PHASES])
    loop = fault_loop(motor, Fault(fault.get("sigma", 0.0), fault.get("r_sc", 0.0)))
    axis, blocking = faulted @ AXES, 1e5 * u_dc / motor.i_max

    def solve(t, state):
        cos, sin = np.cos(omega_e * t), np.sin(omega_e * t)
        rotation = np.array([[cos, -sin], [sin, cos]])
        i_h = rotation @ ((state[:2] @ rotation - [motor.lambda_pm, 0]) / [motor.l_d, motor.l_q])
        return i_h, AXES @ (i_h + 2 / 3 * loop.mu * state[2] * axis)

    def slope(t, state, low, high):
        i_h, i = solve(t, state)
        u = 2 / 3 * np.clip(0.5 * u_dc - blocking * i, low, high) @ AXES
        i_f = (u @ axis - state[2] / loop.conductance) / loop.l_f if loop.mu else 0.0
        return [*(u - motor.r_s * i_h), i_f]

    def ranges(k):
        duties = np.array([run[f"duty_{phase}"][k] for phase in PHASES])
        low, high = {0: (duties, duties), 1: (0, 1), 2: (0, 0)}[run["bridge"][k]]
        if kind == "open_phase":
            low, high = np.where(faulted, -np.inf, low), np.where(faulted, np.inf, high)
        elif kind and fault["switch"] == "upper":
            low = np.where(faulted, 0, low)
        elif kind:
            high = np.where(faulted, 1, high)
        return low * u_dc, high * u_dc

    angle = omega_e * motor.delay * motor.t_s  # no current flows until the first duties act
    state, rows = motor.lambda_pm * np.array([np.cos(angle), np.sin(angle), 0]), [np.zeros(3)]
    tolerance = {"rtol": 1e-9, "atol": [1e-10 * motor.lambda_pm] * 2 + [1e-9 * motor.i_max]}
    for k, t in enumerate(run["t"][:-1]):
        for given, start, end in ((k - 1, 0, motor.delay), (k, motor.delay, 1)):
            if given >= 0 and end > start:
                span = t + start * motor.t_s, t + end * motor.t_s
                found = solve_ivp(slope, span, state, "LSODA", args=ranges(given), **tolerance)
                state = found.y[:, -1]
        rows.append(solve(t + motor.t_s, state)[1])
    return np.array(rows)


def error(motor, fault=None, emf=0.5, **keys):
    """Largest difference from the stiff circuit, over the peak. `emf` is line to line, of u_dc."""
    omega_e = emf * motor.u_dc / (np.sqrt(3) * motor.lambda_pm)
    periods = max(round(1.5 * 2 * np.pi / abs(omega_e * motor.t_s)), 90)
    u = (-0.2, np.clip(1.2 * emf, -0.8, 0.8))
    run = spin(motor, u, periods=periods, omega_e=omega_e, fault=[fault] if fault else [], **keys)
    expected = stiff_circuit(motor, run, fault or {})
    return np.abs(currents(run) - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("name", DRIVES)
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "open_phase", "phase": "c"},
        {"kind": "open_switch", "phase": "a", "switch": "upper"},
        {"kind": "open_switch", "phase": "b", "switch": "lower"},
    ],
    ids=["phase", "upper", "lower"],
)
def test_open_faults_match_a_stiff_circuit_in_each_state_of_the_bridge(name, fault):
    bridge = [(50, Bridge.SHORT), (65, Bridge.OFF), (75, Bridge.PWM)]
    assert error(DRIVES[name], fault, bridge=bridge) < 2e-4


@pytest.mark.parametrize("name", DRIVES)
@pytest.mark.parametrize("emf", [0.6, 1.05, -1.6])
def test_open_gates_match_a_stiff_circuit(name, emf):
    assert error(DRIVES[name], emf=emf, bridge=OFF) < 3e-3


@pytest.mark.parametrize("plant", ["abc", "discrete"])
@pytest.mark.parametrize(("emf", "r_sc"), [(0.6, 0.0161), (1.4, 0.0161), (1.4, 2.0)])
def test_open_gates_on_a_shorted_motor_match_a_stiff_circuit(plant, emf, r_sc):
    assert error(PAPER, short(0, r_sc=r_sc, phase="b"), emf, bridge=OFF, plant=plant) < 1e-2


@pytest.mark.parametrize("name", DRIVES)
@pytest.mark.parametrize("switched", [False, True])
def test_what_blocks_carries_no_current(name, switched):
    motor = replace(DRIVES[name], delay=0.5)
    keys, none = (
        {"imperfections": {"switched_pwm": switched, "dead_time": 0.01}},
        1e-9 * motor.i_max,
    )
    run = spin(motor, fault=[{"t": 50 * motor.t_s, "kind": "open_phase", "phase": "b"}], **keys)
    assert abs(run["i_b_true"][50]) > 1e6 * none and np.abs(run["i_b_true"][51:]).max() < none
    run = spin(motor, bridge=OFF, **keys)
    assert np.abs(currents(run)[150:]).max() < none
    emf = run["omega_e"][0] * motor.lambda_pm
    assert np.hypot(run["u_alpha"], run["u_beta"])[150:] == approx(emf, rel=2e-3)


@pytest.mark.parametrize(("switch", "sign"), [("upper", 1), ("lower", -1)])
def test_an_open_switch_takes_one_half_wave(switch, sign):
    fault = [{"kind": "open_switch", "switch": switch}]
    averaged, switched = (
        sign * spin(PAPER, (0.3, 0), 0.02, 2000, fault=fault, imperfections=off)["i_a_true"]
        for off in ({}, {"switched_pwm": True})
    )
    assert averaged.max() < 1e-9 and averaged.min() < -5 and np.mean(averaged > -1e-9) > 0.3
    assert switched == approx(averaged, abs=0.02 * -averaged.min())


@pytest.mark.parametrize("name", DRIVES)
@pytest.mark.parametrize("resistance", [1.0, 30.0])
def test_a_connection_matches_its_phasors(name, resistance):
    motor = DRIVES[name]
    motor = replace(motor, l_d=50 * motor.r_s * motor.t_s, l_q=50 * motor.r_s * motor.t_s)
    omega_e, extra = 2 * np.pi / (200 * motor.t_s), resistance * motor.r_s
    fault = [{"kind": "connection", "phase": "b", "resistance": extra}]
    run = spin(motor, (0, 0), periods=1000, omega_e=omega_e, fault=fault)
    impedances = motor.r_s + 1j * omega_e * motor.l_eq + np.array([0, extra, 0])
    emfs = 1j * omega_e * motor.lambda_pm * np.exp(-2j * np.pi / 3 * np.arange(3))
    neutral = np.sum(emfs / impedances) / np.sum(1 / impedances)
    phasors = (neutral - emfs) / impedances
    expected = np.outer(np.exp(1j * omega_e * run["t"][-200:]), phasors).real
    assert currents(run)[-200:] == approx(expected, abs=1e-5 * np.abs(phasors).max())
    assert run["p_res"][-200:].mean() == approx(0.5 * abs(phasors) ** 2 @ impedances.real, rel=1e-5)


@pytest.mark.parametrize("name", DRIVES)
def test_a_large_resistance_is_an_open_phase(name):
    faults = {"kind": "connection", "resistance": 1e6}, {"kind": "open_phase"}
    resistive, broken = (currents(spin(DRIVES[name], fault=[f | {"phase": "c"}])) for f in faults)
    assert resistive == approx(broken, abs=2e-3 * np.abs(broken).max())


@pytest.mark.parametrize("name", DRIVES)
@pytest.mark.parametrize(
    ("fault", "bridge", "emf"),
    [
        ({"kind": "open_phase"}, [], 0.5),
        ({"kind": "open_switch"}, [], 0.5),
        ({"kind": "connection", "resistance": 0.5}, OFF, 1.5),
        (short(0, r_sc=0.05), OFF, 1.5),
    ],
    ids=["phase", "switch", "connection", "short"],
)
def test_power_balances(name, fault, bridge, emf):
    motor = DRIVES[name]
    turn = round(2 * np.pi * np.sqrt(3) * motor.lambda_pm / (emf * motor.u_dc * motor.t_s))
    omega_e = 2 * np.pi / (turn * motor.t_s)
    run = spin(motor, periods=2500, omega_e=omega_e, fault=[fault], bridge=bridge)
    p_e, p_res, torque = (run[signal][-turn:].mean() for signal in ("p_e", "p_res", "torque"))
    shaft = torque * omega_e / motor.pole_pairs
    assert p_e == approx(p_res + shaft, abs=3e-3 * max(abs(shaft), p_res))
    assert not bridge or p_e < 0


def test_a_stop_changes_nothing_before_it_and_shorted_terminals_are_zero_voltage():
    motor = DRIVES["parallel"]
    plain, stopped = (spin(motor, bridge=bridge) for bridge in ([], [(101, Bridge.SHORT)]))
    assert np.array_equal(currents(plain)[:102], currents(stopped)[:102])
    assert np.abs(stopped["u_alpha"][102:]).max() < 1e-9 and not stopped["p_e"][102:].any()
    runs = spin(PAPER, bridge=[(0, Bridge.SHORT)]), spin(PAPER, u=(0, 0))
    assert currents(runs[0]) == approx(currents(runs[1]), abs=1e-9)


def test_every_engine_gives_the_same_run(compiler):
    faults = [
        short(0.01, r_sc=0.5) | {"r_sc_end": 0, "ramp": 0.02, "period": 0.007, "on_time": 0.005},
        {"t": 0.04, "kind": "current_sensor", "gain": -0.1},
        {"t": 0.05, "kind": "open_switch"},
    ]
    u_dc = [[0.02, 60], [0.02, 5], [0.025, 5], [0.025, 60]]
    off = {"encoder_counts": 2**20, "speed_pll_bandwidth": 2000, "current_sensors": 2}
    keys = {"duration": 0.06, "omega_e": 1000, "load": 0.5, "fault": faults, "u_dc": u_dc}
    keys |= {"imperfections": off, "mitigation": False}
    interpreted, compiled = (trace(PAPER, native=native, **keys) for native in (False, True))
    firmware = trace(PAPER, exported_controller(PAPER, "isc-aware"), **keys)
    assert compiled["bridge"].any()
    assert currents(interpreted) == approx(currents(compiled), abs=1e-6)
    assert currents(firmware) == approx(currents(compiled), abs=0.02)
