"""How much negative sequence a healthy drive could show at this moment."""

from dataclasses import dataclass

from isc_opt._maths import TINY, Real, Vec, lag, maximum, minimum, where
from isc_opt.control.blocks import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.residual import Interval, Residual
from isc_opt.control.sequences import Phasors

# Times are counted in windows: the time constant of the sequence filters.
WARM_UP = 6.0
_SCATTER_MEMORY = 40.0
_TREND_PACE = 0.35
_FADE = 1.2  # how fast a transient's variance fades; slower than the filters' own ringing
_IMPEDANCE_ERROR = 0.2  # of R_s + j omega_e L_eq: what a current transient leaks
_SEQUENCE_LEAK = 0.55  # of a step in the positive sequence
_HARMLESS_LOSS = 0.005  # of the loss at I_max
_HARMLESS_VOLTAGE = 0.0015
_RESOLUTION = 2e-4  # of I_max


@dataclass
class Uncertainty(Record):
    """Variances of the residual's negative sequence, by cause."""

    age: Real = signal("", "Windows since the diagnostics resumed")
    trend_p: Vec = vector("V", "Slow copy of the residual's positive sequence")
    trend_n: Vec = vector("V", "Slow copy of the residual's negative sequence")
    scatter: Real = signal("V^2", "Measured: noise and harmonics")
    unrest: Real = signal("V^2", "Bound: leak from changes in the positive sequence")
    transient: Real = signal("V^2", "Bound: leak from changes in the current")
    floor: Real = signal("V^2", "Too small to matter or to resolve")


def weigh_uncertainty(
    last: Uncertainty, seen: Phasors, left: Residual, terms: Interval, cal: Calibration
) -> Uncertainty:
    """Measure the scatter, and bound what a transient can leak into the negative sequence."""
    rate = terms.rate
    age = where(rate > 0, minimum(last.age + rate, _SCATTER_MEMORY), 0.0)
    pace = rate * where(age < WARM_UP, 1.0, _TREND_PACE)
    trend_p, trend_n = lag(last.trend_p, seen.error_p, pace), lag(last.trend_n, seen.error_n, pace)

    # A short of this size loses the harmless share: see docs/method.md.
    u2, z2, i2 = seen.u_p.abs2(), left.impedance.abs2(), cal.i_max * cal.i_max
    harmless = _HARMLESS_LOSS * cal.r_s * i2
    floor = minimum(z2 * harmless * harmless / (u2 + 1e-6), _HARMLESS_VOLTAGE**2 * u2)
    floor = floor + _RESOLUTION**2 * z2 * i2

    fade = 1 - _FADE * rate
    unrest = maximum(fade * last.unrest, _SEQUENCE_LEAK**2 * (seen.error_p - trend_p).abs2())
    transient = maximum(fade * last.transient, _IMPEDANCE_ERROR**2 * seen.drop_n.abs2())
    # Clipping keeps the onset of a short from passing for noise.
    deviation = (seen.error_n - trend_n).abs2()
    clipped = where(age < WARM_UP, deviation, minimum(deviation, 6 * last.scatter + 0.02 * floor))
    memory = maximum(1.0, 0.5 * (age - WARM_UP))
    return Uncertainty(
        age=age,
        trend_p=trend_p,
        trend_n=trend_n,
        scatter=lag(last.scatter, clipped, rate / memory) + TINY,
        unrest=unrest,
        transient=transient,
        floor=floor,
    )
