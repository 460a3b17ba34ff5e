"""isc-opt point."""

from dataclasses import asdict
from functools import partial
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

_UNITS = {
    **dict.fromkeys(("i_d", "i_d_cos", "i_d_sin", "i_q", "i_n_d", "i_n_q"), "A"),
    **dict.fromkeys(("torque", "torque_ripple"), "Nm"),
    **dict.fromkeys(("p_res", "p_iron", "p_segment"), "W"),
    **{"i_peak": "A", "u": "V", "g_f": ""},
}
_SAME = 0.002  # of I_max: closer currents are one answer
_UNLESS_ZERO = ("i_d_cos", "i_d_sin", "i_n_d", "i_n_q", "torque_ripple", "p_iron")


def _print_answer(best: "isc_opt.OperatingPoint") -> None:
    for name, unit in _UNITS.items():
        if (value := getattr(best, name)) or name not in _UNLESS_ZERO:
            label = name.removeprefix("torque_")
            print(f"{label:<9} {round(value, 9) + 0.0:.6g} {unit}".rstrip())
    print(f"limits    {', '.join(best.active_limits) or 'none active'}")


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
    loaded = read_motor(motor)
    solve = partial(
        isc_opt.operating_point,
        loaded,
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
    best, aim = solve(), solve(firmware=True)
    if as_json:
        print_json(asdict(best) | {"firmware": asdict(aim)})
        return
    print(f"status    {best.status}")
    print(f"speed     {speed_text(best.omega_e, best.rpm)}")
    _print_answer(best)
    if best.status == "infeasible":
        print("No current meets every limit at this speed. These currents do the least harm.")
    currents = "i_d", "i_q", "i_n_d", "i_n_q"
    if any(abs(getattr(aim, key) - getattr(best, key)) > _SAME * loaded.i_max for key in currents):
        settled = ", once the temperature has settled" if loaded.thermal else ""
        print(f"\nThe firmware aims for this instead{settled}:")
        print(f"status    {aim.status}")
        _print_answer(aim)
