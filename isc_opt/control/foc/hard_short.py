"""A hard short in a star with n_s = 1.

It has so little inductance that the current loop's decoupling, which acts late, makes the loop
swing at speed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import Real, both
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.calibration import HARD_COUPLING, Calibration

if TYPE_CHECKING:
    from isc_opt.control.diagnosis.diagnosis import Diagnosis
    from isc_opt.control.estimation.residual import Interval
    from isc_opt.control.references.supervisor import PeakCurrent

_DAMPING = 10.0  # with all of the decoupling, the loop swings from a gain of about 0.3


@dataclass
class HardShort(Record):
    """What the current loop and the verdict make of it."""

    decoupling: Real = signal("", "Share of the current loop's decoupling that is kept", start=1.0)
    settled: Real = flag("1 for a confirmed short too hard to be anything else")


def damp_hard_short(
    diagnosis: Diagnosis, seen: PeakCurrent, interval: Interval, cal: Calibration
) -> HardShort:
    """The decoupling of one axis comes back through the short, by way of the other axis.

    gain = (omega_e T_s)^2 theta_2 L_eq / T_s
    decoupling = 1 / (1 + 10 gain)
    """
    turn = interval.omega_e * cal.t_s
    gain = turn * turn * diagnosis.theta_2 * cal.l_step
    return HardShort(
        decoupling=1 / (1 + _DAMPING * gain),
        settled=both(diagnosis.confirmed, seen.coupling > HARD_COUPLING),
    )
