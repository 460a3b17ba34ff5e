"""The signature averaged over hundreds of turns, for shorts that are faint or grow slowly."""

from isc_opt._maths import TINY, ZERO, both, either, low_pass, maximum, minimum, where
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.baseline import admittance_per_volt
from isc_opt.control.diagnosis.channels import SlowChannel
from isc_opt.control.diagnosis.sequences import Phasors
from isc_opt.control.records.diagnosis import Aliasing, FastChannel, LongChannel, Signature, Verdict
from isc_opt.control.records.estimation import Interval, Residual
from isc_opt.control.tuning import Tuning


def update_long_channel(
    last: LongChannel,
    signature: Signature,
    verdict: Verdict,
    phasors: Phasors,
    fast: FastChannel,
    slow: SlowChannel,
    aliasing: Aliasing,
    residual: Residual,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> LongChannel:
    """Average while nothing leaks, and raise no alarm for less than a set loss.

    loss = 0.75 |Y| |u|^2, with Y = -2 conj(signature) / (Z u)
    """
    per_volt = admittance_per_volt(residual, phasors.u_p, cal)
    u2 = phasors.u_p.abs2()
    least = tune.least_loss / 1.5 * cal.p_res_max
    by_loss = residual.impedance.abs2() * least * least / (u2 + 1e-6)
    floor = minimum(by_loss, tune.least_signature**2 * u2)
    quiet = floor + aliasing.wide + slow.noise_variance  # the last is never zero
    leaking = slow.leakage + slow.transient + signature.angle_leakage
    clear = floor / (floor + fast.steady_clamping + TINY)
    trust = clear * clear * quiet / (quiet + leaking)
    rate = where(fast.age < tune.slow_settling, 0.0, interval.rate_of(task))
    gain = rate * trust * (1 / tune.long_memory)
    admittance = low_pass(last.admittance, signature.slow.conj() * per_volt, gain)
    noise = tune.long_margin**2 * 2 / (tune.slow_gain * tune.long_memory) * slow.noise_variance
    # An error at low speed is a large admittance, which stays in the average as the speed rises.
    errors, per_volt2 = noise + aliasing.narrow + signature.angle_leakage, per_volt.abs2() + TINY
    leakage = low_pass(last.leakage, (errors + fast.steady_clamping) * per_volt2, gain)
    # What the other channels can see must not linger here once it has cleared.
    plain = both(verdict.kind > 0, signature.slow.abs2() > signature.slow_limit)
    admittance = where(either(plain, fast.age < tune.slow_settling), ZERO, admittance)

    unsure = floor + signature.baseline_limit - signature.angle_leakage
    limit = unsure + maximum(errors, leakage / per_volt2)
    return LongChannel(
        admittance=admittance,
        size2=admittance.abs2() / per_volt2,
        limit=cal.threshold_scale * cal.threshold_scale * limit,
        floor=floor,
        hidden=both(clear < 0.8, fast.clamping > tune.lift_level**2 * by_loss),
        leakage=leakage,
    )
