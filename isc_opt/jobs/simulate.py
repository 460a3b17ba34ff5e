"""One closed-loop run."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from isc_opt._columns import Columns
from isc_opt._errors import InputError
from isc_opt._files import open_atomically
from isc_opt._maths import Array, Vec, to_phases
from isc_opt._native import one_at_a_time
from isc_opt.blocks.records import members
from isc_opt.control.interface import Input, Output
from isc_opt.export.host import controller_for
from isc_opt.export.sheets import format_header
from isc_opt.jobs._arguments import MotorLike, Place, Progress
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.speeds import to_rpm
from isc_opt.simulation.metrics import HEAT_SIGNALS, Metrics, measure
from isc_opt.simulation.runner import Chunk, run, stages
from isc_opt.simulation.scenario import Scenario, load_scenario
from isc_opt.simulation.signals import Truth

TRACE_FORMAT_VERSION = 1
_VOLTAGES = ("u_a", "u_b", "u_c")
_INPUTS, _OUTPUTS = members(Input), members(Output)
# What came after format 1 goes last, so that its columns keep their places.
_HEAT_INPUTS = [name for name, _ in _INPUTS].index("t_winding_measured")
_LATER = [name for name, _ in _OUTPUTS].index("omega_e_limit") + 1
_UNITS = {
    "t": "s",
    **{name: meta["unit"] or "1" for name, meta in _INPUTS[:_HEAT_INPUTS]},
    **dict.fromkeys(_VOLTAGES, "V"),
    **{
        name: meta["unit"] or "1"
        for name, meta in _OUTPUTS[:_LATER] + members(Truth) + _OUTPUTS[_LATER:]
        if name not in ("u", *HEAT_SIGNALS)
    },
}
_HEAT_UNITS = {
    name: meta["unit"] or "1"
    for name, meta in _OUTPUTS + members(Truth) + _INPUTS
    if name not in (*_UNITS, "u")
}


def _signals(chunk: Chunk, names: Iterable[str]) -> list[Array]:
    derived = dict(zip(_VOLTAGES, to_phases(Vec(chunk["u_alpha"], chunk["u_beta"])), strict=True))
    derived["rpm"] = to_rpm(chunk["omega_e"], chunk.motor.pole_pairs)
    return [derived[name] if name in derived else chunk[name] for name in names]


def _write_rows(stream: IO[str], chunk: Chunk, units: Mapping[str, str]) -> None:
    rows = np.column_stack(_signals(chunk, units))
    np.savetxt(stream, rows, fmt=["%.12g"] + ["%.8g"] * (len(units) - 1), delimiter=",")


def _empty_trace(
    keep: bool | Iterable[str], units: Mapping[str, str], steps: int
) -> Columns | None:
    """Room for the signals that are to be kept."""
    import psutil  # type: ignore[import-untyped, unused-ignore]

    if keep is False:
        return None
    if keep is not True and not isinstance(keep, Iterable):
        raise InputError(f"keep must be True, False or the names of signals, got {keep!r:.60}")
    names = list(units) if keep is True else ["t", *([keep] if isinstance(keep, str) else keep)]
    if unknown := [name for name in names if name not in list(units)]:
        raise InputError(f"keep: there is no signal {unknown[0]!r}; there are {', '.join(units)}")
    if (size := 8 * steps * len(names)) > (free := psutil.virtual_memory().available):
        raise InputError(
            f"the trace needs {size / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free. Name fewer "
            "signals in keep, or write it to a file with trace"
        )
    return Columns({name: np.empty(steps) for name in names}, units)


@one_at_a_time
def simulate(
    motor: MotorLike,
    scenario: Scenario | Place | Mapping[str, Any],
    *,
    trace: Place | None = None,
    keep: bool | Iterable[str] = False,
    progress: Progress | None = None,
) -> Metrics:
    """Run a scenario: a path, a bundled name, or a mapping with the file's keys.

    `trace` names a CSV file for every signal in every period. `keep` puts them into
    `Metrics.trace` as arrays: all of them if it is True, or those that it names.
    """
    motor = load_motor(motor)
    scenario = load_scenario(scenario, motor)
    steps = stages(motor, scenario)[-1].end
    units = _UNITS | _HEAT_UNITS if motor.thermal else _UNITS
    kept = _empty_trace(keep, units | {"rpm": "rpm"}, steps)

    def watched(chunks: Iterable[Chunk], stream: IO[str] | None) -> Iterator[Chunk]:
        for chunk in chunks:
            if stream:
                _write_rows(stream, chunk, units)
            if kept:
                for array, values in zip(kept.values(), _signals(chunk, kept), strict=True):
                    array[chunk.start : chunk.start + len(values)] = values
            if progress:
                progress("Simulating", chunk.start / steps)
            yield chunk

    with nullcontext() if trace is None else open_atomically(Path(trace)) as stream:
        if stream:
            about = {"motor": motor.name, "motor_hash": motor.hash, "scenario": scenario.name}
            stream.write(format_header({"format_version": TRACE_FORMAT_VERSION, **about}, units))
        law = controller_for(motor, scenario)
        return replace(measure(watched(run(motor, scenario, law), stream)), trace=kept)
