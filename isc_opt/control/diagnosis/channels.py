"""How much negative sequence a healthy drive could show at this moment.

The fast channel finds a severe short within a turn. The slow channel averages over several turns,
which removes once-a-revolution ripple and finds what noise hides. Times are in time constants of
the sequence filters.
"""

from dataclasses import dataclass

from isc_opt._maths import TINY, Real, Vec, either, low_pass, maximum, minimum, negate, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.model_fit import CurrentStep
from isc_opt.control.diagnosis.sensors import SensorVerdict
from isc_opt.control.diagnosis.sequences import Phasors
from isc_opt.control.records.diagnosis import Aliasing, FastChannel, Sequences
from isc_opt.control.records.estimation import Correction, Interval, Residual
from isc_opt.control.tuning import Tuning

OLDEST = 200.0  # time constants; past every use of the age, and float32 still resolves its step


def _noise_variance(
    last: Real, deviation: Vec, floor: Real, rate: Real, settled_for: Real, tune: Tuning
) -> Real:
    """A running variance. Clipping keeps the onset of a short from passing for noise."""
    most = tune.noise_clip * last + tune.noise_start * floor
    sample = where(settled_for < 0, deviation.abs2(), minimum(deviation.abs2(), most))
    memory = minimum(maximum(tune.noise_growth * settled_for, 1.0), tune.noise_memory)
    return low_pass(last, sample, rate / memory) + TINY


def update_fast_channel(
    last: FastChannel,
    phasors: Phasors,
    sequences: Sequences,
    residual: Residual,
    aliasing: Aliasing,
    update: Correction,
    interval: Interval,
    sensors: SensorVerdict,
    cal: Calibration,
    tune: Tuning,
    task: Task,
    step: CurrentStep | None = None,
) -> FastChannel:
    """Measure the noise, and bound what a transient can leak into the negative sequence.

    noise_variance = mean of |n - trend_n|^2
    leakage = peak of |fast_leakage (p - trend_p)|^2
    transient = peak of |impedance_error drop_n|^2
    """
    rate = interval.rate_of(task)
    resumed = either(negate(interval.observable), sensors.changed)
    age = where(
        resumed, -tune.fast_settling * interval.observable, minimum(last.age + rate, OLDEST)
    )
    gain = rate * where(age < tune.fast_settling, 1.0, tune.slow_gain)
    trend_p = low_pass(last.trend_p, phasors.error_p, gain)
    trend_n = low_pass(last.trend_n, phasors.error_n, gain)

    # A resistive short that loses a share s of the rated loss shows s |Z| R_s I_max^2 / |u|.
    u2, z2, i2 = phasors.u_p.abs2(), residual.impedance.abs2(), cal.i_max * cal.i_max
    harmless = tune.harmless_loss * cal.r_s * i2
    negligible = minimum(z2 * harmless * harmless / (u2 + 1e-6), tune.harmless_voltage**2 * u2)

    # Near zero current, sensor offsets make each phase lose a different voltage to dead time.
    light = tune.light_load**2 * i2
    lightness = light / (light + interval.i_mean.abs2())
    clamping = (
        tune.clamping**2 * (aliasing.u_dead2 + sequences.error_c.abs2()) * lightness * lightness
    )

    floor = negligible + tune.resolution**2 * z2 * i2 + aliasing.wide

    deviation, settled_for = phasors.error_n - trend_n, age - tune.fast_settling
    return FastChannel(
        age=age,
        trend_p=trend_p,
        trend_n=trend_n,
        noise_variance=_noise_variance(
            last.noise_variance, deviation, floor, rate, settled_for, tune
        ),
        leakage=maximum(
            (1 - tune.leakage_decay * rate) * last.leakage,
            tune.fast_leakage**2 * ((phasors.error_p - trend_p).abs2() + update.jump**2),
        ),
        transient=maximum(
            (1 - tune.transient_decay * rate) * last.transient,
            tune.impedance_error**2 * phasors.drop_n.abs2() + (step.leakage if step else 0.0),
        ),
        floor=floor,
        clamping=maximum((1 - tune.clamping_decay * rate) * last.clamping, clamping),
        steady_clamping=maximum(
            (1 - tune.clamping_decay * rate) * last.steady_clamping,
            clamping * lightness * lightness,
        ),
    )


@dataclass
class SlowChannel(Record):
    """The negative sequence averaged over several turns, and its variances."""

    error_p: Vec = vector("V", "Residual, positive sequence")
    error_n: Vec = vector("V", "Residual, negative sequence")
    drop_n: Vec = vector("V", "Winding drop, negative sequence")
    trend_p: Vec = vector("V", "Slow copy of the residual's positive sequence")
    drop_p: Vec = vector("V", "Slow copy of the winding drop's positive sequence")
    noise_variance: Real = signal("V^2", "Measured: noise and harmonics", start=TINY)
    leakage: Real = signal("V^2", "Bound: from changes in the positive sequence")
    transient: Real = signal("V^2", "Bound: from changes in the current")


def update_slow_channel(
    last: SlowChannel,
    fast: FastChannel,
    phasors: Phasors,
    interval: Interval,
    tune: Tuning,
    task: Task,
    step: CurrentStep | None = None,
) -> SlowChannel:
    """The fast channel's equations, on a further average of its trends.

    error_n = low-pass of trend_n
    """
    rate = interval.rate_of(task)
    gain = rate * where(fast.age < 2 * tune.fast_settling, 1.0, tune.slow_gain)
    error_p = low_pass(last.error_p, fast.trend_p, gain)
    error_n = low_pass(last.error_n, fast.trend_n, gain)
    drop_n = low_pass(last.drop_n, phasors.drop_n, gain)
    trend_p = low_pass(last.trend_p, error_p, gain)
    # After a change of load, this channel still holds some of the baseline of the old load.
    drop_p = low_pass(last.drop_p, phasors.drop_p, tune.load_change_gain * gain)
    change = (phasors.drop_p - drop_p).abs2()
    # It also holds what the change leaked into the fast channel, as dead time does at a reversal.
    reversal = minimum(tune.reversal_leakage**2 * fast.leakage, tune.reversal_bound**2 * change)
    stale = tune.load_change_error**2 * change + reversal
    if step:
        stale = stale + tune.slow_saturation**2 * step.leakage
    decay = 1 - tune.leakage_decay * gain
    deviation, settled_for = fast.trend_n - error_n, fast.age - tune.slow_settling
    return SlowChannel(
        error_p=error_p,
        error_n=error_n,
        drop_n=drop_n,
        trend_p=trend_p,
        drop_p=drop_p,
        noise_variance=_noise_variance(
            last.noise_variance, deviation, fast.floor, rate, settled_for, tune
        ),
        leakage=maximum(decay * last.leakage, tune.slow_leakage**2 * (error_p - trend_p).abs2()),
        transient=maximum(decay * last.transient, tune.impedance_error**2 * drop_n.abs2() + stale),
    )
