"""isc-opt identify."""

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
from isc_opt.cli._shared import Json, MotorArgument, pairs_of, print_json, showing_progress
from isc_opt.machine.speeds import speed_text


def identify(
    motor: MotorArgument,
    log: LogArgument,
    out: Annotated[Path | None, typer.Option(help="The motor file to write.")] = None,
    column: Columns = None,
    unit: Units = None,
    angle_offset: AngleOffset = None,
    voltage_delay: VoltageDelay = None,
    voltage_advance: VoltageAdvance = None,
    period: Period = None,
    as_json: Json = False,
) -> None:
    """Fit R_s, the inductances, the flux and the dead time to a healthy log."""
    with showing_progress(log_steps=False) as progress:
        result = isc_opt.identify(
            motor,
            log,
            out=out,
            columns=pairs_of("--column", column),
            units=pairs_of("--unit", unit),
            angle_offset=angle_offset,
            voltage_delay=voltage_delay,
            voltage_advance=voltage_advance,
            period=period,
            progress=progress,
        )
    tell_reading(result.columns, result.notes, result.warnings)
    if as_json:
        print_json(result.to_dict())
        return
    print(f"speeds     {' to '.join(map(speed_text, result.omega_e, result.rpm))}")
    for name, estimate in result.estimates.items():
        print(f"{name:<10} {estimate}")
    print("Each +- is a 95 % interval. What the log cannot tell stays as the motor file has it.")
    print(f"Wrote {out}." if out else "Give --out FILE to write the motor file.")
