"""Whether the signature is over a threshold, and whether a fault has gone."""

from dataclasses import dataclass

from isc_opt._maths import (
    TINY,
    Real,
    Vec,
    both,
    clip,
    either,
    maximum,
    minimum,
    nearest_phase,
    negate,
    where,
)
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.baseline import admittance_per_volt
from isc_opt.control.diagnosis.channels import SlowChannel
from isc_opt.control.diagnosis.pattern import Pattern, sine_of_lag
from isc_opt.control.diagnosis.sequences import Phasors
from isc_opt.control.interface import FaultKind
from isc_opt.control.records.diagnosis import (
    Aliasing,
    Diagnosis,
    FastChannel,
    LongChannel,
    Signature,
    Verdict,
)
from isc_opt.control.records.estimation import Interval, Residual
from isc_opt.control.tuning import Tuning
from isc_opt.machine.fault import winding_axes


@dataclass
class Alarm(Record):
    """What the channels say at this moment."""

    raised: Real = flag("1 if a channel is over its threshold")
    stirred: Real = flag("1 if the fast channel is near it; the models must not learn then")
    weight: Real = signal("", "How fast this alarm confirms itself")
    location: Real = signal("", "Of the likeliest short, before the signature has settled")
    passive: Real = flag("0 if such a short would give out power")
    fading: Real = flag("1 if the signature is dying away")
    gone: Real = flag("1 if the fault that raised the alarm would show, and does not")
    admittance_level: Real = signal("S^2", "Square of the smallest short that raised it", saved=14)
    resistance_level: Real = signal(
        "ohm^2", "The same for a fault that follows the current", saved=15
    )


def raise_alarm(
    last: Alarm,
    verdict: Verdict,
    diagnosis: Diagnosis,
    signature: Signature,
    phasors: Phasors,
    fast: FastChannel,
    slow: SlowChannel,
    long_channel: LongChannel,
    pattern: Pattern,
    aliasing: Aliasing,
    residual: Residual,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> Alarm:
    """Compare each channel with its threshold.

    alarm = |signature|^2 > threshold^2
    Y conj(m)^2 = -2 conj(signature) / (Z u_p), for a short on the axis m
    """
    faulty, settled = verdict.kind > 0, fast.age >= tune.slow_settling
    fast2, slow2 = signature.fast.abs2(), signature.slow.abs2()
    by_fast = both(fast.age >= tune.fast_settling, fast2 > signature.fast_limit)
    by_slow = either(slow2 > signature.slow_limit, long_channel.size2 > long_channel.limit)
    # The slower channels remember a spike, or a fault that has cleared, for a while.
    fading = fast2 + tune.fast_margin * fast.noise_variance < tune.fading_level * slow2
    raised = either(by_fast, both(both(settled, by_slow), negate(fading)))

    # In the first part of a turn the admittance's angle has not settled. But the axis along which
    # the new residual pulsates is right from the first sample: the sequences' product is m^2.
    per_volt = admittance_per_volt(residual, phasors.u_p, cal)
    admittance = where(by_fast, signature.fast.conj() * per_volt, pattern.admittance)
    size = admittance.abs()
    x_over_r = sine_of_lag(size, interval, cal)
    centred = admittance * Vec(1.0, where(interval.omega_e < 0, -x_over_r, x_over_r))
    product = ((phasors.error_p - slow.error_p) * signature.fast).conj()
    is_new = both(by_fast, slow2 < tune.fading_level * fast2)
    pulsation = product * where(is_new, tune.pulsation_weight * size / (fast2 + TINY), 0.0)
    first = winding_axes(build.motor)[0]

    # A fault that is merely out of sight at this speed or load must not count as cleared.
    most2 = slow2 + slow.leakage + fast.clamping
    per_ampere2 = 1 / (pattern.i2 + 1e-6 * cal.i_max * cal.i_max)
    # Aliased dead time can cancel a faint short for part of its beat, which the pattern outlasts.
    hidden2 = minimum(aliasing.wide * per_volt.abs2(), pattern.admittance.abs2())
    # Nor must one that mitigation starves: only the voltage along its axis drives it.
    u_phase = phasors.u_p + phasors.u_n.conj() * (diagnosis.axis * diagnosis.axis)
    as_short = (
        most2 * admittance_per_volt(residual, u_phase, cal).abs2() + hidden2
        < tune.release_level * last.admittance_level
    )
    as_series = most2 * per_ampere2 < tune.release_level * last.resistance_level
    in_series = both(verdict.kind > float(FaultKind.SHORT), verdict.kind < float(FaultKind.UNKNOWN))
    seen2 = where(by_fast, fast2, maximum(slow2, long_channel.size2))
    level = minimum(signature.steady_limit, seen2)
    margin = clip(fast2 / (signature.fast_limit + TINY) - 1, 1.0, tune.most_weight)
    agrees = centred.dot(pulsation) >= -tune.active_cosine * centred.abs() * pulsation.abs()
    # In deep saturation, the first samples of a short can look like a source.
    passive = 1.0 if build.motor.flux_map else either(margin < tune.most_weight, agrees)
    return Alarm(
        raised=raised,
        # A fault's onset raises the leakage too.
        stirred=either(raised, fast2 + fast.leakage > signature.fast_limit),
        weight=where(by_fast, margin, tune.slow_weight),
        location=nearest_phase((centred + pulsation) * (first * first)),
        passive=passive,
        fading=fading,
        gone=both(settled, where(in_series, as_series, as_short)),
        admittance_level=where(faulty, last.admittance_level, level * per_volt.abs2()),
        resistance_level=where(faulty, last.resistance_level, level * per_ampere2),
    )
