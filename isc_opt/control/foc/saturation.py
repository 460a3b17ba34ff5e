"""Saturation that the motor file does not describe, as the current loop meets it.

The incremental inductance of a traction motor falls to a tenth, which raises the loop's gain as
much. So the loop measures that gain on each axis, and takes back what it cannot bear.
"""

from isc_opt._maths import Real, Vec, absolute, clip, maximum, where
from isc_opt.control.calibration import STABLE_RATE, Calibration

_LEAST_STEP = 0.02  # of I_max in a period: above noise and dead time
_RATE = 0.7  # per period: an unstable loop doubles its swing in each
_MOST_GAIN = 16.0
_PACED_ERROR = 0.2  # of I_max: the error of i_d to accept if the flux is wrong by its whole step


def measured_excess(last: Vec, change: Vec, step: Vec, usable: Real, cal: Calibration) -> Vec:
    """The gain less one, from a `change` of the current, A, for which the model gave `step`."""

    def on_axis(excess: Real, change: Real, step: Real) -> Real:
        expected = (1 + excess) * step
        size = maximum(absolute(change), absolute(expected))
        # A change with next to no step is a disturbance.
        weight = _RATE * step / (step * step + (size * size + cal.current_variance) / _MOST_GAIN**2)
        updated = clip(excess + weight * (change - expected), 0.0, _MOST_GAIN - 1)
        return where(usable * size > _LEAST_STEP * cal.i_max, updated, excess)

    return Vec(on_axis(last.re, change.re, step.re), on_axis(last.im, change.im, step.im))


def kept_share(excess: Vec, cal: Calibration) -> Vec:
    """Of the loop's gain on each axis."""
    bearable = maximum(STABLE_RATE / cal.current_rate, 1.0)
    return Vec(*(bearable / maximum(1 + part, bearable) for part in (excess.re, excess.im)))


def paced(last: Vec, target: Vec, omega_e: Real, observer_rate: Real, cal: Calibration) -> Vec:
    """A: the next step toward `target`, slow enough that the observer learns the wrong flux.

    At speed, that flux couples into the d axis, where the small L_d turns it into a large current.
    """
    lag = absolute(omega_e) * cal.t_s / (cal.current_rate * observer_rate)
    return last + (target - last).limited(
        _PACED_ERROR * cal.i_max * (1 + cal.saliency) / (lag + 0.01)
    )
