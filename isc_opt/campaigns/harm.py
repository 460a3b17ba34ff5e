"""Whether mitigation made a case worse: by its peak current, a reversed torque, or a stop."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isc_opt.campaigns.optimum import drawn_motor, last_request, optimum
from isc_opt.campaigns.outcome import ReversalCause, StopCause
from isc_opt.control.interface import FaultKind
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Status
from isc_opt.simulation.metrics import Metrics, StageMetrics
from isc_opt.simulation.scenario import Scenario

PEAK_EXCESS = 0.15  # the most, over both I_max and the peak without mitigation
_TORQUE_RESOLUTION = 0.02  # of the rated torque: an angle offset alone gives as much
_NEAR_OPTIMUM = 0.05  # of the rated torque
_ON_THE_LIMIT = 0.95  # of the loss limit


class Harm(NamedTuple):
    """The fields of these names in an Outcome."""

    peak: float | None
    peak_unmitigated: float | None
    reversed_torque: float
    reversal_cause: ReversalCause | None
    stop_cause: StopCause | None


def _against(motor: Motor, scenario: Scenario, torque: float) -> float:
    """The part of `torque`, Nm, that opposes the request, over the rated torque."""
    return max(0.0, float(-np.sign(last_request(scenario)[1]) * torque / motor.torque_rated))


def _reversed_torque(motor: Motor, scenario: Scenario, final: StageMetrics) -> float:
    speed_error = last_request(scenario)[0] - final.omega_e
    # A speed loop rightly opposes its load's sign while that brings the speed back.
    if scenario.mode == "speed" and final.torque * speed_error > 0:
        return 0.0
    return _against(motor, scenario, final.torque)


def _forced(motor: Motor, scenario: Scenario, final: StageMetrics) -> bool:
    fault = Fault(final.sigma, final.r_sc)
    if scenario.mode == "speed" and final.torque * final.omega_e < 0:
        asked = optimum(motor, scenario, fault, last_request(scenario)[0])
        if asked.status[0] == Status.INFEASIBLE:  # the drive must slow down
            return True
    best = _against(motor, scenario, optimum(motor, scenario, fault, final.omega_e).torque[0])
    return best > 0 and _against(motor, scenario, final.torque) <= best + _NEAR_OPTIMUM


def _least_harm(motor: Motor, scenario: Scenario, final: StageMetrics, plain: StageMetrics) -> bool:
    """Whether the simulated winding is still on its loss limit, and cooler than under plain FOC."""
    return _ON_THE_LIMIT * drawn_motor(motor, scenario).p_res_max <= final.p_res < plain.p_res


def _reversal_cause(
    motor: Motor, scenario: Scenario, metrics: Metrics, unmitigated: Callable[[], Metrics]
) -> ReversalCause | None:
    if (size := _reversed_torque(motor, scenario, metrics.final)) <= _TORQUE_RESOLUTION:
        return None
    if metrics.t_stop is not None:
        return "stopped"
    if _forced(motor, scenario, metrics.final):
        return "limits"
    if _least_harm(motor, scenario, metrics.final, unmitigated().final):
        return "loss"
    without = _reversed_torque(motor, scenario, unmitigated().final)
    return "unmitigated_too" if size <= without + _TORQUE_RESOLUTION else "unexpected"


def _stop_cause(
    scenario: Scenario, metrics: Metrics, unmitigated: Callable[[], Metrics]
) -> StopCause | None:
    if metrics.t_stop is None:
        return None
    if not scenario.fault or metrics.t_stop < metrics.final.t_start:
        return "unexpected"  # nothing excuses the stop of a healthy drive
    blind = scenario.fault[-1].lost and scenario.imperfections.current_sensors == 2
    if blind and metrics.final.fault_kind == FaultKind.CURRENT_SENSOR:
        return "reaction"
    return "unexpected" if unmitigated().t_stop is None else "unmitigated_too"


def assess_harm(
    motor: Motor, scenario: Scenario, metrics: Metrics, run_unmitigated: Callable[[], Metrics]
) -> Harm:
    """`run_unmitigated` is called once at most, and only where its result can matter."""
    second: list[Metrics] = []

    def unmitigated() -> Metrics:
        if not second:
            second.append(run_unmitigated())
        return second[0]

    reversal = _reversal_cause(motor, scenario, metrics, unmitigated)
    stop = _stop_cause(scenario, metrics, unmitigated)
    # Stage by stage, so that the spike of a flying start hides nothing that comes later.
    peaks = {
        number: stage.i_peak_true / motor.i_max
        for number, stage in enumerate(metrics.stages)
        if stage.kind or stage.false_alarm
    }
    peak, without = max(peaks.values(), default=None), None
    if peak is not None and (second or peak > 1 + PEAK_EXCESS):
        others = [stage.i_peak_true / motor.i_max for stage in unmitigated().stages]
        worst = max(peaks, key=lambda number: peaks[number] / max(1.0, others[number]))
        peak, without = peaks[worst], others[worst]
    size = _reversed_torque(motor, scenario, metrics.final) if reversal else 0.0
    return Harm(peak, without, size, reversal, stop)
