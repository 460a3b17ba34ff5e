"""The signature over what could drive it: the voltage for a short, and the current otherwise."""

import math
from dataclasses import dataclass

from isc_opt._maths import (
    TINY,
    ZERO,
    Real,
    Vec,
    absolute,
    both,
    clip,
    either,
    low_pass,
    maximum,
    minimum,
    sqrt,
    where,
)
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.baseline import admittance_per_volt
from isc_opt.control.diagnosis.channels import SlowChannel
from isc_opt.control.diagnosis.sequences import Phasors
from isc_opt.control.diagnosis.third_harmonic import WindingVoltage
from isc_opt.control.records.diagnosis import Aliasing, FastChannel, Response, Signature, Verdict
from isc_opt.control.records.estimation import Interval, Residual, Winding
from isc_opt.control.tuning import Tuning


def sine_of_lag(admittance: Real, interval: Interval, cal: Calibration) -> Real:
    """The most for a short of this size, S: it is omega_e L |Y|, and L is at most l_loop."""
    return minimum(absolute(interval.omega_e) * cal.l_loop * admittance, 1.0)


@dataclass
class Pattern(Record):
    """Each ratio holds still through a change of load, if the fault is of its kind."""

    admittance: Vec = vector("S", "-2 conj(signature) / (Z u_p)")
    resistance: Vec = vector("ohm", "conj(signature) / i_p")
    impedance: Vec = vector("ohm", "Of the winding, with the dead time as a resistance")
    u_ratio: Vec = vector("", "conj(u_n) / u_p")
    i_ratio: Vec = vector("", "conj(i_n) / i_p")
    i2: Real = signal("A^2", "|i_p|^2")
    gain: Real = signal("", "Of the filter on the first two, per time constant")
    variance: Real = signal("", "Of their noise, over their squares")
    series_variance: Real = signal("", "That, and the model's error, for the angle of `resistance`")


def form_pattern(
    last: Pattern,
    signature: Signature,
    phasors: Phasors,
    fast: FastChannel,
    aliasing: Aliasing,
    residual: Residual,
    interval: Interval,
    winding: Winding,
    cal: Calibration,
    tune: Tuning,
    task: Task,
    salient: WindingVoltage | None = None,
) -> Pattern:
    """Average for as long as the noise needs.

    i = drop / (Z + 4 u_dead / (pi |i|))

    A held voltage bends the current between the samples, by (omega_e T_s)^2 lambda_pm / (12 L_d).
    A connection's drop follows the bent current, and leads it where the winding is resistive.
    """
    u_dead = 4 / math.pi * cal.u_dc * winding.dead_time
    size = sqrt(0.5 * (interval.i_mean.abs2() + last.i2)) + tune.sign_width * cal.i_max
    impedance = residual.impedance + Vec(u_dead / size, 0.0)
    i2 = phasors.drop_p.abs2() / impedance.abs2()
    per_drop = phasors.drop_p.conj() * (1 / (phasors.drop_p.abs2() + TINY))
    per_ampere = impedance * per_drop * (i2 / (i2 + (tune.sign_width * cal.i_max) ** 2))

    noise = fast.noise_variance
    strength = signature.slow.abs2() + maximum(signature.fast.abs2() - signature.fast_limit, 0.0)
    gain = clip(tune.pattern_error**2 * strength / noise, tune.least_gain, 1.0)
    rate, seen = gain * interval.rate_of(task), signature.fast.conj()
    voltage = salient or phasors
    per_volt = admittance_per_volt(residual, voltage.u_p, cal)
    admittance = low_pass(last.admittance, seen * per_volt, rate)
    variance = (noise * gain + aliasing.narrow) * per_volt.abs2() / (admittance.abs2() + TINY)
    turn2 = (interval.omega_e * cal.t_s) ** 2
    bend = tune.bend_error * turn2 * cal.lambda_pm / (cal.l_eq if salient is None else cal.l_d)
    unsampled = bend * bend / (i2 + TINY) + turn2 * (cal.r_s / cal.l_step) ** 2
    return Pattern(
        admittance=admittance,
        resistance=low_pass(last.resistance, seen * per_ampere, rate),
        impedance=impedance,
        u_ratio=voltage.u_n.conj() / voltage.u_p,
        i_ratio=phasors.drop_n.conj() * per_drop,
        i2=i2,
        gain=gain,
        variance=variance,
        series_variance=variance + tune.series_angle_error**2 + unsampled,
    )


@dataclass
class Onset(Record):
    """The axis along which the residual began to pulsate. It needs a fault that starts at once."""

    error_p: Vec = vector("V", "The residual's positive sequence before the fault")
    drop_p: Vec = vector("V", "The same of the winding drop")
    variance: Real = signal("V^2", "Of the former", start=1e9)
    axis2: Vec = vector("", "The square of the axis, over its variance", saved=16)
    size2: Real = signal("S^2", "|Y|^2 when the verdict was confirmed")


def watch_onset(
    last: Onset,
    verdict: Verdict,
    response: Response,
    pattern: Pattern,
    signature: Signature,
    phasors: Phasors,
    fast: FastChannel,
    aliasing: Aliasing,
    slow: SlowChannel,
    interval: Interval,
    tune: Tuning,
    task: Task,
) -> Onset:
    """A pulsation along the axis m adds the same to both sequences, but for the angle of m.

    change of p = m^2 conj(signature)
    """
    healthy = both(verdict.kind == 0, verdict.steady)
    young = fast.age < 2 * tune.slow_settling
    gain = where(healthy, where(young, 1.0, tune.onset_gain) * interval.rate_of(task), 0.0)
    error_p = low_pass(last.error_p, slow.trend_p, gain)
    unsettled = (phasors.error_p.abs2() + signature.fast.abs2()) * 100
    variance = where(young, unsettled, (slow.trend_p - error_p).abs2())
    variance = where(healthy, variance, last.variance)
    drop_p = low_pass(last.drop_p, slow.drop_p, gain)

    load_change = tune.impedance_error**2 * (phasors.drop_p - drop_p).abs2()
    errors = variance + load_change + fast.noise_variance + aliasing.wide + 2 * fast.leakage
    weight = 1 / (errors + tune.axis_error**2 * signature.fast.abs2() + TINY)
    axis2 = (phasors.error_p - error_p) * signature.fast * weight
    # Once the winding estimates learn again, they move the positive sequence too.
    # What was taken for the onset of a fault that goes on growing was mostly noise.
    kept = last.axis2 * where(response.growing, 1 - tune.onset_decay * interval.rate_of(task), 1.0)
    axis2 = where(verdict.confirmed, kept, low_pass(last.axis2, axis2, interval.rate_of(task)))
    size2 = pattern.admittance.abs2()
    outgrown = both(verdict.confirmed, size2 > tune.onset_outgrown**2 * last.size2)
    return Onset(
        error_p=error_p,
        drop_p=drop_p,
        variance=variance,
        axis2=where(either(verdict.stale, outgrown), ZERO, axis2),
        size2=where(verdict.confirmed, last.size2, size2),
    )
