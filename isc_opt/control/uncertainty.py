"""How much negative sequence a healthy drive could show at this moment.

There are two views of it. The quick one finds a severe short within a turn. The calm one averages
over several turns, which removes once-a-revolution ripple and finds what noise hides.
Times are counted in windows: the time constant of the sequence filters.
"""

import math
from dataclasses import dataclass

from isc_opt._maths import TINY, Real, Vec, absolute, cos, lag, maximum, minimum, where
from isc_opt.control.blocks import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.residual import Interval, Residual, Winding
from isc_opt.control.sequences import Phasors, Sequences

QUICK_FROM, CALM_FROM = 6.0, 16.0  # windows that each view needs to settle
_SCATTER_MEMORY = 25.0
_OLD = 200.0
_CALM_PACE = 0.3
_FADE = 1.2  # how fast a transient's variance fades; slower than the filters' own ringing
_STEP_FADE = 0.45  # the same after a step of the current, which also stirs the constant part
_IMPEDANCE_ERROR = 0.2  # of R_s + j omega_e L_eq: what a current transient leaks
_QUICK_LEAK, _CALM_LEAK = 0.55, 0.2  # of a step in the positive sequence
_LINGERING, _REVERSAL = 0.4, 0.1  # of the quick view's unrest, and at most of that change
_HARMLESS_LOSS = 0.005  # of the loss at I_max
_HARMLESS_VOLTAGE = 0.0015
_STALE_BASELINE = 0.012  # of the change in the winding drop
_LIGHT_LOAD = 0.04  # of I_max
_USUAL_DEAD_TIME = 0.004  # of the period
_DEAD_TIME_PER_SCATTER = 40.0  # about how much the sequence filters damp its harmonics
_CLAMPING = 0.45  # of the dead-time voltage
_ALIASING = 0.8  # 4 (4 / pi) / (2 pi): the drive and the model both alias, and the sum swings
_RESOLUTION = 2e-4  # of I_max


def _scatter(last: Real, deviation: Vec, floor: Real, rate: Real, settled_for: Real) -> Real:
    """A running variance. Clipping keeps the onset of a short from passing for noise."""
    size = deviation.abs2()
    size = where(settled_for < 0, size, minimum(size, 3 * last + 0.02 * floor))
    memory = minimum(maximum(0.25 * settled_for, 1.0), _SCATTER_MEMORY)
    return lag(last, size, rate / memory) + TINY


@dataclass
class Quick(Record):
    """Variances of the residual's negative sequence, by cause."""

    age: Real = signal("", "Windows since the diagnostics resumed")
    trend_p: Vec = vector("V", "Slow copy of the residual's positive sequence")
    trend_n: Vec = vector("V", "Slow copy of the residual's negative sequence")
    scatter: Real = signal("V^2", "Measured: noise and harmonics")
    unrest: Real = signal("V^2", "Bound: leak from changes in the positive sequence")
    transient: Real = signal("V^2", "Bound: leak from changes in the current")
    floor: Real = signal("V^2", "Too small to matter or to resolve")
    clamping: Real = signal("V^2", "Bound: dead time at currents too small to tell their sign")


def weigh_quick(
    last: Quick,
    seen: Phasors,
    raw: Sequences,
    left: Residual,
    winding: Winding,
    terms: Interval,
    cal: Calibration,
) -> Quick:
    """Measure the scatter, and bound what a transient can leak into the negative sequence."""
    rate = terms.slot_rate
    age = where(terms.observable, minimum(last.age + rate, _OLD), 0.0)
    pace = rate * where(age < QUICK_FROM, 1.0, _CALM_PACE)
    trend_p, trend_n = lag(last.trend_p, seen.error_p, pace), lag(last.trend_n, seen.error_n, pace)

    # A resistive short that loses a share s of the rated loss shows s |Z| R_s I_max^2 / |u|.
    u2, z2, i2 = seen.u_p.abs2(), left.impedance.abs2(), cal.i_max * cal.i_max
    harmless = _HARMLESS_LOSS * cal.r_s * i2
    floor = minimum(z2 * harmless * harmless / (u2 + 1e-6), _HARMLESS_VOLTAGE**2 * u2)
    floor = floor + _RESOLUTION**2 * z2 * i2

    # Near zero current, sensor offsets make each phase lose a different voltage to dead time.
    # The residual's constant part and its scatter show dead time before it is estimated.
    link2 = cal.u_dc * cal.u_dc
    suspected = minimum(_USUAL_DEAD_TIME**2 * link2, _DEAD_TIME_PER_SCATTER**2 * last.scatter)
    lost2 = maximum(winding.dead_time * winding.dead_time * link2, suspected)
    light = _LIGHT_LOAD**2 * i2
    lightness = light / (light + terms.i_mean.abs2())
    clamping = _CLAMPING**2 * (lost2 + raw.error_c.abs2()) * lightness * lightness

    # Switching samples the dead-time square wave. Its harmonics alias onto the negative sequence
    # where a turn takes an even number of periods.
    turn = maximum(absolute(terms.omega_e) * cal.t_s, 1e-3)
    even = 0.5 + 0.5 * cos(2 * math.pi**2 / turn)
    aliased = _ALIASING * turn * (0.3 + 0.7 * even * even)
    floor = floor + aliased * aliased * minimum(lost2, (2.5 * _USUAL_DEAD_TIME) ** 2 * link2)

    fade = 1 - _FADE * rate
    return Quick(
        age=age,
        trend_p=trend_p,
        trend_n=trend_n,
        scatter=_scatter(last.scatter, seen.error_n - trend_n, floor, rate, age - QUICK_FROM),
        unrest=maximum(fade * last.unrest, _QUICK_LEAK**2 * (seen.error_p - trend_p).abs2()),
        transient=maximum(
            (1 - _STEP_FADE * rate) * last.transient, _IMPEDANCE_ERROR**2 * seen.drop_n.abs2()
        ),
        floor=floor,
        clamping=maximum((1 - 0.5 * _CALM_PACE * rate) * last.clamping, clamping),
    )


@dataclass
class Calm(Record):
    """The negative sequence averaged over several turns, and its variances."""

    error_p: Vec = vector("V", "Residual, positive sequence")
    error_n: Vec = vector("V", "Residual, negative sequence")
    drop_n: Vec = vector("V", "Winding drop, negative sequence")
    trend_p: Vec = vector("V", "Slow copy of the residual's positive sequence")
    drop_p: Vec = vector("V", "Slow copy of the winding drop's positive sequence")
    scatter: Real = signal("V^2", "Measured: noise and harmonics")
    unrest: Real = signal("V^2", "Bound: leak from changes in the positive sequence")
    transient: Real = signal("V^2", "Bound: leak from changes in the current")


def weigh_calm(last: Calm, quick: Quick, seen: Phasors, terms: Interval) -> Calm:
    """The same, on a further average of the quick view's trends."""
    rate = terms.slot_rate
    pace = rate * where(quick.age < 2 * QUICK_FROM, 1.0, _CALM_PACE)
    error_p, error_n = (
        lag(last.error_p, quick.trend_p, pace),
        lag(last.error_n, quick.trend_n, pace),
    )
    drop_n = lag(last.drop_n, seen.drop_n, pace)
    trend_p = lag(last.trend_p, error_p, pace)
    # After a change of load, this view still holds some of the baseline of the old load.
    drop_p = lag(last.drop_p, seen.drop_p, 0.6 * pace)
    change = (seen.drop_p - drop_p).abs2()
    # It also holds what the change leaked into the quick view, as dead time does at a reversal.
    stale = _STALE_BASELINE**2 * change + minimum(
        _LINGERING**2 * quick.unrest, _REVERSAL**2 * change
    )
    fade = 1 - _FADE * pace
    return Calm(
        error_p=error_p,
        error_n=error_n,
        drop_n=drop_n,
        trend_p=trend_p,
        drop_p=drop_p,
        scatter=_scatter(
            last.scatter, quick.trend_n - error_n, quick.floor, rate, quick.age - CALM_FROM
        ),
        unrest=maximum(fade * last.unrest, _CALM_LEAK**2 * (error_p - trend_p).abs2()),
        transient=maximum(fade * last.transient, _IMPEDANCE_ERROR**2 * drop_n.abs2() + stale),
    )
