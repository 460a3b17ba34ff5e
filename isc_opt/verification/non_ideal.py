"""Trials of the diagnostics on the non-ideal drive, whose parameters and sensors are off."""

import math
from typing import NamedTuple

import numpy as np

from isc_opt.blocks.assembly import Law
from isc_opt.machine import steady
from isc_opt.machine.fault import PHASES, Fault, fault_loop, largest_sigma, severity
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Imperfections, Scenario, load_scenario
from isc_opt.verification.cases import Cases, top_speed
from isc_opt.verification.check import Check
from isc_opt.verification.scope import Adjustment, Scope

_SPEED_SHARES = (0.15, 1 / 3, 0.5, 0.72, 1.0, 1.4)  # of base speed
_LOAD_SHARES = (0.0, 0.5)  # of the rated torque
_SEVERITIES = (1e-5, 0.5)  # of a phase's turns
_HALVINGS = 7
_HEALTHY_HOLDS = 30


def healthy_life(
    cases: Cases,
    duration: float,
    seed: int,
    imperfections: Imperfections = NON_IDEAL_DRIVE,
    top: float = math.inf,
) -> Scenario:
    """A flying start, then random speeds, reversals, standstill and torque steps.

    Even seeds run on a dynamometer, and odd ones in speed mode. `top`, rad/s, caps the speeds.
    """
    motor, hold, random = cases.motor, cases.hold, np.random.default_rng(seed)
    top, on_dynamometer = min(top, motor.omega_e_max, 2 * motor.omega_scale), seed % 2 == 0

    def profile(
        start: float, scales: list[float], rests: float, ramps: list[int]
    ) -> list[list[float]]:
        points = [[0.0, start]]
        while points[-1][0] < duration:
            points.append([points[-1][0] + hold * random.uniform(0.1, rests), points[-1][1]])
            level = random.choice(scales) * random.uniform(-1, 1)
            points.append([points[-1][0] + hold * random.choice(ramps), level])
        return points

    most = motor.torque_rated * (1.1 if on_dynamometer else 0.5)
    speed_ramps = [1, 2, 3, 5] if on_dynamometer else [0, 0, 1, 5]
    speeds = profile(random.uniform(-1, 1) * top, [0, top, top, top, top], 6, speed_ramps)
    torques = profile(0.0, [0, 0.03 * most, most, most, most], 4, [0, 0, 0, 1, 4])
    mode = {"mode": "torque", "torque": torques} if on_dynamometer else {"load": torques}
    keys = {"duration": duration, "omega_e": speeds, "seed": seed, "imperfections": imperfections}
    return load_scenario(keys | mode)


def healthy_check(cases: Cases, controller: Law, scope: Scope) -> Check:
    """The drive must neither stop nor mitigate. An alarm that nothing acts on is only noted."""
    motor, broken, alarms = cases.motor, [], []
    duration, top = _HEALTHY_HOLDS * cases.hold, top_speed(motor)
    for seed, mode in enumerate(("on a dynamometer", "in speed mode")):
        result = scope.run(motor, healthy_life(cases, duration, seed, top=top), controller)
        broken += [f"a stop {mode}"] * (result.metrics.t_stop is not None)
        broken += [f"mitigation {mode}"] * (result.metrics.final.time_to_mitigate is not None)
        if (named := result.signal("fault_kind") > 0).any():
            alarms.append(f"{mode} at {result.signal('omega_e')[named.argmax()]:.0f} rad/s")
    tried = f"{2 * duration:.3g} s of random speeds, reversals and torque steps"
    if alarms and not broken:
        reason = f"A false alarm arose {' and '.join(alarms)}, and nothing acted on it"
        subject = "False alarms that count against the healthy non-ideal drive"
        scope.adjustments.append(
            Adjustment("relaxed", "healthy", subject, f"{reason}.", len(alarms), 0)
        )
        tried += f". {reason}"
    return Check.of_broken(
        "healthy", "Healthy non-ideal drive: stops and mitigation", broken, tried
    )


class Detectable(NamedTuple):
    """The smallest short that is located at one operating point. NaN if none is."""

    omega_e: float  # rad/s
    torque: float  # Nm
    sigma_hat: float
    loss: float  # W that it wastes without load
    unseen_loss: float  # W: the most that a fainter short wastes there, bolted or not


def _unseen_loss(motor: Motor, found: Fault | None, u: float, omega_e: float) -> float:
    """The detector sees the size of a short's admittance, and a resistive one wastes the most."""
    if found is None:
        every = Fault(np.geomspace(1e-4, 1, 200) * largest_sigma(motor))
        return float(np.max(steady.fault_loss(motor, every, u, omega_e)))
    lag = omega_e * fault_loop(motor, found).time_constant
    return float(steady.fault_loss(motor, found, u, omega_e) * np.hypot(1, lag))


def _smallest(
    cases: Cases, controller: Law, omega_e: float, torque: float, seed: int, scope: Scope
) -> Detectable:
    motor, phase = cases.motor, PHASES[seed % 3]
    hold = cases.hold * max(cases.speeds[0] / omega_e / 2, 1.0)
    low, high, found = *_SEVERITIES, None
    for _ in range(_HALVINGS):
        share = math.sqrt(low * high)
        fault = Fault(min(share * motor.n_s, 1.0), 0.0, phase)
        step = {"t": 2 * hold, "phase": phase, "sigma": fault.sigma, "r_sc": 0.0}
        keys = {"mode": "torque", "omega_e": omega_e, "torque": torque, "fault": [step]}
        scenario = load_scenario(
            keys | {"duration": 2.5 * hold, "seed": seed, "imperfections": NON_IDEAL_DRIVE}
        )
        result = scope.run(motor, scenario, controller)
        if result.metrics.final.time_to_locate is None:
            low = share
        else:
            high, found = share, fault
    healthy = slice(round(hold / motor.t_s), round(2 * hold / motor.t_s))
    u = result.voltage[healthy].mean()
    idle = min(omega_e * motor.lambda_pm, motor.u_max)
    unseen = _unseen_loss(motor, found, max(float(u), idle), omega_e)
    if found is None:
        return Detectable(omega_e, torque, math.nan, math.nan, unseen)
    loss = steady.fault_loss(motor, found, idle, omega_e)
    return Detectable(omega_e, torque, float(severity(motor, found)), float(loss), unseen)


def smallest_detectable(cases: Cases, controller: Law, scope: Scope) -> list[Detectable]:
    """By bisection in closed loop, to about 10 %, without load and at half the rated torque."""
    motor = cases.motor
    top = top_speed(motor)
    speeds = sorted({top, *(min(share * motor.omega_scale, top) for share in _SPEED_SHARES)})
    return [
        _smallest(cases, controller, omega_e, load * motor.torque_rated, seed, scope)
        for load in _LOAD_SHARES
        for seed, omega_e in enumerate(speeds)
    ]


def blind_spot(points: list[Detectable]) -> Detectable | None:
    """Where a short that goes unseen wastes the most."""
    return max(points, key=lambda point: point.unseen_loss, default=None)
