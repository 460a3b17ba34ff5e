"""The isc-opt command. Exit status: 0 done, 1 a verification failed, 2 bad input."""

import io
import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from isc_opt._errors import InputError, Notice, SolverError
from isc_opt._version import VERSION
from isc_opt.cli import (
    app,
    campaign,
    design,
    diagnose,
    identify,
    init,
    limp,
    point,
    regress,
    simulate,
)
from isc_opt.cli._shared import tell

commands = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    init.init,
    design.design,
    design.export,
    point.point,
    simulate.simulate,
    limp.limp,
    diagnose.diagnose,
    identify.identify,
    campaign.campaign,
    regress.regress,
    app.app,
):
    commands.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"isc-opt {VERSION}")
        raise typer.Exit


@commands.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """References, tables and C firmware for a PMSM with an interturn short circuit."""


@contextmanager
def _printing_notices() -> Iterator[None]:
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, *rest: Any, **more: Any) -> None:
            if isinstance(message, Notice):
                tell(f"note: {message}")
            else:
                usual(message, *rest, **more)

        warnings.simplefilter("default", Notice)
        warnings.showwarning = show
        yield


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may lie outside the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _printing_notices():
            commands(arguments, prog_name="isc-opt")
    except (InputError, SolverError) as error:
        print(f"error: {error}", file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"error": str(error)}))
        sys.exit(2 if isinstance(error, InputError) else 1)
