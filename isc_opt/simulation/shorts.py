"""The course in time of a short that grows, or comes and goes."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from isc_opt._maths import Array
from isc_opt.machine.connection import turns_ratio
from isc_opt.machine.fault import HEALTHY, Fault, fault_loop
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.fault_step import FaultStep

# Solving the circuit's modes is slow, so it is done for values of the fault loop's resistance this
# far apart, in its logarithm. The plant takes the rest of R_sc anew in each period.
_SPACING = 0.1


def _bolted_resistance(motor: Motor, step: FaultStep) -> float:
    """Of the real fault loop at R_sc = 0, ohm."""
    loop, ratio = fault_loop(motor, Fault(step.sigma)), turns_ratio(motor.connection)
    return max(float(ratio**2 * loop.mu / loop.conductance), 1e-200) if step.sigma else 1.0


def r_sc_at(motor: Motor, step: FaultStep, elapsed: Array) -> Array:
    """R_sc, ohm, at times `elapsed`, s, after the short's start."""
    if step.r_sc_end is None or step.ramp is None:
        return np.full(len(elapsed), step.r_sc)
    # No geometric course reaches zero, so then the whole loop's resistance takes one.
    own = 0.0 if step.r_sc and step.r_sc_end else _bolted_resistance(motor, step)
    logarithm = np.interp(elapsed, (0, step.ramp), np.log([step.r_sc + own, step.r_sc_end + own]))
    return np.where(elapsed < step.ramp, np.maximum(np.exp(logarithm) - own, 0.0), step.r_sc_end)


def course(
    motor: Motor, step: FaultStep, first: int, count: int
) -> Iterator[tuple[slice, Fault, Array | float]]:
    """Split `count` periods, from number `first` of the short, where its circuit changes.

    Gives the periods, the circuit's fault, and what each period adds to its R_sc, ohm.
    """
    if not (step.sigma and (step.ramp or step.period)):
        yield slice(0, count), step.fault, 0.0
        return
    elapsed = motor.t_s * (np.arange(first, first + count, dtype=float) + 0.5)
    solved = r_sc = r_sc_at(motor, step, elapsed)
    if step.ramp:
        own = _bolted_resistance(motor, step)
        nearest = np.exp(_SPACING * np.round(np.log(r_sc + own) / _SPACING)) - own
        solved = np.where(elapsed < step.ramp, np.maximum(nearest, 0.0), r_sc)
    if step.period and step.on_time:
        solved = np.where(elapsed % step.period < step.on_time, solved, -1.0)
    for start, end in pairwise([0, *(np.flatnonzero(np.diff(solved)) + 1).tolist(), count]):
        rows, level = slice(start, end), float(solved[start])
        if level < 0:
            yield rows, HEALTHY, 0.0
        else:
            yield rows, replace(step.fault, r_sc=level), r_sc[rows] - level
