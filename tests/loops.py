"""Closed loops for tests."""

import casadi as ca
import numpy as np

from isc_opt._maths import Vec, to_phases
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import leaves
from isc_opt.control.interface import Input, Output
from isc_opt.control.law import table_controller
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import SIGNALS, run
from isc_opt.simulation.scenario import load_scenario

INPUTS = [leaf.path for leaf in leaves(Input)]
OUTPUTS = [leaf.path for leaf in leaves(Output)]


def open_loop(u_d, u_q, bridge=()):
    """A controller that applies a fixed dq voltage, in V. `bridge` lists (step, new state)."""
    given = ca.SX.sym("given", len(INPUTS))
    u = Vec(u_d, u_q) * Vec.unit(given[INPUTS.index("theta_e")]) * (1 / given[INPUTS.index("u_dc")])
    output = ca.vertcat(*(0.5 + phase for phase in to_phases(u)), np.zeros(len(OUTPUTS) - 3))
    state, calibration = ca.SX.sym("state", 1), ca.SX.sym("calibration", 0)
    for first, value in bridge:
        at = OUTPUTS.index("bridge")
        output[at] = ca.if_else(state >= first, float(value), output[at])
    step = ca.Function("law", [state, given, calibration], [state + 1, output])
    return Law(step, np.zeros(1), np.zeros(0))


def trace(motor, law=None, native=True, **keys):
    chunks = list(run(motor, load_scenario(keys), law or table_controller(motor), native))
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in ("t", *SIGNALS)}


def spin(motor, u=(-0.1, 0.4), speed=0.7, periods=300, bridge=(), native=False, **keys):
    """In open loop on a dynamometer. `u` is over U_max, and `speed` over the typical one."""
    keys = {"duration": periods * motor.t_s, "omega_e": speed * motor.omega_scale, **keys}
    law = open_loop(u[0] * motor.u_max, u[1] * motor.u_max, bridge)
    return trace(motor, law, native, mode="torque", torque=0, **keys)


def metrics(motor, law=None, native=True, **keys):
    scenario = load_scenario(keys)
    return measure(run(motor, scenario, law or table_controller(motor), native))


def short(t, sigma=0.24, r_sc=0.0161, phase="a"):
    return {"t": t, "sigma": sigma, "r_sc": r_sc, "phase": phase}


def steps(*points):
    """A profile that jumps to each (time, value)."""
    before = [(t, value) for (t, _), (_, value) in zip(points[1:], points, strict=False)]
    return [list(points[0])] + [
        list(p) for pair in zip(before, points[1:], strict=True) for p in pair
    ]
