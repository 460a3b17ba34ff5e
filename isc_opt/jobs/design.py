"""The main job: a motor in; verified tables, firmware and a report out."""

import json
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, cast

from isc_opt._files import check_writable, finite_or_none, write_files
from isc_opt._native import one_at_a_time
from isc_opt.export.prefix import DEFAULT_PREFIX, check_prefix, with_prefix
from isc_opt.jobs._arguments import MotorLike, Place, Progress
from isc_opt.jobs.export import ReferenceSource, make_bundle
from isc_opt.machine.motor_file import load_motor
from isc_opt.references.problem import Strategy
from isc_opt.report.page import render_report, summarise
from isc_opt.verification.cautions import Verdict
from isc_opt.verification.check import Check
from isc_opt.verification.suite import verify

_STEPS = 7


@dataclass(frozen=True)
class Design:
    passed: bool
    c_verified: bool  # False if a check failed, or if there was no compiler
    checks: tuple[Check, ...]
    summary: dict[str, Any]  # as in summary.json
    report: Path

    @property
    def verdict(self) -> Verdict:
        """A caution has `passed` too. `summary["cautions"]` says what it does not cover."""
        return cast(Verdict, self.summary["verdict"])


@one_at_a_time
def design(
    motor: MotorLike,
    out: Place,
    *,
    strategy: Strategy = "isc-aware",
    reference: ReferenceSource = "table",
    prefix: str = DEFAULT_PREFIX,
    progress: Progress | None = None,
) -> Design:
    """Cross-check, export and verify, then write everything into `out` together.

    A failed check is a result, not an exception: see `Design.passed`.
    """
    motor, folder, steps = load_motor(motor), Path(out), count()
    check_writable(folder, folder=True)
    check_prefix(prefix)

    def announce(message: str) -> None:
        if progress:
            progress(message, next(steps) / _STEPS)

    announce("Building the tables and the firmware")
    build, tables, files = make_bundle(motor, strategy, reference)
    files = with_prefix(files, prefix, motor.name)
    result = verify(build, tables, files, announce, prefix)
    announce("Writing the report")
    measured = summarise(build, tables, result)
    summary = finite_or_none(measured)
    files["report.html"] = render_report(motor, tables, result, measured)
    files["summary.json"] = json.dumps(summary, indent=2) + "\n"
    write_files(folder, files)
    checks = tuple(result.checks)
    return Design(result.passed, summary["c_verified"], checks, summary, folder / "report.html")
