"""Recorded vectors for the self-test that runs on the board.

It has three runs, each from a power-up: a short in closed loop, the protections, and a restart
with what the first run saved.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from isc_opt._maths import SQRT3, Array, Vec, clarke, to_phases
from isc_opt.blocks.records import leaves
from isc_opt.blocks.schedule import SLOTS
from isc_opt.control.build import Build
from isc_opt.control.calibration import calibrate
from isc_opt.control.interface import Flag, Input, Mode
from isc_opt.export.entry_points import EntryPoint, entry_points
from isc_opt.machine.discrete import MAX_TURN
from isc_opt.machine.fault import Fault, g_f
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import load_scenario

_WINDOWS = 24.0  # of the diagnostics: enough to locate, identify and mitigate
_MAX_STEPS = 1500  # 32 bytes each
_SAMPLED = ("i_a", "i_b", "i_c", "theta_e")  # in every step; the other inputs change rarely
_DUTIES = ("duty_a", "duty_b", "duty_c")
# Rounding may move the other flags by a step.
_PROTECTIONS = Flag.BAD_INPUT | Flag.UNDERVOLTAGE | Flag.OVERCURRENT | Flag.STOPPED

Columns = dict[str, Array]


class _Part(NamedTuple):
    """Steps in which only the samples change."""

    purpose: str
    inputs: Columns
    start: str = "GO_ON"  # or POWER_UP, or RESTORE

    @property
    def steps(self) -> int:
        return len(self.inputs["i_a"])


def _flying_start(motor: Motor, point: EntryPoint) -> _Part:
    """Onto a short, with more torque asked for than the limits allow."""
    omega_e = min(0.9 * motor.omega_scale, 0.3 / motor.t_s)
    rate = min(0.8 * omega_e * motor.t_s, calibrate(motor).window_rate)
    # The mildest short whose signature is 3 % of the voltage stands out at once.
    sigmas = np.geomspace(0.01, 1, 100)
    factors = g_f(motor, Fault(sigmas), omega_e)
    plain = factors >= 0.03 * math.hypot(1, omega_e * motor.l_eq / motor.r_s)
    at = int(plain.argmax() if plain.any() else factors.argmax())
    scenario = load_scenario(
        {
            "duration": min(_WINDOWS / rate, _MAX_STEPS) // SLOTS * SLOTS * motor.t_s,
            "mode": "torque",
            "omega_e": omega_e,
            "torque": 1.2 * motor.torque_rated,  # the rated one could tie with the limit
            "fault": [{"phase": "b", "sigma": sigmas[at], "r_sc": 0.0}],
        }
    )
    # Never compiled, so that the files are the same with and without a compiler. Nor is the law
    # split into its turns, which takes longer than this run.
    chunks = list(run(motor, scenario, replace(point.law, turns=tuple), native=False))
    inputs = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in point.inputs}
    return _Part("A flying start onto a short in phase b", inputs, "POWER_UP")


def _upsets(motor: Motor, first: _Part) -> list[_Part]:
    """In open loop, with a small current. Each lasts longer than its protection waits."""
    cal, nan = calibrate(motor), math.nan
    base = {name: values[0] for name, values in first.inputs.items()}
    base |= {"omega_e": 0.5 * base["omega_e"], "torque_ref": 0.2 * motor.torque_rated}
    # Short of the voltage limit, on whose edge the references would magnify rounding.
    rectifying = min(0.93 * motor.u_dc / (SQRT3 * motor.lambda_pm), 0.9 * MAX_TURN / motor.t_s)
    # A search that has arrived dithers as rounding has it, so nothing may then send it far.
    idle = {"torque_ref": 0.0}
    overcurrent = idle | {"i_a": 1.1 * cal.i_trip, "i_b": -0.55 * cal.i_trip}
    script: list[tuple[str, int, dict[str, float]]] = [
        ("A healthy start", 8, {}),
        ("A glitch", 2, {"i_a": nan}),
        ("A bad request", 12, {"torque_ref": nan}),
        ("Lost samples", 12, {"theta_e": nan}),
        ("Good samples again", 44, {}),
        ("A collapsed DC link", 6, {"u_dc": 0.1 * motor.u_dc}),
        ("Speed mode", 8, {"mode": Mode.SPEED, "omega_e_ref": 1.001 * base["omega_e"]}),
        ("An overcurrent", math.ceil(5 / cal.current_rate) + 2, overcurrent),
        ("Tripped, and too fast for open gates", SLOTS + 2, idle | {"omega_e": rectifying}),
    ]
    rest = -sum(steps for _, steps, _ in script) % SLOTS
    script.append(("A reset", rest + SLOTS * (rest < 4), idle | {"reset": 1}))
    parts, angle = list[_Part](), 0.0
    for purpose, steps, changes in script:
        held = base | changes
        angles = angle + held["omega_e"] * motor.t_s * np.arange(1, steps + 1)
        angle, i = angles[-1], Vec.unit(angles) * Vec(0.0, 0.2 * motor.i_max)
        i_a, i_b, _ = to_phases(i)
        held |= {"i_a": i_a, "i_b": i_b, "theta_e": angles % math.tau} | changes
        held["i_c"] = -(held["i_a"] + held["i_b"])
        inputs = {name: np.broadcast_to(value, steps) for name, value in held.items()}
        parts.append(_Part(purpose, inputs, "GO_ON" if parts else "POWER_UP"))
    return parts


def _replay(point: EntryPoint, parts: list[_Part], inputs: Columns) -> Columns:
    """The outputs of every step. The first part's last state is the one that is saved."""
    zeros = np.zeros_like(inputs["i_a"])
    rows = np.column_stack([inputs.get(name, zeros) for name in point.inputs])
    states, outputs = [point.law.state], []
    for part in parts:
        state = point.law.state if part.start == "POWER_UP" else states[-1]
        state = point.restored(states[1]) if part.start == "RESTORE" else state
        state, found = point.replay(state, rows[: part.steps])
        rows = rows[part.steps :]
        states.append(state)
        outputs.append(found)
    return dict(zip(point.outputs, np.concatenate(outputs).T, strict=True))


def _applied(motor: Motor, inputs: Columns, outputs: Columns) -> Columns:
    """The voltage that the duties make, as the self-test forms it for the estimator."""
    newest, older = (clarke(*(np.r_[[0.0] * k, outputs[n][:-k]] for n in _DUTIES)) for k in (1, 2))
    u = (older * motor.delay + newest * (1 - motor.delay)) * inputs["u_dc"]
    return {"u_alpha": u.re, "u_beta": u.im}


def _references(motor: Motor, point: EntryPoint) -> list[tuple[dict[str, float], list[float]]]:
    """Operating points, each with its i_d_ref and i_q_ref."""
    shares = [(0, 0.3, 0.5), (0.02, -0.7, 0.4), (0.1, 0.6, -2), (0.3, 1.1, 2), (math.nan, 0.5, 1)]
    requests = [
        {"g_f": factor, "omega_e": speed * motor.omega_scale, "u_max": motor.u_max}
        | {"torque_ref": torque * motor.torque_rated}
        for factor, speed, torque in shares
    ]
    rows = np.array([[request.get(name, 0.0) for name in point.inputs] for request in requests])
    found = point.replay(np.zeros(0), rows)[1]
    currents = found[:, [point.outputs.index(name) for name in ("i_d_ref", "i_q_ref")]]
    return list(zip(requests, currents.tolist(), strict=True))


def record_vectors(build: Build) -> dict[str, Any]:
    motor, (step, estimator, reference) = build.motor, entry_points(build).all
    first = _flying_start(motor, step)
    again = {name: values[:SLOTS] for name, values in first.inputs.items()}
    parts = [first, *_upsets(motor, first), _Part("The short is remembered", again, "RESTORE")]
    inputs = {name: np.concatenate([part.inputs[name] for part in parts]) for name in step.inputs}
    outputs = _replay(step, parts, inputs)
    estimates = _replay(estimator, parts, inputs | _applied(motor, inputs, outputs))
    reals = [inputs[name] for name in ("i_a", "i_b", "theta_e")]
    reals += [outputs[name] for name in (*_DUTIES, "g_f")]
    wholes = outputs["flags"].astype(int) & _PROTECTIONS, outputs["fault_phase"], outputs["bridge"]
    watched = [estimates[name] for name in ("g_f", "i_d_feedback", "i_q_feedback")]
    held = [leaf for leaf in leaves(Input) if leaf.path not in _SAMPLED]
    ends = np.cumsum([part.steps for part in parts])
    return {
        "vectors": list(
            zip(np.transpose(reals).tolist(), np.transpose(wholes).astype(int), strict=True)
        ),
        "parts": [
            (part, end, [(leaf, part.inputs[leaf.path][0]) for leaf in held])
            for part, end in zip(parts, ends, strict=True)
        ],
        "estimates": [
            (k, [values[k] for values in watched], int(estimates["fault_phase"][k]))
            for k in (first.steps // 2, first.steps - 1, ends[-1] - 1)
        ],
        "shared_inputs": [name for name in estimator.inputs if name in step.inputs],
        "references": _references(motor, reference),
        "protections": _PROTECTIONS,
        "g_f": max(outputs["g_f"][first.steps - 1], 1e-3),
    }
