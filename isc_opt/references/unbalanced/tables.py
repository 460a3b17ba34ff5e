"""The tables' ends with ripple. The firmware reads none of them: it solves that part online."""

from dataclasses import replace

import numpy as np

from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers.choice import solve_fast
from isc_opt.references.tables import UNBALANCED_VALUES, Tables
from isc_opt.references.unbalanced.merge import uses_ripple, with_ripple


def with_ripple_columns(motor: Motor, tables: Tables) -> Tables:
    """The least and the most torque at each node, with their currents, if ripple is allowed.

    The harmonic strategy has none, as its G_f is an equivalent one.
    """
    if not uses_ripple(motor) or tables.strategy != "isc-aware":
        return tables
    g_f, omega_e = np.meshgrid(tables.g_f, tables.omega_e, indexing="ij")
    columns = {}
    for end, sign in (("min", -1), ("max", 1)):
        requests = Requests.of(motor, omega_e, 2 * sign * motor.torque_rated, g_f)
        best = with_ripple(motor, requests, solve_fast(motor, requests))
        values = best.torque, best.torque_ripple, best.i_d_h, best.i_q_h, best.i_n.re, best.i_n.im
        for name, column in zip(UNBALANCED_VALUES, values, strict=True):
            columns[f"unbalanced_{name}_{end}"] = column.astype(np.float32)
    columns["unbalanced_feasible"] = (best.status != Status.INFEASIBLE).astype(np.uint8)
    return replace(tables, unbalanced={k: v.reshape(g_f.shape) for k, v in columns.items()})
