"""A Monte Carlo study of the exported controller over production tolerances."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from isc_opt._columns import Columns
from isc_opt._documents import validate
from isc_opt._errors import InputError
from isc_opt._files import check_writable, finite_or_none, locked, write_files
from isc_opt._native import find_compiler, one_at_a_time
from isc_opt.campaigns import statistics
from isc_opt.campaigns.faults import check_kinds
from isc_opt.campaigns.journal import Journal
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.plan import Plan, default_duration
from isc_opt.campaigns.tolerances import Tolerances
from isc_opt.campaigns.workers import Batches, run_locally, run_on_cluster
from isc_opt.jobs._arguments import MotorLike, Place, Progress, number, whole_number
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.speeds import speed_text, to_rpm
from isc_opt.references.problem import Strategy
from isc_opt.references.solvers.choice import check_strategy
from isc_opt.report.campaign import render_campaign
from isc_opt.simulation.scenario import format_scenario
from isc_opt.verification.check import Check

FORMAT_VERSION = 1  # of campaign.json
MAX_CASES = 1_000_000
_NO_COMPILER = (
    "The C was NOT tried: no working C compiler was found. The cases ran on the CasADi functions "
    "that it is emitted from."
)
_EARLIER = (
    "These cases ran on earlier firmware or earlier draws, and say nothing about this release. To "
    "try that, ask for more cases, or name another folder."
)
_UNITS = {"omega_e": "rad/s", "rpm": "rpm", "torque": "Nm", "fault_loss": "W"}
_UNITS |= dict.fromkeys(("detection_time", "time_to_locate"), "s")
_WORDS = ("kind", "position_sensor", "reversal_cause", "stop_cause")


@dataclass(frozen=True)
class Campaign:
    passed: bool
    checks: tuple[Check, ...]
    outcomes: tuple[Outcome, ...]  # as in cases.jsonl
    summary: dict[str, Any]  # as in campaign.json
    report: Path

    @cached_property
    def cases(self) -> Columns:
        """The outcomes as arrays, with `rpm`. What a case lacks is NaN, or an empty word."""
        arrays = {}
        for name, values in zip(Outcome._fields, zip(*self.outcomes, strict=True), strict=True):
            missing = "" if name in _WORDS else np.nan
            arrays[name] = np.array([missing if value is None else value for value in values])
            if name == "omega_e":
                arrays["rpm"] = to_rpm(arrays[name], self.summary["pole_pairs"])
        return Columns(arrays, _UNITS)


def _scenario_file(plan: Plan, case: int) -> str:
    scenario = plan.scenario(case)
    last = scenario.omega_e[-1][1]
    speed = speed_text(last, to_rpm(last, plan.motor.pole_pairs))
    return f"# Case {case}, whose last speed is {speed}.\n" + format_scenario(scenario)


@one_at_a_time
def _write(
    folder: Path,
    plan: Plan,
    journal: Journal,
    cases: int,
    limits: statistics.Thresholds,
    warnings: list[str],
) -> Campaign:
    outcomes = [journal.outcomes[case] for case in range(cases)]
    found, worst = statistics.figures(outcomes), statistics.worst_cases(outcomes)
    checks = statistics.judge(found, limits)
    names = {case: f"worst/case-{case:06d}.toml" for cases in worst.values() for case in cases}
    if journal.is_earlier:  # only the release that drew a case can write its scenario
        names, files = {case: n for case, n in names.items() if (folder / n).is_file()}, {}
        warnings = [_EARLIER]
    else:
        files = {name: _scenario_file(plan, case) for case, name in names.items()}
    summary = {
        **journal.header,
        "format_version": FORMAT_VERSION,
        "passed": all(check.passed for check in checks),
        "warnings": warnings + [_NO_COMPILER] * (journal.header.get("controller") != "c"),
        "motor": plan.motor.name,
        "pole_pairs": plan.motor.pole_pairs,
        "cases": len(outcomes),
        **found,
        "checks": [check.to_dict() for check in checks],
        "worst": {kind: [names[c] for c in found if c in names] for kind, found in worst.items()},
    }
    files["campaign.html"] = render_campaign(summary, checks, outcomes)
    summary = finite_or_none(summary)
    write_files(folder, files | {"campaign.json": json.dumps(summary, indent=2) + "\n"})
    return Campaign(
        summary["passed"], tuple(checks), tuple(outcomes), summary, folder / "campaign.html"
    )


def _run_missing(
    journal: Journal, cases: int, runner: Callable[[list[int]], Batches], tell: Progress
) -> None:
    if not (todo := [case for case in range(cases) if case not in journal.outcomes]):
        return
    done = cases - len(todo)
    message = f"Resuming after {done:,} of {cases:,} cases" if done else f"Running {cases:,} cases"
    tell(message, done / cases)
    with closing(runner(todo)) as batches:
        for batch in batches:
            journal.add(batch)
            done += len(batch)
            tell(message, done / cases)
    journal.tidy()


def campaign_plan(
    motor: MotorLike,
    *,
    seed: int = 0,
    duration: float | None = None,
    strategy: Strategy = "isc-aware",
    tolerances: Mapping[str, float | str] | None = None,
    kinds: Iterable[str] | None = None,
) -> Plan:
    """What `campaign` draws with these options: `.scenario(n)` is its case n."""
    motor = load_motor(motor)
    check_strategy(motor, strategy)
    duration = default_duration(motor) if duration is None else duration
    return Plan(
        motor=motor,
        strategy=strategy,
        controller="c" if find_compiler() else "casadi",
        duration=number("duration", duration, "s", 100 * motor.t_s, 1e8 * motor.t_s),
        seed=whole_number("seed", seed, 0, 2**53),
        tolerances=validate(Tolerances, tolerances or {}, "tolerances"),
        kinds=check_kinds(kinds),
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
    kinds: Iterable[str] | None = None,
    thresholds: Mapping[str, float | str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Campaign:
    """Run seeded cases of `duration` seconds, on the local cores or on a Dask `scheduler`.

    `kinds` names the kinds of case to draw, such as "healthy" and "short"; the default is all.
    Cases that `out` holds are not run again, nor mixed with those of other firmware or draws.
    An exceeded threshold is a result, not an exception: see `Campaign.passed`.
    """
    motor, folder = load_motor(motor), Path(out)
    check_writable(folder, folder=True)
    cases = whole_number("cases", cases, 1, MAX_CASES)
    if workers is not None and scheduler is not None:
        raise InputError("workers counts local processes, so it does not go with a scheduler")
    workers = None if workers is None else whole_number("workers", workers, 1, 1024)
    plan = campaign_plan(
        motor, seed=seed, duration=duration, strategy=strategy, tolerances=tolerances, kinds=kinds
    )
    if scheduler is not None:  # it is the workers that need a compiler
        plan = replace(plan, controller="c")
    limits = validate(statistics.Thresholds, thresholds or {}, "thresholds")
    runner = (
        partial(run_locally, plan, workers=workers)
        if scheduler is None
        else partial(run_on_cluster, plan, address=str(scheduler))
    )
    with locked(folder):
        journal, warnings = Journal(folder, plan), []
        if journal.is_earlier and not journal.outcomes.keys() >= set(range(cases)):
            aside = journal.set_aside().name
            warnings.append(
                f"The cases of earlier firmware or draws are kept in {aside}, and are not counted."
            )
        _run_missing(journal, cases, runner, progress or (lambda message, share: None))
        return _write(folder, plan, journal, cases, limits, warnings)
