"""Saturation that the motor file does not describe, as the current loop meets it.

The incremental inductance of a traction motor falls to a tenth, which raises the loop's gain as
much. So the loop measures that gain on each axis, and takes back what it cannot bear.
"""

from isc_opt._maths import ZERO, Real, Vec, absolute, both, clip, maximum, minimum, negate, where
from isc_opt.control.calibration import (
    MOST_GAIN_OF_A_SHORT,
    OBSERVER_GAIN,
    STABLE_RATE,
    Calibration,
)
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.fast import Measurement
from isc_opt.machine.fault import can_join_lines
from isc_opt.machine.parameters import Motor

_LEAST_STEP = 0.02  # of I_max in a period: above noise and dead time
_JITTER = 0.01  # of the DC link: the step that dead time makes where a current changes its sign
_MOST_JITTER = 0.25  # of I_max in a period: a larger swing is always the loop's
_RATE = 0.7  # per period: an unstable loop doubles its swing in each
_MOST_GAIN = 16.0
_FORGETTING = 0.05  # per radian: such a short has long been named by then
_MOST_RISE = 1.5  # in a period, once the short is known: a leap would jolt the current
_GAIN_MARGIN = 1.3  # on the identified gain, which lags a short that grows
_DAMPING = 10.0  # with all of the decoupling, the loop swings from a gain of about 0.3
_PACED_ERROR = 0.2  # of I_max: the error of i_d to accept if the flux is wrong by its whole step


def adapts_gain(motor: Motor) -> bool:
    """Without a flux map, if it is salient, or if a short in it can have no inductance at all."""
    return not motor.flux_map and (motor.salient or can_join_lines(motor))


def _conductance(diagnosis: Diagnosis) -> Real:
    """S, of a short with no inductance: an estimate of one is an error of its angle."""
    return diagnosis.theta_2 / (1 - diagnosis.theta_1)


def axis_gain(diagnosis: Diagnosis, cal: Calibration, motor: Motor) -> Real:
    """The share of its gain that the current loop keeps along the axis of a short.

    The loop is designed to bear any short, but for one that can join two lines.
    """
    if not (can_join_lines(motor) and adapts_gain(motor)):
        return 1.0
    gain = 1 + _GAIN_MARGIN * _conductance(diagnosis) * cal.l_step
    return minimum(maximum(STABLE_RATE / cal.current_rate, 1.0) / gain, 1.0)


def kept_decoupling(diagnosis: Diagnosis, omega_e: Real, cal: Calibration, motor: Motor) -> Real:
    """The decoupling acts late, and comes back through a short that has little inductance."""
    turn = omega_e * cal.t_s
    return (
        1 / (1 + _DAMPING * turn * turn * diagnosis.theta_2 * cal.l_step) if motor.n_s == 1 else 1.0
    )


def measured_excess(
    last: Vec,
    step: Vec,
    changes: tuple[Vec, Vec],
    usable: Real,
    diagnosis: Diagnosis,
    measurement: Measurement,
    cal: Calibration,
    motor: Motor,
) -> Vec:
    """The gain less one, from the current's last two `changes`, A, and the model's `step`.

    A fault's ripple is no measure of the gain, so only a swing that is too sharp for it counts.
    The gain of a short comes back to each axis twice in a turn, and so is forgotten slowly.
    """
    faulty, ripple = diagnosis.kind > 0, 2 * measurement.omega_e * cal.t_s
    resistive = can_join_lines(motor)
    most = MOST_GAIN_OF_A_SHORT if resistive else _MOST_GAIN
    # A round rotor's gain is that of a short even before the verdict, which its swings delay.
    held = faulty if motor.salient else 1.0
    least = cal.i_max * (_LEAST_STEP + where(held, 2 * ripple * ripple, 0.0))
    if resistive:
        # Taken for gain, the jitter of dead time would raise it until no loop is left.
        jitter = _JITTER * cal.u_dc * _conductance(diagnosis) * axis_gain(diagnosis, cal, motor)
        least = least + minimum(jitter, _MOST_JITTER * cal.i_max)

    def on_axis(excess: Real, step: Real, before: Real, change: Real) -> Real:
        expected = (1 + excess) * step
        size = maximum(absolute(change), absolute(expected))
        # A change with next to no step is a disturbance.
        weight = _RATE * step / (step * step + (size * size + cal.current_variance) / most**2)
        highest = most - 1
        if resistive:
            known = both(diagnosis.confirmed, negate(diagnosis.poor_model))
            highest = where(known, minimum(_MOST_RISE * (1 + excess), highest), highest)
        updated = clip(excess + weight * (change - expected), held * excess, highest)
        swing = where(held, absolute(change - before), size)
        return where(both(usable, swing > least), updated, excess)

    parts = last, step, *changes
    excess = Vec(on_axis(*(part.re for part in parts)), on_axis(*(part.im for part in parts)))
    # Noise and ripple can only raise it, so it must fall too, or the loop would grow sluggish.
    kept = 1 - 0.5 * _FORGETTING * absolute(ripple)
    if not motor.salient:
        larger = maximum(excess.re, excess.im) * kept
        return Vec(larger, larger)
    if resistive:
        return excess * where(faulty, kept, 1.0)
    # Where the model fits, the loop is designed to bear any fault.
    return where(both(faulty, negate(diagnosis.poor_model)), ZERO, excess)


def in_true_flux(i: Vec, target: Vec, excess: Vec, cal: Calibration) -> Vec:
    """A. Where the iron saturates, a current is nearer to the target in flux than it seems.

    Only the gain that the loop cannot bear is taken back.
    """
    bearable, away = maximum(STABLE_RATE / cal.current_rate, 1.0), i - target
    d, q = (bearable / maximum(1 + part, bearable) for part in (excess.re, excess.im))
    return target + Vec(away.re * d, away.im * q)


def longest_flux_step(omega_e: Real, cal: Calibration) -> Real:
    """A in a period: slow enough that the observer learns a flux which the motor file has wrong.

    At speed, that flux couples into the d axis, where the small L_d turns it into a large current.
    """
    lag = absolute(omega_e) * cal.t_s / (OBSERVER_GAIN * cal.current_rate * cal.current_rate)
    return _PACED_ERROR * cal.i_max * (1 + cal.saliency) / (lag + 0.01)
