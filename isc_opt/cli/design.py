"""isc-opt design and isc-opt export."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import typer

import isc_opt
from isc_opt.cli._shared import (
    Json,
    MotorArgument,
    StrategyOption,
    print_checks,
    print_json,
    read_motor,
    showing_progress,
    tell,
)

_Out = Annotated[Path, typer.Option(help="Folder for the results.")]
_Prefix = Annotated[str, typer.Option(help="Replaces isc in the C names, for a second motor.")]
_Reference = Annotated[
    Literal["table", "closed-form"], typer.Option(help="Where the firmware gets its references.")
]


def _verdict(result: "isc_opt.Design") -> Iterator[str]:
    cautions = result.summary["cautions"]
    yield ""
    for caution in cautions:
        yield f"caution: {caution['text']}"
    for check in result.checks:
        if not check.passed:
            yield f"FAIL: {check.title}. What to change: {check.advice}"
    words = {
        "pass": "Passed",
        "caution": f"Passed, with {len(cautions)} caution{'s' * (len(cautions) > 1)}"
        + ", but the C was not verified" * (not result.c_verified),
        "fail": "FAILED: do not flash this",
    }
    yield f"Verdict: {result.verdict}. {words[result.verdict]}. Report: {result.report}"


def design(
    motor: MotorArgument,
    out: _Out,
    strategy: StrategyOption = "isc-aware",
    reference: _Reference = "table",
    prefix: _Prefix = "isc",
    as_json: Json = False,
) -> None:
    """Cross-check, export and verify tables and firmware, and write a report."""
    loaded = read_motor(motor)
    with showing_progress() as progress:
        result = isc_opt.design(
            loaded, out, strategy=strategy, reference=reference, prefix=prefix, progress=progress
        )
    for warning in result.summary["warnings"]:
        tell(f"WARNING: {warning}")
    if as_json:
        print_json(result.summary)
    else:
        print_checks(result.checks)
    for line in _verdict(result):
        (tell if as_json else print)(line)
    raise typer.Exit(0 if result.passed else 1)


def export(
    motor: MotorArgument,
    out: _Out,
    strategy: StrategyOption = "isc-aware",
    reference: _Reference = "table",
    prefix: _Prefix = "isc",
    as_json: Json = False,
) -> None:
    """Write tables and firmware, without verifying them."""
    loaded = read_motor(motor)
    paths = isc_opt.export_firmware(
        loaded, out, strategy=strategy, reference=reference, prefix=prefix
    )
    if (out / "summary.json").exists():
        tell(
            f"note: summary.json and report.html in {out} describe an earlier design, not this one"
        )
    if as_json:
        print_json({"motor_hash": loaded.hash, "files": [str(path) for path in paths]})
    else:
        print(
            f"Wrote {len(paths)} files to {out}. They are not verified: isc-opt design does that."
        )
