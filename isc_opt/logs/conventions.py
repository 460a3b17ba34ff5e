"""The ways in which a log's signals may relate to each other, and to the rotor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isc_opt._maths import Array
from isc_opt.logs.balance import AXES, Complex

_QUANTITIES = {"i": "currents", "u": "voltages"}
_OFFSETS = 24  # that are tried in a turn


class Logged(NamedTuple):
    """As the log has them, with the control periods along the last axis."""

    i: Complex  # A
    u: Complex  # V
    theta_e: Array  # rad, unwrapped
    in_dq: set[str]  # which of "i" and "u" are in the rotor's frame
    lead: float  # periods: how much later in its period a dq voltage was logged than the angle


class Wiring(NamedTuple):
    """Row k of `mix` makes the true phase k from the logged phases."""

    mix: tuple[tuple[float, ...], ...] = ()
    text: str = ""

    def __call__(self, vector: Complex) -> Complex:
        if not self.text:
            return vector
        direct, mirrored = (
            complex(AXES @ np.array(self.mix) @ axes / 3) for axes in (AXES.conj(), AXES)
        )
        return direct * vector + mirrored * vector.conj()

    @property
    def sign(self) -> float:
        """Of the sum of the three phases."""
        return -1.0 if np.sum(self.mix) < 0 else 1.0


@dataclass(frozen=True)
class Convention:
    """Angles are electrical, in rad, and times are in control periods."""

    i: Wiring = Wiring()
    u: Wiring = Wiring()
    backwards: bool = False  # the angle counts against the order of the phases
    offset: float = 0.0  # from the logged angle to the d axis of the log's dq values
    misalignment: float = 0.0  # from there to the magnet
    delay: float = 0.0  # from a row's time until its voltage acts
    advance: float = 0.0  # by which the angle of a dq voltage leads its row's

    def apply(self, log: Logged) -> tuple[Complex, Complex, Array]:
        """The current and the voltage that acts from each row on, alpha-beta, and theta_e."""
        theta_e = self.offset - log.theta_e if self.backwards else self.offset + log.theta_e
        i, u = self.i(log.i), self.u(log.u)
        if "i" in log.in_dq:
            i = i * _rotor(theta_e)
        if "u" in log.in_dq:
            ahead = self.advance + log.lead
            u = u * _rotor(theta_e + ahead * np.gradient(theta_e, axis=-1) if ahead else theta_e)
        theta_e += self.misalignment
        return i, _delayed(u, self.delay), theta_e


def _rotor(theta_e: Array) -> Complex:
    return np.exp(1j * np.remainder(theta_e, math.tau).astype(np.float32))


def _delayed(values: NDArray[Any], periods: float) -> NDArray[Any]:
    """The mean over each period of a held signal that acts later. Its start is not known."""
    if not periods:
        return values
    whole, part = math.floor(periods), periods % 1
    late = np.roll(values, whole, axis=-1)
    late = late + part * (np.roll(late, 1, axis=-1) - late) if part else late
    late[..., : max(math.ceil(periods), 0)] = late[..., late.shape[-1] + min(whole, 0) :] = np.nan
    return late


def _wirings(x: str, log: Logged, probes: str) -> Iterator[Wiring]:
    what = _QUANTITIES[x]
    # Beside a dq quantity, a change of sign or a rotation of the phases is an offset of the angle.
    mixed = len(log.in_dq) == 1
    for order in [(0, 1, 2)] if x in log.in_dq else permutations(range(3)):
        moved = sum(k != phase for k, phase in enumerate(order))
        for sign in (1, -1):
            texts = [f"in the order {', '.join('abc'[order.index(k)] for k in range(3))}"] * bool(
                moved
            )
            texts += ["of the opposite sign"] * (sign < 0)
            if texts and not (mixed and x not in log.in_dq and (sign < 0 or moved == 3)):
                mix = sign * np.eye(3)[list(order)]
                yield Wiring(tuple(map(tuple, mix)), f"the {what} are {' and '.join(texts)}")
    if x == "i" and len(probes) == 2:
        for probe in probes:
            mix, third = np.eye(3), next(k for k, phase in enumerate("abc") if phase not in probes)
            mix["abc".index(probe)] *= -1
            mix[third] -= mix.sum(axis=0)
            yield Wiring(tuple(map(tuple, mix)), f"i_{probe} is of the opposite sign")


def miswirings(given: Convention, log: Logged, probes: str) -> Iterator[Convention]:
    """The slips that people make, the simplest first. `probes` names the logged phase currents."""
    for base in (given, replace(given, backwards=True)):
        if base.backwards:
            yield base
        yield from (replace(base, i=wiring) for wiring in _wirings("i", log, probes))
        yield from (replace(base, u=wiring) for wiring in _wirings("u", log, probes))
        for step in range(1, _OFFSETS) if len(log.in_dq) == 1 else ():
            yield replace(
                base, offset=math.remainder(base.offset + math.tau * step / _OFFSETS, math.tau)
            )
