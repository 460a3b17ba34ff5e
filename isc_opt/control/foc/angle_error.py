"""An angle sensor's error at twice the angle, which would pass for a short and shake the current.

A resolver with unequal or skewed windings has one, and so has a speed that is derived from it.
Both show in the measured signals themselves, and so can be taken out of them.
"""

from dataclasses import dataclass, replace

from isc_opt._maths import (
    TINY,
    Real,
    Vec,
    absolute,
    clip,
    low_pass,
    maximum,
    minimum,
    saturate,
    where,
)
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.estimation import Interval
from isc_opt.control.records.fast import AngleError, AngleTrust, Measurement
from isc_opt.control.tuning import Tuning

FIT_EVERY = 2  # periods; with more, the second harmonic would alias within the speed range
_LEAST_STEP = 1e-5  # rad
_MOST_RIPPLE = 0.2  # of the speed: an angle error of 0.1 rad
_GLITCH = 0.1  # rad in a period: more than a count of any encoder
_AGED = 100.0  # time constants, by which the gains have long reached their least
_LEAST_AGEING = 0.05  # while the fit is held; an age of zero stands for a flying start


@dataclass
class EarlierSample(Record):
    """The angle and the speed in the period before the fit's."""

    rotor: Vec = vector("", "exp(j theta_e)")
    omega_e: Real = signal("rad/s", "Electrical speed")


def keep_sample(measurement: Measurement) -> EarlierSample:
    """Without it, the fit would take an error at half the sample rate for a slow one.

    sample = measurement
    """
    return EarlierSample(measurement.rotor, measurement.omega_e)


def fit_angle_error(
    last: AngleError,
    earlier: EarlierSample,
    trust: AngleTrust,
    interval: Interval,
    measurement: Measurement,
    cal: Calibration,
    task: Task,
) -> AngleError:
    """Least mean squares, until the corrected step and speed have no second harmonic left.

    measured = mean (1 + Re(ripple exp(2 j theta_e)))
    left = (step ripple / 2 - speed ripple) / 2, of the corrected signals
    """
    rate = interval.rate_of(task)
    rotor = (measurement.rotor + earlier.rotor) * 0.5
    step_innovation = (rotor * last.rotor.conj()).im - last.mean_step
    speed_innovation = 0.5 * (measurement.omega_e + earlier.omega_e) - last.mean_speed
    in_step, in_speed = (
        saturate(innovation, trust.most_innovation) * trust.per_step
        for innovation in (step_innovation, speed_innovation * (task.period * cal.t_s))
    )
    back = (rotor * rotor).conj() * rate
    left = last.left * (1 - rate) + back * (0.5 * in_step - in_speed)
    mean_gain = where(rate * trust.age > 0, rate, 1.0)  # a flying start is no ripple
    return AngleError(
        rotor=rotor,
        mean_step=last.mean_step + mean_gain * step_innovation,
        mean_speed=last.mean_speed + mean_gain * speed_innovation,
        step_ripple=last.step_ripple + back * (in_step * trust.step_gain),
        speed_ripple=last.speed_ripple + back * (in_speed * trust.speed_gain),
        left=left,
        left_smooth=low_pass(last.left_smooth, left, rate),
    )


def limit_angle_error(last: AngleError) -> AngleError:
    """Bound each part of both phasors.

    |ripple| <= 0.2
    """
    step, speed = (
        Vec(saturate(ripple.re, _MOST_RIPPLE), saturate(ripple.im, _MOST_RIPPLE))
        for ripple in (last.step_ripple, last.speed_ripple)
    )
    return replace(last, step_ripple=step, speed_ripple=speed)


def trust_angle_error(
    last: AngleTrust,
    fit: AngleError,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> AngleTrust:
    """An encoder's counts beat against the period, at times faster than the fit can follow.

    leakage = peak of (angle_leakage |left|)^2
    """
    look = interval.rate_of(task)
    rate, turn = tune.slow_gain * look, interval.omega_e * (FIT_EVERY * cal.t_s)
    left = low_pass(last.left, fit.left_smooth, rate)
    # Within reach of the speed loop, the ripple is a true one, and to hide it makes that loop ring.
    clear = clip(absolute(turn) / (FIT_EVERY * cal.speed_rate) - tune.speed_loop_reach, 0.0, 1.0)
    # A fast ramp would leave a false ripple in the fit, which takes long to fade.
    change = where(last.age > 0, fit.mean_step - last.mean_step, 0.0)  # not a flying start
    ramp2 = maximum((1 - minimum(look, 1.0)) * last.ramp2, change * change)
    usual2 = (tune.gentle_ramp * look * fit.mean_step) ** 2
    steady = clear * usual2 / (usual2 + ramp2 + TINY)
    # The angle's error is the same at any speed, so its fit may slow down as it ages.
    # What it learns at low speed is partly true ripple of the speed, and must be dropped fast.
    speed = absolute(interval.omega_e) / cal.omega_min
    oldest = minimum(speed * speed * speed * tune.fast_settling, _AGED)
    age = minimum(last.age + look * maximum(steady, _LEAST_AGEING), oldest)
    gain = (tune.fast_settling / maximum(age, tune.fast_settling)) ** 2
    speed_gain = 2 * maximum(where(oldest < _AGED, 0.0, gain), tune.speed_gain)
    # The mean of two samples, and the sine of a long step, each show less of the error.
    unseen = (1 + 0.5 * turn * turn) ** 2
    return AngleTrust(
        age=age,
        mean_step=fit.mean_step,
        ramp2=ramp2,
        per_step=turn / (turn * turn + _LEAST_STEP**2),
        step_gain=2 * maximum(gain, tune.step_gain) * steady,
        speed_gain=speed_gain * minimum(tune.speed_ramp**2 * steady, clear),
        most_innovation=minimum(absolute(turn) / speed_gain, _GLITCH),
        left=left,
        leakage=maximum(
            (1 - 0.5 * rate) * last.leakage, (tune.angle_leakage * unseen) ** 2 * left.abs2()
        ),
        fast_leakage=maximum(
            (1 - rate) * last.fast_leakage, tune.beat_leakage**2 * fit.left_smooth.abs2()
        ),
    )
