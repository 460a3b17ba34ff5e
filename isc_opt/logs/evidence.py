"""How well a convention explains a log, given that the motor file is only roughly right.

A short, or any fault of one phase, adds a voltage along that phase's axis. Only the part of the
voltage equation across the axis is used, so that the fault does not count against the right
convention. The figures are logarithms of Bayes' marginal likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from isc_opt._maths import Array
from isc_opt.control.calibration import calibrate
from isc_opt.logs.balance import AXES, PARAMETERS, TERMS, Complex, midway, phasor, terms
from isc_opt.logs.conventions import Convention, Logged
from isc_opt.machine.parameters import Motor

_MARGIN = 12  # periods on either side of a window, for the voltage's delay
_WINDOWS, _TRIED, _LENGTHS = 32, 1000, (32, 256)
_INDEPENDENT = 6  # windows: the model's errors are not noise, and more windows only repeat them
_MISFITS = np.geomspace(1e-3, 0.13, 8)  # of the voltage, that the best parameters may leave
_FAULT_LEAKAGE = 0.2  # of a fault's voltage, across its axis: saliency turns it
# A motor file is exact, rough or wrong: each with its chance, and its spread of PARAMETERS.
_FILES = {
    0.3: (0.03, 0.015, 0.015, 0.01),
    0.65: (0.25, 0.12, 0.12, 0.06),
    0.05: (0.8, 0.5, 0.5, 0.3),
}
_BALANCED = 0.01  # of the voltage: the negative sequence of a healthy drive
_DEAD_TIME = 0.01  # of the period
_ALIGNED, _NEARLY, _SEARCHED = 0.02, 0.15, 0.3  # rad: spreads of the angle's offset
_ANGLE = TERMS.index("angle_offset")
_ORDER = 6  # of the filter that takes the fundamental and its harmonics out


class Fit(NamedTuple):
    aligned: float  # the evidence if the angle is aligned with the magnet
    misaligned: float  # and if it is not
    offset: float  # rad, that the latter finds
    misfit: float  # of the voltage, with that offset and the motor file's own values
    balance: float  # the evidence against a fault that the convention would have to claim

    @property
    def evidence(self) -> float:
        return float(np.logaddexp(self.aligned, self.misaligned))


def pick_windows(motor: Motor, period: float, log: Logged) -> Logged | None:
    """Stretches of about two turns, spread over the part of the log that can be diagnosed."""
    count, least = len(log.theta_e), calibrate(motor).omega_min * period
    some = np.arange(0, count - 16, count // _TRIED + 1)
    steps = abs(log.theta_e[some + 16] - log.theta_e[some]) / 16
    if not (steps > least).any():
        return None
    length = int(np.clip(2 * math.tau / np.median(steps[steps > least]), *_LENGTHS))
    starts = np.arange(0, count - length - 2 * _MARGIN, max(length // 2, count // _TRIED))
    rows = starts[:, None] + np.arange(length + 2 * _MARGIN)
    theta_e = log.theta_e[rows]
    sane = (abs(log.i[rows]) < 100 * motor.i_max) & (abs(log.u[rows]) < 100 * motor.u_dc)
    good = (sane & np.isfinite(theta_e)).all(axis=1) & (log.u[rows] != 0).any(axis=1)
    rows = rows[good & (abs(theta_e[:, -1] - theta_e[:, 0]) > least * rows.shape[1])]
    rows = rows[:: len(rows) // _WINDOWS + 1]
    return (
        log._replace(i=log.i[rows], u=log.u[rows], theta_e=log.theta_e[rows]) if len(rows) else None
    )


class Judge:
    """Weighs conventions on the windows of one log."""

    def __init__(self, motor: Motor, period: float, windows: Logged) -> None:
        self._motor, self._period, self._windows = motor, period, windows
        # A delta's shorts lie between its lines.
        self._axes = np.append(AXES, 1j * AXES) if motor.connection == "delta" else AXES
        i, u, theta_e = self._signals(Convention())
        reactance = motor.l_eq * np.diff(theta_e).mean(axis=1) / period
        drop = midway(i) * np.hypot(motor.r_s, reactance)[:, None]
        sizes = [[abs(phasor(x, way * theta_e)) for way in (1, -1)] for x in (u[:, :-1], drop)]
        # The lesser sequence tells a fault's size whatever the convention, and so favours none.
        self._voltage, fault = np.max(sizes[0], axis=0), np.min(sizes, axis=1).sum(axis=0)
        self._voltage = self._voltage + 0.01 * motor.u_max
        self._variance = np.outer(_MISFITS, self._voltage) ** 2 + (_FAULT_LEAKAGE * fault) ** 2

    def _signals(self, convention: Convention) -> list[Complex]:
        return [x[:, _MARGIN:-_MARGIN] for x in convention.apply(self._windows)]

    def turns_along(self, convention: Convention) -> bool:
        """Whether the voltage turns the way of the angle, as it must."""
        _, u, theta_e = self._signals(convention)
        along, against = (abs(phasor(u[:, :-1], way * theta_e)).sum() for way in (1, -1))
        return bool(along > against)

    def _weigh(
        self, i: Complex, u: Complex, theta_e: Array, spreads: tuple[float, float]
    ) -> tuple[float, float, float, float]:
        """The evidence, offset, misfit and balance, for spreads of the offset and the delay."""
        parts = terms(self._motor, self._period, i, u, theta_e, self._motor.u_dc)
        parts = np.concatenate([parts, [u[:, :-1] - parts[: len(PARAMETERS)].sum(axis=0)]])
        forward, backward = phasor(parts, theta_e), phasor(parts, -theta_e)
        across = forward - self._axes[:, None, None] ** 2 * backward.conj()
        share = min(1.0, _INDEPENDENT / len(self._voltage))
        # By axis, misfit and kind of motor file; each term is scaled to a prior spread of 1.
        gram = np.einsum("ajb,akb,mb->amjk", across, across.conj(), share / self._variance).real
        scales = np.array([(*file, _DEAD_TIME, *spreads, 1.0) for file in _FILES.values()])
        gram = gram[:, :, None] * scales[:, :, None] * scales[:, None, :]
        normal, right = gram[..., :-1, :-1] + np.eye(len(TERMS)), gram[..., :-1, -1]
        best = np.linalg.solve(normal, right[..., None])[..., 0]
        costs = gram[..., -1, -1] - (best * right).sum(axis=-1) + np.linalg.slogdet(normal)[1]
        logs = (
            np.log(list(_FILES)) - 0.5 * costs - share * np.log(self._variance).sum(axis=1)[:, None]
        )
        total = np.logaddexp.reduce(logs, axis=None)
        offset = spreads[0] * np.sum(np.exp(logs - total) * best[..., _ANGLE])
        misfit = np.median(abs(across[:, -1]) / self._voltage, axis=1).min()
        balance = -2 * np.log1p((abs(backward[-1]) / (_BALANCED * self._voltage)) ** 2).mean()
        return float(total), float(offset), float(misfit), float(balance)

    def fit(self, convention: Convention, delay_spread: float = 0.02) -> Fit:
        motor, (i, u, theta_e) = self._motor, self._signals(convention)
        # Less R_s i and L_q di/dt, the voltage lies on the q axis, on a salient motor too.
        emf = u[:, :-1] - motor.r_s * midway(i) - motor.l_q * np.diff(i) / self._period
        q_axis = 1j * np.diff(theta_e).mean(axis=1)
        rough = float(np.angle(np.sum(phasor(emf, theta_e) * q_axis.conj() / self._variance[0])))
        aligned, *_ = self._weigh(i, u, theta_e, (_ALIGNED, delay_spread))
        other, more, misfit, balance = self._weigh(i, u, theta_e + rough, (_SEARCHED, delay_spread))
        # Seven angles in ten are aligned. Of the rest, half are nearly so, and half are anywhere.
        offset = math.remainder(rough + more, math.tau)
        near = math.exp(-0.5 * (offset / _NEARLY) ** 2) / _NEARLY
        chance = 0.15 * _SEARCHED * (near + 1 / math.sqrt(math.tau))
        return Fit(aligned + math.log(0.7), other + math.log(chance), offset, misfit, balance)

    def delay_by_noise(self, convention: Convention) -> float | None:
        """The voltage's delay in periods, if noise shows it. No motor parameter enters.

        The controller answers noise in a sample at once and against it, and the answer acts
        `motor.delay` later. The current follows noise in the voltage one period after that acts.
        """
        log = self._windows
        # In a frame that the log does not use, the angle's noise would be common to both.
        i, u = (
            (convention.i(log.i), convention.u(log.u))
            if len(log.in_dq) == 2
            else self._signals(convention)[:2]
        )
        i, u = _innovation(i), _innovation(u)
        lags = np.arange(-4, 4)
        found = np.array([np.mean(i.conj() * np.roll(u, -lag, axis=1)).real for lag in lags])
        second, best = np.argsort(abs(found))[-2:]
        if abs(found[best]) < max(0.3, 5 / math.sqrt(i.size), 1.5 * abs(found[second])):
            return None
        if found[best] > 0:
            return float(-1 - lags[best])
        return None if self._motor.delay % 1 else float(self._motor.delay - lags[best])


def _innovation(values: Complex) -> Complex:
    """What each window's own past does not predict, scaled to a power of 1."""
    past = np.lib.stride_tricks.sliding_window_view(values.astype(complex), _ORDER + 1, axis=1)
    left = np.linalg.qr(past)
    return left.Q[..., -1] * np.sign(left.R[:, -1:, -1]) * math.sqrt(past.shape[1])
