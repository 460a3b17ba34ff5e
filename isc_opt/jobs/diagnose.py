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
from isc_opt.jobs._arguments import MotorLike, Place, Progress, firmware_motor, number
from isc_opt.logs.findings import Finding, findings
from isc_opt.logs.plausibility import doubts
from isc_opt.logs.recording import read_log
from isc_opt.logs.replay import replay
from isc_opt.machine.fault import winding_names

_PLOT_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Diagnosis:
    faults: tuple[Finding, ...]
    warnings: tuple[str, ...]  # reasons not to trust the verdict
    columns: dict[str, str]  # the column that each signal came from
    trace: dict[str, Array] = field(repr=False, compare=False)  # the estimator's outputs over `t`

    @property
    def detected(self) -> bool:
        return bool(self.faults)

    def to_dict(self) -> dict[str, Any]:
        """The first fault at the top level, and every one under "faults"."""
        faults = [asdict(finding) for finding in self.faults]
        first = faults[0] if faults else dict.fromkeys(item.name for item in fields(Finding))
        rest = {"faults": faults, "warnings": list(self.warnings), "columns": self.columns}
        return {"detected": self.detected, **first, **rest}


@one_at_a_time
def diagnose(
    motor: MotorLike,
    log: Place,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    angle_offset: float = 0.0,
    voltage_delay: float = 0.0,
    period: float | None = None,
    plot: Place | None = None,
    progress: Progress | None = None,
) -> Diagnosis:
    """Run the firmware's estimator over a CSV, MAT or MDF log.

    `columns` and `units` are by signal, such as {"i_a": "CH1"} and {"t": "ms"}. `angle_offset`
    (rad) is added to the electrical angle. A row's voltage acts `voltage_delay` control periods
    after its time. `period` (s) replaces the log's time step. `plot` names a PNG, SVG or PDF file.
    """
    motor, report = firmware_motor(motor), progress or (lambda message, share: None)
    if plot is not None:
        if Path(plot).suffix.lower() not in _PLOT_FORMATS:
            raise InputError(f"plot must end in {', '.join(_PLOT_FORMATS)}, got {str(plot)!r}")
        check_writable(Path(plot), folder=False)
    recording = read_log(
        Path(log),
        motor,
        columns=columns or {},
        units={signal: str(unit) for signal, unit in (units or {}).items()},
        angle_offset=number("angle_offset", angle_offset, "rad", -math.tau, math.tau),
        voltage_delay=number("voltage_delay", voltage_delay, "", -10, 10),
        period=None if period is None else number("period", period, "s", 1e-12, 1),
        progress=lambda share: report("Reading the log", 0.6 * share),
    )
    trace, bad = replay(motor, recording, lambda share: report("Estimating", 0.6 + 0.4 * share))
    warnings = doubts(motor, recording)
    if bad > math.ceil(abs(voltage_delay)) + 1:
        warnings.append(f"{bad} of {len(recording.t)} rows have a missing or absurd value.")
    faults = tuple(findings(motor, trace))
    if plot is not None:
        from isc_opt.report.diagnosis import render_diagnosis  # Matplotlib is slow to import

        picture = render_diagnosis(trace, Path(plot).suffix.lower()[1:], winding_names(motor))
        write_files(Path(plot).parent, {Path(plot).name: picture})
    return Diagnosis(faults, tuple(warnings), recording.columns, trace)
