"""The reference problem, solved as a CasADi NLP. It never starts from another solver's answer."""

import numpy as np
from numpy.typing import NDArray

from isc_opt._maths import Array, Vec
from isc_opt.machine.parameters import Motor
from isc_opt.references import formulation
from isc_opt.references.limits import i_d_range
from isc_opt.references.problem import (
    LIMITS,
    REACH_TOLERANCE,
    Requests,
    Solutions,
    Status,
    Strategy,
    has_mtpv_region,
    minimises_loss,
)
from isc_opt.references.program import Bounds, Program

_BELOW_ONE = (-np.inf, 1.0)
_OBJECTIVES = {"mtpa": "current", "mtpv": "voltage"}


def _objective(motor: Motor, strategy: Strategy) -> str:
    return _OBJECTIVES.get(strategy, "total loss" if motor.r_fe else "loss")


def _in_stages(
    motor: Motor, strategy: Strategy, program: Program, points: Array, request: Array
) -> tuple[Array, NDArray[np.int64]]:
    """Find a feasible point, then the torque within reach, then the least loss at that torque.

    Every stage is feasible by construction, so no status rests on a solver giving up.
    """
    bounds: Bounds = {"voltage": _BELOW_ONE}

    x = np.zeros((len(points), program.size))
    feasible = np.ones(len(points), dtype=bool)
    thermal = [name for name in LIMITS if name in program and name != "voltage"]
    for limit in thermal if minimises_loss(strategy) else ["current"]:
        values = program.values(x, points)
        # A point that already meets this limit, and those before it, needs no solve.
        todo = feasible & (np.maximum(values[limit], values["voltage"] - 1e-9) > 1)
        objective = f"mean {limit}" if f"mean {limit}" in program else limit
        x[todo] = program.minimise(points[todo], x[todo], objective, bounds)
        feasible &= program.values(x, points)[limit] <= 1
        bounds[limit] = _BELOW_ONE
    if strategy == "isc-aware" and motor.p_res_max <= motor.p_res_rated:
        del bounds["current"]  # the loss limit implies it, and with no short the two coincide
    if motor.salient:
        low, high = (end / motor.i_max for end in i_d_range(motor))
        bounds["i_d"] = (low if low > -1 else -2.0, high if high < 1 else 2.0)
    elif strategy == "mtpv" and has_mtpv_region(motor):
        bounds["voltage slope"] = (0.0, 0.0)
        x[feasible] = program.minimise(points[feasible], x[feasible], "voltage", bounds)

    inside = x.copy()
    direction = np.where(request >= program.values(x, points)["torque"], 1.0, -1.0)
    # From outside the limits, every SQP step meets one of them, and so keeps its curvature.
    outside = np.outer(direction[feasible], 1.5 * np.eye(program.size)[1])
    x[feasible] = program.minimise(
        points[feasible], outside, "torque", bounds, -direction[feasible]
    )
    room = direction * (program.values(x, points)["torque"] - request)

    free = feasible & (room > 0)
    bounds["torque"] = (request[free], request[free])
    x[free] = program.minimise(points[free], inside[free], _objective(motor, strategy), bounds)

    met = np.where(room >= -REACH_TOLERANCE, Status.OK, Status.DERATED)
    return x, np.where(feasible, met, Status.INFEASIBLE)


def solve(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    """Raises SolverError unless every answer meets the KKT conditions."""
    if strategy == "harmonic":
        program = formulation.periodic_program(motor)
        points = formulation.periodic_points(motor, requests)
    else:
        program = formulation.steady_program(motor)
        points = formulation.steady_points(motor, requests)
    request = requests.torque / motor.torque_rated
    x, status = np.zeros((len(points), program.size)), np.full(len(points), int(Status.OK))

    # Most points touch no limit, and one solve without the limits settles those.
    done = (np.abs(request) < 1) & (strategy != "mtpv") & (not motor.salient)
    bounds: Bounds = {"torque": (request[done], request[done])}
    x[done] = program.minimise(points[done], x[done], _objective(motor, strategy), bounds)
    values = program.values(x, points)
    rest = ~done | np.any([values[name] > 1 for name in LIMITS if name in program], axis=0)
    x[rest], status[rest] = _in_stages(motor, strategy, program, points[rest], request[rest])

    values, currents = program.values(x, points), motor.i_max * x.T
    return Solutions.of(
        motor,
        status,
        Vec(*currents[:2]),
        np.array([values.get(name, 0 * request) for name in LIMITS]),
        torque=values["torque"] * motor.torque_rated,
        shape=Vec(*currents[2:]) if strategy == "harmonic" else None,
    )
