"""The estimator's verdict on a recorded log."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from isc_opt._errors import InputError
from isc_opt._files import check_writable, write_files
from isc_opt._maths import Array
from isc_opt._native import one_at_a_time
from isc_opt.jobs._arguments import MotorLike, Place, Progress, number
from isc_opt.logs.plausibility import doubts
from isc_opt.logs.recording import read_log
from isc_opt.logs.replay import replay
from isc_opt.machine.fault import PHASES
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.parameters import Motor
from isc_opt.references import direct
from isc_opt.references.problem import Requests, Status

_PLOT_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Finding:
    """One short, with its estimates once they have settled."""

    t_detect: float  # s, on the log's clock
    t_release: float | None  # s; None if the verdict stands at the end
    phase: str
    omega_e: float  # rad/s, at which the rest holds
    g_f: float
    sigma_hat: float
    torque_min: float  # Nm, still allowed
    torque_max: float  # Nm, still allowed
    feasible: bool  # whether any current meets the limits at that speed

    def __str__(self) -> str:
        until = "" if self.t_release is None else f", released at {self.t_release:.6g} s"
        allowed = f"{self.torque_min:.4g} to {self.torque_max:.4g} Nm" if self.feasible else "none"
        return (
            f"Short in phase {self.phase}, located at {self.t_detect:.6g} s{until}.\n"
            f"At {self.omega_e:.5g} rad/s: G_f {self.g_f:.3g}, severity {self.sigma_hat:.3g}. "
            f"Torque still allowed: {allowed}."
        )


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
        """The first short at the top level, and every one under "faults"."""
        faults = [asdict(finding) for finding in self.faults]
        first = faults[0] if faults else dict.fromkeys(item.name for item in fields(Finding))
        rest = {"faults": faults, "warnings": list(self.warnings), "columns": self.columns}
        return {"detected": self.detected, **first, **rest}


def _finding(motor: Motor, trace: dict[str, Array], start: int, end: int) -> Finding:
    released = end < len(trace["t"])
    seen = start + np.flatnonzero((trace["signature"] > trace["threshold"])[start:end])
    seen = seen if seen.size else np.arange(start, end)
    # The end of a short that has cleared is the estimate dying away.
    low, high = (0.25, 0.75) if released else (0.9, 1.0)
    settled = seen[int(low * len(seen)) : math.ceil(high * len(seen))]
    at = settled[np.argsort(trace["g_f"][settled])[len(settled) // 2]]
    omega_e, g_f = float(np.nan_to_num(trace["omega_e"][at])), float(trace["g_f"][at])
    beyond = np.array([-2, 2]) * motor.torque_rated
    ends = direct.solve(motor, Requests.of(motor, omega_e, beyond, g_f))
    return Finding(
        t_detect=float(trace["t"][start]),
        t_release=float(trace["t"][end]) if released else None,
        phase=PHASES[int(trace["fault_phase"][start]) - 1],
        omega_e=omega_e,
        g_f=g_f,
        sigma_hat=float(trace["sigma_hat"][at]),
        torque_min=float(ends.torque[0]),
        torque_max=float(ends.torque[1]),
        feasible=bool(ends.status[0] != Status.INFEASIBLE),
    )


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
    motor, report = load_motor(motor), progress or (lambda message, share: None)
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
    verdicts = trace["fault_phase"]
    edges = [*np.flatnonzero(np.diff(verdicts, prepend=0)).tolist(), len(verdicts)]
    faults = tuple(_finding(motor, trace, a, b) for a, b in pairwise(edges) if verdicts[a])
    if plot is not None:
        from isc_opt.report.diagnosis import render_diagnosis  # Matplotlib is slow to import

        picture = render_diagnosis(trace, Path(plot).suffix.lower()[1:])
        write_files(Path(plot).parent, {Path(plot).name: picture})
    return Diagnosis(faults, tuple(warnings), recording.columns, trace)
