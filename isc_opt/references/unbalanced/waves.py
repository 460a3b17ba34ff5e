"""The fault-free current and its flux, as harmonics in the frame of the shorted winding.

    i = sum of i_k exp(j k theta),    theta = theta_e + phi

i_1 is i_p, the dq current's mean, and i_-1 is i_n. All works on floats, arrays and CasADi symbols.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from isc_opt._maths import ZERO, Real, Vec
from isc_opt.machine.parameters import Motor

Harmonics = Mapping[int, Vec]  # by their order in the stator; a negative one turns backward
_FLUX_ORDERS = (-3, -1, 1, 3, 5)  # saturation gives the flux more than the current has
_SAMPLES = 8  # of the flux, in a half turn


def total(parts: Iterable[Vec]) -> Vec:
    return sum(parts, ZERO)


def turned(value: Vec, angle: float) -> Vec:
    return value * Vec(math.cos(angle), math.sin(angle))


def in_dq(harmonics: Harmonics, theta: float) -> Vec:
    return total(turned(value, (order - 1) * theta) for order, value in harmonics.items())


def along(harmonics: Harmonics, axis: Vec, order: int) -> Vec:
    """The phasor of one order that a winding on this axis sees."""
    forward, backward = harmonics.get(order, ZERO), harmonics.get(-order, ZERO)
    return forward * axis.conj() + backward.conj() * axis


class Waves(NamedTuple):
    current: Harmonics  # A
    flux: Harmonics  # Wb

    @property
    def mean_square(self) -> Real:
        """Of the current's magnitude, A^2."""
        return sum(i.abs2() for i in self.current.values())

    def voltage(self, r_s: Real, omega_e: Real) -> Harmonics:
        """V."""
        return {
            k: self.current.get(k, ZERO) * r_s + self.flux.get(k, ZERO).times_j() * (k * omega_e)
            for k in sorted({*self.current, *self.flux})
        }

    def torque(self, pole_pairs: int) -> tuple[Real, Vec]:
        """Its mean and its phasor at 2 omega_e, Nm."""
        mean, ripple = 0.0, ZERO
        for order, i in self.current.items():
            below, own, above = (self.flux.get(order + step, ZERO) for step in (-2, 0, 2))
            mean = mean + own.times_j().dot(i)
            ripple = ripple + below.conj() * i - above * i.conj()
        return 1.5 * pole_pairs * mean, ripple * (1.5 * pole_pairs)


def third_harmonic(motor: Motor, i_p: Vec, i_n: Vec) -> Vec:
    """The current, A, with which a salient rotor's flux has no third harmonic.

    On a flux map, that holds for the tangent at i_p.
    """
    l_d, l_q, l_dq = motor.magnetics.inductance(i_p)
    return i_n.conj() * Vec(l_q - l_d, -2 * l_dq) * (1 / (l_d + l_q))


def currents_of(motor: Motor, i_p: Vec, i_n: Vec) -> Harmonics:
    return {1: i_p, -1: i_n} | ({3: third_harmonic(motor, i_p, i_n)} if motor.salient else {})


def from_samples(motor: Motor, i_p: Vec, i_n: Vec) -> Waves:
    """With the flux from that at some angles of a half turn, for any magnetics."""
    current, angles = (
        currents_of(motor, i_p, i_n),
        [math.pi * k / _SAMPLES for k in range(_SAMPLES)],
    )
    fluxes = [(motor.magnetics.flux(in_dq(current, angle)), angle) for angle in angles]
    flux = {
        order: total(turned(psi, (1 - order) * angle) for psi, angle in fluxes) * (1 / _SAMPLES)
        for order in (_FLUX_ORDERS if motor.flux_map else (-1, 1))
    }
    return Waves(current, flux)


def waves_of(motor: Motor, i_p: Vec, i_n: Vec | None) -> Waves:
    """In closed form, or on a flux map from samples. No `i_n` is a balanced current."""
    if i_n is None:
        return Waves({1: i_p}, {1: motor.magnetics.flux(i_p)})
    if motor.flux_map:
        return from_samples(motor, i_p, i_n)
    flux = {1: motor.magnetics.flux(i_p), -1: i_n * (motor.l_d * motor.l_q / motor.l_eq)}
    return Waves(currents_of(motor, i_p, i_n), flux)
