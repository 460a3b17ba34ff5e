"""How much of the dead time's square wave the sampling folds onto the negative sequence."""

import math
from dataclasses import dataclass, replace

from isc_opt._maths import SQRT3, ZERO, Real, absolute, cos, low_pass, maximum, minimum, where
from isc_opt.blocks.records import Record, signal
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.records.diagnosis import Aliasing, FastChannel, Signature
from isc_opt.control.records.estimation import Interval, Tangent, Winding
from isc_opt.control.records.fast import AngleError
from isc_opt.control.tuning import Tuning

_ORDERS = (1, 2, 3)  # multiples of the sample rate
_MOST_TURN_PER_GAIN = 200.0  # rad; while the filters stand still, it keeps products in range
_LEAST_TURN = 1e-3  # rad
_SLOPE = math.pi / 3 * SQRT3 / 2  # of cos(pi x / 3) where it is -1/2


@dataclass
class PeriodCount(Record):
    """The number N of periods in a turn, from a speed without the ripple that would blur it."""

    omega_e: Real = signal("rad/s", "That speed")
    cosine: Real = signal("", "cos(pi N / 3)")
    swept: Real = signal("", "The same at the measured speed")


def _turn(omega_e: Real, cal: Calibration) -> Real:
    """2 pi / N, rad."""
    return maximum(absolute(omega_e) * cal.t_s, _LEAST_TURN)


def _cosine_of_count(omega_e: Real, cal: Calibration) -> Real:
    return cos(2 * math.pi**2 / 3 / _turn(omega_e, cal))


def count_periods(
    last: PeriodCount,
    angle: AngleError,
    fast: FastChannel,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> PeriodCount:
    """A resolver's offset alone moves N by a half.

    N = 2 pi / (|omega_e| T_s)
    """
    gain = where(fast.age > 0, tune.count_gain * interval.rate_of(task), 1.0)
    omega_e = low_pass(last.omega_e, angle.mean_speed, gain)
    return replace(last, omega_e=omega_e, cosine=_cosine_of_count(omega_e, cal))


def follow_sweep(last: PeriodCount, interval: Interval, cal: Calibration) -> PeriodCount:
    """The smooth speed lags in a ramp, which would sweep past the first order unseen.

    swept = cos(pi N / 3), with N of the measured speed
    """
    return replace(last, swept=_cosine_of_count(interval.omega_e, cal))


def bound_aliasing(
    last: Aliasing,
    fast: FastChannel,
    signature: Signature,
    winding: Winding,
    count: PeriodCount,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    task: Task,
    tangent: Tangent | None = None,
) -> Aliasing:
    """With N periods in a turn, a harmonic lands there if k N = 2 or 4, modulo 6.

    Off those speeds it beats, and a channel passes bandwidth^2 / (bandwidth^2 + beat^2) of it.
    """
    # The residual's noise shows dead time before it is estimated.
    u_dc2 = cal.u_dc * cal.u_dc
    estimated, usual = winding.dead_time**2 * u_dc2, tune.usual_dead_time**2 * u_dc2
    turn = _turn(count.omega_e, cal)
    per_gain = turn / maximum(_SLOPE * interval.rate, turn * (1 / _MOST_TURN_PER_GAIN))
    # Where the filters' gain no longer rises with the speed, they damp its harmonics more.
    # That must not magnify what the onset of a short adds to the noise.
    damping = tune.gain_per_radian * _SLOPE * per_gain
    undamped = damping * damping * (fast.noise_variance - tune.onset_noise * signature.fast.abs2())
    by_noise = tune.dead_time_per_noise**2 * maximum(fast.noise_variance, undamped)
    u_dead2 = maximum(estimated, minimum(usual, by_noise))
    cosines = [1.0, count.cosine]
    for _ in range(1, max(_ORDERS)):
        cosines.append(2 * cosines[1] * cosines[-1] - cosines[-2])
    beats2 = {k: ((cosines[k] + 0.5) * per_gain) ** 2 for k in _ORDERS}
    beats2[1] = minimum(beats2[1], ((count.swept + 0.5) * per_gain) ** 2)
    # If 3 divides N, each phase keeps its own error at its zero crossings, like a third order.
    alike2 = 0.75 * (1 - cosines[1] * cosines[1]) * per_gain * per_gain
    beats2[3] = minimum(beats2[3], alike2)

    def passed(bandwidth: Real) -> Real:
        """The sum over the orders, with one division."""
        top, bottom = 0.0, 1.0
        for k, beat2 in beats2.items():
            divisor = k**2 * (1 + beat2 * bandwidth**-2)
            top, bottom = top * divisor + bottom, bottom * divisor
        return top / bottom

    # Where it is worst, the alias stands still, and so is missing from the noise.
    still = 1 / (1 + beats2[1] * tune.still_alias**-2)
    assumed = maximum(u_dead2, still * minimum(usual, 10 * by_noise))
    size2 = (tune.aliasing * turn) ** 2 * minimum(assumed, tune.aliased_dead_time**2 * u_dc2)
    if build.motor.salient:  # the residual is referred to L_eq; a lower L passes more current
        l_d, l_q, l_dq = magnetics_near(tangent, cal, build).inductance(ZERO)
        inverse2 = (0.5 * (l_d * l_d + l_q * l_q) + l_dq * l_dq) / (l_d * l_q - l_dq * l_dq) ** 2
        size2 = size2 * maximum(cal.l_eq * cal.l_eq * inverse2, 1.0)
    # There, an offset can also move one phase's crossing by a whole period, and keep it so.
    lone = 1 / (1 + alike2 * tune.still_alias**-2)
    orders = tune.high_aliasing**2 + passed(tune.aliasing_bandwidth)
    wide = size2 * (orders + tune.lone_crossing**2 * lone)
    return Aliasing(
        u_dead2=u_dead2,
        wide=maximum((1 - tune.slow_gain * interval.rate_of(task)) * last.wide, wide),
        narrow=size2 * (passed(1 / tune.long_memory) + (0.5 * tune.lone_crossing * lone) ** 2),
        direct=size2 / (1 + ((cosines[1] - 0.5) * per_gain / tune.aliasing_bandwidth) ** 2),
    )
