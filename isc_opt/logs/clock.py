"""A log's time axis against the control period."""

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array

_GAP = 1.75  # times the usual step; less is jitter
_RATE_TOLERANCE = 0.05
_LEAST_PERIODS = 50


def check_clock(t: Array, t_s: float) -> tuple[int, float]:
    """How many rows make one control period, and that period, s, on the log's clock."""
    if len(t) < _LEAST_PERIODS:
        raise InputError(f"the log has {len(t)} rows, and needs at least {_LEAST_PERIODS}")
    if not np.isfinite(t).all():
        raise InputError(f"the time is missing in data row {np.argmin(np.isfinite(t)) + 1}")
    steps = np.diff(t)
    if steps.min() <= 0:
        row = int(np.argmax(steps <= 0))
        raise InputError(
            f"the time does not advance at t = {t[row]:.9g} s (data row {row + 2}). If it is only "
            "rounded, give the true step with --period"
        )
    usual = float(np.median(steps[:: len(steps) // 100_000 + 1]))
    if gaps := int(np.sum(steps > _GAP * usual)):
        row = int(np.argmax(steps > _GAP * usual))
        raise InputError(
            f"the log has {gaps} gap(s), first of {steps[row]:.4g} s at t = {t[row]:.9g} s, where "
            f"its step is {usual:.4g} s. Diagnose the parts on either side separately"
        )
    step = float(t[-1] - t[0]) / len(steps)
    rows = max(round(t_s / step), 1)
    if abs(rows * step / t_s - 1) > _RATE_TOLERANCE:
        hint = "Check the unit of t (--unit t=ms)" if step > 100 * t_s else "Record every period"
        raise InputError(
            f"the log's sample rate, {1 / step:.5g} Hz, does not fit the control rate, "
            f"{1 / t_s:.5g} Hz, or a multiple of it. {hint}, or correct t_s in the motor file"
        )
    if len(t) < _LEAST_PERIODS * rows:
        raise InputError(f"the log spans only {t[-1] - t[0]:.3g} s. Check the unit of t")
    return rows, rows * step
