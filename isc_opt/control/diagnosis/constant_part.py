"""The residual's constant part: a direct voltage, or a direct current that no sensor shows."""

import math

from isc_opt._maths import (
    PHASE_AXES,
    TINY,
    absolute,
    both,
    either,
    low_pass,
    minimum,
    nearest_phase,
    negate,
    where,
)
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.blocking import Blocking
from isc_opt.control.diagnosis.channels import SlowChannel
from isc_opt.control.diagnosis.sensors import SensorVerdict, SumFit
from isc_opt.control.interface import FaultKind
from isc_opt.control.records.diagnosis import (
    Aliasing,
    ConstantPart,
    FastChannel,
    Sequences,
    Verdict,
    verdict_code,
)
from isc_opt.control.records.estimation import Interval, Winding
from isc_opt.control.tuning import Tuning

_SIN_15 = math.sin(math.pi / 12)


def follow_constant_part(
    last: ConstantPart,
    sequences: Sequences,
    fast: FastChannel,
    slow: SlowChannel,
    aliasing: Aliasing,
    verdict: Verdict,
    sensors: SensorVerdict,
    fit: SumFit,
    blocking: Blocking,
    interval: Interval,
    winding: Winding,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> ConstantPart:
    """A sensor's offset drives a direct current through R_s and through the dead time.

    change = -(R_s + 2 u_dead / (pi |i|)) offset
    """
    rate = interval.rate_of(task)
    mean = low_pass(last.mean, sequences.error_c, 0.5 * tune.slow_gain * rate)
    change = mean - last.usual
    change2 = change.abs2()
    u_dead = absolute(winding.dead_time) * cal.u_dc
    resistance = cal.r_s + 2 / math.pi * u_dead / (interval.i_mean.abs() + 0.01 * cal.i_max)
    least = tune.sum_margin * cal.sensor_mismatch * cal.i_max * resistance
    # What an angle error leaves here goes with the speed.
    speed_change = 2 * (interval.omega_e - last.omega_e) / (absolute(last.omega_e) + cal.omega_min)
    emf = tune.resolver_offset * cal.lambda_pm * interval.omega_e
    unsure = (
        (last.usual.abs2() + emf * emf) * speed_change**2
        + aliasing.direct
        + slow.transient
        + slow.leakage
        + fast.clamping
    )
    limit = least * least + tune.slow_margin**2 * last.noise_variance
    # It is learnt afresh after whatever moves it in a healthy drive.
    moved = either(fast.clamping > 0.1 * limit, absolute(speed_change) > tune.speed_change)
    young = either(fast.age < 2 * tune.slow_settling, moved)
    held = either(either(sensors.pending, verdict.kind > 0), last.excess > tune.release_level)
    held = either(held, blocking.blocked > 0)  # an open switch can take turns to raise its alarm
    gain = rate * where(held, 0.0, where(young, tune.slow_gain, 1 / tune.long_memory))
    sample = minimum(change2, tune.noise_clip * last.noise_variance + 0.1 * least * least)
    # The errors of two sensors lie at 30 and 90 degrees: halfway between two phases' axes.
    off_a, off_b = change.dot(PHASE_AXES[1]), change.re
    on_a = absolute(off_a) < absolute(off_b)
    skewed = minimum(off_a * off_a, off_b * off_b) < _SIN_15**2 * change2
    by_sensor = verdict_code(FaultKind.CURRENT_SENSOR, where(on_a, 1.0, 2.0))
    phase = nearest_phase(change, either_way=True)
    offset = both(fit.two_sensors, skewed)
    # Under another verdict the estimates learn an open switch as dead time, which raises the limit.
    blocked = both(negate(offset), blocking.blocked == phase)
    # At another speed there is no usual value, so nothing says that a known offset is gone.
    kept = where(verdict.kind > 0, last.excess, 0.0)
    return ConstantPart(
        mean=mean,
        usual=low_pass(last.usual, mean, gain),
        omega_e=low_pass(last.omega_e, interval.omega_e, gain),
        noise_variance=low_pass(last.noise_variance, sample, gain),
        excess=where(offset, where(young, kept, change2 / (limit + unsure + TINY)), 0.0),
        significant=either(blocked, change2 > limit + where(offset, unsure, 2 * aliasing.u_dead2)),
        code=where(offset, by_sensor, verdict_code(FaultKind.OPEN_SWITCH, phase)),
    )
