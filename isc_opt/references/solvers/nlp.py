"""The reference problem, solved as a CasADi NLP. It never starts from another solver's answer."""

import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import InputError
from isc_opt._maths import Array, Vec
from isc_opt.machine.parameters import Motor
from isc_opt.references.additions import NO_ADDITIONS, Additions
from isc_opt.references.constraints import (
    beyond_the_paper,
    constraints_of,
    objective_of,
    shaping_refusal,
)
from isc_opt.references.limits import Limits, loss_implies_current
from isc_opt.references.problem import (
    ACTIVE_TOLERANCE,
    REACH_TOLERANCE,
    Requests,
    Solutions,
    Status,
    Strategy,
    has_mtpv_region,
    i_d_range,
)
from isc_opt.references.solvers import formulation
from isc_opt.references.solvers.program import Bounds, Program

_BELOW_ONE = (-np.inf, 1.0)
_TORQUE = "air-gap torque"


def _last_allowed(
    program: Program, points: Array, caps: list[str], inside: Array, end: Array
) -> Array:
    """The point nearest to `end`, on the line from `inside`, that meets the `caps`."""
    for _ in range(50):
        middle = (inside + end) / 2
        values = program.values(middle, points)
        allowed = np.all([values[name] <= 1 for name in caps], axis=0)[:, None]
        inside, end = np.where(allowed, middle, inside), np.where(allowed, end, middle)
    return inside


def _in_stages(
    motor: Motor,
    limits: Limits,
    strategy: Strategy,
    program: Program,
    points: Array,
    request: Array,
    additions: Additions,
) -> tuple[Array, NDArray[np.int64]]:
    """Find a feasible point, then the torque within reach, then the least loss at that torque.

    Every stage is feasible by construction, so no status rests on a solver giving up.
    """
    bounds: Bounds = {"voltage": _BELOW_ONE}

    x = np.zeros((len(points), program.size))
    feasible = np.ones(len(points), dtype=bool)
    constraints = *constraints_of(motor, strategy), *additions.constraints
    for limit in (item.name for item in constraints if item.name != "voltage"):
        values = program.values(x, points)
        # A point that already meets this limit, and those before it, needs no solve.
        todo = feasible & (np.maximum(values[limit], values["voltage"] - 1e-9) > 1)
        objective = f"mean {limit}" if f"mean {limit}" in program else limit
        x[todo] = program.minimise(points[todo], x[todo], objective, bounds)
        feasible &= program.values(x, points)[limit] <= 1
        bounds[limit] = _BELOW_ONE
    if strategy == "isc-aware" and loss_implies_current(motor, limits):
        del bounds["current"]  # the loss limit implies it, and with no short the two coincide
    if motor.salient:
        # An end that is only the current limit moves out, so that the two never bind together.
        low, high = (
            (end if abs(end) < limits.i_max else 2 * end) / motor.i_max
            for end in i_d_range(motor, limits.i_max)
        )
        bounds["d current"] = (low, high)
    elif (
        strategy == "mtpv"
        and has_mtpv_region(motor, limits.i_max)
        and not beyond_the_paper(motor, strategy)
    ):
        bounds["voltage slope"] = (0.0, 0.0)
        x[feasible] = program.minimise(points[feasible], x[feasible], "voltage", bounds)

    # A cap on the torque leaves i_d open, so no one current has the most. It moves the request.
    caps = [item.name for item in additions.on_torque]
    bounds = {name: span for name, span in bounds.items() if name not in caps}
    inside, capped = x.copy(), np.zeros_like(feasible)
    direction = np.where(request >= program.values(x, points)[_TORQUE], 1.0, -1.0)
    # From outside the limits, every SQP step meets one of them, and so keeps its curvature.
    outside = np.outer(direction[feasible], 1.5 * np.eye(program.size)[1])
    x[feasible] = program.minimise(points[feasible], outside, _TORQUE, bounds, -direction[feasible])
    if caps:
        values = program.values(x, points)
        capped = feasible & np.any([values[name] > 1 + ACTIVE_TOLERANCE for name in caps], axis=0)
        x[capped] = _last_allowed(program, points[capped], caps, inside[capped], x[capped])
    reach = program.values(x, points)[_TORQUE]
    spare = direction * (reach - request)

    free = (feasible & (spare > 0)) | capped
    target = np.where(spare > 0, request, reach)[free]
    bounds[_TORQUE] = (target, target)
    cost = additions.objective or objective_of(motor, strategy)
    x[free] = program.minimise(points[free], inside[free], cost.name, bounds)

    met = np.where(spare >= -REACH_TOLERANCE, Status.OK, Status.DERATED)
    return x, np.where(feasible, met, Status.INFEASIBLE)


def refusal(motor: Motor, strategy: Strategy) -> str:
    """It takes any smooth constraint, but shapes the current only under those that come with it."""
    return shaping_refusal(motor, strategy)


def solve(
    motor: Motor,
    requests: Requests,
    strategy: Strategy = "isc-aware",
    additions: Additions = NO_ADDITIONS,
) -> Solutions:
    """Raises SolverError unless every answer meets the KKT conditions.

    `additions` go with the isc-aware strategy only.
    """
    if reason := refusal(motor, strategy):
        raise InputError(reason)
    # A baseline is told its usage of those that it ignores.
    constraints = *constraints_of(motor), *additions.constraints
    if strategy == "harmonic":
        program = formulation.periodic_program(motor)
        points = formulation.periodic_points(motor, requests)
    else:
        cost = additions.objective or objective_of(motor)
        program = formulation.steady_program(motor, (*constraints, cost))
        points = formulation.steady_points(motor, requests)
    request = requests.torque / motor.torque_rated
    x, status = np.zeros((len(points), program.size)), np.full(len(points), int(Status.OK))

    # Most points touch no limit, and one solve without the limits settles those.
    done = (np.abs(request) < 1) & (strategy != "mtpv") & (not motor.salient)
    if additions.objective:  # it may have no least value without them
        done[:] = False
    else:
        bounds: Bounds = {_TORQUE: (request[done], request[done])}
        name = objective_of(motor, strategy).name
        x[done] = program.minimise(points[done], x[done], name, bounds)
    values = program.values(x, points)
    rest = ~done | np.any([values[item.name] > 1 for item in constraints], axis=0)
    x[rest], status[rest] = _in_stages(
        motor, requests.limits, strategy, program, points[rest], request[rest], additions
    )

    values, currents = program.values(x, points), motor.i_max * x.T
    return Solutions.of(
        motor,
        requests.limits,
        status,
        Vec(*currents[:2]),
        {item.name: values[item.name] for item in constraints},
        torque=values[_TORQUE] * motor.torque_rated,
        shape=Vec(*currents[2:]) if strategy == "harmonic" else None,
    )
