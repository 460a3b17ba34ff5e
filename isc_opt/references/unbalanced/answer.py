"""The answer: balanced where that meets the request, or else with the least ripple that does."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isc_opt._maths import Array, Vec
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Solutions, Status
from isc_opt.references.unbalanced import ellipsoid
from isc_opt.references.unbalanced.model import crests_squared
from isc_opt.references.unbalanced.problem import Given, Problem, Rank
from isc_opt.references.unbalanced.waves import waves_of

Minimiser = Callable[[Problem, Given], Array]
FIRMWARE_PEAK = 1.1  # of I_max: the firmware's limit on the phase peak, with no i_peak_max
_MET = 1e-7  # per unit: a limit or a request that is missed by less is met
_WORTH = 1e-4  # per unit: the least gain for which the current is unbalanced
_SLACK = 1e-5  # of the least loss in the segment, within which the later ranks decide


@dataclass(frozen=True)
class Answer(Solutions):
    """i_d_h and i_q_h are those of the positive sequence."""

    i_n: Vec  # A: the dq current also holds i_n exp(-2 j (theta_e + phi))
    torque_ripple: Array  # Nm: the amplitude at 2 omega_e that the fault-free current makes
    i_peak: Array  # A, in any of the inverter's phases, with the short's share
    p_segment: Array  # W, in the shorted coil and its short
    y_peak: Array  # A: mu times the peak fault current, in the equivalent star
    p_iron: Array  # W

    @property
    def i_p(self) -> Vec:
        """A."""
        return self.i_h

    @property
    def unbalanced(self) -> NDArray[np.bool_]:
        return np.asarray(self.i_n.abs2() > 0)


def _excess(problem: Problem, given: Given, x: Array) -> Array:
    """By how much each limit is passed, shaped (rank, request). A request is missed either way."""
    rows = problem.rows(waves_of(problem.motor, *problem.currents(x.T)), given)
    excess = np.zeros((Rank.COST, len(x)))
    for rank in rows.keys() - {Rank.COST}:
        excess[rank] = np.max(rows[rank], axis=0)
    excess[Rank.REQUEST] = np.abs(excess[Rank.REQUEST])
    return excess


def _first_passed(excess: Array) -> NDArray[np.int64]:
    passed = excess > _MET
    return np.where(passed.any(axis=0), passed.argmax(axis=0), Rank.COST)


def _is_better(excess: Array, other: Array) -> NDArray[np.bool_]:
    """The first rank at which two answers really differ decides."""
    gain = np.maximum(other, 0.0) - np.maximum(excess, 0.0)
    differs = (np.abs(gain) > _WORTH) | ((excess > _MET) != (other > _MET))
    return np.take_along_axis(differs & (gain > 0), differs.argmax(axis=0)[None], axis=0)[0]


def _optimum(problem: Problem, given: Given, minimise: Minimiser) -> Array:
    x = minimise(problem, given)
    excess = _excess(problem, given, x)
    # The segment's loss leaves the current across the short's axis free for the later ranks.
    if (again := _first_passed(excess) == Rank.SEGMENT).any():
        least = given.p_segment_max * (1 + excess[Rank.SEGMENT])
        given = replace(
            given, p_segment_max=np.where(again, least * (1 + _SLACK), given.p_segment_max)
        )
        x[again] = minimise(problem, given.at(again))
        excess = _excess(problem, given, x)
    # The request bounds the torque from one side, as only that is convex on a salient rotor.
    waves = waves_of(problem.motor, *problem.currents(x.T))
    (lack,) = problem.rows(waves, given)[Rank.REQUEST]
    if (rows := np.flatnonzero((_first_passed(excess) == Rank.REQUEST) & (lack < 0))).size:
        other = given.toward(-given.side).at(rows)
        found = minimise(problem, other)
        nearer = _excess(problem, other, found)[Rank.REQUEST] < -lack[rows]
        x[rows[nearer]] = found[nearer]
    return x


def _answer(problem: Problem, given: Given, x: Array) -> Answer:
    motor, (i_p, i_n) = problem.motor, problem.currents(x.T + 0.0)
    assert i_n is not None
    point, first = (
        problem.steady(waves_of(motor, i_p, i_n), given),
        _first_passed(_excess(problem, given, x)),
    )
    usage = {name: np.max(terms, axis=0) for name, terms in problem.usage(point, given).items()}
    # Rounding leaves a flux map some ripple with no negative sequence.
    ripple, y = point.ripple.abs() * (i_n.abs2() > 0), point.fault_current(motor.salient)
    usage["ripple"] = ripple / (motor.torque_rated * np.maximum(given.ripple_max, _MET))
    met = np.abs(point.torque / motor.torque_rated - given.request) <= 10 * _MET
    status = np.where(met, Status.OK, Status.DERATED)
    return Answer(
        status=np.where(first < Rank.DIRECTION, Status.INFEASIBLE, status),
        i_d_h=i_p.re,
        i_q_h=i_p.im,
        torque=point.torque + 0.0,
        p_res=point.losses.p_res,
        usage=usage,
        shape=Vec(np.zeros(len(x)), np.zeros(len(x))),
        i_n=i_n,
        torque_ripple=ripple,
        i_peak=np.sqrt(np.max(point.peaks_squared(y), axis=0)),
        p_segment=point.p_segment(y),
        y_peak=np.sqrt(np.max(crests_squared(y[0], y[1] if motor.salient else None), axis=0)),
        p_iron=point.p_iron,
    )


def solve(
    motor: Motor,
    requests: Requests,
    ripple_max: ArrayLike | None = None,
    *,
    heated: bool = False,
    minimise: Minimiser = ellipsoid.minimise,
) -> Answer:
    """`ripple_max`, Nm, is one value or one for each request. By default it is the motor's, or 0.

    If `heated`, the temperature at which the motor settles takes the default loss limit's place.
    """
    ripple_max = (motor.torque_ripple_max or 0.0) if ripple_max is None else ripple_max
    given = Given.of(motor, requests, np.asarray(ripple_max, dtype=float))
    swings = motor.salient and requests.fault is not None
    # The limit is among what is given, so one solver serves all its values.
    problem = Problem(replace(motor, torque_ripple_max=None), heated, swings)
    balanced = _optimum(problem._replace(balanced=True), given, minimise)
    x = np.column_stack([balanced, np.zeros_like(balanced)])
    excess = _excess(problem, given, x)
    first = _first_passed(excess)
    helps = (first < Rank.RIPPLE) | ((first == Rank.REQUEST) & (given.ripple_max > 0))
    # With no short, the three phases are alike, and so the optimum is balanced.
    if (rows := np.flatnonzero(helps & (given.conductance > 0))).size:
        found = _optimum(problem, given.at(rows), minimise)
        after = _excess(problem, given.at(rows), found)
        better = _is_better(after, excess[:, rows])
        x[rows[better]] = found[better]
    return _answer(problem, given, x)


def firmware_answer(
    motor: Motor,
    requests: Requests,
    ripple_max: ArrayLike | None = None,
    *,
    minimise: Minimiser = ellipsoid.minimise,
) -> Answer:
    """What the firmware aims for, once a motor with a [thermal] table has settled."""
    limits = requests.limits
    peak = limits.i_peak_max or FIRMWARE_PEAK * limits.i_max
    return solve(
        replace(motor, i_peak_max=motor.i_peak_max or FIRMWARE_PEAK * motor.i_max),
        replace(requests, limits=replace(limits, i_peak_max=peak)),
        ripple_max,
        heated=motor.thermal is not None,
        minimise=minimise,
    )
