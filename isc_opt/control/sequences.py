"""Positive and negative sequences of the residual, within a fraction of a turn.

Parameter errors and dead time land in the positive sequence, and sensor offsets in the
constant part. A short puts equal shares into the positive and the negative sequence.
"""

from dataclasses import dataclass
from typing import NamedTuple

from isc_opt._maths import TINY, Real, Vec, lag, where
from isc_opt.control.blocks import Record, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.residual import Interval, Residual
from isc_opt.control.sampling import Sample

_OFFSET_PACE = 0.3  # the constant part changes slowly, and following it fast adds noise


@dataclass
class Sequences(Record):
    """Phasors p, n and c of a signal p exp(j theta_e) + n exp(-j theta_e) + c."""

    error_p: Vec = vector("V", "Residual, positive sequence")
    error_n: Vec = vector("V", "Residual, negative sequence")
    error_c: Vec = vector("V", "Residual, constant part")
    drop_p: Vec = vector("V", "Winding drop, positive sequence")
    drop_n: Vec = vector("V", "Winding drop, negative sequence")
    drop_c: Vec = vector("V", "Winding drop, constant part")


class _Gains(NamedTuple):
    rotating: Vec
    constant: Real


def _gains(rate: Real, angle: Real) -> _Gains:
    """Observer gains that give both rotating parts a decay of `rate` per period."""
    ratio = where(rate > 0, rate * angle / (angle * angle + TINY), 0.0)
    rotating = Vec(1.0, -0.5 * ratio) * Vec(1.0, -_OFFSET_PACE * ratio) * rate
    return _Gains(rotating, _OFFSET_PACE * rate * (1 + ratio * ratio))


def _track(value: Vec, p: Vec, n: Vec, c: Vec, rotor: Vec, gains: _Gains) -> tuple[Vec, Vec, Vec]:
    miss = value - p * rotor - n * rotor.conj() - c
    forward = gains.rotating * rotor.conj()
    return p + miss * forward, n + miss * forward.conj(), c + miss * gains.constant


def split_sequences(
    last: Sequences, left: Residual, terms: Interval, now: Sample, cal: Calibration
) -> Sequences:
    """Follow the three parts of the residual and of the winding drop."""
    gains = _gains(terms.rate, now.omega_e * cal.t_s)
    return Sequences(
        *_track(left.error, last.error_p, last.error_n, last.error_c, now.rotor, gains),
        *_track(left.drop, last.drop_p, last.drop_n, last.drop_c, now.rotor, gains),
    )


@dataclass
class Phasors(Record):
    """The sequences after a second filter, which removes differentiated current noise."""

    error_p: Vec = vector("V", "Residual, positive sequence")
    error_n: Vec = vector("V", "Residual, negative sequence")
    drop_p: Vec = vector("V", "Winding drop, positive sequence")
    drop_n: Vec = vector("V", "Winding drop, negative sequence")
    emf: Vec = vector("V", "Back-EMF")

    @property
    def u_p(self) -> Vec:
        return self.error_p + self.drop_p + self.emf

    @property
    def u_n(self) -> Vec:
        return self.error_n + self.drop_n


def smooth_sequences(last: Phasors, raw: Sequences, left: Residual, terms: Interval) -> Phasors:
    """Filter every phasor alike, so that their ratios hold in a transient."""
    return Phasors(
        error_p=lag(last.error_p, raw.error_p, terms.rate),
        error_n=lag(last.error_n, raw.error_n, terms.rate),
        drop_p=lag(last.drop_p, raw.drop_p, terms.rate),
        drop_n=lag(last.drop_n, raw.drop_n, terms.rate),
        emf=lag(last.emf, left.emf, terms.rate),
    )
