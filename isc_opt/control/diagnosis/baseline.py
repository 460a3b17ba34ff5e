"""The negative sequence of the healthy drive, and the signature that is left without it."""

from dataclasses import dataclass

from isc_opt._maths import TINY, ZERO, Real, Vec, absolute, both, either, maximum, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.channels import SlowChannel
from isc_opt.control.diagnosis.model_fit import ModelFit
from isc_opt.control.diagnosis.sensors import SensorVerdict
from isc_opt.control.diagnosis.sequences import Phasors
from isc_opt.control.records.diagnosis import (
    Aliasing,
    Diagnosis,
    FastChannel,
    LongChannel,
    Signature,
    Verdict,
)
from isc_opt.control.records.estimation import Interval, Residual
from isc_opt.control.records.fast import AngleTrust
from isc_opt.control.tuning import Tuning


@dataclass
class Baseline(Record):
    """The healthy negative sequence, as shares of the voltage and of the winding drop.

    Both shares are in standard deviations of a healthy drive, and so is their covariance.
    """

    of_voltage: Vec = vector("", "Share from winding and angle-sensor asymmetry", saved=0)
    of_drop: Vec = vector("", "Share from current-sensor mismatch", saved=2)
    p_voltage: Real = signal("", "Variance of the first share", start=1.0, saved=4)
    p_drop: Real = signal("", "Variance of the second share", start=1.0, saved=5)
    p_cross: Vec = vector("", "Their covariance", saved=6)
    sensor: Real = signal("", "The sensor that was left out then, or 0", saved=8)
    speed: Real = signal("rad/s", "At which learning last started afresh", saved=9)


def extract_signature(
    baseline: Baseline,
    phasors: Phasors,
    fast: FastChannel,
    slow: SlowChannel,
    long_channel: LongChannel,
    angle: AngleTrust,
    verdict: Verdict,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    fit: ModelFit | None = None,
) -> Signature:
    """Subtract the baseline, and add up the thresholds from every source of error.

    signature = n - (h_voltage of_voltage + h_drop of_drop)
    threshold^2 = sum of margin^2 variance, over noise, baseline, leakage and floors
    """
    h_voltage = phasors.u_p.conj() * (cal.asymmetry * (1 / tune.baseline_margin))
    h_drop = phasors.drop_p.conj() * (cal.sensor_mismatch * (1 / tune.baseline_margin))
    k_voltage = h_voltage.conj() * baseline.p_voltage + baseline.p_cross * h_drop.conj()
    k_drop = (baseline.p_cross * h_voltage).conj() + h_drop.conj() * baseline.p_drop
    estimate_variance = maximum((h_voltage * k_voltage + h_drop * k_drop).re, 0.0)
    healthy = h_voltage * baseline.of_voltage + h_drop * baseline.of_drop
    error = tune.saturated_baseline if build.motor.flux_map else tune.baseline_error
    unsure = tune.baseline_margin**2 * estimate_variance + error**2 * healthy.abs2()
    # The margin on the noise covers what an encoder's counts leave at most speeds.
    slow_noise = tune.slow_margin**2 * slow.noise_variance
    turned, covered = phasors.emf.abs2(), slow_noise
    if build.motor.salient:  # an error in the angle turns the saliency's flux too
        turned = turned + (tune.saliency_turn * cal.saliency) ** 2 * phasors.drop_p.abs2()
        turned = turned * (1 + tune.saliency_swing * absolute(cal.saliency))
        covered = 0.5 * slow_noise
    angle_leakage = maximum(angle.leakage * turned - covered, 0.0)
    unsure = unsure + angle_leakage + (fit.variance if fit else 0.0)
    # What has crept in, as with heat, is the long channel's to judge.
    crept = where(verdict.kind > 0, 0.0, tune.creep_margin**2 * long_channel.size2)
    shared = unsure + crept + fast.floor + fast.clamping
    fast_limit = shared + tune.fast_margin**2 * fast.noise_variance + fast.leakage + fast.transient
    fast_limit = fast_limit + angle.fast_leakage * turned
    steady_limit = shared + slow_noise
    scale = cal.threshold_scale * cal.threshold_scale
    return Signature(
        fast=phasors.error_n - healthy,
        slow=slow.error_n - healthy,
        fast_limit=scale * fast_limit,
        slow_limit=scale * (steady_limit + slow.leakage + slow.transient),
        steady_limit=scale * steady_limit,
        k_voltage=k_voltage,
        k_drop=k_drop,
        estimate_variance=estimate_variance,
        baseline_limit=unsure,
        angle_leakage=angle_leakage,
    )


def admittance_per_volt(residual: Residual, u_phase: Vec, cal: Calibration) -> Vec:
    """S/V: what turns the conjugate of a signature into the admittance of the short behind it."""
    product, least = residual.impedance * u_phase, 1e-4 * cal.r_s * cal.u_dc
    return product.conj() * (-2.0 / (product.abs2() + least * least))


def learn_baseline(
    last: Baseline,
    signature: Signature,
    diagnosis: Diagnosis,
    sensors: SensorVerdict,
    verdict: Verdict,
    fast: FastChannel,
    slow: SlowChannel,
    long_channel: LongChannel,
    aliasing: Aliasing,
    interval: Interval,
    tune: Tuning,
    task: Task,
) -> Baseline:
    """A Kalman filter on the two shares, which learns only while the drive looks healthy.

    share += k signature rate / variance
    """
    healthy = both(both(diagnosis.steady, verdict.kind == 0), fast.age >= tune.slow_settling)
    # Once it is known well enough, it is kept for good: else it would learn a short as that grows.
    # Nor can it be known better than the errors that do not average out.
    bias = slow.transient + signature.angle_leakage + aliasing.narrow
    lasting = 0.25 * (bias + fast.steady_clamping) + tune.baseline_clamping**2 * fast.clamping
    unknown = signature.estimate_variance > tune.baseline_known**2 * long_channel.floor + lasting
    rate = where(both(healthy, unknown), interval.rate_of(task), 0.0)
    noise = tune.baseline_noise * slow.noise_variance + fast.floor
    leakage = tune.baseline_leakage * (slow.leakage + bias + fast.clamping)
    outlier = tune.baseline_outlier * signature.slow.abs2()
    # Samples within one time constant are not independent, so each has the weight `rate`.
    weight = rate / (noise + leakage + signature.estimate_variance + outlier + TINY)
    p_voltage = last.p_voltage - signature.k_voltage.abs2() * weight
    p_drop = last.p_drop - signature.k_drop.abs2() * weight
    p_cross = last.p_cross - signature.k_voltage * signature.k_drop.conj() * weight
    step = signature.slow * weight
    # A short that was learnt as healthy at low speed stands out at a higher one: look again.
    faster = both(absolute(interval.omega_e) > tune.relearn_speed * last.speed, verdict.kind == 0)
    afresh = either(faster, sensors.location != last.sensor)
    of_voltage = where(afresh, ZERO, last.of_voltage + signature.k_voltage * step)
    of_drop = where(afresh, ZERO, last.of_drop + signature.k_drop * step)
    return Baseline(
        of_voltage=of_voltage,
        of_drop=of_drop,
        p_voltage=where(afresh, 1.0, p_voltage),
        p_drop=where(afresh, 1.0, p_drop),
        p_cross=where(afresh, ZERO, p_cross),
        sensor=sensors.location,
        speed=where(afresh, absolute(interval.omega_e), last.speed),
    )
