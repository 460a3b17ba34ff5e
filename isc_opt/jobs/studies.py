"""What the app's pages ask for, beyond the public jobs. Each can run in a worker process."""

import io
import math
import tempfile
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array, Vec, to_phases
from isc_opt._native import one_at_a_time
from isc_opt.campaigns.faults import KINDS
from isc_opt.export.host import controller_for
from isc_opt.jobs._arguments import Progress
from isc_opt.jobs.diagnose import Diagnosis, diagnose
from isc_opt.logs.recording import open_log
from isc_opt.machine.fault import Fault
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.motor_text import format_motor
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.solvers.choice import strategies_of
from isc_opt.references.trajectories import derating_map, speed_limit, top_torque
from isc_opt.references.unbalanced.envelope import RippleEnvelope, ripple_envelope
from isc_opt.simulation.response import Response, respond
from isc_opt.simulation.runner import SIGNALS, Chunk, run, stages
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Scenario
from isc_opt.verification.cases import derive_cases

_POINTS = 1000  # of a plotted trace
_SWINGING = [name for name in ("torque", "t_winding", "t_hot_spot") if name in SIGNALS]
_CLOSE_UP = ("t", "torque", "i_a_true", "i_b_true", "i_c_true", "i_f")
_CLOSE_UP_TURNS = 3
_CLOSE_UP_MOST = 4000  # periods


class Envelope(NamedTuple):
    omega_e: Array  # rad/s
    curves: dict[Strategy, dict[str, Array]]  # of `top_torque`
    speed_limit: float  # rad/s


@one_at_a_time
def envelope(motor: Motor, fault: Fault) -> Envelope:
    omega_e = np.linspace(0, motor.omega_e_max, 201)
    curves = {name: top_torque(motor, fault, omega_e, name) for name in strategies_of(motor)}
    return Envelope(omega_e, curves, speed_limit(motor, fault))


@one_at_a_time
def what_ripple_buys(motor: Motor, fault: Fault) -> tuple[Array, RippleEnvelope]:
    """Speeds, rad/s, and the envelope over them."""
    omega_e = np.linspace(0, motor.omega_e_max, 41)
    return omega_e, ripple_envelope(motor, fault, omega_e)


@one_at_a_time
def derating(motor: Motor) -> tuple[Array, Array, Array]:
    """Speeds (rad/s), severities, and `derating_map` over them."""
    omega_e, severities = np.linspace(0, motor.omega_e_max, 101), np.geomspace(1e-3, 1, 40)
    return omega_e, severities, derating_map(motor, severities, omega_e)


class Run(NamedTuple):
    response: Response
    extremes: dict[str, Array]  # the least and the most in each block of whole turns, around "t"
    close_up: dict[str, Array]  # every period of the last electrical turns


def _watch(motor: Motor, scenario: Scenario, chunks: Iterable[Chunk]) -> Run:
    """`respond` averages the ripple away, so it is gathered here."""
    steps = stages(motor, scenario)[-1].end
    turn = math.tau / max(abs(scenario.omega_e[-1][1]) * motor.t_s, 1e-9)  # periods
    block = math.ceil(max(steps / _POINTS, min(turn, steps / 50)))
    starts = np.arange(0, steps, block)
    extremes = {name: np.outer([np.inf, -np.inf], np.ones(len(starts))) for name in _SWINGING}
    last: deque[Array] = deque(maxlen=math.ceil(min(_CLOSE_UP_TURNS * turn, _CLOSE_UP_MOST)))

    def watched() -> Iterator[Chunk]:
        for chunk in chunks:
            index = (chunk.start + np.arange(len(chunk.t))) // block
            for name, (least, most) in extremes.items():
                np.minimum.at(least, index, chunk[name])
                np.maximum.at(most, index, chunk[name])
            if chunk.start + len(chunk.t) > steps - _CLOSE_UP_MOST:
                last.extend(np.column_stack([chunk[name] for name in _CLOSE_UP]))
            yield chunk

    response = respond(motor, scenario, watched())
    t = motor.t_s * (starts + np.minimum(starts + block, steps)) / 2
    return Run(response, extremes | {"t": t}, dict(zip(_CLOSE_UP, np.array(last).T, strict=True)))


@one_at_a_time
def compare_mitigation(motor: Motor, scenario: Scenario, progress: Progress) -> dict[str, Run]:
    """Run a scenario with mitigation "off" and "on"."""
    steps = stages(motor, scenario)[-1].end
    progress("Building the controller", 0.0)
    law = controller_for(load_motor(motor), scenario)

    def chunks(on: bool) -> Iterator[Chunk]:
        for chunk in run(motor, scenario.model_copy(update={"mitigation": on}), law):
            progress(f"Mitigation {'on' if on else 'off'}", 0.5 * (on + chunk.start / steps))
            yield chunk

    return {name: _watch(motor, scenario, chunks(name == "on")) for name in ("off", "on")}


@one_at_a_time
def sample_log(motor: Motor) -> tuple[bytes, Scenario]:
    """A CSV log of what a non-ideal drive measures around a short, and the scenario behind it."""
    cases = derive_cases(load_motor(motor))
    omega_e = cases.speeds[0]
    scenario = cases.scenario(
        "b",
        cases.r_sc[-1:],
        3 * cases.hold,
        mode="torque",
        omega_e=omega_e,
        torque=0.5 * cases.reach(omega_e, 1),
        mitigation=False,
        imperfections=NON_IDEAL_DRIVE,
    )
    units = {"t": "s", "theta_e": "rad", "omega_e": "rad/s", "u_dc": "V"}
    units |= {f"i_{phase}": "A" for phase in "abc"}
    names = [f"{name} [{unit}]" for name, unit in units.items()] + [f"u_{p} [V]" for p in "abc"]
    rows = [
        np.column_stack(
            [*(chunk[name] for name in units), *to_phases(Vec(chunk["u_alpha"], chunk["u_beta"]))]
        )
        for chunk in run(motor, scenario, controller_for(motor, scenario))
    ]
    stream = io.BytesIO()
    np.savetxt(stream, np.concatenate(rows), "%.8g", ",", header=",".join(names), comments="")
    return stream.getvalue(), scenario


def _under_its_name(error: InputError, path: Path, name: str) -> InputError:
    return InputError(str(error).replace(str(path), name))


def log_columns(path: Path, name: str) -> list[str]:
    """Of an upload that lies at `path`, and that the user knows by `name`."""
    try:
        return list(open_log(path).units)
    except InputError as error:
        raise _under_its_name(error, path, name) from None


def thinned(trace: Mapping[str, Array]) -> dict[str, Array]:
    """Few enough points to plot, with the least and the most of each stretch among them."""
    starts = np.arange(0, len(trace["t"]), len(trace["t"]) // _POINTS + 1)
    ends = np.r_[starts[1:], len(trace["t"])] - 1

    def extremes(values: Array) -> Array:
        pairs = np.column_stack([f.reduceat(values, starts) for f in (np.fmin, np.fmax)])
        return np.where((values[starts] > values[ends])[:, None], pairs[:, ::-1], pairs).ravel()

    return {name: extremes(values) for name, values in trace.items()}


def diagnose_upload(
    motor: Motor, path: Path, name: str, options: dict[str, Any], progress: Progress
) -> Diagnosis:
    """`diagnose`, with a thinned trace."""
    try:
        result = diagnose(motor, path, progress=progress, **options)
    except InputError as error:
        raise _under_its_name(error, path, name) from None
    return replace(result, trace=thinned(result.trace))


class Package(NamedTuple):
    result: Any  # a Design or a Campaign
    archive: bytes  # a zip of what the job writes, with motor.toml and its flux map
    command: str  # that writes it again


def _packed(
    motor: Motor,
    maps: Mapping[str, bytes],
    job: Callable[..., Any],
    options: dict[str, Any],
    **more: Any,
) -> Package:
    stream = io.BytesIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        result = job(motor, folder, **options, **more)
        archive.writestr("motor.toml", format_motor(motor))
        for name, content in maps.items():
            archive.writestr(name, content)
        for path in sorted(Path(folder).rglob("*")):
            archive.write(path, path.relative_to(folder))
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    return Package(
        result, stream.getvalue(), f"isc-opt {job.__name__} motor.toml --out out {flags}"
    )


def design_package(
    motor: Motor, maps: Mapping[str, bytes], options: dict[str, Any], progress: Progress
) -> Package:
    """`options` are the strategy, reference and prefix of `design`. `maps` go by file name."""
    from isc_opt.jobs.design import design  # Matplotlib would slow each worker's start

    return _packed(motor, maps, design, options, progress=progress)


def campaign_package(
    motor: Motor,
    maps: Mapping[str, bytes],
    options: dict[str, Any],
    tolerances: dict[str, str],
    kinds: list[str],
    progress: Progress,
) -> Package:
    """`options` are the cases, seed and strategy of `campaign`."""
    from isc_opt.jobs.campaign import campaign  # as above

    package = _packed(
        motor, maps, campaign, options, tolerances=tolerances, kinds=kinds, progress=progress
    )
    flags = [f"--kind {kind}" for kind in kinds if set(kinds) != set(KINDS)]
    flags += [f"--tolerance {key}={size}" for key, size in tolerances.items()]
    return package._replace(command=" ".join([package.command, *flags]))
