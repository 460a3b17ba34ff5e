"""The optimal control problem, transcribed for IPOPT.

    maximise the revolutions, or minimise the time, over i_d_h(t) and i_q_h(t)
    (J / p) d omega_e / dt = torque - load(omega_e), and the thermal model
    with every constraint, T_hot <= t_max and 0 <= omega_e <= the top speed

Where the motor allows ripple, the negative sequence is two more controls, and the torque and the
losses are means over a turn.

The currents are held through each interval, and the speed and the losses are linear in it. The
temperatures then follow exactly, so an interval may be far longer than a time constant.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from isc_opt._errors import InputError, SolverError
from isc_opt._maths import Array, Real, Vec
from isc_opt.machine.thermal import Heat
from isc_opt.references.heated import Heated, heated, heated_with_ripple, held_for_good
from isc_opt.references.limp.obstacles import check_start, explain
from isc_opt.references.limp.trip import Trip
from isc_opt.references.problem import i_d_range

LONGEST = 1e6  # s
_INTERVALS, _GROWTH = 60, 1.2  # in the middle, and toward it from both ends
_THRIFT = 1e-4  # weight of the loss, which settles the currents where no limit does
_RIPPLE_THRIFT = 30.0  # of the negative sequence against the loss, so that it must buy speed
_SMOOTHING = 0.2  # weight of the speed's bends, against a zigzag that hides heat between nodes
_STRETCH = 30.0  # by which one solve may change the time
_ACTIVE = 0.995
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 400, "tol": 1e-7, "mu_strategy": "adaptive"}
_OPTIONS = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False}


@dataclass(frozen=True)
class Plan:
    """At each time. The currents hold until the next, and the last repeat those before them."""

    t: Array  # s
    omega_e: Array  # rad/s
    i_h: Vec  # A
    heat: Heat
    torque: Array  # Nm
    revolutions: Array
    active: dict[str, float]  # the share of the time for which each limit is reached
    i_n: Vec | None = None  # A: the negative sequence, if the trip may have one
    torque_ripple: Array | None = None  # Nm

    @property
    def mean_speed(self) -> float:
        """Revolutions in a second."""
        return float(self.revolutions[-1] / self.t[-1])


class _Guess(NamedTuple):
    """The fastest run that can go on for good, or a slow one if there is none."""

    omega_e: float  # rad/s
    i_h: Vec  # A


def _guess(trip: Trip) -> _Guess:
    speeds = trip.top_speed * np.geomspace(1e-3, 1, 70)
    held = held_for_good(trip.motor, trip.fault, speeds)
    load = trip.load.at(speeds)
    best = max(np.flatnonzero(held.torque >= load), default=35)
    i_q_h = trip.motor.i_max * np.clip(load[best] / trip.motor.torque_rated, -1, 1)
    return _Guess(speeds[best], Vec(held.i_h.re[best], min(i_q_h, held.i_h.im[best])))


def _mesh(duration: float, quickest: float) -> Array:
    """Shares of the time. Both ends are fine: for the run-up, and for the last sprint."""
    longest = 1 / _INTERVALS
    count = math.ceil(math.log(max(longest * duration / (0.05 * quickest), 1.0), _GROWTH))
    end = longest * _GROWTH ** -np.arange(count, 0, -1.0)
    steps = np.r_[end, np.full(round((1 - 2 * end.sum()) / longest), longest), end[::-1]]
    return steps / steps.sum()


def _follow(start: Real, first: Real, last: Real, time_constants: Real) -> Real:
    """A first-order lag, whose input goes in a line from `first` to `last`."""
    made_up = -ca.expm1(-time_constants)
    return start + (first - start) * made_up + (last - first) * (1 - made_up / time_constants)


def _point(trip: Trip, currents: Real, omega_e: Real, t_winding: Real) -> Heated:
    """`currents` are i_d_h and i_q_h, A, and then those of any negative sequence."""
    i_h, ratio = Vec(currents[0], currents[1]), trip.thermal.r_s_ratio(t_winding)
    if not trip.unbalanced:
        return heated(trip.motor, trip.fault, i_h, omega_e, ratio)
    i_n = Vec(currents[2], currents[3])
    return heated_with_ripple(trip.motor, trip.fault, i_h, i_n, omega_e, ratio)


def _interval(trip: Trip, speed: float) -> ca.Function:
    """Its defects, usages and loss, per unit. A state is the speed, T_w and D."""
    motor, thermal = trip.motor, trip.thermal
    states, seconds = [ca.SX.sym(n, 3) for n in "ab"], ca.SX.sym("h")
    current, rise = ca.SX.sym("i", 4 if trip.unbalanced else 2), thermal.t_max - thermal.t_coolant
    speeds = [speed * x[0] for x in states]
    heats = [Heat(thermal.t_coolant + rise * x[1], rise * x[2]) for x in states]
    points = [
        _point(trip, current * motor.i_max, omega_e, heat.t_winding)
        for omega_e, heat in zip(speeds, heats, strict=True)
    ]
    spare = 0.5 * sum(p.torque - trip.load.at(w) for p, w in zip(points, speeds, strict=True))
    impulse = seconds * spare - trip.inertia * (speeds[1] - speeds[0])
    defects = [impulse / (seconds * motor.torque_rated + trip.inertia * speed)]
    ends = (thermal.settled(point.losses) for point in points)
    taus = thermal.tau_th, thermal.tau_hot
    for start, end, first, last, tau in zip(*heats, *ends, taus, strict=True):
        defects.append((end - _follow(start, first, last, seconds / tau)) / rise)
    usage = [term for point in points for terms in point.usage.values() for term in terms]
    rows = ca.vertcat(*usage[1:], states[1][1] + states[1][2])  # the current's would come twice
    loss = points[1].losses.p_res / motor.p_res_rated
    if trip.unbalanced:
        loss += _RIPPLE_THRIFT * ca.sumsqr(current[2:])
    outputs = [ca.vertcat(*defects), rows, loss]
    return ca.Function("interval", [*states, current, seconds], outputs, {"cse": True})


def _solve(trip: Trip, guess: _Guess, duration: float) -> tuple[str, Plan]:
    """IPOPT's status, and its last iterate. With `trip.revolutions`, `duration` is a guess."""
    motor, thermal = trip.motor, trip.thermal
    rise, pull = thermal.t_max - thermal.t_coolant, motor.torque_rated / trip.inertia
    speed = max(min(max(guess.omega_e, 0.1 * motor.omega_scale), pull * duration), trip.omega_e)
    shares = _mesh(duration, min(speed / pull, thermal.tau_hot, thermal.tau_th))
    count = len(shares)
    first = [trip.omega_e / speed, (trip.start[0] - thermal.t_coolant) / rise, trip.start[1] / rise]

    negative = 2 * trip.unbalanced  # controls
    x, stretch = ca.MX.sym("x", 5 + negative, count), ca.MX.sym("stretch")
    states = ca.horzcat(ca.DM(first), x[:3, :])
    seconds = ca.DM(duration * shares).T * stretch
    intervals = _interval(trip, speed).map(count)
    defects, usage, loss = intervals(states[:, :-1], states[:, 1:], x[3:, :], seconds)
    mean_speed = 0.5 * (states[0, :-1] + states[0, 1:]) @ shares
    bends = ca.diff(states[0, :], 2, 1) ** 2 @ np.maximum(shares[1:], shares[:-1])
    equalities, cost = ca.vec(defects), _THRIFT * (loss @ shares) + _SMOOTHING * bends
    if trip.revolutions is None:
        cost, stretches = cost - mean_speed, (1.0, 1.0)
    else:
        wanted = math.tau * motor.pole_pairs * trip.revolutions / (speed * duration)
        cost, stretches = cost + stretch, (1 / _STRETCH, _STRETCH)
        equalities = ca.vertcat(equalities, mean_speed * stretch / wanted - 1)

    t = np.r_[0.0, np.cumsum(shares[:-1]), 1.0]
    reach = 0.3 * pull * duration * t[1:]
    ramp = trip.omega_e + np.clip(guess.omega_e - trip.omega_e, -reach, reach)
    rest = *first[1:], guess.i_h.re / motor.i_max, guess.i_h.im / motor.i_max, *[0.0] * negative
    low_d, high_d = (end / motor.i_max for end in i_d_range(motor, 1.01 * motor.i_max))
    low, high = [0, -np.inf, -np.inf, low_d, -1.01], [trip.top_speed / speed, 1, 10, high_d, 1.01]
    low, high = low + [-1.01] * negative, high + [1.01] * negative
    low[1] = min(first[1], 0.0) - 0.01  # keeps R_s positive while the solver searches
    nlp = {"x": ca.veccat(x, stretch), "f": _INTERVALS * cost, "g": ca.veccat(equalities, usage)}
    solver = ca.nlpsol("limp", "ipopt", nlp, _OPTIONS)
    found = solver(
        x0=np.r_[np.column_stack(np.broadcast_arrays(ramp / speed, *rest)).ravel(), 1.0],
        lbx=np.r_[np.tile(low, count), stretches[0]],
        ubx=np.r_[np.tile(high, count), stretches[1]],
        lbg=np.r_[np.zeros(equalities.numel()), np.full(usage.numel(), -np.inf)],
        ubg=np.r_[np.zeros(equalities.numel()), np.ones(usage.numel())],
    )["x"].full()[:, 0]
    columns = found[:-1].reshape(count, -1).T
    omega_e, winding, excess = np.column_stack([first, columns[:3]])
    currents = motor.i_max * np.column_stack([columns[3:], columns[3:, -1]])
    heat = Heat(thermal.t_coolant + rise * winding, rise * excess)
    plan = _plan(trip, t * duration * found[-1], np.maximum(speed * omega_e, 0.0), currents, heat)
    return solver.stats()["return_status"], plan


def _plan(trip: Trip, t: Array, omega_e: Array, currents: Array, heat: Heat) -> Plan:
    thermal, steps = trip.thermal, np.diff(t)
    point = _point(trip, currents, omega_e, heat.t_winding)
    at_end = _point(trip, currents[:, :-1], omega_e[1:], heat.t_winding[1:]).usage
    usage = {
        name: np.maximum(np.max(terms, axis=0)[:-1], np.max(at_end[name], axis=0))
        for name, terms in point.usage.items()
    }
    usage["speed"] = omega_e[1:] / trip.top_speed
    rise = heat.t_hot_spot[1:] - thermal.t_coolant
    usage["temperature"] = rise / (thermal.t_max - thermal.t_coolant)
    active = {name: float(steps[used > _ACTIVE].sum() / t[-1]) for name, used in usage.items()}
    angle = np.r_[0.0, np.cumsum(steps * 0.5 * (omega_e[1:] + omega_e[:-1]))]
    revolutions = angle / (math.tau * trip.motor.pole_pairs)
    plan = Plan(t, omega_e, Vec(*currents[:2]), heat, point.torque, revolutions, active)
    if not trip.unbalanced:
        return plan
    ripple = np.sqrt(point.usage["ripple"][0]) * trip.motor.torque_ripple_max
    return replace(plan, i_n=Vec(*currents[2:]), torque_ripple=ripple)


def _time_for(trip: Trip, revolutions: float, guess: _Guess) -> float:
    """s, roughly."""
    angle = math.tau * trip.motor.pole_pairs * revolutions
    run_up = math.sqrt(2 * angle * trip.inertia / trip.motor.torque_rated)
    duration = angle / max(guess.omega_e, trip.omega_e) + run_up * (trip.omega_e == 0)
    if duration > LONGEST:
        raise InputError(f"{revolutions:g} revolutions would take over {LONGEST:g} s")
    return duration


def best_plan(trip: Trip) -> Plan:
    """A local optimum, found from the best steady run. Raises InputError where there is none."""
    check_start(trip)
    guess = _guess(trip)
    duration = trip.duration or _time_for(trip, trip.revolutions or 0.0, guess)
    for _ in range(3):
        status, plan = _solve(trip, guess, duration)
        solved, stretch = status in _SOLVED, plan.t[-1] / duration
        if 0.3 < stretch < 3 or (not solved and 2 / _STRETCH < stretch < _STRETCH / 2):
            break
        duration = plan.t[-1]  # the mesh was made for another time
    if not solved:
        if reason := explain(trip, infeasible=status == "Infeasible_Problem_Detected"):
            raise InputError(reason)
        raise SolverError(f"no limp-home profile was found: IPOPT ended with {status}")
    return plan
