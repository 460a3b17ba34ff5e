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
    "current_gain, current_noise, current_step, dead_time, angle_offset, angle_ripple, "
    "resolver_imbalance, resolver_quadrature, resolver_offset, encoder_eccentricity, "
    "encoder_counts, two_sensor_share, resolver_share, encoder_share."
)
_KIND = (
    "Draw only this kind of case; repeat it for more. Default: all of healthy, short, hard_short, "
    "growing_short, intermittent_short, connection, open_phase, open_switch, sensor_gain, "
    "sensor_offset, sensor_loss."
)
_THRESHOLD = (
    "NAME=MOST, such as miss_rate=1%. Names: false_alarm_rate, miss_rate, severe_miss_rate, "
    "wrong_phase_rate, right_kind_rate (the least), false_short_rate, stop_rate, "
    "unexpected_stop_rate, overcurrent_cases, reversed_torque_cases, detection_time, overshoot, "
    "torque_error."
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
    kind: Annotated[list[str] | None, typer.Option(help=_KIND)] = None,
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
    """Run the exported controller over random tolerances, faults and loads."""
    from isc_opt.campaigns.tables import text_tables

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
                kinds=kind or None,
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
        for table in text_tables(result.summary):
            print(table, end="\n\n")
        print_checks(result.checks, all_details=True)
        print(f"{'Passed' if result.passed else 'FAILED'}. Report: {result.report}")
    raise typer.Exit(0 if result.passed else 1)
