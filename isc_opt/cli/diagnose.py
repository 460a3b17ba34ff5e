"""isc-opt diagnose."""

from pathlib import Path
from typing import Annotated

import typer

import isc_opt
from isc_opt.cli._logs import (
    AngleOffset,
    Columns,
    LogArgument,
    Period,
    Units,
    VoltageAdvance,
    VoltageDelay,
    tell_reading,
)
from isc_opt.cli._shared import (
    Json,
    MotorArgument,
    pairs_of,
    print_json,
    read_motor,
    showing_progress,
)


def diagnose(
    motor: MotorArgument,
    log: LogArgument,
    column: Columns = None,
    unit: Units = None,
    angle_offset: AngleOffset = None,
    voltage_delay: VoltageDelay = None,
    voltage_advance: VoltageAdvance = None,
    period: Period = None,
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
            voltage_advance=voltage_advance,
            period=period,
            plot=plot,
            progress=progress,
        )
    tell_reading(result.columns, result.notes, result.warnings)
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
    # Beside a fault of another kind, a sentence on shorts would only confuse.
    if not result.detected:
        print(result.smallest_short or "This log could not have shown a short for certain.")
    elif result.smallest_short and any(fault.phase for fault in result.faults):
        print(result.smallest_short)
