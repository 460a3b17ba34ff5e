"""Every check of one export."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace

from isc_opt._native import CompileError, build_library, find_compiler, sources_of
from isc_opt.blocks.assembly import Law
from isc_opt.control.build import Build
from isc_opt.export.entry_points import entry_points
from isc_opt.export.host import HostBuild
from isc_opt.export.prefix import DEFAULT_PREFIX
from isc_opt.references.problem import Strategy, minimises_loss
from isc_opt.references.tables import Tables
from isc_opt.simulation.drive import Drive
from isc_opt.verification import heat
from isc_opt.verification.advice import ADVICE
from isc_opt.verification.back_to_back import back_to_back_checks
from isc_opt.verification.cases import Cases, derive_cases
from isc_opt.verification.check import Check
from isc_opt.verification.closed_loop import closed_loop_checks
from isc_opt.verification.entry_points import (
    example_check,
    memory_check,
    power_cycle_check,
    selftest_check,
)
from isc_opt.verification.experiment import FITTED_DRAG, Comparison, is_paper_motor, run_experiment
from isc_opt.verification.fault_kinds import fault_kinds_check, fault_scenarios
from isc_opt.verification.hardware import Exposure, exposures
from isc_opt.verification.hot_spot import hot_spot_checks
from isc_opt.verification.non_ideal import Detectable, healthy_check, smallest_detectable
from isc_opt.verification.protections import duty_check, protection_check
from isc_opt.verification.references import file_check, lookup_checks, solver_checks
from isc_opt.verification.scope import Adjustment, Scope, VerifiedShort
from isc_opt.verification.severities import severity_checks
from isc_opt.verification.torque_left import TorqueLeft, full_torque_checks, torque_left

NO_COMPILER = (
    "The C was NOT verified: no working C compiler was found. The checks ran on the CasADi "
    "functions that it is emitted from. Install gcc or clang, or set CC, and run again."
)
NOT_COMPILED = "The C was NOT verified: it did not compile."
_OF_THE_C = ("memory", "c_against_casadi", "c_estimator", "c_reference")
_ONLY_IN_C = {
    "protections": "the safety reactions",
    "severe_located": "bolted shorts on the non-ideal drive",
    "kinds": "faults other than a short",
    "healthy": "false alarms on the non-ideal drive",
}


@dataclass(frozen=True)
class Verification:
    checks: list[Check]
    c_warning: str | None  # why the checks did not run on the compiled C
    cases: Cases
    strategy: Strategy
    experiment: list[Comparison]
    fitted: list[Comparison]  # with friction and iron loss; for the paper's motor only
    detectable: list[Detectable]
    exposures: list[Exposure]
    torque_left: list[TorqueLeft]
    shorts: list[VerifiedShort]  # each that ran in a check or in the search for the faintest
    adjustments: list[Adjustment]
    hot_turns: heat.HottestTurns | None = None

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


class Suite:
    """The checks of the firmware. Each group gives its checks as they finish."""

    def __init__(self, build: Build, tables: Tables, host: HostBuild | None) -> None:
        self.build, self.tables, self.host = build, tables, host
        self.cases, self.scope = derive_cases(build.motor), Scope()
        self.law: Law = host.controller() if host else entry_points(build).step.law
        self.detectable: list[Detectable] = []
        self.torque_left: list[TorqueLeft] = []

    def of_the_code(self) -> Iterator[Check]:
        host = self.host
        if host:
            yield selftest_check(host)
            yield memory_check(self.cases, host)
            yield from back_to_back_checks(self.cases, host)
        generator = host.reference() if host else entry_points(self.build).reference.law
        yield from lookup_checks(self.build.motor, self.tables, generator, self.scope)

    def of_the_optimum(self) -> Iterator[Check]:
        yield from closed_loop_checks(self.cases, self.law, self.build.strategy, self.scope)

    def of_the_faults(self, sound: bool = True) -> Iterator[Check]:
        """A C that is not `sound` has failed already, and may give outputs that mean nothing."""
        cases, law, host, scope = self.cases, self.law, self.host, self.scope
        self.detectable = smallest_detectable(cases, law, scope)
        if host and sound:
            yield from severity_checks(cases, law, self.build.strategy, self.detectable, scope)
            yield fault_kinds_check(cases, law, scope)
            yield healthy_check(cases, law, scope)
            yield protection_check(cases, host, scope)
            yield power_cycle_check(cases, host, scope)
            yield example_check(cases, host, scope)
        if sound:
            self.torque_left = torque_left(cases, law, scope)
            yield from full_torque_checks(cases, self.build.strategy, self.torque_left)
        if sound and minimises_loss(self.build.strategy):
            yield from hot_spot_checks(cases, law, scope)
        yield duty_check(scope)


def _compile_drives(cases: Cases, compiler: tuple[str, ...], beside: Executor) -> None:
    """Fill the cache that the closed loops will look in."""
    drive = Drive(cases.motor, next(fault_scenarios(cases))[1])
    for function in (*drive.functions(False), *drive.functions(True)):
        beside.submit(build_library, compiler, sources_of(function))


def _enlargements(cases: Cases) -> Iterator[Adjustment]:
    usual, tried = cases.mildest_loss
    if tried > 1.05 * usual:  # R_sc is rounded
        subject = "The shorts of the checks were enlarged. The mildest one's loss"
        reason = "A milder one moves the current by less than a sensor resolves."
        reason = "The motor file sets r_sc." if cases.motor.overrides.r_sc else reason
        yield Adjustment("enlarged", "locate", subject, reason, usual, tried, "W")


def verify(
    build: Build,
    tables: Tables,
    files: Mapping[str, str | bytes],
    progress: Callable[[str], None],
    prefix: str = DEFAULT_PREFIX,
) -> Verification:
    """Check the exported `files` themselves, by relative name, wherever a compiler allows."""
    motor, cases = build.motor, derive_cases(build.motor)
    progress("Cross-checking the NLP, and compiling the firmware")
    host, warning, compiler = None, NO_COMPILER, find_compiler()
    with ThreadPoolExecutor(2) as beside:  # compilers need no lock, and can have the other core
        building = compiler and beside.submit(HostBuild, compiler, files, build, tables, prefix)
        if compiler:
            _compile_drives(cases, compiler, beside)
        checks, exposed = solver_checks(motor, build.strategy), exposures(cases, build.strategy)
        try:
            host = building.result() if building else None
        except CompileError as error:
            warning = NOT_COMPILED
            title = "Failed builds of the C"
            checks.append(Check("c_compiles", title, 1, "<=", 0, "", str(error)))
        suite = Suite(build, tables, host)
        progress(f"Closing the loop around the {'compiled C' if host else 'CasADi controller'}")
        looped = list(suite.of_the_optimum())

    progress("Comparing the C with CasADi, and the tables with the optimum")
    checks += suite.of_the_code()
    sound = all(check.passed for check in checks if check.key in _OF_THE_C)
    checks.append(file_check(tables, files, host.table_arrays() if host else None, prefix))
    progress("Trying hard shorts, other faults and the protections")
    checks += [*looped, *suite.of_the_faults(sound)]
    reason = "The C differs from the law." if host else "That takes the compiled C."
    for key, subject in () if host and sound else _ONLY_IN_C.items():
        suite.scope.leave_out(key, subject, reason)

    progress("Running the paper's experiment")
    return Verification(
        checks=[replace(check, advice=ADVICE[check.key]) for check in checks],
        c_warning=None if host else warning,
        cases=cases,
        strategy=build.strategy,
        experiment=run_experiment(cases, suite.law),
        fitted=run_experiment(cases, suite.law, FITTED_DRAG) if is_paper_motor(motor) else [],
        detectable=suite.detectable,
        exposures=exposed,
        hot_turns=heat.turns_caution(motor, build.strategy),
        torque_left=suite.torque_left,
        shorts=suite.scope.shorts,
        adjustments=[*_enlargements(cases), *suite.scope.adjustments],
    )
