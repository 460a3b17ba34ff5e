"""Arithmetic that works alike on floats, NumPy arrays and CasADi symbols.

It lets one equation serve the vectorised Python API and the emitted C.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = Any  # a float, an array or a casadi.SX
Array: TypeAlias = NDArray[np.float64]

SQRT3 = math.sqrt(3.0)
TINY = 1e-30  # guards a division, and is still a normal float32


def _dispatch(numeric: Callable[..., Real], symbolic: Callable[..., Real]) -> Callable[..., Real]:
    def apply(*values: Real) -> Real:
        return (symbolic if ca.SX in map(type, values) else numeric)(*values)

    return apply


absolute = _dispatch(np.abs, ca.fabs)
both = _dispatch(np.logical_and, ca.logic_and)
cos = _dispatch(np.cos, ca.cos)
either = _dispatch(np.logical_or, ca.logic_or)
floor = _dispatch(np.floor, ca.floor)
maximum = _dispatch(np.maximum, ca.fmax)
minimum = _dispatch(np.minimum, ca.fmin)
negate = _dispatch(np.logical_not, ca.logic_not)
sin = _dispatch(np.sin, ca.sin)
sqrt = _dispatch(np.sqrt, ca.sqrt)


def _symbolic_select(condition: Real, yes: Real, no: Real) -> Real:
    chosen = ca.if_else(condition, yes, no)
    # CasADi copies a choice against zero into every product that uses it, at a branch each.
    # copysign(x, x) is x, and stops that.
    return (
        ca.copysign(chosen, chosen)
        if chosen.is_scalar() and chosen.is_op(ca.OP_IF_ELSE_ZERO)
        else chosen
    )


_select = _dispatch(np.where, _symbolic_select)


def where(condition: Real, yes: Any, no: Any) -> Any:
    """Choose between two reals or two vectors."""
    if isinstance(yes, Vec):
        return Vec(_select(condition, yes.re, no.re), _select(condition, yes.im, no.im))
    return _select(condition, yes, no)


def clip(value: Real, low: Real, high: Real) -> Real:
    """Limit a value; `high` wins where the bounds cross."""
    return minimum(maximum(value, low), high)


def saturate(value: Real, bound: Real) -> Real:
    """Limit to +-bound with no comparison, which is cheaper in C. Not for huge values."""
    return 0.5 * (absolute(value + bound) - absolute(value - bound))


def root(value: Real) -> Real:
    """Square root that is zero for a negative argument."""
    return sqrt(maximum(value, 0.0))


def interpolate(start: Any, end: Any, weight: Real) -> Any:
    """Linearly, on reals or vectors."""
    return start + (end - start) * weight


def low_pass(state: Any, target: Any, gain: Real) -> Any:
    """One step of a first-order low-pass filter, on reals or vectors."""
    return interpolate(state, target, gain)


@dataclass(frozen=True)
class Vec:
    """A complex number: a space vector (alpha + j beta, or d + j q) or a phasor.

    In a product with a real, write the vector first: CasADi does not defer to it.
    """

    re: Real
    im: Real

    @staticmethod
    def unit(angle: Real) -> Vec:
        return Vec(cos(angle), sin(angle))

    def __add__(self, other: Vec) -> Vec:
        return Vec(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Vec) -> Vec:
        return Vec(self.re - other.re, self.im - other.im)

    def __neg__(self) -> Vec:
        return Vec(-self.re, -self.im)

    def __mul__(self, other: Real) -> Vec:
        if isinstance(other, Vec):
            return Vec(
                self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
            )
        return Vec(self.re * other, self.im * other)

    def __truediv__(self, other: Vec) -> Vec:
        return self * other.inverse()

    def inverse(self) -> Vec:
        """1 / self, and zero for a zero vector."""
        return self.conj() * (1.0 / (self.abs2() + TINY))

    def conj(self) -> Vec:
        return Vec(self.re, -self.im)

    def times_j(self) -> Vec:
        return Vec(-self.im, self.re)

    def dot(self, other: Vec) -> Real:
        return self.re * other.re + self.im * other.im

    def abs2(self) -> Real:
        return self.dot(self)

    def abs(self) -> Real:
        return sqrt(self.abs2())

    def limited(self, radius: Real) -> Vec:
        """The nearest vector that is no longer than `radius`."""
        return self * (radius / maximum(self.abs(), radius + TINY))


ZERO = Vec(0.0, 0.0)
ONE = Vec(1.0, 0.0)
PHASE_AXES = (ONE, Vec(-0.5, SQRT3 / 2), Vec(-0.5, -SQRT3 / 2))


def phase_axis(number: Real, axes: tuple[Vec, ...] = PHASE_AXES) -> Vec:
    """The axis of phase 1, 2 or 3, and zero for 0."""
    return where(number > 1, where(number > 2, axes[2], axes[1]), axes[0] * number)


def clarke(a: Real, b: Real, c: Real) -> Vec:
    """Amplitude-invariant alpha-beta vector of three phase values."""
    return Vec((2.0 * a - b - c) * (1.0 / 3.0), (b - c) * (1.0 / SQRT3))


def to_phases(vector: Vec) -> list[Real]:
    """The three phase values of an alpha-beta vector."""
    return [vector.dot(axis) for axis in PHASE_AXES]


def nearest_phase(direction: Vec, either_way: bool = False) -> Real:
    """1, 2 or 3: the phase whose axis lies nearest."""
    a, b, c = (absolute(x) if either_way else x for x in to_phases(direction))
    return where(a >= maximum(b, c), 1.0, where(b >= c, 2.0, 3.0))
