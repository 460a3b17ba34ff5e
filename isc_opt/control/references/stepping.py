"""A search that takes one step in each call, and so can follow a moving target."""

from isc_opt._maths import Real, absolute, clip, where

FOLLOW = 1.8  # any growth below 2 still closes in on a target that stands still
BISECT = 0.5


def next_step(last: Real, upward: Real, growth: Real, least: Real, most: Real) -> Real:
    """The step grows while the direction holds, and halves when it turns."""
    size = clip(absolute(last) * where(upward == (last > 0), growth, 0.5), least, most)
    return where(upward, size, -size)
