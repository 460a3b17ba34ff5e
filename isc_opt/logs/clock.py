"""A log's time axis against the control period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import InputError
from isc_opt._maths import Array

_GAP = 1.75  # times the usual step; less is jitter
_RATE_TOLERANCE = 0.05
_LEAST_PERIODS = 50


@dataclass(frozen=True)
class Clock:
    """Takes a log's rows to one for each control period."""

    logged: Array  # s, of the rows
    t: Array  # s, at which the periods start
    period: float  # s
    rows: int  # in each period; 0 if that is no whole number, or varies
    even: bool = True  # whether the rows are evenly spaced

    def sample(self, values: NDArray[Any]) -> NDArray[Any]:
        """At the start of each period, as the controller sees a current."""
        if self.rows:
            return values[: len(self.t) * self.rows : self.rows]
        return np.interp(self.t, self.logged, values).astype(values.dtype)

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        """Over each period, as the winding sees a voltage."""
        if self.rows == 1:
            return values
        if self.rows:
            return values[: len(self.t) * self.rows].reshape(-1, self.rows).mean(axis=1)
        edges = np.append(self.t, self.t[-1] + self.period)
        starts = np.searchsorted(self.logged, edges - 1e-3 * self.period)
        if self.even:
            sums = np.add.reduceat(values[: starts[-1]], starts[:-1])
            return (sums / np.diff(starts)).astype(values.dtype)
        # A solver with a variable step writes a row at each change, so a value holds to the next.
        missing, steps = ~np.isfinite(values[:-1]), np.diff(self.logged)
        area, unknown = (
            np.diff(np.interp(edges, self.logged, np.append(0, np.cumsum(part * steps))))
            for part in (np.where(missing, 0, values[:-1]), missing)
        )
        return np.where(unknown > 0, np.nan, area / self.period).astype(values.dtype)


def _too_slow(step: float, t_s: float, unit_known: bool) -> InputError:
    slip = not unit_known and step > 10 * t_s
    rate = f"{1 / step:.0f}" if step < 0.1 else f"{1 / step:.3g}"
    return InputError(
        f"the log's sample rate, {rate} Hz, does not fit the control rate, {1 / t_s:.5g} Hz: it is "
        "too slow. Record every period, with the drive's own buffer or an oscilloscope, or correct "
        "t_s in the motor file" + ". Or check the unit of t (--unit t=ms)" * slip
    )


def read_clock(t: Array, t_s: float, unit_known: bool) -> Clock:
    """`unit_known` says whether the file or the user stated the unit of `t`."""
    if len(t) < _LEAST_PERIODS:
        raise InputError(f"the log has {len(t)} rows, and needs at least {_LEAST_PERIODS}")
    if not np.isfinite(t).all():
        raise InputError(f"the time is missing in data row {np.argmin(np.isfinite(t)) + 1}")
    steps, span = np.diff(t), float(t[-1] - t[0])
    shortest, longest, step = steps.min(), steps.max(), span / len(steps)
    usual = float(np.median(steps[:: len(steps) // 100_000 + 1]))
    covered = longest <= (1 + _RATE_TOLERANCE) * t_s  # no period is without a row
    if shortest < 0 or (shortest == 0 and not covered):
        row = int(np.argmax(steps <= 0))
        raise InputError(
            f"the time does not advance at t = {t[row]:.9g} s (data row {row + 2}). If it is only "
            "rounded, give the true step with --period"
        )
    if (
        usual < _GAP * t_s
        and (gaps := steps > max(_GAP * usual, (1 + _RATE_TOLERANCE) * t_s)).any()
    ):
        row = int(np.argmax(gaps))
        raise InputError(
            f"the log has {gaps.sum()} gap(s), first of {steps[row]:.4g} s at t = {t[row]:.9g} s, "
            f"where its step is {usual:.4g} s. Take the parts on either side separately"
        )
    if step * (1 - _RATE_TOLERANCE) > t_s:
        raise _too_slow(step, t_s, unit_known)
    if span < (_LEAST_PERIODS - 1) * t_s * (1 - _RATE_TOLERANCE):
        raise InputError(f"the log spans only {span:.3g} s. Check the unit of t")
    rows, even = round(t_s / step), not covered or 0.2 * usual < shortest <= longest <= _GAP * usual
    if even and abs(rows * step / t_s - 1) <= _RATE_TOLERANCE:
        return Clock(t, t[: len(t) // rows * rows : rows], rows * step, rows)
    grid = t[0] + t_s * np.arange(int(span / t_s + 1e-6))
    return Clock(t, grid, t_s, 0, bool(even and longest < 0.99 * t_s))
