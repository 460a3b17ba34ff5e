"""How slowly the reference must move, since a hard short multiplies each of its steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import Real, maximum, where
from isc_opt.blocks.records import Record, signal
from isc_opt.control.calibration import Calibration
from isc_opt.control.tuning import Tuning

if TYPE_CHECKING:
    from isc_opt.control.references.supervisor import PeakCurrent, Supervisor


@dataclass
class Pacing(Record):
    """Factors that are 1 for a healthy motor."""

    gentle: Real = signal("", "On the slope of the torque's bound", start=1.0)
    probe_share: Real = signal("", "Of the diagnosis's step of i_d that is allowed", start=1.0)
    request_rate: Real = signal("", "Gain of a filter on the torque request, per period", start=1.0)


def pace_steps(supervisor: Supervisor, seen: PeakCurrent, cal: Calibration, tune: Tuning) -> Pacing:
    """The filter keeps a speed loop's noise out of a mitigated short.

    gentle = 1 / (1 + coupling^2)
    """
    gentle = 1 / (1 + seen.coupling * seen.coupling)
    slowest = tune.request_pace * cal.speed_rate
    return Pacing(
        gentle=gentle,
        probe_share=gentle * where(supervisor.guarding, 1 - supervisor.blend, 1.0),
        request_rate=where(supervisor.guarding, maximum(gentle, slowest), 1.0),
    )
