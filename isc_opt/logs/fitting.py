"""The motor's parameters from a healthy log, by weighted least squares on the voltage equation.

The equation is averaged over each operating point before it is fitted. Otherwise the current's
noise would pass for excitation, and a long log of one point would seem to tell everything.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array
from isc_opt.logs.balance import PARAMETERS, TERMS, Complex, midway, phasor, terms
from isc_opt.logs.recording import Recording
from isc_opt.machine.parameters import Motor

_WINDOW, _MOST_WINDOWS, _LEAST_WINDOWS = 32, 8000, 16
_GRID = 0.05  # of the log's largest current and speed: what sets operating points apart
_INDEPENDENT = 8  # operating points; the model's errors at further ones repeat these
# Standard deviations of what the model leaves out.
_MODEL_ERROR = 0.002  # of the voltage
_DEAD_TIME_ERROR, _CLAMPING = 0.05, 1.0  # of the dead time's voltage, and at a small current
_SMALL_CURRENT = 0.03  # of I_max
_CALIBRATION = 0.005  # of each value: the gains of the sensors
# Standard deviations before the log is seen. They only keep what it cannot tell finite.
_FILE_SPREAD, _DEAD_TIME_SPREAD = 3.0, 0.05
_LEAST_DELAY_SPREAD = 0.02  # periods
_OWN = len(PARAMETERS)
_DEAD, _ANGLE = TERMS.index("dead_time"), TERMS.index("angle_offset")


class Fitted(NamedTuple):
    values: dict[str, float]  # SI; the dead time is a share of the period
    deviations: dict[str, float]  # their standard deviations
    misfit: float  # of the voltage: what the fit leaves, RMS
    speeds: tuple[float, float]  # rad/s: the lowest and the highest, without sign


class _Windows(NamedTuple):
    i: Complex
    u: Complex
    theta_e: Array
    u_dc: Array


def _windows(motor: Motor, log: Recording, end: int) -> _Windows:
    starts = np.arange(0, end - _WINDOW, max(_WINDOW, end // _MOST_WINDOWS))
    rows = starts[:, None] + np.arange(_WINDOW + 1)
    i, u = (x.re[rows].astype(float) + 1j * x.im[rows] for x in (log.i, log.u))
    whole = _Windows(i, u, log.theta_e[rows], log.u_dc[rows[:, :-1]])
    # A voltage of exactly zero is that of an inverter which is off.
    sane = (abs(i) < 100 * motor.i_max) & (abs(u) < 100 * motor.u_dc) & (u != 0)
    good = (sane & np.isfinite(whole.theta_e)).all(axis=1) & np.isfinite(whole.u_dc).all(axis=1)
    if good.sum() < _LEAST_WINDOWS:
        raise InputError(
            f"the log has {good.sum() * _WINDOW} periods in which a healthy drive runs, and needs "
            f"at least {_LEAST_WINDOWS * _WINDOW}"
        )
    return _Windows(*(values[good] for values in whole))


def _operating_points(motor: Motor, current: Complex, speed: Array) -> Array:
    """A matrix that averages the windows of each operating point."""
    amperes = _GRID * max(abs(current).max(), 0.2 * motor.i_max)
    step = _GRID * max(abs(speed).max(), 0.2 * motor.omega_scale)
    places = np.rint([current.real / amperes, current.imag / amperes, speed / step]).astype(int)
    _, point, counts = np.unique(places, axis=1, return_inverse=True, return_counts=True)
    return (point.ravel() == np.arange(len(counts))[:, None]) / counts[:, None]


def _solve(
    columns: Complex, target: Complex, variance: Array, prior: Array, spreads: Array
) -> tuple[Array, Array]:
    """Values and standard deviations. A fit that leaves more than `variance` widens the latter."""
    scaled, widened = columns * spreads[:, None], 1.0
    for _ in range(2):
        weighted = scaled.conj() / (variance * widened * max(1, len(target) / _INDEPENDENT))
        covariance = np.linalg.inv((weighted @ scaled.T).real + np.eye(len(prior)))
        values = prior + spreads * (covariance @ (weighted @ (target - prior @ columns)).real)
        left = np.sum(abs(target - values @ columns) ** 2 / variance)
        widened = max(1.0, left / max(2 * len(target) - np.sum(1 - np.diag(covariance)), 1))
    return values, spreads * np.sqrt(np.diag(covariance))


def fit_parameters(motor: Motor, log: Recording, end: int, offset_spread: float) -> Fitted:
    """From the rows before `end`. `offset_spread` (rad) is how far the angle may be off.

    The angle's offset and the voltage's timing are fitted too, so that the others' deviations
    include what is not known of them.
    """
    i, u, theta_e, u_dc = _windows(motor, log, end)
    current, speed = phasor(midway(i), theta_e), np.diff(theta_e).mean(axis=1) / log.period
    average = _operating_points(motor, current, speed)
    size, in_file = abs(midway(i)).mean(axis=1), np.array([getattr(motor, k) for k in PARAMETERS])
    small = 1 / (1 + (size / (_SMALL_CURRENT * motor.i_max)) ** 4)
    # Nor is it known when in a period the dead time takes its voltage.
    unsure = _DEAD_TIME_ERROR + _CLAMPING * small + 0.5 * abs(speed) * log.period
    dead_error = average @ (unsure * u_dc.mean(axis=1))
    prior = np.array([*[1.0] * _OWN, 0, 0, 0])
    delay_spread = max(log.delay_spread, _LEAST_DELAY_SPREAD)
    spreads = np.array([*[_FILE_SPREAD] * _OWN, _DEAD_TIME_SPREAD, offset_spread, delay_spread])

    values, deviations, shares, offset = prior, spreads, np.ones(_OWN), 0.0
    for _ in range(5):  # the angle's offset, and the weights, depend on the result
        near = replace(motor, **dict(zip(PARAMETERS, (shares * in_file).tolist(), strict=True)))
        angle = theta_e + offset
        columns = phasor(terms(near, log.period, i, u, angle, u_dc), angle)
        columns[:_OWN] /= shares[:, None]
        voltage = phasor(u[:, :-1], angle)
        target = voltage + offset * columns[_ANGLE]
        noise = np.median(abs(np.diff(target - values @ columns)) ** 2) / (4 * np.log(2))
        variance = (
            noise * (1 + average.max(axis=1))
            + (_MODEL_ERROR * (average @ abs(voltage) + 0.01 * motor.u_max)) ** 2
            + (values[_DEAD] * dead_error) ** 2
        )
        values, deviations = _solve(columns @ average.T, average @ target, variance, prior, spreads)
        known = (values > 2 * deviations)[:_OWN]
        shares, offset = np.where(known, values[:_OWN], 1.0), float(values[_ANGLE])

    # The equation is linear in the offset only while that is small.
    share = np.hypot(_CALIBRATION, deviations[_ANGLE] ** 2)
    units = np.append(in_file, 1.0)
    deviations = np.hypot(deviations, share * values)[: _DEAD + 1] * units
    left = average @ (target - values @ columns)
    return Fitted(
        values=dict(zip(TERMS, (values[: _DEAD + 1] * units).tolist(), strict=False)),
        deviations=dict(zip(TERMS, deviations.tolist(), strict=False)),
        misfit=float(np.linalg.norm(left) / np.linalg.norm(average @ abs(voltage))),
        speeds=(float(abs(speed).min()), float(abs(speed).max())),
    )
