"""The kinds of case, and the [[fault]] that is drawn for each."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from isc_opt._errors import InputError
from isc_opt.campaigns.tolerances import log_uniform
from isc_opt.control.interface import FaultKind
from isc_opt.machine.connection import turns_ratio
from isc_opt.machine.fault import PHASES, Fault, fault_loop
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import check_choice
from isc_opt.verification.cases import derive_cases

Keys = dict[str, Any]  # of a [[fault]]

_TURNS = (10, 100)  # in a coil
_CONNECTION = (0.5, 30.0)  # of R_s
_GAIN = (0.05, 0.5)
_OFFSET = (0.05, 0.3)  # of I_max
_GROWTH = (10.0, 300.0)  # the fault loop's resistance at the start, over that of a steady short
_ENDS_BOLTED = 0.25  # of the shorts that grow

verified_cases = lru_cache(maxsize=8)(derive_cases)


def _sign(random: Generator) -> int:
    return int(random.choice([-1, 1]))


def _short(motor: Motor, left: float, random: Generator) -> Keys:
    """From the verification's mildest short to twice its worst, with any sigma that allows."""
    cases = verified_cases(motor)
    loop = fault_loop(motor, Fault(cases.sigma, np.array(cases.r_sc)))
    sizes = loop.mu * loop.conductance
    size = log_uniform(random, sizes.min(), 2 * sizes.max())
    sigma = cases.sigma ** random.uniform(0, 1.5)
    bare = fault_loop(motor, Fault(sigma))
    r_sc = turns_ratio(motor.connection) ** 2 * max(
        float(bare.mu * (bare.mu / size - 1 / bare.conductance)), 0.0
    )
    return {"sigma": sigma, "r_sc": r_sc}


def _hard_short(motor: Motor, left: float, random: Generator) -> Keys:
    turns = round(log_uniform(random, *_TURNS))
    # The draw passes the last turn, so that a whole coil is no rarity.
    shorted = min(round(log_uniform(random, 1, 1.5 * turns)), turns)
    return {"sigma": shorted / turns, "r_sc": 0.0}


def _growing_short(motor: Motor, left: float, random: Generator) -> Keys:
    """It is full-grown before the means are taken."""
    steady = _short(motor, left, random)
    loop = fault_loop(motor, Fault(**steady))
    added = (
        turns_ratio(motor.connection) ** 2
        * float(loop.mu / loop.conductance)
        * (log_uniform(random, *_GROWTH) - 1)
    )
    return {
        "sigma": steady["sigma"],
        "r_sc": steady["r_sc"] + added,
        "r_sc_end": 0.0 if random.random() < _ENDS_BOLTED else steady["r_sc"],
        "ramp": left * random.uniform(0.3, 0.7),
    }


def _intermittent_short(motor: Motor, left: float, random: Generator) -> Keys:
    period = left * random.uniform(0.15, 0.4)
    on_time = max(period * log_uniform(random, 0.1, 0.5), motor.t_s)
    return _short(motor, left, random) | {"period": period, "on_time": on_time}


def _connection(motor: Motor, left: float, random: Generator) -> Keys:
    return {"resistance": motor.r_s * log_uniform(random, *_CONNECTION)}


def _open_switch(motor: Motor, left: float, random: Generator) -> Keys:
    return {"switch": "upper" if random.random() < 0.5 else "lower"}


def _sensor_gain(motor: Motor, left: float, random: Generator) -> Keys:
    return {"gain": _sign(random) * log_uniform(random, *_GAIN)}


def _sensor_offset(motor: Motor, left: float, random: Generator) -> Keys:
    return {"offset": _sign(random) * log_uniform(random, *_OFFSET)}


class CaseKind(NamedTuple):
    share: float  # of the cases, when all kinds are drawn
    verdict: FaultKind  # the right one
    # From the motor and the time, s, that is left of the case.
    draw: Callable[[Motor, float, Generator], Keys] = lambda *_: {}


KINDS = {
    "healthy": CaseKind(0.15, FaultKind.NONE),
    "short": CaseKind(0.25, FaultKind.SHORT, _short),
    "hard_short": CaseKind(0.10, FaultKind.SHORT, _hard_short),
    "growing_short": CaseKind(0.07, FaultKind.SHORT, _growing_short),
    "intermittent_short": CaseKind(0.05, FaultKind.SHORT, _intermittent_short),
    "connection": CaseKind(0.10, FaultKind.CONNECTION, _connection),
    "open_phase": CaseKind(0.06, FaultKind.OPEN_PHASE),
    "open_switch": CaseKind(0.07, FaultKind.OPEN_SWITCH, _open_switch),
    "sensor_gain": CaseKind(0.06, FaultKind.CURRENT_SENSOR, _sensor_gain),
    "sensor_offset": CaseKind(0.05, FaultKind.CURRENT_SENSOR, _sensor_offset),
    "sensor_loss": CaseKind(0.04, FaultKind.CURRENT_SENSOR, lambda *_: {"lost": True}),
}
OTHER_FAULTS = tuple(name for name, kind in KINDS.items() if kind.verdict > FaultKind.SHORT)


def check_kinds(kinds: Iterable[str] | str | None) -> tuple[str, ...]:
    """The chosen kinds in the order of KINDS, so that their order moves no case. None is all."""
    if kinds is None:
        return tuple(KINDS)
    chosen = list(kinds) if isinstance(kinds, Iterable) and not isinstance(kinds, str) else [kinds]
    if not chosen:
        raise InputError(f"kinds must name at least one of {', '.join(KINDS)}")
    for name in chosen:
        check_choice("kind", name, tuple(KINDS))
    return tuple(name for name in KINDS if name in chosen)


def draw_fault(
    motor: Motor, name: str, duration: float, current_sensors: int, random: Generator
) -> list[Keys]:
    """A scenario's faults: one near the middle of `duration`, s, or none."""
    kind = KINDS[name]
    if kind.verdict == FaultKind.NONE:
        return []
    t = duration * random.uniform(0.4, 0.55)
    places = current_sensors if kind.verdict == FaultKind.CURRENT_SENSOR else 3
    keys = {"t": t, "kind": kind.verdict.name.lower(), "phase": PHASES[random.integers(places)]}
    return [keys | kind.draw(motor, duration - t, random)]
