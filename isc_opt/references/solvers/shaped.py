"""The firmware's rule for the harmonic strategy, around a solver for constant currents."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from isc_opt._maths import Array, Vec
from isc_opt.machine.discrete import short_circuit_current
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Solutions
from isc_opt.references.solvers import shaping


def gain_and_third(motor: Motor, requests: Requests) -> tuple[Array, Array]:
    """The k of least loss, and G_f at 3 omega_e."""
    x_over_r = requests.omega_e * motor.l_eq / motor.r_s, requests.admittance(motor).x_over_r
    g_f_3 = shaping.g_f_at_third(requests.g_f, *x_over_r)
    return shaping.best_gain(requests.g_f, g_f_3), g_f_3


def solve(
    motor: Motor, requests: Requests, at: Callable[[Array], Solutions], halvings: int
) -> Solutions:
    """The k of least loss, as far as the limits leave room. `at` solves for a given k."""
    i_sc = short_circuit_current(requests.omega_e, motor.r_s, motor.l_eq, motor.lambda_pm)
    impedance, limits = Vec(motor.r_s, requests.omega_e * motor.l_eq), requests.limits
    admittance = requests.admittance(motor).value

    def fits(gain: Array, mean: Solutions) -> NDArray[np.bool_]:
        spare = requests.u_max * (1 - np.sqrt(mean.usage["voltage"]))
        allowed = shaping.allowed_gain(mean.i_h, i_sc, impedance, spare, limits.i_max)
        if motor.i_peak_max:
            spare = limits.i_peak_max * (1 - np.sqrt(mean.usage["peak"]))
            by_peak = shaping.gain_within_peak(mean.i_h, i_sc, impedance, admittance, spare)
            allowed = np.minimum(allowed, by_peak)
        return np.asarray(gain <= allowed)

    high = gain_and_third(motor, requests)[0]
    best = at(high)
    low = np.where(fits(high, best), high, 0.0)
    if np.any(low < high):
        for _ in range(halvings):
            middle = 0.5 * (low + high)
            room = fits(middle, at(middle))
            low, high = np.where(room, middle, low), np.where(room, high, middle)
        best = at(low)
    return replace(best, shape=(best.i_h - i_sc).conj() * (-2 * low))
