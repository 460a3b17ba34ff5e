"""References that turn the torque against the request.

Near the edge of the feasible set the torque goes as the root of G_f, so a small error reverses it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import TINY, Real, clip, minimum, where
from isc_opt.blocks.records import Record, initial, signal
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.tuning import Tuning
from isc_opt.references.limits import Limits

if TYPE_CHECKING:
    from isc_opt.control.foc.speed_loop import SpeedLoop
    from isc_opt.control.references.circles import Reference
    from isc_opt.control.references.supervisor import PeakCurrent, Supervisor


@dataclass
class Reversal(Record):
    """How far mitigation opposes the request, and what is done about it."""

    opposed: Real = signal("", "Least torque against the request, over the rated torque")
    relief: Real = signal("", "Factor on G_f that keeps the torque from turning round", start=1.0)


def relieve_reversal(
    last: Reversal,
    supervisor: Supervisor,
    seen: PeakCurrent,
    diagnosis: Diagnosis,
    speed: SpeedLoop,
    target: Reference,
    limits: Limits,
    cal: Calibration,
    tune: Tuning,
) -> Reversal:
    """A low estimate of R_s raises G_f, until the references find no torque of the right sign.

    The loss in watts is surer. While it is under its limit, that does not force a reversal.

    relief -= gain angle min(share of the limit that is left, opposed torque / rated torque)
    """
    opposed = where(speed.torque < 0, target.torque_min, -target.torque_max) / cal.torque_rated
    room = tune.reversal_loss - diagnosis.p_res / (limits.p_res_max + TINY)
    relief = last.relief - tune.relief_gain * seen.angle * minimum(room, opposed)
    return Reversal(
        opposed=opposed,
        relief=where(supervisor.engaged, clip(relief, tune.least_relief, 1.0), 1.0),
    )


def ignore_reversal() -> Reversal:
    """Where the request is somebody else's, or where other limits than the loss rest on G_f.

    relief = 1
    """
    return initial(Reversal)
