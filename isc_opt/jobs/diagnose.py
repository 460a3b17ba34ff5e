"""The estimator's verdict on a recorded log."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from isc_opt._errors import InputError
from isc_opt._files import check_writable, write_files
from isc_opt._maths import Array
from isc_opt._native import one_at_a_time
from isc_opt.jobs._arguments import MotorLike, Place, Progress
from isc_opt.jobs._logs import LogLike, recording_of
from isc_opt.logs.checks import Given
from isc_opt.logs.findings import Finding, findings
from isc_opt.logs.plausibility import doubts, poor_model
from isc_opt.logs.recording import Reading
from isc_opt.logs.replay import replay
from isc_opt.logs.sensitivity import SmallestShort, smallest_short
from isc_opt.machine.fault import winding_names
from isc_opt.machine.motor_file import load_motor

_PLOT_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Diagnosis:
    faults: tuple[Finding, ...]
    warnings: tuple[str, ...]  # reasons not to trust the verdict
    columns: dict[str, str]  # the column that each signal came from
    trace: dict[str, Array] = field(repr=False, compare=False)  # the estimator's outputs over `t`
    notes: tuple[str, ...] = ()  # what the checks of the log's reading found
    reading: Reading | None = None
    smallest_short: SmallestShort | None = None  # None if the log could have shown none

    @property
    def detected(self) -> bool:
        return bool(self.faults)

    def to_dict(self) -> dict[str, Any]:
        """The first fault at the top level, and every one under "faults"."""
        faults = [asdict(finding) for finding in self.faults]
        first = faults[0] if faults else dict.fromkeys(item.name for item in fields(Finding))
        rest = {"faults": faults, "warnings": list(self.warnings), "columns": self.columns}
        parts = {"reading": self.reading, "smallest_short": self.smallest_short}
        checks = {name: part and asdict(part) for name, part in parts.items()}
        return {"detected": self.detected, **first, **rest, "notes": list(self.notes), **checks}


@one_at_a_time
def diagnose(
    motor: MotorLike,
    log: LogLike,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    angle_offset: float | None = None,
    voltage_delay: float | None = None,
    voltage_advance: float | None = None,
    period: float | None = None,
    plot: Place | None = None,
    progress: Progress | None = None,
) -> Diagnosis:
    """Run the firmware's estimator over a log: a file, a mapping of arrays or a data frame.

    `columns` and `units` are by signal, such as {"i_a": "CH1"} and {"t": "ms"}. `angle_offset`
    (rad) is added to the electrical angle. A row's voltage acts `voltage_delay` control periods
    after its time, and a dq voltage's angle leads its row's by `voltage_advance` periods. Each of
    these three is found from the log unless it is given. `period` (s) replaces the log's time
    step. `plot` names a PNG, SVG or PDF file.
    """
    motor, report = load_motor(motor), progress or (lambda message, share: None)
    if plot is not None:
        if Path(plot).suffix.lower() not in _PLOT_FORMATS:
            raise InputError(f"plot must end in {', '.join(_PLOT_FORMATS)}, got {str(plot)!r}")
        check_writable(Path(plot), folder=False)
    given = Given(angle_offset, voltage_delay, voltage_advance)
    recording = recording_of(
        log,
        motor,
        columns,
        units,
        given,
        period,
        lambda share: report("Reading the log", 0.6 * share),
    )
    trace, bad = replay(motor, recording, lambda share: report("Estimating", 0.6 + 0.4 * share))
    notes, unfit = recording.remarks.notes, doubts(motor, recording)
    warnings = [*recording.remarks.warnings, *unfit, *poor_model(trace)]
    delay = recording.reading.voltage_delay
    # A delayed voltage is not known at the start of the log.
    if (bad := bad - math.ceil(abs(delay)) - (delay > 0)) > 0:
        rows = f"{bad} of {len(recording.t)} rows {'have' if bad > 1 else 'has'}"
        (warnings if bad > 1 else notes).append(f"{rows} a missing or absurd value.")
    smallest = None if unfit else smallest_short(motor, recording, trace)
    faults = tuple(findings(motor, trace))
    if plot is not None:
        from isc_opt.report.diagnosis import render_diagnosis  # Matplotlib is slow to import

        picture = render_diagnosis(trace, Path(plot).suffix.lower()[1:], winding_names(motor))
        write_files(Path(plot).parent, {Path(plot).name: picture})
    return Diagnosis(
        faults, tuple(warnings), recording.columns, trace, tuple(notes), recording.reading, smallest
    )
