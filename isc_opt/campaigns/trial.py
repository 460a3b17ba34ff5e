"""One case: its closed loop, and the figures that are kept of it. This runs on the workers."""

from dataclasses import replace
from typing import NamedTuple

from isc_opt._errors import InputError
from isc_opt._native import one_at_a_time
from isc_opt._version import VERSION
from isc_opt.campaigns.plan import Plan
from isc_opt.control.calibration import planned_link, with_margins
from isc_opt.export.host import controller_for
from isc_opt.machine.fault import Fault, severity
from isc_opt.references import direct
from isc_opt.references.problem import Requests, Status, minimises_loss, unshaped
from isc_opt.simulation.drive import true_motor
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import run


class Outcome(NamedTuple):
    """Means are over the last quarter of the final stage."""

    case: int
    omega_e: float  # rad/s
    torque: float  # Nm
    sigma_hat: float  # of the true short; 0 if there is none
    false_alarm: bool  # before any short
    missed: bool  # the short's phase is not named at the end
    wrong_phase: bool  # another phase was named, even briefly
    stopped: bool  # by the protection
    detection_time: float | None  # s until the verdict is right and stays so
    overshoot: float | None  # share by which p_res passes its limit; None if nothing is feasible
    torque_error: float | None  # against what the true motor can reach, over the rated torque


def _try(plan: Plan, number: int) -> Outcome:
    motor, scenario = plan.motor, plan.scenario(number)
    metrics = measure(run(motor, scenario, controller_for(motor, scenario), native=True))
    final, real = metrics.final, true_motor(with_margins(motor), scenario)
    fault = Fault(final.sigma, final.r_sc)
    # The firmware's loss limit is one on the current squared, so it moves with R_s.
    real = replace(real, p_res_limit=motor.p_res_limit and motor.p_res_limit * real.r_s / motor.r_s)
    request = (scenario.torque or scenario.load or ((0.0, 0.0),))[-1][1]
    assert scenario.u_dc is not None
    link = planned_link(motor, scenario.u_dc[0][1], final.omega_e)
    strategy = unshaped(plan.strategy) if real.salient else plan.strategy
    best = direct.solve(real, Requests.of(real, final.omega_e, request, fault, link), strategy)
    feasible, shorted = best.status[0] != Status.INFEASIBLE, bool(scenario.fault)
    limited = feasible and minimises_loss(plan.strategy)
    error = abs(final.torque - best.torque[0]) / motor.torque_rated
    return Outcome(
        case=number,
        omega_e=final.omega_e,
        torque=final.torque,
        sigma_hat=float(severity(motor, fault)),
        false_alarm=metrics.stages[0].false_verdict,
        missed=shorted and final.time_to_locate is None,
        wrong_phase=shorted and final.false_verdict,
        stopped=metrics.t_stop is not None,
        detection_time=final.time_to_locate if shorted else None,
        overshoot=max(final.p_res / real.p_res_max - 1, 0.0) if limited else None,
        torque_error=float(error) if feasible else None,
    )


@one_at_a_time
def try_cases(plan: Plan, numbers: list[int], version: str) -> list[Outcome]:
    """A worker exports and compiles the firmware for itself, so it needs no shared files."""
    if version != VERSION:
        raise InputError(f"a worker has isc-opt {VERSION}, and this campaign needs {version}")
    return [_try(plan, number) for number in numbers]
