"""The inverter: a period as a list of held voltages, averaged or switched."""

from itertools import pairwise
from typing import NamedTuple

from isc_opt._maths import Real, Vec, clarke, clip, maximum, minimum


class Hold(NamedTuple):
    """A part of the period in which the voltage is constant."""

    share: Real  # of the period
    voltage: Vec  # over the DC link, alpha-beta
    old: bool  # whether it comes from the duties of the period before


def shares(delay: float) -> list[tuple[bool, float]]:
    """(old, share of the period): the old duties act for the delay, and then the new ones."""
    return [part for part in ((True, delay), (False, 1 - delay)) if part[1] > 0]


def averaged(old: list[Real], new: list[Real], lost: list[Real], delay: float) -> list[Hold]:
    """Each leg gives its mean voltage. `lost` is the duty that dead time takes from it."""
    return [
        Hold(share, clarke(*(old if is_old else new)) - clarke(*lost), is_old)
        for is_old, share in shares(delay)
    ]


def switched(old: list[Real], new: list[Real], lost: list[Real], delay: float) -> list[Hold]:
    """Centre-aligned PWM that is sampled in the zero vector, and latches at either half."""
    holds = []
    for is_old, rising in ((delay >= 0.5, True), (delay >= 1, False)):
        pairs = zip(old if is_old else new, lost, strict=True)
        a, b, c = duties = [clip(duty - loss, 0.0, 1.0) for duty, loss in pairs]
        high, low = maximum(maximum(a, b), c), minimum(minimum(a, b), c)
        levels = [1.0, high, a + b + c - high - low, low, 0.0]
        half = [
            Hold(0.5 * (top - bottom), clarke(*(d > 0.5 * (top + bottom) for d in duties)), is_old)
            for top, bottom in pairwise(levels)
        ]
        holds += half if rising else half[::-1]
    return holds
