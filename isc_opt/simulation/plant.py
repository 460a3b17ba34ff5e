"""What a plant is: the electrical side of a motor, advanced over one held voltage."""

import math
from typing import NamedTuple, Protocol

from isc_opt._maths import Array, Real, Vec
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor

# Two Gauss points give a period's mean power; the samples at its ends would miss the ripple.
GAUSS_POINTS = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)
LEGS = (GAUSS_POINTS[0], GAUSS_POINTS[1] - GAUSS_POINTS[0], GAUSS_POINTS[0])  # from one to the next


class Snapshot(NamedTuple):
    """The machine at one instant."""

    i: Vec  # A, at the terminals, alpha-beta
    i_h: Vec  # A, the part that makes flux, dq
    i_f: Real  # A
    torque: Real  # Nm
    p_res: Real  # W
    p_segment: Real  # W


class Plant(Protocol):
    """A state and a parameter vector, with the equations between them.

    The parameters are numbers, so one compiled step serves every motor and fault.
    """

    states: int

    def parameters(self, motor: Motor, fault: Fault, spans: list[float]) -> Array:
        """For one state of the winding. `spans` are the times, s, that `advance` will take."""

    def to_loops(self, state: Array, parameters: Array, rotor: Vec) -> tuple[Vec, float]:
        """The flux-producing current (alpha-beta) and i_f, A: what outlasts a change of fault."""

    def from_loops(self, i_h: Vec, i_f: float, parameters: Array, rotor: Vec) -> Array:
        """The inverse of `to_loops`."""

    def advance(
        self, state: Real, parameters: Real, span: Real, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        """The state after a time in which the rotor turns from `start` to `end`.

        `span` is an index into `spans`; the circuit also takes a symbolic time, s.
        """

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot: ...
