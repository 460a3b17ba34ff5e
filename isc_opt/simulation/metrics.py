"""Figures of merit of a run, gathered chunk by chunk so that memory does not grow."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isc_opt._columns import Columns
from isc_opt._maths import Array
from isc_opt.control.interface import FaultKind, Flag, has_flag
from isc_opt.machine.fault import PHASES, g_f
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import to_rpm
from isc_opt.simulation.fault_step import Kind
from isc_opt.simulation.runner import SIGNALS, Chunk, Stage
from isc_opt.simulation.shorts import r_sc_at

_SETTLED_SHARE = 0.25  # of a stage, at its end
_PEAKS = {"i_peak": "i_a", "i_peak_true": "i_a_true"}  # and the first of their three columns
_POWERS = ("p_e", "p_res", "p_segment", "p_drag")
_MEANS = ("omega_e", "torque", "i_d_h", "i_q_h", *_POWERS, "g_f", "sigma_hat", "omega_e_limit")
HEAT_SIGNALS = ("t_winding", "t_hot_spot", "time_to_limit", "t_winding_true", "t_hot_spot_true")


@dataclass(frozen=True)
class HeatMetrics:
    """Degrees Celsius at a stage's end. As in the trace, the firmware's have the plain names."""

    t_winding: float
    t_hot_spot: float
    time_to_limit: float  # s
    t_winding_true: float
    t_hot_spot_true: float
    t_hot_spot_peak: float  # the highest true one in the whole stage
    time_to_t_max: float | None  # s from t_start until the true hot spot first reached t_max


@dataclass(frozen=True)
class StageMetrics:
    """One [[fault]], or the time before the first. Means are over the last quarter of its time."""

    t_start: float  # s
    t_end: float  # s
    phase: str | None  # of the simulated fault
    sigma: float
    r_sc: float  # ohm, at the stage's end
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
    time_to_locate: float | None  # s from t_start until kind and place are right and stay so
    time_to_mitigate: float | None  # s from t_start
    false_verdict: bool  # a phase was newly named as shorted that is not
    i_peak_true: float  # A, largest true phase current in the whole stage
    i_peak_true_settled: float  # A, the same in its last quarter
    kind: Kind | None  # of the simulated fault
    fault_kind: FaultKind  # the firmware's, at the stage's end
    fault_location: int  # the firmware's, at the stage's end: 1 to 3, or 0
    false_alarm: bool  # the stage is healthy, and a fault of any kind was newly named
    thermal: HeatMetrics | None = None  # with a thermal model
    rpm: float = math.nan  # omega_e, as the speed of the shaft


@dataclass(frozen=True)
class Metrics:
    """A whole run."""

    stages: tuple[StageMetrics, ...]
    t_detect: float | None  # s, of the first alarm that named a short
    phase: str | None  # that it named
    t_stop: float | None  # s, at which the protection first stopped the drive
    trace: Columns | None = field(default=None, repr=False, compare=False)  # what was kept

    @property
    def final(self) -> StageMetrics:
        return self.stages[-1]

    def to_dict(self) -> dict[str, Any]:
        """The final means at the top level, and every stage under "stages"."""
        final = (*_MEANS, "rpm", "g_f_true", "torque_ripple", "derated")
        return {
            **{name: getattr(self.final, name) for name in final},
            "detected": self.t_detect is not None,
            "t_detect": self.t_detect,
            "phase": self.phase,
            "t_stop": self.t_stop,
            "thermal": self.final.thermal and asdict(self.final.thermal),
            "stages": [asdict(stage) for stage in self.stages],
        }


class _Verdict(NamedTuple):
    """The firmware's outputs of these names."""

    fault_phase: int = 0
    fault_kind: int = 0
    fault_location: int = 0


def _newly(values: Array, before: int) -> NDArray[np.bool_]:
    return np.asarray(np.diff(values, prepend=before) != 0)


class _Tally:
    """Running sums of one stage."""

    def __init__(self, stage: Stage, verdict: _Verdict) -> None:
        self.stage, self.verdict, step = stage, verdict, stage.step
        kind = FaultKind.NONE if step.healthy else FaultKind[step.kind.upper()]
        self.truth = _Verdict(step.location if step.sigma else 0, int(kind), step.location)
        self.window = max(round(_SETTLED_SHARE * (stage.end - stage.start)), 1)
        self.sums = np.zeros(len(_MEANS) + 1)
        self.gram, self.moments = np.zeros((3, 3)), np.zeros(3)
        self.right_from, self.false_verdict, self.false_alarm = stage.start, False, False
        self.peaks = {name + part: 0.0 for name in _PEAKS for part in ("", "_settled")}
        self.mitigating_from: int | None = None
        self.heat: HeatMetrics | None = None

    def _watch_heat(self, chunk: Chunk, t_max: float) -> None:
        hot, last = chunk["t_hot_spot_true"], self.heat
        peak, reached = float(hot.max()), last.time_to_t_max if last else None
        if reached is None and peak >= t_max:
            steps = chunk.start - self.stage.start + int((hot >= t_max).argmax())
            reached = steps * chunk.motor.t_s
        self.heat = HeatMetrics(
            **{name: float(chunk[name][-1]) for name in HEAT_SIGNALS},
            t_hot_spot_peak=max(peak, last.t_hot_spot_peak) if last else peak,
            time_to_t_max=reached,
        )

    def _judge(self, chunk: Chunk) -> None:
        phase, kind, location = (chunk[name] for name in _Verdict._fields)
        truth, last = self.truth, self.verdict
        wrong = np.flatnonzero((kind != truth.fault_kind) | (location != truth.fault_location))
        if wrong.size:
            self.right_from = chunk.start + int(wrong[-1]) + 1
            if truth.fault_kind == FaultKind.NONE:
                is_new = _newly(kind, last.fault_kind) | _newly(location, last.fault_location)
                self.false_alarm |= bool(np.any(is_new & (kind > 0)))
            named = _newly(phase, last.fault_phase) & (phase > 0)
            self.false_verdict |= bool(np.any(named & (phase != truth.fault_phase)))
        self.verdict = _Verdict(int(phase[-1]), int(kind[-1]), int(location[-1]))

    def add(self, chunk: Chunk) -> None:
        self._judge(chunk)
        if thermal := chunk.motor.thermal:
            self._watch_heat(chunk, thermal.t_max)
        if self.mitigating_from is None and (on := has_flag(chunk["flags"], Flag.MITIGATING)).any():
            self.mitigating_from = chunk.start + int(on.argmax())

        first = self.stage.end - self.window - chunk.start
        rows = slice(max(first, 0), None)
        for name, signal in _PEAKS.items():
            column = SIGNALS.index(signal)
            sizes = np.abs(chunk.values[:, column : column + 3].T, order="C")
            for key, part in ((name, sizes), (f"{name}_settled", sizes[:, rows])):
                self.peaks[key] = max(self.peaks[key], float(part.max(initial=0.0)))
        if first >= len(chunk.t):
            return
        # A Hann window keeps ripple out of the means, whether or not whole periods fit.
        place = (np.arange(len(chunk.t))[rows] - first + 0.5) / self.window
        weights = np.sin(np.pi * place) ** 2
        derated = has_flag(chunk["flags"][rows], Flag.DERATED | Flag.INFEASIBLE)
        self.sums += np.array([*(chunk[name][rows] for name in _MEANS), derated]) @ weights
        angle = 2 * chunk["theta_e"][rows]
        basis = np.array([np.ones_like(angle), np.cos(angle), np.sin(angle)])
        self.gram += (basis * weights) @ basis.T
        self.moments += basis @ (weights * chunk["torque"][rows])

    def _g_f_true(self, motor: Motor, omega_e: float) -> float:
        """Of a short that grows, the same mean as is taken of the estimate."""
        start, end, step = self.stage
        if not step.ramp:
            return float(g_f(motor, step.fault, omega_e))
        place = np.linspace(0, 1, 201)
        r_sc = r_sc_at(motor, step, motor.t_s * (end - start - self.window * (1 - place)))
        values = g_f(motor, replace(step.fault, r_sc=r_sc), omega_e)
        return float(np.average(values, weights=np.sin(np.pi * place) ** 2))

    def result(self, motor: Motor) -> StageMetrics:
        (start, end, step), t_s = self.stage, motor.t_s
        *values, derated = (self.sums / self.gram[0, 0]).tolist()
        means = dict(zip(_MEANS, values, strict=True))
        turns = np.isfinite(self.gram).all() and np.linalg.cond(self.gram) < 100
        ripple = np.hypot(*np.linalg.solve(self.gram, self.moments)[1:]) if turns else 0.0
        mitigating = self.mitigating_from
        return StageMetrics(
            t_start=round(start * t_s, 12),
            t_end=round(end * t_s, 12),
            phase=None if step.healthy else step.phase,
            sigma=step.sigma,
            r_sc=float(r_sc_at(motor, step, np.array([(end - start) * t_s]))[0]),
            **means,
            g_f_true=self._g_f_true(motor, means["omega_e"]),
            torque_ripple=float(ripple),
            **self.peaks,
            derated=derated > 0.5,
            time_to_locate=(self.right_from - start) * t_s if self.right_from < end else None,
            time_to_mitigate=None if mitigating is None else (mitigating - start) * t_s,
            false_verdict=self.false_verdict,
            kind=None if step.healthy else step.kind,
            fault_kind=FaultKind(self.verdict.fault_kind),
            fault_location=self.verdict.fault_location,
            false_alarm=self.false_alarm,
            thermal=self.heat,
            rpm=to_rpm(means["omega_e"], motor.pole_pairs),
        )


class _FirstShort:
    """The first alarm that named a short, unless that first guess gave way to another kind."""

    def __init__(self) -> None:
        self.t: float | None = None
        self.phase: str | None = None
        self._stands = False

    def add(self, chunk: Chunk) -> None:
        if self._stands:
            return
        kinds, guessed = chunk["fault_kind"], has_flag(chunk["flags"], Flag.PROVISIONAL)
        for row in np.flatnonzero(_newly(8 * kinds + 2 * chunk["fault_phase"] + guessed, -1)):
            if self.t is None and (named := int(chunk["fault_phase"][row])):
                self.t, self.phase = round(float(chunk.t[row]), 12), PHASES[(named - 1) % 3]
            if kinds[row] > FaultKind.SHORT:
                self.t = self.phase = None
            elif self.t is not None and not guessed[row]:
                self._stands = True
                return


def measure(chunks: Iterable[Chunk]) -> Metrics:
    stages, verdict, first, t_stop = [], _Verdict(), _FirstShort(), None
    for stage, group in groupby(chunks, key=lambda chunk: chunk.stage):
        tally = _Tally(stage, verdict)
        for chunk in group:
            tally.add(chunk)
            first.add(chunk)
            if t_stop is None and (stopped := has_flag(chunk["flags"], Flag.STOPPED)).any():
                t_stop = round(float(chunk.t[stopped.argmax()]), 12)
        stages.append(tally.result(chunk.motor))
        verdict = tally.verdict
    return Metrics(tuple(stages), first.t, first.phase, t_stop)
