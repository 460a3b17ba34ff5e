"""isc-opt campaign."""

from pathlib import Path
from typing import Annotated

import typer

import isc_opt
from isc_opt.cli._shared import (
    Json,
    MotorArgument,
    StrategyOption,
    pairs_of,
    print_checks,
    print_json,
    read_motor,
    showing_progress,
    tell,
)

_TOLERANCE = (
    "NAME=SIZE, such as r_s=10%. Names: r_s, l_eq, l_q, lambda_pm, u_dc, current_offset, "
    "current_gain, current_noise, current_step, dead_time, angle_offset, angle_ripple."
)
_THRESHOLD = (
    "NAME=MOST, such as miss_rate=1%. Names: false_alarm_rate, miss_rate, wrong_phase_rate, "
    "stop_rate, detection_time, overshoot, torque_error."
)


def campaign(
    motor: MotorArgument,
    out: Annotated[
        Path, typer.Option(help="Folder for the results; a run resumes from it.")
    ] = Path("campaign"),
    cases: Annotated[int, typer.Option(help="How many.")] = 1000,
    seed: Annotated[int, typer.Option(help="Of the draw.")] = 0,
    duration: Annotated[
        float | None, typer.Option(help="Of a case, s. Default: 1, or more for a slow motor.")
    ] = None,
    strategy: StrategyOption = "isc-aware",
    tolerance: Annotated[list[str] | None, typer.Option(help=_TOLERANCE)] = None,
    threshold: Annotated[list[str] | None, typer.Option(help=_THRESHOLD)] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes. Default: all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the exported controller over random tolerances, sensor errors, shorts and loads."""
    loaded = read_motor(motor)
    try:
        with showing_progress() as progress:
            result = isc_opt.campaign(
                loaded,
                out,
                cases=cases,
                seed=seed,
                duration=duration,
                strategy=strategy,
                tolerances=pairs_of("--tolerance", tolerance),
                thresholds=pairs_of("--threshold", threshold),
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    except KeyboardInterrupt:
        tell("Interrupted. The finished cases are kept: run the same command to go on.")
        raise typer.Exit(130) from None
    for warning in result.summary["warnings"]:
        tell(f"WARNING: {warning}")
    if as_json:
        print_json(result.summary)
    else:
        print_checks(result.checks, all_details=True)
        print(f"{'Passed' if result.passed else 'FAILED'}. Report: {result.report}")
    raise typer.Exit(0 if result.passed else 1)
