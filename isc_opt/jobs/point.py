"""Optimal operating points: one, or arrays of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isc_opt._columns import Columns
from isc_opt._errors import InputError, SolverError
from isc_opt._maths import Array
from isc_opt._native import one_at_a_time
from isc_opt.jobs._arguments import MotorLike, number
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import from_rpm, to_rpm
from isc_opt.references.additions import NO_ADDITIONS, Additions, Term, additions_of
from isc_opt.references.problem import Requests, Solutions, Status, Strategy, check_choice
from isc_opt.references.solvers import nlp
from isc_opt.references.solvers.choice import CLOSED_FORM, NLP, check_strategy
from isc_opt.references.unbalanced import ellipsoid
from isc_opt.references.unbalanced import nlp as unbalanced_nlp
from isc_opt.references.unbalanced.merge import as_answer, in_firmware, with_ripple

Solver = Literal["nlp", "closed-form"]
_SOLVERS = {"nlp": NLP, "closed-form": CLOSED_FORM}
_MINIMISERS = {"nlp": unbalanced_nlp.minimise, "closed-form": ellipsoid.minimise}
_MAX_POINTS = 10_000_000
_BATCH = 1024  # points: `stress` holds a whole turn of each
_ACTIVE = "_active"
UNITS = {
    **dict.fromkeys(("i_d", "i_q", "i_d_cos", "i_d_sin", "i_peak", "i_n_d", "i_n_q"), "A"),
    **dict.fromkeys(("p_res", "p_segment", "p_iron"), "W"),
    **dict.fromkeys(("torque", "torque_request", "torque_ripple"), "Nm"),
    **dict.fromkeys(("u", "u_dc"), "V"),
    **{"omega_e": "rad/s", "rpm": "rpm", "r_sc": "ohm"},
}


@dataclass(frozen=True)
class OperatingPoint:
    """If `status` is "infeasible", the currents are those of least harm, and break a limit."""

    status: str  # "ok", "derated" or "infeasible"
    i_d: float  # A
    i_q: float  # A
    torque: float  # Nm
    p_res: float  # W
    g_f: float
    u: float  # V, magnitude of the mean dq voltage
    active_limits: tuple[str, ...]  # the constraints that are reached or passed, by name
    i_d_cos: float  # A: the harmonic strategy adds this times cos 2 (theta_e + phi) to i_d
    i_d_sin: float  # A: and this times the sine
    i_peak: float  # A, in any of the inverter's phases
    p_segment: float  # W, in the shorted coil and its short
    p_iron: float  # W; zero for a motor with no r_fe
    omega_e: float = math.nan  # rad/s
    rpm: float = math.nan  # of the shaft
    torque_ripple: float = 0.0  # Nm: the amplitude at 2 omega_e that the negative sequence makes
    i_n_d: float = 0.0  # A: i_d + j i_q also holds (i_n_d + j i_n_q) exp(-2 j (theta_e + phi))
    i_n_q: float = 0.0  # A


def _numbers(name: str, values: ArrayLike, low: float, high: float) -> Array:
    """`number` for each element, with the place of the first that is wrong."""
    unit = UNITS.get(name, "")
    try:
        given = np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length") from None
    if not given.ndim:
        return np.asarray(number(name, given.item(), unit, low, high))
    plain = given.dtype.kind in "iuf"
    result = given.astype(float) if plain else np.full(given.shape, np.nan)
    for place in map(tuple, np.argwhere(~((low <= result) & (result <= high))).tolist()):
        result[place] = number(f"{name}{list(place)}", given.item(place), unit, low, high)
    return result


def _inputs(motor: Motor, given: dict[str, Any]) -> dict[str, Array]:
    """Those that are given, checked and broadcast, with the speed as omega_e."""
    given = {name: value for name, value in given.items() if value is not None or name == "torque"}
    if "g_f" in given and given.keys() & {"sigma", "r_sc"}:
        raise InputError("give the fault as sigma with r_sc, or as g_f, but not both")
    if ("sigma" in given) != ("r_sc" in given):
        raise InputError("sigma and r_sc go together: give both, or neither")
    if ("omega_e" in given) == ("rpm" in given):
        raise InputError("give the speed once: as omega_e in electrical rad/s, or as rpm")
    fastest = 100 * motor.omega_e_max
    bounds = {
        "omega_e": (-fastest, fastest),
        "rpm": (-to_rpm(fastest, motor.pole_pairs), to_rpm(fastest, motor.pole_pairs)),
        "torque": (-1e30, 1e30),
        "sigma": (0, 1),
        "r_sc": (0, 1e12),
        "g_f": (0, 1e6),
        "u_dc": (motor.u_dc / 100, motor.u_dc * 100),
    }
    arrays = {name: _numbers(name, value, *bounds[name]) for name, value in given.items()}
    shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        raise InputError(f"the shapes do not broadcast together: {shapes}") from None
    if not 1 <= math.prod(shape) <= _MAX_POINTS:
        raise InputError(f"give from 1 to {_MAX_POINTS:,} points; the shapes are {shapes}")
    if "rpm" in arrays:
        arrays["omega_e"] = from_rpm(arrays.pop("rpm"), motor.pole_pairs)
    return {name: np.broadcast_to(array, shape) for name, array in arrays.items()}


def _solve_own(motor: Motor, requests: Requests, additions: Additions) -> Solutions:
    try:
        return nlp.solve(motor, requests, "isc-aware", additions)
    except SolverError as error:
        raise SolverError(
            f"{error}. Your constraints and objective must be smooth, also at zero current: "
            "compare squares in place of a square root or an absolute value"
        ) from None


def _batch(
    motor: Motor,
    given: dict[str, Array],
    solver: Solver,
    strategy: Strategy,
    additions: Additions,
    firmware: bool,
) -> dict[str, NDArray[Any]]:
    omega_e = given["omega_e"]
    severity = given.get("g_f", Fault(given.get("sigma", 0.0), given.get("r_sc", 0.0)))
    requests = Requests.of(motor, omega_e, given["torque"], severity, given.get("u_dc"))
    if additions == NO_ADDITIONS:
        balanced = _SOLVERS[solver].solve(motor, requests, strategy)
        best = with_ripple(motor, requests, balanced, strategy, _MINIMISERS[solver])
    else:
        best = as_answer(motor, requests, _solve_own(motor, requests, additions))
    if firmware:
        best = in_firmware(motor, requests, best, strategy)
    return {
        "omega_e": omega_e,
        "rpm": to_rpm(omega_e, motor.pole_pairs),
        "torque_request": given["torque"],
        **{name: values for name, values in given.items() if name in ("sigma", "r_sc")},
        "g_f": requests.g_f,
        "u_dc": given.get("u_dc", np.full(len(omega_e), motor.u_dc)),
        "status": np.array([status.name.lower() for status in Status])[best.status],
        "i_d": best.i_d_h,
        "i_q": best.i_q_h,
        "torque": best.torque,
        "p_res": best.p_res,
        "u": steady.voltage(motor, best.i_h, omega_e).abs(),
        "i_d_cos": best.shape.re + 0.0,
        "i_d_sin": best.shape.im + 0.0,
        "i_peak": best.i_peak,
        "p_segment": best.p_segment,
        "p_iron": best.p_iron,
        **{name + _ACTIVE: active for name, active in best.active.items()},
        "torque_ripple": best.torque_ripple,
        "i_n_d": best.i_n.re,
        "i_n_q": best.i_n.im,
    }


@one_at_a_time
def operating_points(
    motor: MotorLike,
    *,
    omega_e: ArrayLike | None = None,
    rpm: ArrayLike | None = None,
    torque: ArrayLike,
    sigma: ArrayLike | None = None,
    r_sc: ArrayLike | None = None,
    g_f: ArrayLike | None = None,
    u_dc: ArrayLike | None = None,
    solver: Solver = "nlp",
    strategy: Strategy = "isc-aware",
    constraints: Mapping[str, Term] | None = None,
    objective: Term | None = None,
    firmware: bool = False,
) -> Columns:
    """`operating_point` for arrays, which broadcast against each other as in NumPy.

    The result has the inputs and the fields of `OperatingPoint`, each in that shape. In place of
    `active_limits`, each constraint has a column of truth values, such as `voltage_active`.
    """
    motor = load_motor(motor)
    check_choice("solver", solver, tuple(_SOLVERS))
    check_strategy(motor, strategy, closed_form=solver == "closed-form")
    additions = additions_of(motor, constraints, objective)
    if additions != NO_ADDITIONS and (solver, strategy) != ("nlp", "isc-aware"):
        raise InputError('constraints and objective need solver="nlp" and strategy="isc-aware"')
    if additions != NO_ADDITIONS and firmware:
        raise InputError("the firmware knows nothing of your own constraints and objective")
    speed, fault = {"omega_e": omega_e, "rpm": rpm}, {"sigma": sigma, "r_sc": r_sc, "g_f": g_f}
    given = _inputs(motor, {**speed, "torque": torque, **fault, "u_dc": u_dc})
    size, shape = given["torque"].size, given["torque"].shape
    parts = (
        {name: values.flat[first : first + _BATCH] for name, values in given.items()}
        for first in range(0, size, _BATCH)
    )
    batches = [_batch(motor, part, solver, strategy, additions, firmware) for part in parts]
    arrays = {key: np.concatenate([b[key] for b in batches]).reshape(shape) for key in batches[0]}
    return Columns(arrays, UNITS)


def operating_point(
    motor: MotorLike,
    *,
    omega_e: float | None = None,
    rpm: float | None = None,
    torque: float,
    sigma: float | None = None,
    r_sc: float | None = None,
    g_f: float | None = None,
    u_dc: float | None = None,
    solver: Solver = "nlp",
    strategy: Strategy = "isc-aware",
    constraints: Mapping[str, Term] | None = None,
    objective: Term | None = None,
    firmware: bool = False,
) -> OperatingPoint:
    """The currents for a torque (Nm) at an electrical speed (rad/s), or at `rpm` of the shaft.

    Give the fault as `sigma` with `r_sc` (ohm), or as `g_f`, or not at all for a healthy motor.
    A torque out of reach gives the nearest one within reach.

    `constraints` adds inequalities by name, such as {"magnets": lambda at: at.i_d >= -2}, and
    `objective` is minimised in place of the loss. Each is called once, with `Symbols`. The
    current then stays balanced, whatever the motor's torque_ripple_max.

    With `firmware`, it is what the firmware aims for once the temperature has settled. That always
    limits the phase peak, and unbalances the current rather than pass a limit or oppose a request.
    """
    points = operating_points(
        motor,
        omega_e=omega_e,
        rpm=rpm,
        torque=torque,
        sigma=sigma,
        r_sc=r_sc,
        g_f=g_f,
        u_dc=u_dc,
        solver=solver,
        strategy=strategy,
        constraints=constraints,
        objective=objective,
        firmware=firmware,
    )
    if math.prod(points.shape) > 1:
        raise InputError("operating_point takes single values; operating_points takes arrays")
    values = {name: array.item() for name, array in points.items()}
    active = [key.removesuffix(_ACTIVE) for key in values if key.endswith(_ACTIVE) and values[key]]
    values["active_limits"] = tuple(active)
    return OperatingPoint(**{item.name: values[item.name] for item in fields(OperatingPoint)})
