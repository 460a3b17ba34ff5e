"""What the app's pages ask for, beyond the public jobs."""

import io
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from isc_opt._documents import parse_toml, validate
from isc_opt._errors import InputError
from isc_opt._native import one_at_a_time
from isc_opt.campaigns.faults import KINDS
from isc_opt.export.host import controller_for
from isc_opt.jobs._arguments import Progress, firmware_motor
from isc_opt.jobs.campaign import campaign
from isc_opt.jobs.design import design
from isc_opt.machine.motor_text import format_motor
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.response import Response, respond
from isc_opt.simulation.runner import Chunk, run, stages
from isc_opt.simulation.scenario import FORMAT_VERSION, Scenario
from isc_opt.verification.cases import derive_cases

MAX_APP_STEPS = 5_000_000  # other tabs wait while one computes
MAX_APP_CASES = 10_000


def example_scenario(motor: Motor) -> str:
    """A scenario file that suits the motor: a mild short, then a severe one."""
    cases = derive_cases(motor)
    hold, omega_e = 2 * cases.speed_hold, cases.speeds[0]
    lines = [f"duration = {3 * hold:g}", f"omega_e = {omega_e:g}"]
    lines += [f"load = {0.5 * cases.reach(omega_e, 1):.3g}"]
    for number, r_sc in enumerate((cases.r_sc[0], cases.r_sc[-1]), start=1):
        lines += ["", "[[fault]]", f"t = {number * hold:g}", 'phase = "a"']
        lines += [f"sigma = {cases.sigma:g}", f"r_sc = {r_sc:g}"]
    return "\n".join([*lines, "", "[imperfections]", "current_noise = 0.0", ""])


@one_at_a_time
def compare_mitigation(motor: Motor, text: str, progress: Progress) -> dict[str, Response]:
    """Run the text of a scenario file with mitigation "off" and "on"."""
    scenario = validate(Scenario, parse_toml(text, FORMAT_VERSION, "scenario"), "scenario")
    if "mitigation" in scenario.model_fields_set:
        raise InputError("scenario: leave mitigation out, as both settings are run here")
    steps = stages(motor, scenario)[-1].end
    if steps > MAX_APP_STEPS:
        longest = MAX_APP_STEPS * motor.t_s
        raise InputError(f"duration is limited to {longest:g} s here; use isc-opt simulate")
    law = controller_for(firmware_motor(motor), scenario)

    def chunks(on: bool) -> Iterator[Chunk]:
        for chunk in run(motor, scenario.model_copy(update={"mitigation": on}), law):
            progress(f"Mitigation {'on' if on else 'off'}", 0.5 * (on + chunk.start / steps))
            yield chunk

    return {name: respond(motor, scenario, chunks(name == "on")) for name in ("off", "on")}


class Package(NamedTuple):
    result: Any  # a Design or a Campaign
    archive: bytes  # a zip of what the job writes, with motor.toml
    command: str  # that writes it again


def _packed(motor: Motor, job: Callable[..., Any], options: dict[str, Any], **more: Any) -> Package:
    stream = io.BytesIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        result = job(motor, folder, **options, **more)
        archive.writestr("motor.toml", format_motor(motor))
        for path in sorted(Path(folder).rglob("*")):
            archive.write(path, path.relative_to(folder))
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    return Package(
        result, stream.getvalue(), f"isc-opt {job.__name__} motor.toml --out out {flags}"
    )


def design_package(motor: Motor, options: dict[str, Any], progress: Progress) -> Package:
    """`options` are the strategy, reference and prefix of `design`."""
    return _packed(motor, design, options, progress=progress)


def campaign_package(
    motor: Motor,
    options: dict[str, Any],
    tolerances: dict[str, str],
    kinds: list[str],
    progress: Progress,
) -> Package:
    """`options` are the cases, seed and strategy of `campaign`."""
    package = _packed(
        motor, campaign, options, tolerances=tolerances, kinds=kinds, progress=progress
    )
    flags = [f"--kind {kind}" for kind in kinds if set(kinds) != set(KINDS)]
    flags += [f"--tolerance {key}={size}" for key, size in tolerances.items()]
    return package._replace(command=" ".join([package.command, *flags]))
