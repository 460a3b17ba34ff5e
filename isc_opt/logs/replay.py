"""The firmware's estimator, run over a recording."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from isc_opt._maths import Array, Vec, to_phases
from isc_opt._native import COMPILE_FROM_STEPS, compiled, evaluate
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import flatten, leaves
from isc_opt.control.build import Build
from isc_opt.control.entries import estimator_entry
from isc_opt.control.interface import EstimatorInput, EstimatorOutput, Flag, has_flag
from isc_opt.control.law import law_of
from isc_opt.control.records.diagnosis import verdict_code
from isc_opt.logs.recording import Recording
from isc_opt.machine.parameters import Motor

_CHUNK = 2048
_TRACE_POINTS = 200_000
VERDICT = ("fault_kind", "fault_location")
_OUTPUTS = [leaf.path for leaf in leaves(EstimatorOutput)]


def _inputs(log: Recording, start: int) -> Array:
    rows = np.minimum(np.arange(start, start + _CHUNK), len(log.t) - 1)
    before = np.maximum(rows - 1, 0)
    i_a, i_b, i_c = (
        i + log.i_sum[rows] / 3 for i in to_phases(Vec(log.i.re[rows], log.i.im[rows]))
    )
    given = EstimatorInput(
        i_a=i_a,
        i_b=i_b,
        i_c=i_c,
        theta_e=np.remainder(log.theta_e[rows], math.tau),
        omega_e=log.omega_e[rows],
        u_dc=log.u_dc[rows],
        u_alpha=log.u.re[before],
        u_beta=log.u.im[before],
        mitigation_enabled=np.zeros(_CHUNK),
    )
    return np.column_stack(flatten(given))


@lru_cache(maxsize=4)
def _estimator(motor: Motor) -> Law:
    build = Build(motor)
    return law_of(estimator_entry(build), build)


def replay(
    motor: Motor, log: Recording, progress: Callable[[float], None]
) -> tuple[dict[str, Array], int]:
    """The outputs with `t` and `omega_e`, and the number of rows that could not be used.

    A long log is thinned, but keeps every row at which the verdict changes.
    """
    law = _estimator(replace(motor, t_s=log.period))
    step = compiled(law.step) if len(log.t) >= COMPILE_FROM_STEPS else law.step
    loop, calibration = (
        step.mapaccum("loop", _CHUNK, {"base": -1}),
        np.tile(law.calibration, (_CHUNK, 1)),
    )
    stride, state, verdict, bad, kept = len(log.t) // _TRACE_POINTS + 1, law.state, 0.0, 0, []
    for start in range(0, len(log.t), _CHUNK):
        with np.errstate(invalid="ignore"):
            states, outputs = evaluate(loop, state, _inputs(log, start), calibration)
        rows = np.arange(start, min(start + _CHUNK, len(log.t)))
        outputs, state = outputs[: len(rows)], states[-1]
        verdicts = verdict_code(*(outputs[:, _OUTPUTS.index(name)] for name in VERDICT))
        keep = (rows % stride == 0) | (np.diff(verdicts, prepend=verdict) != 0)
        kept.append(np.column_stack([log.t[rows], log.omega_e[rows], outputs])[keep])
        bad += int(has_flag(outputs[:, _OUTPUTS.index("flags")], Flag.BAD_INPUT).sum())
        verdict = verdicts[-1]
        progress(start / len(log.t))
    return dict(zip(("t", "omega_e", *_OUTPUTS), np.concatenate(kept).T, strict=True)), bad
