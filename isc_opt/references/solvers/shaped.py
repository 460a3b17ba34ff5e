"""The firmware's rule for the harmonic strategy, around a solver for constant currents."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from isc_opt._maths import TINY, Array, Real, Vec, clip, maximum, minimum, where
from isc_opt.machine import steady
from isc_opt.machine.connection import line_axes
from isc_opt.machine.discrete import short_circuit_current
from isc_opt.machine.parameters import Motor
from isc_opt.references.constraints import Conditions, conditions_of
from isc_opt.references.problem import Requests, Solutions
from isc_opt.references.solvers import shaping


def _crest(first: Vec, third: Vec) -> Real:
    """Bounds the peak of two harmonics, by the parts of the third along and across the crest."""
    size = first.abs() + TINY
    turn = first.conj() * (1 / size)
    along = third * (turn * turn * turn)
    return size + minimum(third.abs(), maximum(along.re, 0.0) + 4.5 * along.im * along.im / size)


def gain_within_peak(given: Conditions, i_h: Vec, gain: Real) -> Real:
    """As much of a k as keeps the inverter's phase currents, with the short's share, in limit."""
    u = steady.voltage(given.machine, i_h, given.omega_e)
    (_, u_1, y_1), (h, u_3, y_3) = replace(given, gain=gain).at(i_h, u).harmonics
    shares = []
    for axis in line_axes(given.machine.connection):
        mean, part = i_h * axis.conj(), 2 / 3 * axis.re
        plain = (mean + y_1 * u * part).abs()
        peak = _crest(mean + h * axis + y_1 * u_1 * part, h * axis.conj() + y_3 * u_3 * part)
        share = clip((given.limits.i_peak_max - plain) / maximum(peak - plain, TINY), 0.0, 1.0)
        shares.append(where(peak > plain, share, 1.0))
    return gain * reduce(minimum, shares)


def solve(
    motor: Motor, requests: Requests, mean_of: Callable[[Array, Array], Solutions], halvings: int
) -> Solutions:
    """The k of least loss, as far as the limits leave room.

    `mean_of` solves for the mean currents, given k and its equivalent G_f.
    """
    i_sc = short_circuit_current(requests.omega_e, motor.r_s, motor.l_eq, motor.lambda_pm)
    impedance, limits = Vec(motor.r_s, requests.omega_e * motor.l_eq), requests.limits
    x_over_r = impedance.im / motor.r_s, requests.admittance(motor).x_over_r
    g_f_3 = shaping.g_f_at_third(requests.g_f, *x_over_r)
    most = shaping.best_gain(requests.g_f, g_f_3)

    def at(gain: Array) -> Solutions:
        return mean_of(gain, shaping.equivalent_g_f(requests.g_f, g_f_3, gain))

    def fits(gain: Array, mean: Solutions) -> NDArray[np.bool_]:
        spare = requests.u_max * (1 - np.sqrt(mean.usage["voltage"]))
        allowed = shaping.allowed_gain(mean.i_h, i_sc, impedance, spare, limits.i_max)
        if motor.i_peak_max:
            by_peak = gain_within_peak(conditions_of(motor, requests), mean.i_h, most)
            allowed = np.minimum(allowed, by_peak)
        return np.asarray(gain <= allowed)

    best = at(most)
    low, high = np.where(fits(most, best), most, 0.0), most
    if np.any(low < high):
        for _ in range(halvings):
            middle = 0.5 * (low + high)
            room = fits(middle, at(middle))
            low, high = np.where(room, middle, low), np.where(room, high, middle)
        best = at(low)
    return replace(best, shape=(best.i_h - i_sc).conj() * (-2 * low))
