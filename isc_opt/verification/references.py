"""Checks of the references: the NLP against the fast solver, and the tables between nodes."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import InputError, SolverError
from isc_opt._maths import Array, Vec
from isc_opt._native import evaluate_many
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import flatten, unflatten
from isc_opt.control.calibration import with_margins
from isc_opt.control.interface import Flag, ReferenceInput, ReferenceOutput, has_flag
from isc_opt.export.prefix import DEFAULT_PREFIX
from isc_opt.export.sheets import parse_sheet
from isc_opt.export.table_files import FORMAT_VERSION, as_sheet
from isc_opt.machine.parameters import Motor
from isc_opt.references.constraints import constraints_of, usage_of
from isc_opt.references.cross_check import cross_check, shaping_check
from isc_opt.references.problem import Requests, Status, Strategy, unshaped
from isc_opt.references.solvers.choice import SEARCH, fast_solver, solve_fast
from isc_opt.references.tables import MAX_BYTES, Tables
from isc_opt.verification.check import Check

CROSS_CHECK_POINTS = 12_000
TABLE_POINTS = 200_000
_SEARCH_COST = 8  # times fewer points where the limits are not discs
_PERIODIC_POINTS = 80


def solver_checks(motor: Motor, strategy: Strategy) -> list[Check]:
    solver = fast_solver(motor)
    title = f"NLP against the {solver.name}"
    try:
        found = cross_check(motor, CROSS_CHECK_POINTS // (_SEARCH_COST if solver is SEARCH else 1))
        shaped = shaping_check(motor, _PERIODIC_POINTS) if strategy == "harmonic" else None
    except SolverError as error:
        return [Check("nlp_error", title, np.nan, "<=", 1e-5, "", str(error))]
    counts = ", ".join(f"{count:,} {name}" for name, count in found.statuses.items())
    detail = f"{found.points:,} points: {counts}. Every NLP answer met the KKT conditions."
    checks = [
        Check(
            "nlp_error",
            f"{title}: largest current difference",
            found.current_error,
            "<=",
            1e-5,
            "of I_max",
            detail,
        ),
        Check(
            "nlp_status",
            f"{title}: statuses or active limits that differ",
            found.status_mismatches + found.limit_mismatches,
            "<=",
            0,
        ),
    ]
    if shaped:
        title, detail = "Periodic NLP against the phasors", f"{shaped[1]} points off all limits."
        checks.append(Check("nlp_periodic", title, shaped[0], "<=", 1e-5, "of I_max", detail))
    return checks


def _between_nodes(motor: Motor, tables: Tables) -> Requests:
    """Half the points are even over the range, and half even over the cells."""
    random = np.random.default_rng(0)
    count = TABLE_POINTS // (_SEARCH_COST if tables.by_torque else 1)

    def along(axis: NDArray[np.float32]) -> Array:
        place = random.uniform(0, len(axis) - 1, count // 2)
        by_cell = np.interp(place, np.arange(len(axis)), axis)
        return np.concatenate([by_cell, random.uniform(0, axis[-1], len(place))])

    dc_link = np.where(random.random(count) < 0.5, 1.0, random.uniform(0.6, 1.3, count))
    return Requests.of(
        motor,
        along(tables.omega_e) * random.choice([-1, 1], count),
        random.uniform(-1.2, 1.2, count) * motor.torque_rated,
        along(tables.g_f),
        dc_link * motor.u_dc,
    )


def look_up(generator: Law, requests: Requests) -> ReferenceOutput:
    """Run the firmware's reference generator on every request."""
    count = len(requests.g_f)
    given = requests.g_f, requests.omega_e, requests.u_max, requests.torque, np.zeros(count)
    inputs = np.column_stack(flatten(ReferenceInput(*given)))
    calibration = np.tile(generator.calibration, (count, 1))
    _, outputs = evaluate_many(generator.step, np.empty((count, 0)), inputs, calibration)
    return unflatten(ReferenceOutput, outputs.T)


def lookup_checks(motor: Motor, tables: Tables, generator: Law) -> list[Check]:
    """The reference generator against the exact optimum, between the nodes."""
    # On its own it knows no angle, and takes the harmonic strategy's equivalent G_f.
    strategy = unshaped(tables.strategy)
    motor = with_margins(motor)
    requests = _between_nodes(motor, tables)
    exact, got = solve_fast(motor, requests, strategy), look_up(generator, requests)
    i_h, feasible = Vec(got.i_d_ref, got.i_q_ref), exact.status != Status.INFEASIBLE
    errors = 100 * (i_h - exact.i_h).abs()[feasible] / motor.i_max
    # A point that the firmware calls feasible must keep the limits, whatever the truth is.
    claimed = feasible | ~has_flag(got.flags, Flag.INFEASIBLE)
    usage = usage_of(motor, requests, i_h)
    worst = {item.name: usage[item.name][claimed].max() for item in constraints_of(motor, strategy)}
    loss, tightest = worst.pop("loss", None), np.max(list(worst.values()))
    checks = [
        Check(
            "table_error",
            "Table lookup: feasible points within 1 % of I_max",
            100 * float(np.mean(errors <= 1)),
            ">=",
            99,
            "%",
            f"{len(errors):,} feasible points between the nodes, at 0.6 to 1.3 times the DC link. "
            f"Worst error {errors.max():.3g} % of I_max; 99 % are within "
            f"{np.percentile(errors, 99):.2g} %.",
        ),
        Check(
            "table_limits",
            "Table lookup: any other limit passed",
            100 * np.maximum(np.sqrt(tightest) - 1, 0.0),
            "<=",
            0.5,
            "%",
        ),
        Check("table_size", "Table size", tables.size, "<=", MAX_BYTES, "bytes"),
    ]
    if loss is not None:  # the baselines have no loss limit
        excess = 100 * np.maximum(loss - 1, 0.0)
        title = "Table lookup: p_res over its limit"
        checks.insert(1, Check("table_loss", title, excess, "<=", 0.5, "%"))
    return checks


def file_check(
    tables: Tables,
    files: Mapping[str, str | bytes],
    in_c: Mapping[str, NDArray[Any]] | None,
    prefix: str = DEFAULT_PREFIX,
) -> Check:
    """Every copy of the tables, read back, against the values that were computed."""
    arrays = {"g_f": tables.g_f, "omega_e": tables.omega_e, **tables.columns}
    csv, npz = files[f"tables/{prefix}_tables.csv"], files[f"tables/{prefix}_tables.npz"]
    assert isinstance(csv, str) and isinstance(npz, bytes)
    try:
        in_csv = parse_sheet(csv, FORMAT_VERSION, "CSV").columns
    except InputError:
        in_csv = {}
    copies = {"CSV": (in_csv, as_sheet(tables).columns), "NPZ": (np.load(io.BytesIO(npz)), arrays)}
    if in_c is not None:
        copies["compiled C"] = in_c, arrays
    wrong = [
        f"{name} in the {form}"
        for form, (found, expected) in copies.items()
        for name, values in expected.items()
        if name not in found or not np.array_equal(found[name].astype(values.dtype), values)
    ]
    if files[f"tables/{prefix}_tables.c"] != files[f"firmware/src/{prefix}_tables.c"]:
        wrong.append(f"the two copies of {prefix}_tables.c")
    detail = "Wrong: " + ", ".join(wrong) if wrong else "Read back: " + ", ".join(copies)
    return Check(
        "table_files",
        "Table arrays that differ on reading back",
        len(wrong),
        "<=",
        0,
        "",
        detail + ".",
    )
