"""A strategy's balanced answer, with the unbalanced one in its place where that does better."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isc_opt._maths import Vec
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.references.constraints import constraints_of
from isc_opt.references.problem import (
    ACTIVE_TOLERANCE,
    Requests,
    Solutions,
    Status,
    Strategy,
    minimises_loss,
)
from isc_opt.references.stress import stress
from isc_opt.references.unbalanced import ellipsoid
from isc_opt.references.unbalanced.answer import (
    FIRMWARE_PEAK,
    Answer,
    Minimiser,
    firmware_answer,
    solve,
)
from isc_opt.references.unbalanced.problem import RANKS


def uses_ripple(motor: Motor, strategy: Strategy = "isc-aware") -> bool:
    """The baselines never do. Nor does a motor with a constraint that has no rank."""
    ranked = all(item.name in RANKS for item in constraints_of(motor))
    return motor.torque_ripple_max is not None and minimises_loss(strategy) and ranked


def _admissible(requests: Requests, best: Solutions) -> NDArray[np.bool_]:
    """Whether an answer keeps the limits, with a torque that is not against the request."""
    against = (best.status == Status.DERATED) & (best.torque * requests.torque < 0)
    return np.asarray((best.status != Status.INFEASIBLE) & ~against)


def as_answer(motor: Motor, requests: Requests, best: Solutions) -> Answer:
    """A balanced one, with what it does to the hardware."""
    none, p_iron = np.zeros(len(best.status)), steady.iron_loss(motor, best.i_h, requests.omega_e)
    load = stress(motor, requests, best)._asdict()
    return Answer(**vars(best), i_n=Vec(none, none), torque_ripple=none, p_iron=p_iron, **load)


def _some(requests: Requests, rows: NDArray[np.int64]) -> Requests:
    fault = requests.fault and Fault(requests.fault.sigma[rows], requests.fault.r_sc[rows])
    arrays = {key: getattr(requests, key)[rows] for key in ("omega_e", "torque", "g_f", "u_max")}
    return replace(requests, fault=fault, **arrays)


def _merged(
    best: Answer, found: Answer, rows: NDArray[np.int64], taken: NDArray[np.bool_]
) -> Answer:
    """`found` answers the requests in `rows`. A limit that it lacks is unused there."""

    def merged(old: Any, new: Any) -> Any:
        if isinstance(old, Vec):
            return Vec(merged(old.re, new.re), merged(old.im, new.im))
        if isinstance(old, dict):
            return {name: merged(old[name], new.get(name, np.zeros(len(rows)))) for name in old}
        values = np.array(old)
        values[rows[taken]] = new[taken]
        return values

    names = (item.name for item in fields(Answer))
    return Answer(*(merged(getattr(best, name), getattr(found, name)) for name in names))


def with_ripple(
    motor: Motor,
    requests: Requests,
    balanced: Solutions,
    strategy: Strategy = "isc-aware",
    minimise: Minimiser = ellipsoid.minimise,
) -> Answer:
    """The harmonic strategy gives up its own answer only where that is not admissible."""
    best = as_answer(motor, requests, balanced)
    if not uses_ripple(motor, strategy):
        return best
    best = replace(best, usage=best.usage | {"ripple": best.torque_ripple})
    todo = ~_admissible(requests, best)
    if strategy == "isc-aware" and motor.torque_ripple_max:
        todo |= best.status == Status.DERATED
    if not (rows := np.flatnonzero(todo)).size:
        return best
    found = solve(motor, _some(requests, rows), minimise=minimise)
    return _merged(best, found, rows, found.unbalanced)


def in_firmware(
    motor: Motor,
    requests: Requests,
    best: Answer,
    strategy: Strategy = "isc-aware",
) -> Answer:
    """What the firmware aims for, given the answer of `with_ripple`."""
    if not minimises_loss(strategy):
        return best
    names = [name for name in best.usage if name != "ripple"]
    names += ["peak", *["temperature"] * (motor.thermal is not None), "ripple"]
    best = replace(best, usage={name: best.usage.get(name, 0 * best.torque) for name in names})
    peak = (1 + ACTIVE_TOLERANCE) * (motor.i_peak_max or FIRMWARE_PEAK * motor.i_max)
    todo = ~_admissible(requests, best) | (best.i_peak > peak) | (motor.thermal is not None)
    if not (rows := np.flatnonzero(todo)).size:
        return best
    found = firmware_answer(motor, _some(requests, rows))
    return _merged(best, found, rows, np.ones(rows.size, dtype=bool))
