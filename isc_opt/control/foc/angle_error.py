"""An angle sensor's error at twice the angle, which would pass for a short and shake the current.

A resolver with unequal or skewed windings has one, and so has a speed that is derived from it.
Both show in the measured signals themselves, and so can be taken out of them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from isc_opt._maths import TINY, Real, Vec, absolute, low_pass, maximum, minimum, saturate, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.sampling import Measurement
from isc_opt.control.tuning import Tuning

if TYPE_CHECKING:
    from isc_opt.control.estimation.residual import Interval

FIT_EVERY = 2  # periods; with more, the second harmonic would alias within the speed range
_LEAST_STEP = 1e-5  # rad
_MOST_RIPPLE = 0.2  # of the speed: an angle error of 0.1 rad
_GLITCH = 0.1  # rad in a period: more than a count of any encoder


@dataclass
class AngleError(Record):
    """The second harmonics of the measured angle's step and of the measured speed."""

    rotor: Vec = vector("", "exp(j theta_e) at the last run")
    mean_step: Real = signal("rad", "Of the angle, from one run to the next")
    mean_speed: Real = signal("rad/s", "Of the speed")
    step_ripple: Vec = vector("", "Phasor, over the mean")
    speed_ripple: Vec = vector("", "Phasor, over the mean")

    def corrected(self, rotor: Vec, omega_e: Real) -> tuple[Vec, Real]:
        """A measured exp(j theta_e) and speed, without their second harmonics."""
        twice = rotor * rotor
        error = 0.5 * (self.step_ripple * twice).im
        speed = omega_e - omega_e * (self.speed_ripple * twice).re
        return rotor * Vec(1 - 0.5 * error * error, -error), speed


def fit_angle_error(
    last: AngleError,
    trust: AngleTrust,
    interval: Interval,
    measurement: Measurement,
    cal: Calibration,
    task: Task,
) -> AngleError:
    """Least mean squares, until the corrected step and speed have no second harmonic left.

    measured = mean (1 + Re(ripple exp(2 j theta_e)))
    """
    rate = interval.rate_of(task)
    step = (measurement.rotor * last.rotor.conj()).im
    step_innovation, speed_innovation = step - last.mean_step, measurement.omega_e - last.mean_speed
    back = (measurement.rotor * measurement.rotor).conj() * rate
    in_step = saturate(step_innovation, trust.most_innovation) * trust.step_gain
    in_speed = (
        saturate(speed_innovation * (task.period * cal.t_s), trust.most_innovation)
        * trust.speed_gain
    )
    mean_gain = where(rate * trust.age > 0, rate, 1.0)  # a flying start is no ripple
    return AngleError(
        rotor=measurement.rotor,
        mean_step=last.mean_step + mean_gain * step_innovation,
        mean_speed=last.mean_speed + mean_gain * speed_innovation,
        step_ripple=last.step_ripple + back * in_step,
        speed_ripple=last.speed_ripple + back * in_speed,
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


@dataclass
class AngleTrust(Record):
    """The gains of that fit, and how far it can be trusted."""

    age: Real = signal("", "Time constants for which it has run")
    mean_step: Real = signal("rad", "At the last look")
    step_gain: Real = signal("1/rad", "Twice its gain per time constant, over the step")
    speed_gain: Real = signal("1/rad", "The same for the speed")
    most_innovation: Real = signal("rad", "Keeps the ripple small until it is next bounded")
    negative: Vec = vector("", "Slow copy of what the fit takes out of the negative sequence")
    leakage: Real = signal("", "Square of what it leaves there, over the back-EMF")


def trust_angle_error(
    last: AngleTrust,
    fit: AngleError,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> AngleTrust:
    """A fit that still moves is off by about as much as it has moved of late.

    |n| / back-EMF = |step ripple / 2 - speed ripple| / 2
    """
    rate = tune.slow_gain * interval.rate_of(task)
    taken = fit.step_ripple * 0.5 - fit.speed_ripple
    negative = low_pass(last.negative, taken, rate)
    leakage = tune.angle_leakage**2 * (taken - negative).abs2()
    # The angle's error is the same at any speed, so its fit may slow down as it ages.
    # What it learns near standstill is mostly true ripple of the speed, and must be dropped fast.
    speed = absolute(interval.omega_e) / cal.omega_min
    oldest = minimum(speed * speed * speed * tune.fast_settling, 100.0)
    age = minimum(last.age + interval.rate_of(task), oldest)
    gain = (tune.fast_settling / maximum(age, tune.fast_settling)) ** 2
    turn = interval.omega_e * (FIT_EVERY * cal.t_s)
    per_step = turn / (turn * turn + _LEAST_STEP**2)
    # A fast ramp would leave a false ripple in it, which takes long to fade.
    usual2 = (tune.speed_change * interval.rate_of(task) * fit.mean_step) ** 2
    steady = usual2 / (usual2 + (fit.mean_step - last.mean_step) ** 2 + TINY)
    speed_gain = 2 * maximum(where(oldest < 100.0, 0.0, gain), tune.speed_gain) * per_step
    return AngleTrust(
        age=age,
        mean_step=fit.mean_step,
        step_gain=2 * maximum(gain, tune.step_gain * steady) * per_step,
        speed_gain=speed_gain,
        most_innovation=1 / maximum(absolute(speed_gain), 1 / _GLITCH),
        negative=negative,
        leakage=maximum((1 - rate) * last.leakage, leakage),
    )
