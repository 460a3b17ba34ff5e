"""The third harmonics that a fault makes on a salient rotor, and the voltage across a short.

A hard short makes them as large as its signature. The sequence filters are too fast to reject
them, so they are followed, and taken off what those filters see.
"""

from __future__ import annotations

from dataclasses import dataclass

from isc_opt._maths import ZERO, Vec, absolute, both, low_pass, where
from isc_opt.blocks.records import Record, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.sequences import sequence_gains, track_sequences
from isc_opt.control.records.diagnosis import Diagnosis, Fundamentals, Sequences
from isc_opt.control.records.estimation import Interval, Residual, Winding
from isc_opt.control.records.fast import Applied, Measurement
from isc_opt.control.tuning import Tuning

_RESOLVED = 1.0  # rad in a period; at pi / 2 a third harmonic has the samples of a first


@dataclass
class ThirdHarmonics(Record):
    """Phasors of p3 exp(3 j theta_e) + n3 exp(-3 j theta_e). They are zero without a fault."""

    error_p3: Vec = vector("V", "Residual, positive sequence")
    error_n3: Vec = vector("V", "Residual, negative sequence")
    drop_p3: Vec = vector("V", "Winding drop, positive sequence")
    drop_n3: Vec = vector("V", "Winding drop, negative sequence")
    u_p3: Vec = vector("V", "Voltage, positive sequence")
    u_n3: Vec = vector("V", "Voltage, negative sequence")


def remove_third_harmonics(
    third: ThirdHarmonics,
    residual: Residual,
    applied: Applied,
    interval: Interval,
    winding: Winding,
    measurement: Measurement,
) -> Fundamentals:
    """With the phasors of the last period.

    value -= p3 exp(3 j theta_e) + n3 exp(-3 j theta_e)
    """
    thrice = measurement.rotor * measurement.rotor * measurement.rotor

    def without(value: Vec, p3: Vec, n3: Vec) -> Vec:
        return value - p3 * thrice - n3 * thrice.conj()

    return Fundamentals(
        error=without(residual.error, third.error_p3, third.error_n3),
        drop=without(residual.drop, third.drop_p3, third.drop_n3),
        u=without(applied.u - interval.dead * winding.dead_time, third.u_p3, third.u_n3),
        thrice=thrice,
    )


def follow_third_harmonics(
    last: ThirdHarmonics,
    sequences: Sequences,
    voltage: WindingVoltage,
    rest: Fundamentals,
    interval: Interval,
    diagnosis: Diagnosis,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
) -> ThirdHarmonics:
    """Two more modes of the sequence observer.

    p3 += gain innovation exp(-3 j theta_e), n3 += gain innovation exp(3 j theta_e)
    """
    rotor, thrice, gain = measurement.rotor, rest.thrice, tune.third_gain * interval.rate
    on = both(diagnosis.kind > 0, absolute(measurement.omega_e) * cal.t_s < _RESOLVED)

    def follow(value: Vec, p: Vec, n: Vec, c: Vec, p3: Vec, n3: Vec) -> tuple[Vec, Vec]:
        step = (value - p * rotor - n * rotor.conj() - c) * gain
        return where(on, p3 + step * thrice.conj(), ZERO), where(on, n3 + step * thrice, ZERO)

    error = sequences.error_p, sequences.error_n, sequences.error_c
    drop = sequences.drop_p, sequences.drop_n, sequences.drop_c
    return ThirdHarmonics(
        *follow(rest.error, *error, last.error_p3, last.error_n3),
        *follow(rest.drop, *drop, last.drop_p3, last.drop_n3),
        *follow(rest.u, voltage.p, voltage.n, voltage.c, last.u_p3, last.u_n3),
    )


@dataclass
class WindingVoltage(Record):
    """The sequences of the voltage that reaches the winding."""

    p: Vec = vector("V", "Positive sequence")
    n: Vec = vector("V", "Negative sequence")
    c: Vec = vector("V", "Constant part")
    u_p: Vec = vector("V", "Positive sequence after the second filter")
    u_n: Vec = vector("V", "Negative sequence after the second filter")


def split_voltage(
    last: WindingVoltage,
    rest: Fundamentals,
    interval: Interval,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
) -> WindingVoltage:
    """Filter the voltage like the residual. Their sum with the drop lacks the saliency's share.

    innovation = u - p exp(j theta_e) - n exp(-j theta_e) - c
    """
    gains = sequence_gains(interval.rate, measurement.omega_e * cal.t_s, tune)
    p, n, c = track_sequences(rest.u, last.p, last.n, last.c, measurement.rotor, gains)
    return WindingVoltage(
        p, n, c, low_pass(last.u_p, p, interval.rate), low_pass(last.u_n, n, interval.rate)
    )
