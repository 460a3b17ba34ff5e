"""What is kept of one case: a line of cases.jsonl."""

from typing import Literal, NamedTuple

from isc_opt.campaigns.faults import KINDS

StopCause = Literal["reaction", "unmitigated_too", "unexpected"]
ReversalCause = Literal["stopped", "limits", "loss", "unmitigated_too", "unexpected"]


class Outcome(NamedTuple):
    """Means are over the last quarter of the final stage. Format 1 ends at `torque_error`."""

    case: int
    omega_e: float  # rad/s
    torque: float  # Nm
    sigma_hat: float  # of the true short; 0 if there is none
    false_alarm: bool  # of any kind, before any fault
    missed: bool  # the short's phase is not named at the end; if it comes and goes, never
    wrong_phase: bool  # another phase than the short's was named, even briefly
    stopped: bool  # by the protection
    # These three are for steady shorts; the last two are for healthy cases too.
    detection_time: float | None  # s until the verdict is right and stays so
    overshoot: float | None  # share by which p_res passes its limit; None if nothing is feasible
    torque_error: float | None  # against what the true motor can reach, over the rated torque
    kind: str | None = None  # one of KINDS
    location: int = 0  # of the true fault: 1 to 3, or 0
    fault_kind: int = 0  # the firmware's, at the end
    fault_location: int = 0  # the same
    fault_count: int = 0  # the same
    time_to_locate: float | None = None  # s, for any fault; if it comes and goes, until first named
    current_sensors: int = 3
    position_sensor: str | None = None  # "resolver" or "encoder"
    request: float | None = None  # the last torque request or load, over the rated torque
    fault_loss: float | None = None  # W that the short wastes, at the healthy drive's voltage
    fault_loss_share: float | None = None  # the same, over the motor file's loss limit
    peak: float | None = None  # true phase current over I_max, where mitigation could act
    peak_unmitigated: float | None = None  # the same without it; None if that was not run
    reversed_torque: float = 0.0  # settled against the request, over the rated torque
    reversal_cause: ReversalCause | None = None
    stop_cause: StopCause | None = None

    @property
    def rightly_named(self) -> bool:
        """Whether the final verdict has the right kind and place."""
        verdict = self.fault_kind, self.fault_location
        return self.kind is not None and verdict == (KINDS[self.kind].verdict, self.location)

    @property
    def peak_excess(self) -> float:
        """Share by which the peak passes both I_max and the peak without mitigation."""
        return (self.peak or 0.0) / max(1.0, self.peak_unmitigated or 0.0) - 1
