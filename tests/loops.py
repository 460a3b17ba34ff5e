"""Closed loops for tests."""

import casadi as ca
import numpy as np

from isc_opt._maths import Vec, to_phases
from isc_opt.control.blocks import leaves
from isc_opt.control.interface import Input, Output
from isc_opt.control.law import Law, table_controller
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import SIGNALS, run
from isc_opt.simulation.scenario import load_scenario

INPUTS = [leaf.path for leaf in leaves(Input)]
OUTPUTS = [leaf.path for leaf in leaves(Output)]


def open_loop(u_d, u_q):
    """A controller that applies a fixed dq voltage, in V."""
    given = ca.SX.sym("given", len(INPUTS))
    u = Vec(u_d, u_q) * Vec.unit(given[INPUTS.index("theta_e")]) * (1 / given[INPUTS.index("u_dc")])
    output = ca.vertcat(*(0.5 + phase for phase in to_phases(u)), np.zeros(len(OUTPUTS) - 3))
    state, calibration = ca.SX.sym("state", 1), ca.SX.sym("calibration", 0)
    step = ca.Function("law", [state, given, calibration], [state, output])
    return Law(step, np.zeros(1), np.zeros(0))


def trace(motor, law=None, native=True, **keys):
    chunks = list(run(motor, load_scenario(keys), law or table_controller(motor), native))
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in ("t", *SIGNALS)}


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
