"""Checks of the references: the NLP against the fast solver, and the tables between nodes."""

import io
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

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
from isc_opt.references.unbalanced.cross_check import ripple_check
from isc_opt.references.unbalanced.merge import uses_ripple
from isc_opt.verification.check import Check
from isc_opt.verification.scope import Adjustment, Scope

CROSS_CHECK_POINTS = 12_000
TABLE_POINTS = 200_000
_SEARCH_COST = 8  # times fewer points where the limits are not discs
_MAP_COST = 3  # times fewer again on a flux map
_PERIODIC_POINTS, _RIPPLE_POINTS = 80, 24
_LINKS = "0.6 to 1.3 times the DC link"
_MAP_CURRENT = 5  # % of I_max
_MAP_EXCESS = {"table_loss": 2, "table_voltage": 3}  # %
COARSE_TABLES = "The tables of a flux map interpolate less exactly."


def _fewer(count: int, motor: Motor, searched: bool) -> int:
    return count // (_SEARCH_COST if searched else 1) // (_MAP_COST if motor.flux_map else 1)


def solver_checks(motor: Motor, strategy: Strategy) -> list[Check]:
    solver = fast_solver(motor)
    title = f"NLP against the {solver.name}"
    try:
        found = cross_check(motor, _fewer(CROSS_CHECK_POINTS, motor, solver is SEARCH))
        shaped = shaping_check(motor, _PERIODIC_POINTS) if strategy == "harmonic" else None
        unbalanced = ripple_check(motor, _RIPPLE_POINTS) if uses_ripple(motor, strategy) else None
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
    if unbalanced:
        title = "NLP against the fast solver, with the negative sequence: torque or ripple"
        detail = f"{unbalanced.points} points, {unbalanced.unbalanced} of them unbalanced."
        percent = 100 * unbalanced.torque_error
        checks.append(Check("nlp_ripple", title, percent, "<=", 1, "% of rated", detail))
    return checks


def _between_nodes(motor: Motor, tables: Tables) -> Requests:
    """Half the points are even over the range, and half even over the cells."""
    random = np.random.default_rng(0)
    count = _fewer(TABLE_POINTS, motor, tables.by_torque) // 2 * 2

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


class _Lookup(NamedTuple):
    """The firmware's references beside the exact ones, at the points that are feasible."""

    current: Array  # % of I_max between the two
    torque: Array  # % of the rated torque between the two
    loss: Array  # % of the loss limit, over the optimum's
    at_design_link: NDArray[np.bool_]
    usage: dict[str, float]  # the highest of each constraint

    @classmethod
    def of(cls, motor: Motor, tables: Tables, generator: Law) -> Self:
        # On its own it knows no angle, and takes the harmonic strategy's equivalent G_f.
        strategy, motor = unshaped(tables.strategy), with_margins(motor)
        requests = _between_nodes(motor, tables)
        exact, got = solve_fast(motor, requests, strategy), look_up(generator, requests)
        i_h, feasible = Vec(got.i_d_ref, got.i_q_ref), exact.status != Status.INFEASIBLE
        # A point that the firmware calls feasible must keep the limits, whatever the truth is.
        claimed = feasible | ~has_flag(got.flags, Flag.INFEASIBLE)
        usage = usage_of(motor, requests, i_h)
        return cls(
            100 * (i_h - exact.i_h).abs()[feasible] / motor.i_max,
            100 * np.abs(motor.magnetics.torque(i_h) - exact.torque)[feasible] / motor.torque_rated,
            100 * (usage["loss"] - exact.usage["loss"])[feasible],
            np.isclose(requests.u_max, motor.u_max)[feasible],
            {c.name: usage[c.name][claimed].max() for c in constraints_of(motor, strategy)},
        )


def _current_check(errors: Array, tolerance: float, where: str) -> Check:
    title = f"Table lookup: feasible points within {tolerance:g} % of I_max"
    detail = (
        f"{len(errors):,} feasible points between the nodes, at {where}. Worst error "
        f"{errors.max():.3g} % of I_max; 99 % are within {np.percentile(errors, 99):.2g} %."
    )
    share = 100 * float(np.mean(errors <= tolerance))
    return Check("table_error", title, share, ">=", 99, "%", detail)


def _excess_check(key: str, limit: str, ratio: float) -> Check:
    return Check(key, f"Table lookup: {limit}", 100 * np.maximum(ratio - 1, 0.0), "<=", 0.5, "%")


def _map_checks(found: _Lookup, usual: Check, scope: Scope) -> Iterator[Check]:
    """A map's tables hold at the design DC link, and are coarse where the optimum is flat."""
    near, where = found.at_design_link, "the design DC link"
    if usual.passed:
        yield usual
    else:
        yield (check := _current_check(found.current[near], _MAP_CURRENT, where))
        subject = "Share of the table lookups that count as right"
        reason = (
            f"For a flux map that is within {_MAP_CURRENT} % of I_max and not 1 %, and only at "
            f"{where}. At {_LINKS}, the torque is off by up to {found.torque.max():.2g} % of the "
            f"rated one, and the loss by {found.loss.max():.2g} % of its limit."
        )
        scope.adjustments.append(
            Adjustment("relaxed", check.key, subject, reason, usual.value, check.value, "%")
        )
    title = f"Table lookup at {where}: {{}} the optimum"
    torque, loss = found.torque[near].max(), found.loss[near].max()
    yield Check("table_torque", title.format("torque against"), torque, "<=", 2, "% of rated")
    yield Check("table_optimum", title.format("loss over"), loss, "<=", 5, "% of the limit")


def lookup_checks(
    motor: Motor, tables: Tables, generator: Law, scope: Scope | None = None
) -> list[Check]:
    """The reference generator against the exact optimum, between the nodes."""
    found, scope = _Lookup.of(motor, tables, generator), scope or Scope()
    usage, checks = dict(found.usage), [_current_check(found.current, 1, _LINKS)]
    if "loss" in usage:  # the baselines have no loss limit
        checks.append(_excess_check("table_loss", "p_res over its limit", usage.pop("loss")))
    if motor.flux_map:
        voltage = np.sqrt(usage.pop("voltage"))
        checks.append(_excess_check("table_voltage", "voltage over its limit", voltage))
        widened = (scope.widen(c, _MAP_EXCESS[c.key], COARSE_TABLES) for c in checks[1:])
        checks = [*_map_checks(found, checks[0], scope), *widened]
    return [
        *checks,
        _excess_check(
            "table_limits", "any other limit passed", np.max(list(usage.values())) ** 0.5
        ),
        Check("table_size", "Table size", tables.size, "<=", MAX_BYTES, "bytes"),
    ]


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
