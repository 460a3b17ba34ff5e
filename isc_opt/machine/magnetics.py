"""How flux and torque follow from the dq current, on floats, arrays and CasADi symbols alike."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from isc_opt._maths import TINY, Real, Vec, sqrt


class Inductance(NamedTuple):
    """The incremental inductances d psi / d i, H."""

    d: Real
    q: Real
    dq: Real = 0.0  # the cross-saturation, which is the same both ways

    def flux_change(self, step: Vec) -> Vec:
        """Wb, for a small step of the current, A."""
        return Vec(self.d * step.re + self.dq * step.im, self.q * step.im + self.dq * step.re)

    def current_change(self, step: Vec) -> Vec:
        """A, for a small step of the flux, Wb."""
        adjugate = Inductance(self.q, self.d, -self.dq)
        return adjugate.flux_change(step) * (1 / (self.d * self.q - self.dq * self.dq))


class LocalMagnetics(Protocol):
    """What a model must give near one current. Currents are the fault-free ones, in A."""

    def flux(self, i_h: Vec) -> Vec:
        """psi_d + j psi_q, Wb, with the magnet's."""

    def current(self, flux: Vec) -> Vec:
        """The inverse of `flux`."""

    def inductance(self, i_h: Vec) -> Inductance:
        """The slope of `flux`."""

    def torque(self, i_h: Vec) -> Real:
        """Nm: 1.5 p (psi_d i_q - psi_q i_d), which on a round rotor is Eq. (7)."""

    def torque_gradient(self, i_h: Vec) -> Vec:
        """Nm/A, along d and along q."""

    def i_q_for(self, torque: Real, i_d_h: Real) -> Real:
        """The i_q_h that makes a torque, Nm, at this i_d_h."""


class Magnetics(LocalMagnetics, Protocol):
    """A model of the whole dq plane."""

    def mtpa(self, magnitude: Real) -> Vec:
        """The current of this magnitude that makes the most torque."""


@dataclass(frozen=True)
class LinearMagnetics:
    """Constant inductances. Given one symbol for both, CasADi drops every term of saliency."""

    l_d: Real  # H
    l_q: Real  # H
    lambda_pm: Real  # Wb
    pole_pairs: Real
    k_t: Real  # Nm/A: 1.5 p lambda_pm, which the firmware has ready

    def flux(self, i_h: Vec) -> Vec:
        return Vec(self.l_d * i_h.re + self.lambda_pm, self.l_q * i_h.im)

    def current(self, flux: Vec) -> Vec:
        return Vec((flux.re - self.lambda_pm) / self.l_d, flux.im / self.l_q)

    def inductance(self, i_h: Vec) -> Inductance:
        return Inductance(self.l_d, self.l_q)

    def torque(self, i_h: Vec) -> Real:
        return self._torque_per_i_q(i_h.re) * i_h.im

    def torque_gradient(self, i_h: Vec) -> Vec:
        return Vec(self._reluctance_factor * i_h.im, self._torque_per_i_q(i_h.re))

    def i_q_for(self, torque: Real, i_d_h: Real) -> Real:
        return torque / self._torque_per_i_q(i_d_h)

    def mtpa(self, magnitude: Real) -> Vec:
        reluctance = 2 * self._reluctance_factor * magnitude
        cosine = reluctance / (self.k_t + sqrt(self.k_t**2 + 2 * reluctance**2))
        return Vec(cosine, sqrt(1 - cosine**2)) * magnitude

    @property
    def _reluctance_factor(self) -> Real:
        """Nm/A^2."""
        return 1.5 * self.pole_pairs * (self.l_d - self.l_q)

    def _torque_per_i_q(self, i_d_h: Real) -> Real:
        return self.k_t + self._reluctance_factor * i_d_h


@dataclass(frozen=True)
class TangentMagnetics:
    """A flux map's tangent at one current, which is cheap enough for the firmware."""

    i_h: Vec  # A
    psi: Vec  # Wb
    slope: Inductance
    pole_pairs: Real

    def flux(self, i_h: Vec) -> Vec:
        return self.psi + self.slope.flux_change(i_h - self.i_h)

    def current(self, flux: Vec) -> Vec:
        return self.i_h + self.slope.current_change(flux - self.psi)

    def inductance(self, i_h: Vec) -> Inductance:
        return self.slope

    def torque(self, i_h: Vec) -> Real:
        return 1.5 * self.pole_pairs * self.flux(i_h).times_j().dot(i_h)

    def torque_gradient(self, i_h: Vec) -> Vec:
        gradient = self.flux(i_h).times_j() - self.slope.flux_change(i_h.times_j())
        return gradient * (1.5 * self.pole_pairs)

    def i_q_for(self, torque: Real, i_d_h: Real) -> Real:
        """One Newton step."""
        start = Vec(i_d_h, self.i_h.im)
        slope = self.torque_gradient(start).im
        return start.im + (torque - self.torque(start)) * slope / (slope * slope + TINY)
