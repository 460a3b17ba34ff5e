"""The inverter: a period as a list of held voltages, averaged or switched."""

from itertools import pairwise
from typing import NamedTuple

from isc_opt._maths import Real, Vec, clarke, clip, either, maximum, minimum, where
from isc_opt.control.interface import Bridge
from isc_opt.simulation.signals import Settings

_UNBOUNDED = 1e12  # V


class Hold(NamedTuple):
    """A part of the period in which the voltage is constant."""

    share: Real  # of the period
    voltage: Vec  # over the DC link, alpha-beta
    old: bool  # whether it comes from the duties of the period before
    poles: list[Real]  # each leg's voltage over the DC link, if its switches work


def shares(delay: float) -> list[tuple[bool, float]]:
    """(old, share of the period): the old duties act for the delay, and then the new ones."""
    return [part for part in ((True, delay), (False, 1 - delay)) if part[1] > 0]


def averaged(old: list[Real], new: list[Real], lost: list[Real], delay: float) -> list[Hold]:
    """Each leg gives its mean voltage. `lost` is the duty that dead time takes from it."""
    holds = []
    for is_old, share in shares(delay):
        duties = old if is_old else new
        poles = [duty - loss for duty, loss in zip(duties, lost, strict=True)]
        holds.append(Hold(share, clarke(*duties) - clarke(*lost), is_old, poles))
    return holds


def switched(old: list[Real], new: list[Real], lost: list[Real], delay: float) -> list[Hold]:
    """Centre-aligned PWM that is sampled in the zero vector, and latches at either half."""
    holds = []
    for is_old, rising in ((delay >= 0.5, True), (delay >= 1, False)):
        pairs = zip(old if is_old else new, lost, strict=True)
        a, b, c = duties = [clip(duty - loss, 0.0, 1.0) for duty, loss in pairs]
        high, low = maximum(maximum(a, b), c), minimum(minimum(a, b), c)
        levels = [1.0, high, a + b + c - high - low, low, 0.0]
        half = []
        for top, bottom in pairwise(levels):
            poles = [duty > 0.5 * (top + bottom) for duty in duties]
            half.append(Hold(0.5 * (top - bottom), clarke(*poles), is_old, poles))
        holds += half if rising else half[::-1]
    return holds


def pole_ranges(
    hold: Hold, bridge: Real, u_dc: Real, settings: Settings
) -> tuple[list[Real], list[Real]]:
    """The terminals' voltages, V, while their currents flow into the motor, and out of it."""
    off, low, high = bridge == float(Bridge.OFF), [], []
    for leg, pole in enumerate(hold.poles, start=1):
        gated = where(bridge == float(Bridge.PWM), pole, 0.0)
        # With no upper switch, current enters only by the lower diode; and the other way round.
        entering = where(either(off, settings.open_upper == leg), minimum(gated, 0.0), gated)
        leaving = where(either(off, settings.open_lower == leg), maximum(gated, 1.0), gated)
        low.append(where(settings.open_line == leg, -_UNBOUNDED, entering * u_dc))
        high.append(where(settings.open_line == leg, _UNBOUNDED, leaving * u_dc))
    return low, high
