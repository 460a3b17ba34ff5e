"""Which kind of fault, and where, explains a steady signature best.

Each hypothesis has a cost, in squared standard deviations: for the angle of the signature, for the
axis of its onset, and for whether it followed the voltage or the current.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from isc_opt._maths import PHASE_AXES, SQRT3, TINY, Real, Vec, absolute, maximum, sqrt, where
from isc_opt.blocks.records import Record, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.fading import Fading
from isc_opt.control.diagnosis.pattern import Onset, Pattern, sine_of_lag
from isc_opt.control.diagnosis.sensors import SumFit
from isc_opt.control.interface import FaultKind
from isc_opt.control.records.diagnosis import Response, Verdict, verdict_code
from isc_opt.control.records.estimation import Interval
from isc_opt.control.tuning import Tuning
from isc_opt.machine.fault import winding_axes

# The squares of the axes along which the errors of two sensors, on a and on b, lie.
_SENSOR_AXES2 = (Vec(0.5, SQRT3 / 2), Vec(-1.0, 0.0))
_SENSOR_LINE = Vec(SQRT3 / 2, -0.5)  # of conj(signature) / (Z i), for a gain error on either
_IMPOSSIBLE = 100.0


class _Fit(NamedTuple):
    cost: Real
    misfit: Real  # the part of the cost that is the angle's
    code: Real  # see `verdict_code`


def _best(*fits: _Fit) -> _Fit:
    def better(a: _Fit, b: _Fit) -> _Fit:
        return _Fit(*(where(a.cost <= b.cost, x, y) for x, y in zip(a, b, strict=True)))

    return reduce(better, fits)


def _misfit(direction: Vec, weight: Real) -> Real:
    """The squared chord from the real axis, which is the squared angle while that is small."""
    return 2 * weight * (1 - direction.re / sqrt(direction.abs2() + TINY))


@dataclass
class ShortFit(Record):
    """The short that fits best."""

    cost: Real = signal("", "Of that hypothesis")
    misfit: Real = signal("", "The part of the cost that is the angle's")
    code: Real = signal("", "Its kind and location")


def fit_short(
    pattern: Pattern,
    onset: Onset,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> ShortFit:
    """A short is a resistor and an inductor across its own winding's voltage.

    Y = admittance m^2 / (1 + u_ratio m^2), for the axis m
    """
    sine = sine_of_lag(pattern.admittance.abs(), interval, cal)
    half_cos = sqrt(0.5 + 0.5 * sqrt(1 - sine * sine))
    half = Vec(half_cos, 0.5 * sine / half_cos)
    centred = pattern.admittance * where(interval.omega_e < 0, half.conj(), half)
    weight = 1 / (tune.short_angle_error**2 + pattern.variance)
    own = centred * pattern.u_ratio.conj()
    fits = []
    for location, axis in enumerate(winding_axes(build.motor), start=1):
        direction = centred * (axis * axis) + own
        outside = Vec(direction.re, absolute(direction.im)) * half.conj()
        misfit = where(outside.im > 0, _misfit(outside, weight), 0.0)
        cost = misfit - 2 * onset.axis2.dot(axis * axis)
        fits.append(_Fit(cost, misfit, verdict_code(FaultKind.SHORT, location)))
    return ShortFit(*_best(*fits))


@dataclass
class Classification(Record):
    """The kind and location that fit best."""

    code: Real = signal("", "The kind and location")
    margin: Real = signal("", "Cost of the best short less that of the best other fault")


def classify(
    verdict: Verdict,
    shorted: ShortFit,
    pattern: Pattern,
    fading: Fading,
    onset: Onset,
    response: Response,
    fit: SumFit,
    cal: Calibration,
    tune: Tuning,
) -> Classification:
    """Weigh the short against the faults that follow the current.

    Connection: 3 resistance m^2 / (1 + i_ratio m^2) is the resistance that it adds.
    Gain error g of one of two sensors: resistance / Z = +-g exp(-j 30 degrees) / sqrt(3).
    """
    weight = 1 / pattern.series_variance
    own = pattern.resistance * pattern.i_ratio.conj()
    fits = []
    for location, axis in enumerate(PHASE_AXES, start=1):
        misfit = _misfit(pattern.resistance * (axis * axis) + own, weight)
        cost = misfit - 2 * onset.axis2.dot(axis * axis)
        fits.append(_Fit(cost, misfit, verdict_code(FaultKind.CONNECTION, location)))

    gain = pattern.resistance * (pattern.impedance * _SENSOR_LINE).conj()
    misfit = where(fit.two_sensors, _misfit(Vec(absolute(gain.re), gain.im), weight), _IMPOSSIBLE)
    on_a, on_b = (onset.axis2.dot(axis2) for axis2 in _SENSOR_AXES2)
    # Only the ratio of the two gains shows in steady running, so the onset must say which moved.
    location = where(on_a > on_b + 0.1, 1.0, where(on_b > on_a + 0.1, 2.0, 0.0))
    cost = misfit - 2 * maximum(on_a, on_b)
    other = _best(*fits, _Fit(cost, misfit, verdict_code(FaultKind.CURRENT_SENSOR, location)))

    flowing = pattern.i2 > (tune.least_current * cal.i_max) ** 2
    other_cost = where(flowing, other.cost + tune.short_preference, _IMPOSSIBLE)
    margin = shorted.cost + response.follows_current - other_cost
    code, misfit = (
        where(margin > 0, b, a)
        for a, b in ((shorted.code, other.code), (shorted.misfit, other.misfit))
    )
    unknown = verdict_code(FaultKind.UNKNOWN, 0)
    code = where(misfit > tune.worst_misfit, unknown, code)
    return Classification(code=where(fading.faded, verdict.code, code), margin=margin)
