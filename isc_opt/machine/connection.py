"""Star or delta: how the real windings relate to the equivalent star that the equations use.

Each function takes the connection of a motor, and gives constants, so the firmware pays nothing.
"""

from typing import Literal

from isc_opt._maths import PHASE_AXES, SQRT3, Vec

Connection = Literal["star", "delta"]

DELTA_AXES = (Vec(SQRT3 / 2, -0.5), Vec(0.0, 1.0), Vec(-SQRT3 / 2, -0.5))  # of u_ab, u_bc, u_ca


def turns_ratio(connection: Connection) -> float:
    """A real winding's turns over the equivalent star's. Impedances go with its square."""
    return SQRT3 if connection == "delta" else 1.0


def zero_sequence_share(connection: Connection) -> float:
    """The share of a short's ampere-turns, mu i_f, that is left in every phase as zero sequence.

    A star has no path for it, and its star point moves. In a delta, a current circulates and
    cancels it.
    """
    return 0.0 if connection == "delta" else 1 / 3


def line_axes(connection: Connection) -> tuple[Vec, ...]:
    """The axes of the three line currents, in the frame of the first winding."""
    if connection == "delta":
        return Vec(SQRT3 / 2, 0.5), Vec(-SQRT3 / 2, 0.5), Vec(0.0, -1.0)
    return PHASE_AXES


def double_shift(connection: Connection, axis: Vec) -> Vec:
    """exp(2 j phi) of the winding whose axis is exp(-j phi), with no product; zero for zero.

    The cube of an axis is 1 in a star, and -j in a delta.
    """
    return axis.times_j() if connection == "delta" else axis
