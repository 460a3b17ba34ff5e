"""Options and output that the commands share."""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

import isc_opt
from isc_opt._files import finite_or_none
from isc_opt.jobs._arguments import Progress
from isc_opt.references.problem import Strategy
from isc_opt.verification.check import Check

MotorArgument = Annotated[
    str, typer.Argument(metavar="MOTOR", help="A motor file, or paper, drone or salient.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
StrategyOption = Annotated[Strategy, typer.Option(help="How the d-axis current is chosen.")]
OmegaE = Annotated[float | None, typer.Option(help="Electrical speed, rad/s.")]
Rpm = Annotated[float | None, typer.Option(help="Speed of the shaft, in place of --omega-e.")]
Sigma = Annotated[float | None, typer.Option(help="Shorted share of one coil, 0 to 1.")]
RSc = Annotated[float | None, typer.Option(help="Resistance of the short, ohm.")]


def tell(message: str) -> None:
    """For people, on standard error, so that standard output stays a result."""
    print(message, file=sys.stderr, flush=True)


def read_motor(source: str) -> isc_opt.Motor:
    motor = isc_opt.load_motor(source)
    if motor.connection == "delta":
        tell("note: in a delta, a short in phase a, b or c lies in the winding a-b, b-c or c-a")
    for assumption in motor.assumptions:
        tell(f"note: {assumption}")
    return motor


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(finite_or_none(result), indent=2))


@contextmanager
def showing_progress(log_steps: bool = True) -> Iterator[Progress]:
    """A bar on a terminal. Elsewhere, a line for each new step if `log_steps`."""
    if not sys.stderr.isatty():
        seen: set[str] = set()

        def log(message: str, share: float) -> None:
            if log_steps and message not in seen:
                tell(f"[{share:4.0%}] {message}")
                seen.add(message)

        yield log
        return
    from rich import console, progress

    screen = console.Console(stderr=True)
    spinner = progress.SpinnerColumn("line" if screen.options.ascii_only else "dots")
    columns = spinner, progress.BarColumn(), progress.TimeElapsedColumn()
    text = progress.TextColumn("{task.description}", markup=False)
    with progress.Progress(*columns, text, console=screen, transient=True) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda message, share: bar.update(task, description=message, completed=share)


def pairs_of(option: str, items: list[str] | None) -> dict[str, str]:
    """The values of an option that is repeated as NAME=VALUE."""
    pairs = [item.partition("=") for item in items or []]
    for name, _, value in pairs:
        if not value or sum(other == name for other, _, _ in pairs) > 1:
            raise isc_opt.InputError(f"{option} takes NAME=VALUE, once for each name: {name!r}")
    return {name.strip(): value.strip() for name, _, value in pairs}


def print_checks(checks: Sequence[Check], all_details: bool = False) -> None:
    width = max(len(check.title) for check in checks)
    for check in checks:
        verdict = "pass" if check.passed else "FAIL"
        print(f"{verdict}  {check.title:<{width}}  {check.figure} ({check.bound})")
        if check.detail and (all_details or not check.passed):
            print(f"      {check.detail}")
