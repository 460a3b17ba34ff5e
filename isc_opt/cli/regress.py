"""isc-opt regress."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import isc_opt
from isc_opt.cli._shared import Json, print_json, read_motor
from isc_opt.machine.motor_file import bundled_motors


def regress(
    motors: Annotated[
        list[str] | None, typer.Argument(metavar="[MOTOR]...", help="Default: the bundled motors.")
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(help="Folder of the baselines. Default: ./lookup_tables.")
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Write the baseline anew.")] = False,
    tolerance: Annotated[
        float, typer.Option(help="Share of I_max, of the rated torque and of the loss limit.")
    ] = 1e-5,
    as_json: Json = False,
) -> None:
    """Compare optimal trajectories and tables with a stored baseline."""
    from isc_opt.jobs.regress import folder_name

    loaded = [read_motor(source) for source in motors or bundled_motors()]
    if len({folder_name(motor.name).lower() for motor in loaded}) < len(loaded):
        raise isc_opt.InputError("two motors have the same name, and would share one baseline")
    results = [
        isc_opt.regress(motor, baseline=baseline, update=update, tolerance=tolerance)
        for motor in loaded
    ]
    passed = all(result.passed for result in results)
    if as_json:
        rows = [asdict(r) | {"baseline": str(r.baseline), "passed": r.passed} for r in results]
        print_json({"passed": passed, "updated": update, "motors": rows})
    else:
        for result in results:
            verdict = "written to" if update else "match" if result.passed else "DIFFER from"
            print(f"{result.motor}: {result.values:,} values {verdict} {result.baseline}")
            for line in (*result.moved, *result.notes):
                print(f"  {line}")
    raise typer.Exit(0 if passed else 1)
