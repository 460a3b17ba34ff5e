"""isc-opt point."""

from dataclasses import asdict
from typing import Annotated, Literal

import typer

import isc_opt
from isc_opt.cli._shared import (
    Json,
    MotorArgument,
    OmegaE,
    Rpm,
    RSc,
    Sigma,
    StrategyOption,
    print_json,
    read_motor,
)
from isc_opt.machine.speeds import speed_text


def point(
    motor: MotorArgument,
    *,
    omega_e: OmegaE = None,
    rpm: Rpm = None,
    torque: Annotated[float, typer.Option(help="Torque request, Nm.")],
    sigma: Sigma = None,
    r_sc: RSc = None,
    g_f: Annotated[float | None, typer.Option(help="G_f, in place of --sigma and --r-sc.")] = None,
    u_dc: Annotated[float | None, typer.Option(help="DC link, V, if not the motor file's.")] = None,
    solver: Annotated[Literal["nlp", "closed-form"], typer.Option(help="Which solver.")] = "nlp",
    strategy: StrategyOption = "isc-aware",
    as_json: Json = False,
) -> None:
    """Solve one operating point. With no fault options, the motor is healthy."""
    best = isc_opt.operating_point(
        read_motor(motor),
        omega_e=omega_e,
        rpm=rpm,
        torque=torque,
        sigma=sigma,
        r_sc=r_sc,
        g_f=g_f,
        u_dc=u_dc,
        solver=solver,
        strategy=strategy,
    )
    if as_json:
        print_json(asdict(best))
        return
    units = {"i_d": "A", "i_d_cos": "A", "i_d_sin": "A", "i_q": "A", "torque": "Nm", "p_res": "W"}
    units |= {"p_iron": "W", "p_segment": "W", "i_peak": "A", "u": "V", "g_f": ""}
    print(f"status    {best.status}")
    print(f"speed     {speed_text(best.omega_e, best.rpm)}")
    for name, unit in units.items():
        if getattr(best, name) or name not in ("i_d_cos", "i_d_sin", "p_iron"):
            print(f"{name:<9} {round(getattr(best, name), 9) + 0.0:.6g} {unit}".rstrip())
    print(f"limits    {', '.join(best.active_limits) or 'none active'}")
    if best.status == "infeasible":
        print("No current meets every limit at this speed. These currents do the least harm.")
