"""One case: its closed loop, and the figures that are kept of it. This runs on the workers."""

from collections.abc import Iterable, Iterator

from isc_opt._errors import InputError
from isc_opt._native import one_at_a_time
from isc_opt._version import VERSION
from isc_opt.blocks.assembly import Law
from isc_opt.campaigns.harm import assess_harm
from isc_opt.campaigns.optimum import (
    drawn_motor,
    fault_loss,
    last_request,
    optimum,
    ordered_optimum,
)
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.plan import Plan
from isc_opt.export.host import controller_for
from isc_opt.machine.fault import Fault, severity
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Status, minimises_loss
from isc_opt.references.unbalanced.merge import uses_ripple
from isc_opt.simulation.fault_step import NO_FAULT
from isc_opt.simulation.metrics import StageMetrics, measure
from isc_opt.simulation.runner import Chunk, run
from isc_opt.simulation.scenario import Scenario


class _History:
    """What the final verdict no longer shows of a short that has gone."""

    def __init__(self) -> None:
        self.first_named: float | None = None  # s from the short's start
        self.fault_count = 0

    def watch(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            start, _, step = chunk.stage
            named = chunk["fault_phase"] == step.location
            if self.first_named is None and step.sigma and named.any():
                self.first_named = (chunk.start + int(named.argmax()) - start) * chunk.motor.t_s
            self.fault_count = int(chunk["fault_count"][-1])
            yield chunk


def _run(motor: Motor, scenario: Scenario, law: Law | None) -> Iterator[Chunk]:
    return run(motor, scenario, law or controller_for(motor, scenario), native=True)


def _settled_errors(
    motor: Motor, scenario: Scenario, final: StageMetrics
) -> tuple[float | None, float | None]:
    """An outcome's overshoot and torque_error."""
    solve = ordered_optimum if uses_ripple(motor, scenario.strategy) and final.sigma else optimum
    best = solve(motor, scenario, Fault(final.sigma, final.r_sc), final.omega_e)
    if best.status[0] == Status.INFEASIBLE:
        return None, None
    overshoot = max(final.p_res / drawn_motor(motor, scenario).p_res_max - 1, 0.0)
    error = float(abs(final.torque - best.torque[0]) / motor.torque_rated)
    return overshoot if minimises_loss(scenario.strategy) else None, error


def _try(plan: Plan, number: int, law: Law | None = None) -> Outcome:
    motor, scenario, history = plan.motor, plan.scenario(number), _History()
    metrics = measure(history.watch(_run(motor, scenario, law)))
    unmitigated = scenario.model_copy(update={"mitigation": False})
    harm = assess_harm(motor, scenario, metrics, lambda: measure(_run(motor, unmitigated, law)))

    step, final = scenario.fault[-1] if scenario.fault else NO_FAULT, metrics.final
    fault, shorted = Fault(final.sigma, final.r_sc), step.sigma > 0
    steady = step.kind == "short" and not (step.ramp or step.period)  # or healthy
    located = history.first_named if step.period else final.time_to_locate
    overshoot, torque_error = _settled_errors(motor, scenario, final) if steady else (None, None)
    watts = fault_loss(motor, scenario, fault) if shorted else None
    return Outcome(
        case=number,
        omega_e=final.omega_e,
        torque=final.torque,
        sigma_hat=float(severity(motor, fault)),
        false_alarm=metrics.stages[0].false_alarm,
        missed=shorted and located is None,
        wrong_phase=shorted and final.false_verdict,
        stopped=metrics.t_stop is not None,
        detection_time=located if shorted and steady else None,
        overshoot=overshoot,
        torque_error=torque_error,
        kind=plan.kind(number),
        location=step.location,
        fault_kind=int(final.fault_kind),
        fault_location=final.fault_location,
        fault_count=history.fault_count,
        time_to_locate=None if step.healthy else located,
        current_sensors=scenario.imperfections.current_sensors,
        position_sensor=scenario.imperfections.position_sensor,
        request=last_request(scenario)[1] / motor.torque_rated,
        fault_loss=watts,
        fault_loss_share=None if watts is None else watts / motor.p_res_max,
        **harm._asdict(),
    )


@one_at_a_time
def try_cases(
    plan: Plan, numbers: list[int], version: str, law: Law | None = None
) -> list[Outcome]:
    """A worker exports and compiles the firmware for itself, so it needs no shared files.

    `law` takes the place of that firmware.
    """
    if version != VERSION:
        raise InputError(f"a worker has isc-opt {VERSION}, and this campaign needs {version}")
    return [_try(plan, number, law) for number in numbers]
