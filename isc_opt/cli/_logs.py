"""Options and output of the commands that read a log."""

from pathlib import Path
from typing import Annotated

import typer

from isc_opt.cli._shared import tell

_FOUND = "By default it is found from the log."

LogArgument = Annotated[
    Path, typer.Argument(metavar="LOG", help="A CSV, MAT, MDF, TDMS or xlsx file.", readable=False)
]
Columns = Annotated[list[str] | None, typer.Option(help="SIGNAL=NAME, such as i_a=CH1.")]
Units = Annotated[list[str] | None, typer.Option(help="SIGNAL=UNIT or factor: t=ms.")]
AngleOffset = Annotated[
    float | None, typer.Option(help=f"Added to the electrical angle, rad. {_FOUND}")
]
VoltageDelay = Annotated[
    float | None, typer.Option(help=f"Periods until a row's voltage acts. {_FOUND}")
]
VoltageAdvance = Annotated[
    float | None, typer.Option(help=f"Periods by which a dq voltage's angle leads. {_FOUND}")
]
Period = Annotated[float | None, typer.Option(help="Replaces the log's time step, s.")]


def tell_reading(
    columns: dict[str, str], notes: tuple[str, ...], warnings: tuple[str, ...]
) -> None:
    if renamed := [f"{signal} = {name}" for signal, name in columns.items() if signal != name]:
        tell("note: using " + ", ".join(renamed))
    for note in notes:
        tell(f"note: {note}")
    for warning in warnings:
        tell(f"WARNING: {warning}")
