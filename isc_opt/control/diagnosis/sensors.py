"""Faults of the current sensors that need no model: three currents must add up to zero."""

from dataclasses import dataclass

from isc_opt._maths import (
    Real,
    Vec,
    absolute,
    both,
    clarke,
    either,
    low_pass,
    maximum,
    minimum,
    nearest_phase,
    phase_axis,
    where,
)
from isc_opt.blocks.records import Record, flag, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.interface import Input
from isc_opt.control.records.diagnosis import ConstantPart
from isc_opt.control.records.estimation import Interval
from isc_opt.control.records.fast import Measurement
from isc_opt.control.tuning import Tuning

_LOST_SUM, _LOST_READING = 0.1, 0.015  # of I_max: far above, and just above, noise and offsets
_URGENT_SUM = 0.6  # of I_max: more than a gain error of a half leaves as another phase passes zero
_NO_NOISE = 1e-4  # of I_max: a sum this quiet comes from a third current that is computed


@dataclass
class SumFit(Record):
    """i_a + i_b + i_c, fitted as gain . i + offset. Currents are in units of I_max."""

    gain: Vec = vector("", "Along the axis of a sensor, by its gain error", saved=22)
    offset: Real = signal("I_max", "Sum of the sensors' offsets", saved=24)
    noise_variance: Real = signal("I_max^2", "Of what the fit leaves", start=0.005**2)
    gain_excess: Real = signal("", "Square of the gain over its threshold")
    offset_excess: Real = signal("", "Square of the offset over its threshold")
    silent: Real = signal("", "Sensor that reads zero; -1 if none does, 0 if the sum is small")
    urgent: Real = signal("", "That sensor, if the sum is too large to wait for a second look")
    surprise: Real = signal("", "Recent peak of the innovation's square over its threshold")
    lost: Real = signal("", "Sensor that did so twice in a row, until it reads again; or 0")

    @property
    def two_sensors(self) -> Real:
        return self.noise_variance < _NO_NOISE**2


def fit_sum(
    last: SumFit,
    given: Input,
    measurement: Measurement,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> SumFit:
    """Normalised least mean squares, on the raw readings.

    i_a + i_b + i_c = gain . i + offset + innovation
    """
    per_ampere, good = 1 / cal.i_max, measurement.good_steps > 0
    a, b, c = (where(good, i, 0.0) * per_ampere for i in (given.i_a, given.i_b, given.i_c))
    i, total = clarke(a, b, c), a + b + c
    innovation = total - last.gain.dot(i) - last.offset
    rate = tune.sum_gain * interval.rate_of(task)
    gain_step = rate / (i.abs2() + tune.sum_least_current**2)
    gain = last.gain + i * (gain_step * innovation)
    offset = last.offset + tune.offset_gain * rate * innovation
    most = tune.noise_clip * last.noise_variance + 0.1 * _NO_NOISE**2
    sample = minimum(innovation * innovation, most)
    noise_variance = low_pass(last.noise_variance, sample, tune.offset_gain * rate)
    healthy = (tune.sum_margin * cal.sensor_mismatch) ** 2
    noise = tune.fast_margin**2 * noise_variance

    # A good sensor passes through zero too. A lost one is silent from when the sum first shows.
    zero_a, zero_b, zero_c = (absolute(reading) < _LOST_READING for reading in (a, b, c))
    large = total * total > _LOST_SUM**2 + noise
    alone = where(zero_a + zero_b + zero_c == 1, 1 + zero_b + 2 * zero_c, -1.0)
    silent = where(large, where(either(last.silent == 0, last.silent == alone), alone, -1.0), 0.0)
    reading = phase_axis(last.lost).dot(i) + total * (1 / 3)
    still = where(absolute(reading) < 0.5 * _LOST_SUM, last.lost, 0.0)
    return SumFit(
        gain=gain,
        offset=offset,
        noise_variance=noise_variance,
        gain_excess=gain.abs2() / (healthy + 0.5 * noise * gain_step),
        offset_excess=offset * offset / (healthy + tune.offset_gain * rate * noise),
        surprise=maximum(
            (1 - rate) * last.surprise,
            minimum(innovation * innovation / (noise + healthy * (i.abs2() + 0.1)), 30.0),
        ),
        silent=silent,
        urgent=where(both(silent > 0, total * total > _URGENT_SUM**2), silent, 0.0),
        lost=where(both(silent > 0, last.silent > 0), silent, still),
    )


@dataclass
class SensorVerdict(Record):
    """The one current sensor of three that the sum shows to be wrong."""

    location: Real = signal("", "1 a, 2 b, 3 c; 0 if there is none", saved=25)
    lost: Real = flag("1 if it reads nothing")
    direct: Vec = vector("V", "The residual's constant part, signed by the offset, averaged")
    suspect: Real = signal("", "The location that the evidence points to")
    duration: Real = signal("", "Time constants for which it has done so")
    changed: Real = flag("1 in the round in which the location changes")
    pending: Real = flag("1 while the sum is wrong, and no sensor is named for it")


def judge_sensors(
    last: SensorVerdict,
    fit: SumFit,
    constant: ConstantPart,
    interval: Interval,
    tune: Tuning,
    task: Task,
) -> SensorVerdict:
    """A gain error lies along its sensor's axis. So does what an offset leaves in the residual.

    constant part = -2/3 (R_s + L d/dt) offset axis
    """
    by_gain = fit.gain_excess > fit.offset_excess
    excess = maximum(fit.gain_excess, fit.offset_excess)
    rate = interval.rate_of(task)
    direct = low_pass(last.direct, constant.change * -fit.offset, tune.onset_gain * 0.5 * rate)
    # Once that sensor is left out, its direct current ends.
    by_offset = where(last.location > 0, last.location, nearest_phase(direct))
    found = where(by_gain, nearest_phase(fit.gain, either_way=True), by_offset)
    suspect = where(excess > 1, found, where(excess < tune.release_level, 0.0, last.location))
    counting = both(suspect != last.location, suspect == last.suspect)
    duration = where(counting, last.duration + rate, 0.0)
    needed = where(both(by_gain, last.location == 0), tune.fast_settling, tune.slow_settling)
    location = where(duration >= needed, suspect, last.location)
    location = where(fit.lost > 0, fit.lost, where(last.lost, 0.0, location))
    return SensorVerdict(
        location=location,
        lost=fit.lost > 0,
        direct=direct,
        suspect=suspect,
        duration=duration,
        changed=location != last.location,
        pending=both(location == 0, maximum(excess, fit.surprise) > 1),
    )
