"""Magnetics that saturate: the flux is the gradient of a convex co-energy.

    W = psi_0 i_d + (l_d i_d^2 + l_q i_q^2) / 2 + sum of weight sqrt(1 + z_1^2 + z_2^2)
    z_1 = d_1 i_d +- q_1 i_q + offset_1,    z_2 = d_2 i_d + offset_2

Whatever the coefficients, it is smooth, reciprocal, invertible and symmetric about the d axis.
It needs only the four operations and square roots, so it serves the firmware too.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import ZERO, Array, Real, Vec, absolute, clip, maximum, sqrt, where
from isc_opt.machine.magnetics import Inductance

_NEWTON_STEPS = 30  # at most; numbers stop once they have converged
_CONVERGED = 1e-13  # of I_max
_REACH = 4.0  # times I_max: where `i_q_for` gives up


class Term(NamedTuple):
    """One term of the co-energy. It counts once for each sign of q_1."""

    weight: Real  # Wb A
    d_1: Real  # 1/A
    q_1: Real  # 1/A
    offset_1: Real
    d_2: Real  # 1/A
    offset_2: Real

    @property
    def mirrored(self) -> "Term":
        return self._replace(q_1=-self.q_1)

    def derivatives(self, i_h: Vec) -> tuple[Real, ...]:
        """Its share of psi_d, psi_q (Wb) and of l_dd, l_qq, l_dq (H), for this sign of q_1."""
        weight, d_1, q_1, offset_1, d_2, offset_2 = self
        z_1, z_2 = d_1 * i_h.re + offset_1 + q_1 * i_h.im, d_2 * i_h.re + offset_2
        inverse = 1 / sqrt(1 + z_2 * z_2 + z_1 * z_1)
        by_d, by_q, share = (d_1 * z_1 + d_2 * z_2) * inverse, q_1 * z_1 * inverse, weight * inverse
        return (
            weight * by_d,
            weight * by_q,
            share * (d_1 * d_1 + d_2 * d_2 - by_d * by_d),
            share * (q_1 * q_1 - by_q * by_q),
            share * (d_1 * q_1 - by_d * by_q),
        )


def _settled(step: Real, scale: Real) -> bool:
    return not isinstance(step, ca.SX) and bool(np.all(np.abs(step) <= _CONVERGED * scale))


@dataclass(frozen=True)
class SaturatedMagnetics:
    """The coefficients may be numbers or symbols. The inverses iterate, and so cost far more."""

    psi_0: Real  # Wb
    l_d: Real  # H, that is left in the deepest saturation
    l_q: Real  # H, likewise
    terms: tuple[Term, ...]
    pole_pairs: Real
    i_max: Real  # A: the scale of the iterations' steps

    @staticmethod
    def of(coefficients: Sequence[Real], pole_pairs: Real, i_max: Real) -> "SaturatedMagnetics":
        """The inverse of `coefficients`."""
        (psi_0, l_d, l_q, *rest), size = coefficients, len(Term._fields)
        terms = tuple(Term(*rest[k : k + size]) for k in range(0, len(rest), size))
        return SaturatedMagnetics(psi_0, l_d, l_q, terms, pole_pairs, i_max)

    @property
    def coefficients(self) -> list[Real]:
        """psi_0, l_d, l_q and then each term's."""
        return [self.psi_0, self.l_d, self.l_q, *(value for term in self.terms for value in term)]

    @cached_property
    def _both_signs(self) -> list[Term]:
        return [signed for term in self.terms for signed in (term, term.mirrored)]

    @cached_property
    def _stacked(self) -> Array | None:
        """The terms' coefficients as rows, if they are plain numbers."""
        plain = all(isinstance(value, float) for term in self.terms for value in term)
        return np.transpose(self._both_signs) if plain and self.terms else None

    def flux_and_inductance(self, i_h: Vec) -> tuple[Vec, Inductance]:
        """Wb and H. Together, they share their square roots."""
        sums = [self.psi_0 + self.l_d * i_h.re, self.l_q * i_h.im, self.l_d, self.l_q, 0.0]
        if self._stacked is None or ca.SX in (type(i_h.re), type(i_h.im)):
            shares: Iterable[Iterable[Real]] = (t.derivatives(i_h) for t in self._both_signs)
        else:  # NumPy takes about as long for all the terms as for one
            axes = max(np.ndim(i_h.re), np.ndim(i_h.im))
            terms = Term(*self._stacked.reshape(self._stacked.shape + (1,) * axes))
            shares = [[part.sum(axis=0) for part in terms.derivatives(i_h)]]
        for share in shares:
            sums = [total + part for total, part in zip(sums, share, strict=True)]
        return Vec(*sums[:2]), Inductance(*sums[2:])

    def flux(self, i_h: Vec) -> Vec:
        return self.flux_and_inductance(i_h)[0]

    def inductance(self, i_h: Vec) -> Inductance:
        return self.flux_and_inductance(i_h)[1]

    def current(self, flux: Vec) -> Vec:
        i_h, length = ZERO, self.i_max
        last = ZERO
        for _ in range(2 * _NEWTON_STEPS):
            found, inductance = self.flux_and_inductance(i_h)
            step = inductance.current_change(flux - found)
            # Newton's method can swing about a knee for ever, unless its steps then shrink.
            length = where(step.dot(last) < 0, 0.5 * last.abs(), 1.5 * length)
            last = step.limited(length)
            i_h = i_h + last
            if _settled(step.abs(), self.i_max):
                break
        return i_h

    def torque_and_gradient(self, i_h: Vec) -> tuple[Real, Vec]:
        """Nm and Nm/A."""
        flux, inductance = self.flux_and_inductance(i_h)
        gradient = flux.times_j() - inductance.flux_change(i_h.times_j())
        return 1.5 * self.pole_pairs * flux.times_j().dot(i_h), gradient * (1.5 * self.pole_pairs)

    def torque(self, i_h: Vec) -> Real:
        return self.torque_and_gradient(i_h)[0]

    def torque_gradient(self, i_h: Vec) -> Vec:
        return self.torque_and_gradient(i_h)[1]

    def i_q_for(self, torque: Real, i_d_h: Real) -> Real:
        """A torque out of reach gives 4 I_max."""
        i_q, least = 0.0, 1e-6 * self.l_q * self.i_max
        for _ in range(_NEWTON_STEPS):
            made, gradient = self.torque_and_gradient(Vec(i_d_h, i_q))
            newton = i_q + (absolute(torque) - made) / maximum(gradient.im, least)
            before, i_q = i_q, clip(newton, 0.5 * i_q, _REACH * self.i_max)
            if _settled(i_q - before, self.i_max):
                break
        return where(torque < 0, -i_q, i_q) * 1.0

    def mtpa(self, magnitude: Real) -> Vec:
        return (_known_mtpa if isinstance(magnitude, float) else _mtpa)(self, magnitude)

    def scaled(self, lambda_pm: float, inductance: float, l_q: float) -> "SaturatedMagnetics":
        """By factors on the magnet's flux, on the current's, and further on the unsaturated L_q.

        The last stretches i_q, since a factor on psi_q alone would not be reciprocal.
        """
        terms = tuple(
            term._replace(weight=term.weight * inductance, q_1=term.q_1 * l_q**0.5)
            for term in self.terms
        )
        psi_0 = self.psi_0 * inductance + float(self.flux(ZERO).re) * (lambda_pm - inductance)
        l_d, l_q = self.l_d * inductance, self.l_q * inductance * l_q
        return replace(self, psi_0=psi_0, l_d=l_d, l_q=l_q, terms=terms)


def _mtpa(magnetics: SaturatedMagnetics, magnitude: Real) -> Vec:
    """Bisect the cosine of the current's angle."""
    cosine, step = 0.0, 0.5
    for _ in range(40):
        i_h = Vec(cosine, sqrt(1 - cosine * cosine)) * magnitude
        cosine = cosine + where(magnetics.torque_gradient(i_h).dot(i_h.times_j()) > 0, -step, step)
        step /= 2
    return i_h


_known_mtpa = lru_cache(maxsize=64)(_mtpa)  # every use of the rated torque asks for it
