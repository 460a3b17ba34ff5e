"""isc-opt init."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import isc_opt
from isc_opt._files import check_writable, write_files
from isc_opt.machine.motor_text import blank_motor, format_motor


def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to create.")] = Path(
        "motor.toml"
    ),
    like: Annotated[
        str | None, typer.Option(metavar="MOTOR", help="Copy this motor's values, such as paper.")
    ] = None,
) -> None:
    """Write a commented motor file to fill in."""
    check_writable(path, folder=False)
    if path.exists():
        raise isc_opt.InputError(f"{path} exists already, and is left as it is; name another file")
    if like is None:
        text, task = blank_motor(path.stem), "Fill in your motor's values"
    else:
        text = format_motor(replace(isc_opt.load_motor(like), name=path.stem))
        task = f"Every value in it is that of {like}. Change each one that differs"
    write_files(path.parent, {path.name: text})
    print(f"Wrote {path}. {task}, then run isc-opt design on it.")
