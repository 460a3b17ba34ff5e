"""isc-opt diagnose."""

from pathlib import Path
from typing import Annotated

import typer

import isc_opt
from isc_opt.cli._shared import (
    Json,
    MotorArgument,
    pairs_of,
    print_json,
    read_motor,
    showing_progress,
    tell,
)


def diagnose(
    motor: MotorArgument,
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A CSV, MAT or MDF file.", readable=False)
    ],
    column: Annotated[list[str] | None, typer.Option(help="SIGNAL=NAME, such as i_a=CH1.")] = None,
    unit: Annotated[list[str] | None, typer.Option(help="SIGNAL=UNIT or factor: t=ms.")] = None,
    angle_offset: Annotated[float, typer.Option(help="Added to the electrical angle, rad.")] = 0.0,
    voltage_delay: Annotated[float, typer.Option(help="Periods until a row's voltage acts.")] = 0.0,
    period: Annotated[float | None, typer.Option(help="Replaces the log's time step, s.")] = None,
    plot: Annotated[Path | None, typer.Option(help="PNG, SVG or PDF file for a plot.")] = None,
    as_json: Json = False,
) -> None:
    """Run the firmware's estimator over a recorded log."""
    loaded = read_motor(motor)
    with showing_progress(log_steps=False) as progress:
        result = isc_opt.diagnose(
            loaded,
            log,
            columns=pairs_of("--column", column),
            units=pairs_of("--unit", unit),
            angle_offset=angle_offset,
            voltage_delay=voltage_delay,
            period=period,
            plot=plot,
            progress=progress,
        )
    if renamed := [
        f"{signal} = {name}" for signal, name in result.columns.items() if signal != name
    ]:
        tell("note: using " + ", ".join(renamed))
    for warning in result.warnings:
        tell(f"WARNING: {warning}")
    if as_json:
        print_json(result.to_dict())
        return
    for fault in result.faults:
        print(fault)
    if not result.detected:
        print(
            "No short found, and no other fault"
            + ("; but see the warning." if result.warnings else ".")
        )
