"""isc-opt limp."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from isc_opt.cli._shared import (
    Json,
    MotorArgument,
    RSc,
    Sigma,
    print_json,
    read_motor,
    showing_progress,
)


def _quantity(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


def limp(
    motor: MotorArgument,
    *,
    sigma: Sigma = None,
    r_sc: RSc = None,
    duration: Annotated[
        str | None, _quantity("S", 'Go furthest in this time: s, or such as "10 min".')
    ] = None,
    revolutions: Annotated[
        float | None, typer.Option(help="Or cover this many turns of the shaft soonest.")
    ] = None,
    load: Annotated[str, _quantity("NM", "Constant load. It also acts at rest.")] = "0",
    viscous: Annotated[str, _quantity("NM", "Load that rises with speed, at --load-rpm.")] = "0",
    quadratic: Annotated[str, _quantity("NM", "Load that rises with its square, likewise.")] = "0",
    load_rpm: Annotated[float | None, typer.Option(help="The speed of those two loads.")] = None,
    load_points: Annotated[
        str, _quantity("RPM:NM,...", "Load curve from 0 rpm, such as 0:0.2,1500:0.5.")
    ] = "",
    t_winding: Annotated[
        str | None, _quantity("DEGC", "At the start. Default: the coolant's.")
    ] = None,
    t_hot_spot: Annotated[
        str | None, _quantity("DEGC", "At the start. Default: the winding's.")
    ] = None,
    rpm: Annotated[float | None, typer.Option(help="Speed at the start. Default: 0.")] = None,
    omega_e: Annotated[float | None, typer.Option(help="The same in electrical rad/s.")] = None,
    replay: Annotated[
        Literal["auto", "all", "none"],
        typer.Option(help="What runs in closed loop; auto stops after 2 million control periods."),
    ] = "auto",
    out: Annotated[Path | None, typer.Option(help="Folder for profile.csv and its plot.")] = None,
    as_json: Json = False,
) -> None:
    """Find the speed and current that take a shorted motor furthest."""
    from isc_opt.jobs import limp as job

    loaded = read_motor(motor)
    with showing_progress() as progress:
        best = job.limp(
            loaded,
            sigma=sigma,
            r_sc=r_sc,
            duration=duration,
            revolutions=revolutions,
            load=load,
            viscous=viscous,
            quadratic=quadratic,
            load_rpm=load_rpm,
            load_points=load_points,
            t_winding=t_winding,
            t_hot_spot=t_hot_spot,
            omega_e=omega_e,
            rpm=rpm,
            replay=replay,
            out=out,
            progress=progress,
        )
    if as_json:
        print_json(best.to_dict())
    else:
        for subject, finding in best.describe().items():
            print(f"{subject:<11} {finding}")
        written = [f"Wrote profile.csv and profile.png to {out}."] if out else []
        print(*best.notes, job.UNMEASURED, *written, sep="\n")
    if best.confirmed is False:
        raise typer.Exit(1)
