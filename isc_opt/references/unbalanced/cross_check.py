"""The two solvers of the unbalanced problem against each other, on seeded points."""

from dataclasses import dataclass

import numpy as np

from isc_opt.machine.fault import Fault, largest_sigma
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests
from isc_opt.references.unbalanced import nlp
from isc_opt.references.unbalanced.answer import firmware_answer


@dataclass(frozen=True)
class RippleCheck:
    points: int
    unbalanced: int  # how many of them have a negative sequence
    torque_error: float  # the largest difference in the torque or its ripple, of the rated torque
    current_error: float  # the largest distance in i_p or i_n, of I_max
    status_mismatches: int


def ripple_check(motor: Motor, count: int, seed: int = 0) -> RippleCheck:
    """On the firmware's problem, with hard shorts in four quadrants.

    Half the points have the motor's ripple limit, and the others one up to half the rated torque.
    Raises SolverError if any NLP solve has no certified answer.
    """
    random, rated = np.random.default_rng(seed), motor.torque_rated
    speed, torque, sigma, r_sc, ripple = random.random((5, count))
    shorts = Fault(largest_sigma(motor) * 10 ** (-1.5 * sigma), motor.r_s * 10 ** (-2 - 2 * r_sc))
    omega_e = (2 * speed - 1) * min(1.5 * motor.omega_scale, motor.omega_e_max)
    requests = Requests.of(motor, omega_e, 1.2 * (2 * torque - 1) * rated, shorts)
    limit = np.where(np.arange(count) % 2, motor.torque_ripple_max or 0.0, 0.5 * rated * ripple)
    fast = firmware_answer(motor, requests, limit)
    numeric = firmware_answer(motor, requests, limit, minimise=nlp.minimise)
    torques = fast.torque - numeric.torque, fast.torque_ripple - numeric.torque_ripple
    currents = (fast.i_p - numeric.i_p).abs(), (fast.i_n - numeric.i_n).abs()
    return RippleCheck(
        points=count,
        unbalanced=int(fast.unbalanced.sum()),
        torque_error=float(np.abs(torques).max() / rated),
        current_error=float(np.max(currents) / motor.i_max),
        status_mismatches=int(np.sum(fast.status != numeric.status)),
    )
