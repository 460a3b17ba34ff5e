"""What a verification ran, and where it asked for less than it usually does."""

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from isc_opt._maths import Array
from isc_opt.blocks.assembly import Law
from isc_opt.control.interface import Bridge, Flag
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.metrics import Metrics, measure
from isc_opt.simulation.runner import Chunk, run
from isc_opt.simulation.scenario import Imperfections, Scenario
from isc_opt.verification.check import Check, figure_text

Outcome = Literal[
    "stopped",
    "missed",
    "infeasible",
    "withdrawn",
    "peak-limited",
    "derated",
    "mitigated",
    "located",
]
FLAGGED = ("stopped", "infeasible", "withdrawn")  # outcomes that promise no limit
# The first of these flags that stands at the end names the outcome of a short that was located.
_OUTCOMES: dict[Flag, Outcome] = {
    Flag.INFEASIBLE: "infeasible",
    Flag.WITHDRAWN: "withdrawn",
    Flag.PEAK_LIMITED: "peak-limited",
    Flag.DERATED: "derated",
    Flag.MITIGATING: "mitigated",
}


class VerifiedShort(NamedTuple):
    """A short that ran in closed loop with mitigation enabled, and how that ended."""

    sigma: float
    r_sc: float  # ohm
    phase: str
    omega_e: float  # rad/s
    ideal: bool  # False on the non-ideal drive
    outcome: Outcome
    torque: float  # Nm
    p_res: float  # W
    omega_e_limit: float  # rad/s, the firmware's


class Adjustment(NamedTuple):
    """Something that a pass does not cover. The numbers are None where there are none.

    What "did not arise" is a state that this motor never entered, however it was driven.
    """

    kind: Literal["relaxed", "enlarged", "left out", "did not arise"]
    key: str  # of the check that it bears on
    subject: str
    reason: str
    raw: float | None = None
    adjusted: float | None = None
    unit: str = ""

    @property
    def text(self) -> str:
        if self.raw is None or self.adjusted is None:
            return f"{self.subject}. {self.reason}"
        raw, adjusted = (figure_text(value, self.unit, 3) for value in (self.raw, self.adjusted))
        return f"{self.subject}: {adjusted} in place of {raw}. {self.reason}"


class Run(NamedTuple):
    chunks: list[Chunk]
    metrics: Metrics

    def signal(self, name: str) -> Array:
        return np.concatenate([chunk[name] for chunk in self.chunks])

    @property
    def voltage(self) -> Array:
        """V: the size of the voltage in each step."""
        return np.hypot(self.signal("u_alpha"), self.signal("u_beta"))

    def outcome(self, number: int = -1) -> Outcome:
        """Of a stage with a short."""
        stage = self.metrics.stages[number]
        last = list({chunk.stage.start: chunk for chunk in self.chunks}.values())[number]
        flags = int(last["flags"][-1])
        if flags & Flag.STOPPED:
            return "stopped"
        if stage.time_to_locate is None:
            return "missed"
        return next((name for flag, name in _OUTCOMES.items() if flags & flag), "located")


@dataclass
class Scope:
    shorts: list[VerifiedShort] = field(default_factory=list)
    adjustments: list[Adjustment] = field(default_factory=list)
    flags: int = 0  # that any run has raised
    bridges: set[Bridge] = field(default_factory=set)  # that any run has asked for
    steps: int = 0
    bad_steps: int = 0  # with a duty outside [0, 1], or one that is no number

    def note(self, chunk: Chunk) -> None:
        self.flags |= int(np.bitwise_or.reduce(chunk["flags"].astype(np.int64)))
        self.bridges |= {bridge for bridge in Bridge if (chunk["bridge"] == bridge.value).any()}
        sound = (np.abs(chunk[f"duty_{phase}"] - 0.5) <= 0.5 for phase in "abc")
        self.steps += len(chunk.t)
        self.bad_steps += len(chunk.t) - int(np.count_nonzero(reduce(np.logical_and, sound)))

    def run(self, motor: Motor, scenario: Scenario, controller: Law) -> Run:
        """Close the loop, and take note of what it reached."""
        chunks = list(run(motor, scenario, controller, native=True))
        result = Run(chunks, measure(chunks))
        for chunk in chunks:
            self.note(chunk)
        ideal = scenario.imperfections == Imperfections()
        self.shorts += [
            VerifiedShort(
                *(s.sigma, s.r_sc, s.phase, s.omega_e, ideal, result.outcome(k)),
                *(s.torque, s.p_res, s.omega_e_limit),
            )
            for k, s in enumerate(result.metrics.stages)
            if s.sigma and s.phase and scenario.mitigation
        ]
        return result

    def widen(self, check: Check, threshold: float, reason: str) -> Check:
        """The check with a wider threshold, if it needs one."""
        if check.passed:
            return check
        subject = f"{check.title}. It is {check.figure}, and the threshold was widened"
        self.adjustments.append(
            Adjustment(
                "relaxed", check.key, subject, reason, check.threshold, threshold, check.unit
            )
        )
        return replace(check, threshold=threshold)

    def leave_out(self, key: str, subject: str, reason: str) -> None:
        self.adjustments.append(Adjustment("left out", key, subject, reason))

    def did_not_arise(self, key: str, subject: str, reason: str) -> None:
        self.adjustments.append(Adjustment("did not arise", key, subject, reason))
