"""The faults that the estimator's trace shows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from isc_opt._maths import Array
from isc_opt.control.interface import FaultKind, Flag, has_flag
from isc_opt.control.records.diagnosis import verdict_code
from isc_opt.machine.fault import PHASES, winding_label
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import speed_text, to_rpm
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers.choice import solve_fast

TITLES = {
    FaultKind.SHORT: "Short",
    FaultKind.CONNECTION: "Resistive connection",
    FaultKind.OPEN_PHASE: "Open phase",
    FaultKind.OPEN_SWITCH: "Open switch",
    FaultKind.CURRENT_SENSOR: "Current sensor error",
    FaultKind.UNKNOWN: "Asymmetry of no known kind",
}


@dataclass(frozen=True)
class Finding:
    """One fault. A short has its estimates, once they have settled; another fault has G_f = 0."""

    t_detect: float  # s, on the log's clock
    t_release: float | None  # s; None if the verdict stands at the end
    phase: str | None  # of a short
    omega_e: float  # rad/s, at which the rest holds
    g_f: float
    sigma_hat: float
    torque_min: float  # Nm, still allowed
    torque_max: float  # Nm, still allowed
    feasible: bool  # whether any current meets the limits at that speed
    kind: str  # the name of fault_kind, in lower case
    fault_kind: int
    fault_location: int  # 1 to 3; 0 if it is not known
    place: str | None  # such as "phase a", or "winding a-b"
    provisional: bool  # whether it ended, or the log did, before its kind was confirmed
    rpm: float  # of the shaft, at omega_e

    def __str__(self) -> str:
        what = TITLES[FaultKind(self.fault_kind)] + (f" in {self.place}" if self.place else "")
        until = "" if self.t_release is None else f", released at {self.t_release:.6g} s"
        text = f"{what}, located at {self.t_detect:.6g} s{until}."
        if self.provisional:
            text += " It was too brief to confirm its kind."
        if self.phase is None:
            return text
        allowed = f"{self.torque_min:.4g} to {self.torque_max:.4g} Nm" if self.feasible else "none"
        return (
            f"{text}\nAt {speed_text(self.omega_e, self.rpm)}: G_f {self.g_f:.3g}, severity "
            f"{self.sigma_hat:.3g}. Torque still allowed: {allowed}."
        )


def _finding(motor: Motor, trace: dict[str, Array], first: int, start: int, end: int) -> Finding:
    """The alarm came at row `first`, and its last verdict stood from `start` up to `end`."""
    released = end < len(trace["t"])
    seen = start + np.flatnonzero((trace["signature"] > trace["threshold"])[start:end])
    seen = seen if seen.size else np.arange(start, end)
    # The end of a short that has cleared is the estimate dying away.
    low, high = (0.25, 0.75) if released else (0.9, 1.0)
    settled = seen[int(low * len(seen)) : math.ceil(high * len(seen))]
    at = settled[np.argsort(trace["g_f"][settled])[len(settled) // 2]]
    kind, location = FaultKind(int(trace["fault_kind"][start])), int(trace["fault_location"][start])
    shorted, phase = kind == FaultKind.SHORT, PHASES[location - 1]
    omega_e, g_f = float(np.nan_to_num(trace["omega_e"][at])), shorted * float(trace["g_f"][at])
    beyond = np.array([-2, 2]) * motor.torque_rated
    ends = solve_fast(motor, Requests.of(motor, omega_e, beyond, g_f))
    place = winding_label(motor, phase) if shorted else f"phase {phase}"
    return Finding(
        t_detect=float(trace["t"][first]),
        t_release=float(trace["t"][end]) if released else None,
        phase=phase if shorted else None,
        omega_e=omega_e,
        g_f=g_f,
        sigma_hat=shorted * float(trace["sigma_hat"][at]),
        torque_min=float(ends.torque[0]),
        torque_max=float(ends.torque[1]),
        feasible=bool(ends.status[0] != Status.INFEASIBLE),
        kind=kind.name.lower(),
        fault_kind=int(kind),
        fault_location=location,
        place=place if location else None,
        provisional=_provisional(trace, start, end),
        rpm=to_rpm(omega_e, motor.pole_pairs),
    )


def _provisional(trace: dict[str, Array], start: int, end: int) -> bool:
    return bool(has_flag(trace["flags"][start:end], Flag.PROVISIONAL).all())


def findings(motor: Motor, trace: dict[str, Array]) -> Iterator[Finding]:
    """A first guess that gave way to another verdict is no finding of its own."""
    verdicts = verdict_code(trace["fault_kind"], trace["fault_location"])
    edges = [*np.flatnonzero(np.diff(verdicts, prepend=0)).tolist(), len(verdicts)]
    first = None
    for start, end in pairwise(edges):
        if verdicts[start]:
            first = start if first is None else first
            if not (end < len(verdicts) and verdicts[end] and _provisional(trace, start, end)):
                yield _finding(motor, trace, first, start, end)
                first = None
