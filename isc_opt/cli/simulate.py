"""isc-opt simulate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import isc_opt
from isc_opt.cli._shared import (
    Json,
    MotorArgument,
    OmegaE,
    Rpm,
    RSc,
    Sigma,
    print_json,
    read_motor,
    showing_progress,
)
from isc_opt.jobs._arguments import short
from isc_opt.machine.speeds import given_speed
from isc_opt.references.problem import Strategy

if TYPE_CHECKING:
    from isc_opt.simulation.metrics import StageMetrics


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _place(motor: "isc_opt.Motor", kind: str, phase: str) -> str:
    """A short lies in a winding, and any other fault in a line."""
    from isc_opt.machine.fault import winding_name

    return f"{kind} {winding_name(motor, phase) if kind == 'short' else phase}"


def _simulated(motor: "isc_opt.Motor", stage: "StageMetrics") -> str:
    size = f" {stage.sigma:g} {stage.r_sc:g} ohm" if stage.sigma else ""
    return _place(motor, stage.kind, stage.phase) + size if stage.kind and stage.phase else "none"


def _diagnosed(motor: "isc_opt.Motor", stage: "StageMetrics") -> str:
    kind, location = stage.fault_kind.name.lower(), stage.fault_location
    return _place(motor, kind, "abc"[location - 1]) if location else kind


def _print_heat(stage: "StageMetrics", t_max: float) -> None:
    if not (heat := stage.thermal):
        return
    late = heat.time_to_t_max
    print(
        f"From {stage.t_start:g} s: the hot spot peaks at {heat.t_hot_spot_peak:.1f} degC and ends "
        f"at {heat.t_hot_spot_true:.1f}, the winding at {heat.t_winding_true:.1f}. The firmware "
        f"says {heat.t_hot_spot:.1f} and {heat.t_winding:.1f}."
        + ("" if late is None else f" t_max = {t_max:g} degC is reached after {late:.3g} s.")
    )


def _print_stages(motor: "isc_opt.Motor", metrics: "isc_opt.Metrics") -> None:
    from isc_opt.machine.fault import winding_label

    width = max(len("fault"), *(len(_simulated(motor, stage)) for stage in metrics.stages))
    print(
        f"{'from (s)':>9} {'fault':>{width}} {'omega_e':>9} {'rpm':>9} {'torque':>9} "
        f"{'ripple':>9} {'p_res':>9} {'G_f':>9} {'true G_f':>9}  firmware says"
    )
    for stage in metrics.stages:
        means = stage.omega_e, stage.rpm, stage.torque, stage.torque_ripple, stage.p_res
        values = *means, stage.g_f, stage.g_f_true
        figures = " ".join(f"{round(value, 6) + 0.0:9.5g}" for value in values)
        said = _diagnosed(motor, stage) + (", derated" if stage.derated else "")
        print(f"{stage.t_start:9g} {_simulated(motor, stage):>{width}} {figures}  {said}")
    print("Means over the last quarter of each stage, in electrical rad/s, rpm, Nm and W.")
    if motor.thermal:
        for stage in metrics.stages:
            _print_heat(stage, motor.thermal.t_max)
        print("The thermal model has met no measurement.")
    if metrics.t_stop is not None:
        print(f"The protection stopped the drive at {metrics.t_stop:g} s.")
    if metrics.phase is None:
        print("No short found.")
    else:
        place = winding_label(motor, metrics.phase).capitalize()
        print(f"{place} located at {metrics.t_detect:g} s.")


def simulate(
    motor: MotorArgument,
    scenario: Annotated[
        str | None, typer.Option(help="A scenario file, or a bundled name.")
    ] = None,
    omega_e: OmegaE = None,
    rpm: Rpm = None,
    load: Annotated[float | None, typer.Option(help="Load torque, Nm. Default: 0.")] = None,
    duration: Annotated[float | None, typer.Option(help="Simulated time, s.")] = None,
    sigma: Sigma = None,
    r_sc: RSc = None,
    phase: Annotated[
        Literal["a", "b", "c"] | None,
        typer.Option(help="Of the short; in a delta, a is a-b. Default: a."),
    ] = None,
    t_fault: Annotated[
        float | None, typer.Option(help="When it starts, s. Default: a quarter of the duration.")
    ] = None,
    mitigation: Annotated[bool | None, typer.Option(help="Overrides the scenario's.")] = None,
    strategy: Annotated[Strategy | None, typer.Option(help="Overrides the scenario's.")] = None,
    plant: Annotated[
        Literal["abc", "discrete"] | None, typer.Option(help="Overrides the scenario's.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="CSV file for the trace.")] = None,
    as_json: Json = False,
) -> None:
    """Run the controller in closed loop, from a scenario or at one speed and load."""
    from isc_opt.simulation.scenario import load_scenario

    loaded = read_motor(motor)
    keys = _given(load=load, duration=duration)
    speed = _given(omega_e=omega_e, rpm=rpm)
    step = _given(sigma=sigma, r_sc=r_sc, phase=phase, t=t_fault)
    if scenario is not None:
        if speed or keys or step:
            raise isc_opt.InputError("--scenario sets the speed, load, duration and fault itself")
        keys = dict(load_scenario(scenario, loaded))
    elif not speed or duration is None:
        raise isc_opt.InputError("give --scenario, or --duration with --omega-e or --rpm")
    else:
        keys["omega_e"] = given_speed(omega_e, rpm, loaded.pole_pairs)
        if step:
            short(sigma, r_sc)
            if sigma is None:
                raise isc_opt.InputError("--phase and --t-fault need --sigma and --r-sc")
            keys["fault"] = [{"t": max(duration, 0) / 4, **step}]
    keys |= _given(mitigation=mitigation, strategy=strategy, plant=plant)
    with showing_progress(log_steps=False) as progress:
        metrics = isc_opt.simulate(loaded, keys, trace=out, progress=progress)
    if as_json:
        print_json(metrics.to_dict())
    else:
        _print_stages(loaded, metrics)
