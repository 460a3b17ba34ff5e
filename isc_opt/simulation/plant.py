"""What a plant is: the electrical side of a motor, advanced over one held voltage."""

import math
from typing import NamedTuple, Protocol

from isc_opt._maths import ZERO, Array, Real, Vec
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor

# Two Gauss points give a period's mean power; the samples at its ends would miss the ripple.
GAUSS_POINTS = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)
LEGS = (GAUSS_POINTS[0], GAUSS_POINTS[1] - GAUSS_POINTS[0], GAUSS_POINTS[0])  # from one to the next


class Machine(NamedTuple):
    """The simulated motor, its short and its leads, for as long as none of them changes."""

    motor: Motor
    fault: Fault
    lines: tuple[float, ...] = (0.0, 0.0, 0.0)  # ohm, in series with each terminal


class Span(NamedTuple):
    """A time for which a voltage is held."""

    seconds: Real
    listed: int | None = None  # its place in the `spans` of the parameters, if it is there


class Loops(NamedTuple):
    """The currents, A, that outlast a change of fault."""

    i_h: Vec  # the part that makes flux, alpha-beta
    i_f: float
    i_0: float = 0.0  # the zero sequence that makes flux in a delta


class Snapshot(NamedTuple):
    """The machine at one instant."""

    i: Vec  # A, at the terminals, alpha-beta
    i_h: Vec  # A, the part that makes flux, dq
    i_f: Real  # A, in the real winding
    torque: Real  # Nm
    p_res: Real  # W
    p_segment: Real  # W
    p_turns: Real  # W, in the shorted turns and the short, over sigma
    saturation: Vec = ZERO  # what a flux map adds to the linear flux, dq, over lambda_pm


class Plant(Protocol):
    """A state and a parameter vector, with the equations between them.

    The parameters are numbers, so one compiled step serves every motor and fault. The first is
    a resistance, ohm, that adds to R_sc. It may be set to a small part of the fault loop's own.
    """

    states: int

    def parameters(self, machine: Machine, spans: list[float]) -> Array:
        """For one state of the winding. `spans` are the times, s, that `advance` will take."""

    def to_loops(self, state: Array, parameters: Array, rotor: Vec) -> Loops:
        """What of the state outlasts a change of fault."""

    def from_loops(self, loops: Loops, parameters: Array, rotor: Vec) -> Array:
        """The inverse of `to_loops`."""

    def advance(
        self, state: Real, parameters: Real, span: Span, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        """The state after a time in which the rotor turns from `start` to `end`."""

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot: ...
