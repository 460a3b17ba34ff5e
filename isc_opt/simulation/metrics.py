"""Figures of merit of a run, gathered chunk by chunk so that memory does not grow."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any

import numpy as np

from isc_opt.control.interface import Flag, has_flag
from isc_opt.machine.fault import PHASES, g_f
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.runner import Chunk, Stage

_SETTLED_SHARE = 0.25  # of a stage, at its end
_POWERS = ("p_e", "p_res", "p_segment", "p_drag")
_MEANS = ("omega_e", "torque", "i_d_h", "i_q_h", *_POWERS, "g_f", "sigma_hat", "omega_e_limit")


@dataclass(frozen=True)
class StageMetrics:
    """One state of the winding. Means are over the last quarter of its time."""

    t_start: float  # s
    t_end: float  # s
    phase: str | None  # of the simulated short
    sigma: float
    r_sc: float  # ohm
    omega_e: float  # rad/s
    torque: float  # Nm
    i_d_h: float  # A, estimated
    i_q_h: float  # A, estimated
    p_e: float  # W
    p_res: float  # W
    p_segment: float  # W
    p_drag: float  # W, of friction and iron
    g_f: float  # estimated
    sigma_hat: float  # estimated
    omega_e_limit: float  # rad/s, the firmware's
    g_f_true: float
    torque_ripple: float  # Nm, amplitude at 2 omega_e
    i_peak: float  # A, largest measured phase current in the whole stage
    i_peak_settled: float  # A, the same in its last quarter
    derated: bool  # for most of the last quarter
    time_to_locate: float | None  # s from t_start until the verdict is right and stays so
    time_to_mitigate: float | None  # s from t_start
    false_verdict: bool  # a phase was newly named that is not shorted


@dataclass(frozen=True)
class Metrics:
    """A whole run."""

    stages: tuple[StageMetrics, ...]
    t_detect: float | None  # s, of the first alarm
    phase: str | None  # that it named
    t_stop: float | None  # s, at which the protection first stopped the drive

    @property
    def final(self) -> StageMetrics:
        return self.stages[-1]

    def to_dict(self) -> dict[str, Any]:
        """The final means at the top level, and every stage under "stages"."""
        final = (*_MEANS, "g_f_true", "torque_ripple", "derated")
        return {
            **{name: getattr(self.final, name) for name in final},
            "detected": self.t_detect is not None,
            "t_detect": self.t_detect,
            "phase": self.phase,
            "t_stop": self.t_stop,
            "stages": [asdict(stage) for stage in self.stages],
        }


class _Tally:
    """Running sums of one stage."""

    def __init__(self, stage: Stage, verdict: float) -> None:
        self.stage, self.verdict = stage, verdict
        self.truth = PHASES.index(stage.fault.phase) + 1 if stage.fault.sigma else 0
        self.window = max(round(_SETTLED_SHARE * (stage.end - stage.start)), 1)
        self.sums = np.zeros(len(_MEANS) + 1)
        self.gram, self.moments = np.zeros((3, 3)), np.zeros(3)
        self.right_from, self.false_verdict, self.i_peak = stage.start, False, 0.0
        self.i_peak_settled = 0.0
        self.mitigating_from: int | None = None

    def add(self, chunk: Chunk) -> None:
        verdicts = chunk["fault_phase"]
        if (wrong := np.flatnonzero(verdicts != self.truth)).size:
            self.right_from = chunk.start + int(wrong[-1]) + 1
            is_new = np.diff(verdicts, prepend=self.verdict)[wrong] != 0
            self.false_verdict |= bool(np.any(is_new & (verdicts[wrong] > 0)))
        self.verdict = verdicts[-1]
        if self.mitigating_from is None and (on := has_flag(chunk["flags"], Flag.MITIGATING)).any():
            self.mitigating_from = chunk.start + int(on.argmax())
        peaks = np.abs([chunk[f"i_{p}"] for p in PHASES]).max(axis=0)
        self.i_peak = max(self.i_peak, peaks.max())

        first = self.stage.end - self.window - chunk.start
        if first >= len(chunk.t):
            return
        rows = slice(max(first, 0), None)
        self.i_peak_settled = max(self.i_peak_settled, peaks[rows].max())
        # A Hann window keeps ripple out of the means, whether or not whole periods fit.
        place = (np.arange(len(chunk.t))[rows] - first + 0.5) / self.window
        weights = np.sin(np.pi * place) ** 2
        derated = has_flag(chunk["flags"][rows], Flag.DERATED | Flag.INFEASIBLE)
        self.sums += np.array([*(chunk[name][rows] for name in _MEANS), derated]) @ weights
        angle = 2 * chunk["theta_e"][rows]
        basis = np.array([np.ones_like(angle), np.cos(angle), np.sin(angle)])
        self.gram += (basis * weights) @ basis.T
        self.moments += basis @ (weights * chunk["torque"][rows])

    def result(self, motor: Motor) -> StageMetrics:
        (start, end, fault), t_s = self.stage, motor.t_s
        *values, derated = (self.sums / self.gram[0, 0]).tolist()
        means = dict(zip(_MEANS, values, strict=True))
        turns = np.isfinite(self.gram).all() and np.linalg.cond(self.gram) < 100
        ripple = np.hypot(*np.linalg.solve(self.gram, self.moments)[1:]) if turns else 0.0
        mitigating = self.mitigating_from
        return StageMetrics(
            t_start=round(start * t_s, 12),
            t_end=round(end * t_s, 12),
            phase=fault.phase if fault.sigma else None,
            sigma=fault.sigma,
            r_sc=fault.r_sc,
            **means,
            g_f_true=float(g_f(motor, fault, means["omega_e"])),
            torque_ripple=float(ripple),
            i_peak=float(self.i_peak),
            i_peak_settled=float(self.i_peak_settled),
            derated=derated > 0.5,
            time_to_locate=(self.right_from - start) * t_s if self.right_from < end else None,
            time_to_mitigate=None if mitigating is None else (mitigating - start) * t_s,
            false_verdict=self.false_verdict,
        )


def measure(chunks: Iterable[Chunk]) -> Metrics:
    stages, verdict = [], 0.0
    t_detect, phase, t_stop = None, None, None
    for stage, group in groupby(chunks, key=lambda chunk: chunk.stage):
        tally = _Tally(stage, verdict)
        for chunk in group:
            tally.add(chunk)
            if t_detect is None and (alarms := np.flatnonzero(chunk["fault_phase"] > 0)).size:
                t_detect = round(float(chunk.t[alarms[0]]), 12)
                phase = PHASES[(int(chunk["fault_phase"][alarms[0]]) - 1) % 3]
            if t_stop is None and (stopped := has_flag(chunk["flags"], Flag.STOPPED)).any():
                t_stop = round(float(chunk.t[stopped.argmax()]), 12)
        stages.append(tally.result(chunk.motor))
        verdict = tally.verdict
    return Metrics(tuple(stages), t_detect, phase, t_stop)
