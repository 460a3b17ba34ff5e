"""The back-to-back test: the compiled C against the CasADi functions that it was emitted from."""

from collections.abc import Iterator

import numpy as np

from isc_opt._maths import Array
from isc_opt._native import evaluate, evaluate_many
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import FLAG, leaves
from isc_opt.blocks.schedule import SLOTS
from isc_opt.control.build import Build
from isc_opt.control.entries import control_entry
from isc_opt.control.law import law_of
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Scenario
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check

_REPLAY = 512  # steps in one call
_SAMPLES = 40_000  # steps of a scenario above which only some are compared


def _scenarios(cases: Cases) -> list[Scenario]:
    """On a non-ideal drive, where every estimate has work to do."""
    (low, high), hold = cases.speeds, cases.hold
    rated, load = cases.motor.torque_rated, 0.5 * cases.reach(-low, -1)
    severe = (min(cases.r_sc[-1], cases.motor.r_s), 0.0)  # plain to see on any non-ideal drive
    return [
        cases.scenario(
            "b",
            severe,
            2 * hold,
            mode="torque",
            omega_e=[[0, low], [3 * hold, low], [5 * hold, high]],
            torque=[[0, 0.3 * rated], [hold, 0.3 * rated], [hold, -0.6 * rated], [6 * hold, rated]],
            imperfections=NON_IDEAL_DRIVE,
        ),
        cases.scenario(
            "c",
            severe[:1],
            cases.speed_hold,
            omega_e=-low,
            load=load,
            imperfections=NON_IDEAL_DRIVE,
        ),
    ]


def _fields(states: Array, flags: list[bool]) -> Array:
    """The state travels as raw bytes, and each field of it is a float or a flag."""
    words = states.view(np.uint32)[:, : len(flags)]
    return np.where(flags, words, words.view(np.float32))


def _record(
    cases: Cases, scenario: Scenario, compiled: Law, flags: list[bool]
) -> Iterator[tuple[Array, ...]]:
    """Samples of the C's steps: its state before, input, state after and output."""
    chunks = list(run(cases.motor, scenario, compiled, native=True))
    stride = sum(len(chunk.t) for chunk in chunks) // _SAMPLES * SLOTS + 1  # meets every slot
    replay, state = compiled.step.mapaccum("replay", _REPLAY, {"base": -1}), compiled.state
    inputs = np.concatenate([chunk.values[:, : compiled.step.numel_in(1)] for chunk in chunks])
    for given in inputs[: len(inputs) // _REPLAY * _REPLAY].reshape(-1, _REPLAY, inputs.shape[1]):
        after, output = evaluate(replay, state, given, np.zeros(0))
        before, state = np.vstack([state, after[:-1]]), after[-1]
        rows = _fields(before, flags), given.astype(np.float32), _fields(after, flags), output
        yield tuple(values[::stride].astype(float) for values in rows)


def back_to_back_check(cases: Cases, build: Build, compiled: Law) -> Check:
    """From each state of the C in closed loop, take one step in CasADi, and compare every field.

    Two free-running loops would drift apart on rounding alone, and hide a small error.
    """
    entry = control_entry(build)
    law = law_of(entry, build)
    fields = [(kind, leaf) for kind in (*entry.keeps, entry.gives) for leaf in leaves(kind)]
    names = [f"{kind.__name__}.{leaf.path}" for kind, leaf in fields]
    flags = [leaf.c_type == FLAG for kind in entry.keeps for leaf in leaves(kind)]
    samples = [
        rows for scenario in _scenarios(cases) for rows in _record(cases, scenario, compiled, flags)
    ]
    before, given, after, output = map(np.concatenate, zip(*samples, strict=True))
    got = np.hstack([after, output])
    calibration = np.tile(law.calibration.astype(np.float32).astype(float), (len(given), 1))
    expected = np.hstack(evaluate_many(law.step, before, given, calibration))
    with np.errstate(invalid="ignore"):
        # A slow filter is judged by its steps, which are far smaller than its value.
        moves = np.abs(expected - np.hstack([before, np.zeros_like(output)])).sum(axis=0)
        scale = moves + 1e-3 * np.abs(expected).sum(axis=0) + 1e-20
        # Rounding in one part of a vector scales with the other part too.
        for index in (k for k, name in enumerate(names) if name.endswith(".re")):
            scale[index : index + 2] = scale[index : index + 2].sum()
        dither = [leaf.dither for _, leaf in fields]
        errors = np.maximum(np.abs(got - expected) - dither, 0.0).sum(axis=0) / scale
    worst = int(errors.argmax())
    return Check(
        "c_against_casadi",
        "Compiled C against CasADi, step by step",
        100 * float(errors[worst]),
        "<=",
        2,
        "%",
        f"Mean error of a field over its mean step, on {len(given):,} steps of the non-ideal "
        f"drive. Worst of {len(names)} states and outputs: {names[worst]}.",
    )
