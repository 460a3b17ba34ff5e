"""A Newton step on limits that give way in order: the method of multipliers, with a cap on each.

A limit pushes with its multiplier, which grows while it is passed and shrinks while it is met. It
cannot push harder than its cap, so where two conflict, the one with the lower cap gives way.
"""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import casadi as ca

from isc_opt._maths import Real, absolute, clip, minimum, sqrt
from isc_opt.control.tuning import Tuning

SIZE = 4
PAIRS = list(combinations_with_replacement(range(SIZE), 2))
_DAMPING = 1e-5  # of the trace: keeps every pivot clear of float32's rounding


class Local(NamedTuple):
    """A function near one point. Its curvature is an upper triangle, and never negative."""

    value: Real
    slope: list[Real]
    curvature: list[Real]

    def plus(self, other: "Local", weight: Real = 1.0) -> "Local":
        return Local(
            self.value + weight * other.value,
            [a + weight * b for a, b in zip(self.slope, other.slope, strict=True)],
            [a + weight * b for a, b in zip(self.curvature, other.curvature, strict=True)],
        )

    def times(self, factor: Real) -> "Local":
        return NOTHING.plus(self, factor)

    def less(self, bound: Real) -> "Local":
        return self._replace(value=self.value - bound)

    def root(self) -> "Local":
        """Of a positive quadratic. Its curvature is a bound, so that no step overshoots."""
        value = sqrt(self.value)
        return self.times(0.5 / value)._replace(value=value)


NOTHING = Local(0.0, [0.0] * SIZE, [0.0] * len(PAIRS))


def expand(function: Callable[[Sequence[Real]], Real]) -> Local:
    """A function of a step, at the step zero."""
    step = ca.SX.sym("step", SIZE)
    value = ca.SX(function(ca.vertsplit(step)))
    slope = ca.gradient(value, step)
    curvature = ca.jacobian(slope, step)
    parts = ca.densify(ca.vertcat(value, slope, *(curvature[pair] for pair in PAIRS)))
    at_zero, *rest = ca.vertsplit(ca.substitute(parts, step, ca.SX.zeros(SIZE)))
    return Local(at_zero, rest[:SIZE], rest[SIZE:])


class Push(NamedTuple):
    multiplier: Real  # to keep for the next step
    force: Real
    stiffness: Real  # the force's slope over the excess


def push(excess: Real, multiplier: Real, cap: Real, tune: Tuning) -> Push:
    """Of a limit that is passed by the share `excess`, or met with that much to spare."""
    scaled = tune.multiplier_gain * clip(excess, -1.0, 2.0)
    size = sqrt(1 + scaled * scaled)
    growth = scaled + size
    multiplier = clip(multiplier * growth, tune.least_multiplier, cap)
    force = minimum(multiplier * growth, cap)
    return Push(multiplier, force, tune.multiplier_gain * force / size)


def pushed(total: Local, limit: Local, force: Real, stiffness: Real) -> Local:
    """`total` with the cost of that limit."""
    stiff = [stiffness * slope for slope in limit.slope]
    along = Local(0.0, [0.0] * SIZE, [stiff[row] * limit.slope[col] for row, col in PAIRS])
    return total.plus(limit, force).plus(along)


def newton_step(total: Local) -> list[Real]:
    """The step to the least of `total`, by Gaussian elimination."""
    matrix, right = dict(zip(PAIRS, total.curvature, strict=True)), list(total.slope)
    damping = _DAMPING * sum(matrix[k, k] for k in range(SIZE))
    per_pivot = []
    for k in range(SIZE):
        per_pivot.append(1 / (absolute(matrix[k, k]) + damping))
        for row in range(k + 1, SIZE):
            factor = matrix[k, row] * per_pivot[k]
            right[row] = right[row] - factor * right[k]
            for col in range(row, SIZE):
                matrix[row, col] = matrix[row, col] - factor * matrix[k, col]
    step: dict[int, Real] = {}
    for k in reversed(range(SIZE)):
        step[k] = -(right[k] + sum(matrix[k, col] * step[col] for col in step)) * per_pivot[k]
    return [step[k] for k in range(SIZE)]
