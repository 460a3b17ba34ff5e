"""isc-opt init."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import isc_opt
from isc_opt._files import check_writable, write_files
from isc_opt.machine.motor_text import format_motor

_OPTIONAL = """
# [limits]               # all optional
# p_res_max = 60         # W, of resistive loss; by default, that at i_max
# i_peak_max = 8         # A, in the inverter's phases, with a short's share
# p_segment_max = 12     # W, in the shorted coil
"""


def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]", help="The file to create.")] = Path(
        "motor.toml"
    ),
) -> None:
    """Write a commented motor file, with the paper's motor as the values to replace."""
    check_writable(path, folder=False)
    if path.exists():
        raise isc_opt.InputError(f"{path} exists already, and is left as it is; name another file")
    text = format_motor(replace(isc_opt.load_motor("paper"), name=path.stem))
    write_files(path.parent, {path.name: text + _OPTIONAL})
    print(f"Wrote {path}. Put in your motor's values, then run isc-opt design on it.")
