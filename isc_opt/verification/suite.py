"""Every check of one export."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from isc_opt._native import CompileError, find_compiler
from isc_opt.control.build import Build
from isc_opt.control.entries import reference_entry
from isc_opt.control.law import controller, law_of
from isc_opt.export.host import HostBuild
from isc_opt.references.tables import Tables
from isc_opt.verification.back_to_back import back_to_back_check
from isc_opt.verification.cases import Cases, derive_cases
from isc_opt.verification.check import Check
from isc_opt.verification.closed_loop import closed_loop_checks
from isc_opt.verification.experiment import FITTED_DRAG, Comparison, is_paper_motor, run_experiment
from isc_opt.verification.hardware import Exposure, exposures
from isc_opt.verification.non_ideal import Detectable, smallest_detectable
from isc_opt.verification.references import file_check, lookup_checks, solver_checks

NO_COMPILER = (
    "The C was NOT verified: no working C compiler was found. The checks ran on the CasADi "
    "functions that it is emitted from. Install gcc or clang, or set CC, and run again."
)
NOT_COMPILED = "The C was NOT verified: it did not compile."


@dataclass(frozen=True)
class Verification:
    checks: list[Check]
    c_warning: str | None  # why the checks did not run on the compiled C
    cases: Cases
    experiment: list[Comparison]
    fitted: list[Comparison]  # with friction and iron loss; for the paper's motor only
    detectable: list[Detectable]
    exposures: list[Exposure]

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


def verify(
    build: Build, tables: Tables, files: Mapping[str, str | bytes], progress: Callable[[str], None]
) -> Verification:
    """Check the exported `files` themselves, by relative name, wherever a compiler allows."""
    motor, cases = build.motor, derive_cases(build.motor)
    progress("Cross-checking the NLP, and compiling the firmware")
    host, warning, compiler = None, NO_COMPILER, find_compiler()
    with ThreadPoolExecutor(1) as beside:  # the compiler has a core of its own
        building = compiler and beside.submit(HostBuild, compiler, files, build, tables)
        checks = solver_checks(motor, build.strategy)
    try:
        host = building.result() if building else None
    except CompileError as error:
        warning = NOT_COMPILED
        checks.append(Check("c_compiles", "Failed builds of the C", 1, "<=", 0, "", str(error)))
    law = host.controller() if host else controller(build)
    generator = host.reference() if host else law_of(reference_entry(build), build)

    progress("Measuring the tables between their nodes")
    checks += lookup_checks(motor, tables, generator)
    checks.append(file_check(tables, files, host.table_arrays() if host else None))

    progress(f"Closing the loop around the {'compiled C' if host else 'CasADi controller'}")
    if host:
        checks.append(back_to_back_check(cases, build, law))
    checks += closed_loop_checks(cases, law, build.strategy)

    progress("Running the paper's experiment, and the non-ideal drive")
    return Verification(
        checks=checks,
        c_warning=None if host else warning,
        cases=cases,
        experiment=run_experiment(cases, law),
        fitted=run_experiment(cases, law, FITTED_DRAG) if is_paper_motor(motor) else [],
        detectable=smallest_detectable(cases, law),
        exposures=exposures(cases, build.strategy),
    )
