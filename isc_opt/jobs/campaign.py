"""A Monte Carlo study of the exported controller over production tolerances."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isc_opt._documents import validate
from isc_opt._errors import InputError
from isc_opt._files import check_writable, finite_or_none, write_files
from isc_opt._native import find_compiler, one_at_a_time
from isc_opt._version import VERSION
from isc_opt.campaigns import statistics
from isc_opt.campaigns.journal import FORMAT_VERSION, Journal
from isc_opt.campaigns.plan import Plan, Tolerances, default_duration
from isc_opt.campaigns.trial import Outcome
from isc_opt.campaigns.workers import run_locally, run_on_cluster
from isc_opt.jobs._arguments import MotorLike, Place, Progress, number, whole_number
from isc_opt.machine.motor_file import load_motor
from isc_opt.references.problem import Strategy, check_strategy
from isc_opt.report.campaign import render_campaign
from isc_opt.simulation.scenario import format_scenario
from isc_opt.verification.check import Check

MAX_CASES = 1_000_000
_NO_COMPILER = (
    "The C was NOT tried: no working C compiler was found. The cases ran on the CasADi functions "
    "that it is emitted from."
)


@dataclass(frozen=True)
class Campaign:
    passed: bool
    checks: tuple[Check, ...]
    outcomes: tuple[Outcome, ...]  # as in cases.jsonl
    summary: dict[str, Any]  # as in campaign.json
    report: Path


@one_at_a_time
def _write(
    folder: Path, plan: Plan, outcomes: list[Outcome], limits: statistics.Thresholds
) -> Campaign:
    found, worst = statistics.figures(outcomes), statistics.worst_cases(outcomes)
    checks = statistics.judge(found, limits)
    names = {case: f"worst/case-{case:06d}.toml" for cases in worst.values() for case in cases}
    summary = {
        "format_version": FORMAT_VERSION,
        "tool_version": VERSION,
        "passed": all(check.passed for check in checks),
        "warnings": [] if plan.controller == "c" else [_NO_COMPILER],
        "motor": plan.motor.name,
        "cases": len(outcomes),
        **plan.to_dict(),
        **found,
        "checks": [check.to_dict() for check in checks],
        "worst": {kind: [names[case] for case in cases] for kind, cases in worst.items()},
    }
    files = {name: format_scenario(plan.scenario(case)) for case, name in names.items()}
    files["campaign.html"] = render_campaign(summary, checks, outcomes)
    summary = finite_or_none(summary)
    write_files(folder, files | {"campaign.json": json.dumps(summary, indent=2) + "\n"})
    return Campaign(
        summary["passed"], tuple(checks), tuple(outcomes), summary, folder / "campaign.html"
    )


def campaign(
    motor: MotorLike,
    out: Place,
    *,
    cases: int = 1000,
    seed: int = 0,
    duration: float | None = None,
    strategy: Strategy = "isc-aware",
    tolerances: Mapping[str, float | str] | None = None,
    thresholds: Mapping[str, float | str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Campaign:
    """Run seeded cases of `duration` seconds, on the local cores or on a Dask `scheduler`.

    Cases that `out` already holds are not run again. An exceeded threshold is a result, not an
    exception: see `Campaign.passed`.
    """
    motor, folder = load_motor(motor), Path(out)
    check_writable(folder, folder=True)
    check_strategy(motor, strategy)
    cases = whole_number("cases", cases, 1, MAX_CASES)
    if workers is not None and scheduler is not None:
        raise InputError("workers counts local processes, so it does not go with a scheduler")
    workers = None if workers is None else whole_number("workers", workers, 1, 1024)
    duration = default_duration(motor) if duration is None else duration
    plan = Plan(
        motor=motor,
        strategy=strategy,
        controller="c" if scheduler is not None or find_compiler() else "casadi",
        duration=number("duration", duration, "s", 100 * motor.t_s, 1e8 * motor.t_s),
        seed=whole_number("seed", seed, 0, 2**53),
        tolerances=validate(Tolerances, tolerances or {}, "tolerances"),
    )
    limits = validate(statistics.Thresholds, thresholds or {}, "thresholds")
    journal = Journal(folder / "cases.jsonl", plan)
    if todo := [case for case in range(cases) if case not in journal.outcomes]:
        done = cases - len(todo)
        message = (
            f"Resuming after {done:,} of {cases:,} cases" if done else f"Running {cases:,} cases"
        )
        tell = progress or (lambda message, share: None)
        tell(message, done / cases)
        local = scheduler is None
        with closing(
            run_locally(plan, todo, workers)
            if local
            else run_on_cluster(plan, todo, str(scheduler))
        ) as batches:
            for batch in batches:
                journal.add(batch)
                done += len(batch)
                tell(message, done / cases)
        journal.tidy()
    return _write(folder, plan, [journal.outcomes[case] for case in range(cases)], limits)
