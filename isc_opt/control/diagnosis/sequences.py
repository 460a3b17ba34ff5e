"""Positive and negative sequences of the residual, within a fraction of a turn.

Parameter errors and dead time land in the positive sequence, and sensor offsets in the
constant part. A short puts equal shares into the positive and the negative sequence.
"""

from dataclasses import dataclass
from typing import NamedTuple

from isc_opt._maths import TINY, Real, Vec, low_pass
from isc_opt.blocks.records import Record, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.diagnosis import Fundamentals, Sequences
from isc_opt.control.records.estimation import Interval, Residual
from isc_opt.control.records.fast import Measurement
from isc_opt.control.tuning import Tuning


class _Gains(NamedTuple):
    rotating: Vec
    constant: Real


def sequence_gains(rate: Real, angle: Real, tune: Tuning) -> _Gains:
    """Observer gains that give both rotating parts a decay of `rate` per period."""
    ratio = rate * angle / (angle * angle + TINY)
    rotating = Vec(1.0, -0.5 * ratio) * Vec(1.0, -tune.offset_gain * ratio) * rate
    return _Gains(rotating, tune.offset_gain * rate * (1 + ratio * ratio))


def track_sequences(
    value: Vec, p: Vec, n: Vec, c: Vec, rotor: Vec, gains: _Gains
) -> tuple[Vec, Vec, Vec]:
    innovation = value - p * rotor - n * rotor.conj() - c
    forward = gains.rotating * rotor.conj()
    return (
        p + innovation * forward,
        n + innovation * forward.conj(),
        c + innovation * gains.constant,
    )


def split_sequences(
    last: Sequences,
    residual: Residual,
    interval: Interval,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    rest: Fundamentals | None = None,
) -> Sequences:
    """Follow the three parts of the residual and of the winding drop.

    innovation = value - p exp(j theta_e) - n exp(-j theta_e) - c
    """
    gains = sequence_gains(interval.rate, measurement.omega_e * cal.t_s, tune)
    given, rotor = rest or residual, measurement.rotor
    return Sequences(
        *track_sequences(given.error, last.error_p, last.error_n, last.error_c, rotor, gains),
        *track_sequences(given.drop, last.drop_p, last.drop_n, last.drop_c, rotor, gains),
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


def smooth_sequences(
    last: Phasors, sequences: Sequences, residual: Residual, interval: Interval
) -> Phasors:
    """Filter every phasor alike, so that their ratios hold in a transient.

    phasor += rate (sequence - phasor)
    """
    return Phasors(
        error_p=low_pass(last.error_p, sequences.error_p, interval.rate),
        error_n=low_pass(last.error_n, sequences.error_n, interval.rate),
        drop_p=low_pass(last.drop_p, sequences.drop_p, interval.rate),
        drop_n=low_pass(last.drop_n, sequences.drop_n, interval.rate),
        emf=low_pass(last.emf, residual.emf, interval.rate),
    )
