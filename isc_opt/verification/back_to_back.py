"""The back-to-back test: the compiled C against the CasADi functions that it was emitted from.

Both take one step from the same state, and every field is compared. Two free-running loops would
drift apart on rounding alone, and hide a small error.
"""

from collections.abc import Iterator

import numpy as np

from isc_opt._maths import Array
from isc_opt._native import evaluate_many
from isc_opt.blocks.dataflow import fields_of
from isc_opt.blocks.handover import original
from isc_opt.blocks.records import leaves
from isc_opt.control.interface import Input
from isc_opt.export.entry_points import EntryPoint
from isc_opt.export.host import HostBuild
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.runner import SIGNALS, run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Heating, Scenario, load_scenario
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check
from isc_opt.verification.fault_kinds import fault_scenarios
from isc_opt.verification.rounding import Analysis, analysis_of

STATES = 2000  # of each entry point as they arose, and twice as many that are made from them
_REFERENCE_POINTS = 600
_ODD = (np.nan, np.inf, -np.inf, 1e35, 0.0, -1.0, 2.0)
_SHARP = 1e-3  # of a value: a bound under this would show any error that matters
_SETTLED = 0.5  # %: a search in float32 finds a flat optimum only to the root of its rounding

Columns = dict[str, Array]


def _scenarios(cases: Cases) -> list[Scenario]:
    """On a non-ideal drive, where every estimate has work to do."""
    (low, high), hold, motor = cases.speeds, cases.hold, cases.motor
    rated, drive = motor.torque_rated, {"imperfections": NON_IDEAL_DRIVE}
    severe = (min(cases.r_sc[-1], motor.r_s), 0.0)  # plain to see on any non-ideal drive
    rippled = NON_IDEAL_DRIVE.model_copy(update={"angle_ripple": 0.02, "angle_ripple_order": 2})
    bolted = {"duration": 3 * hold, "fault": [{"t": hold, "sigma": 1.0, "r_sc": 0.0}]}
    scenarios = [
        cases.scenario(
            "b",
            severe,
            2 * hold,
            mode="torque",
            omega_e=[[0, low], [3 * hold, low], [5 * hold, high]],
            torque=[[0, 0.3 * rated], [hold, 0.3 * rated], [hold, -0.6 * rated], [6 * hold, rated]],
            **drive,
        ),
        cases.scenario(
            "c", severe[:1], 2 * hold, omega_e=-low, load=0.3 * rated, imperfections=rippled
        ),
        load_scenario({"mode": "torque", "omega_e": low, "torque": rated, **bolted, **drive}),
        *(scenario for _, scenario in fault_scenarios(cases)),
    ]
    if not motor.thermal:
        return scenarios
    hot = Heating(t_winding=motor.thermal.t_max, winding_sensor=True, coolant_sensor=True)
    return scenarios + [scenario.model_copy(update={"thermal": hot}) for scenario in scenarios[:3]]


def _record(motor: Motor, scenario: Scenario, host: HostBuild) -> Columns:
    values = np.concatenate([c.values for c in run(motor, scenario, host.controller(), True)])
    columns = dict(zip(SIGNALS, values.T, strict=True))
    # The estimator is given the voltage of the period that has just ended.
    return columns | {name: np.roll(columns[name], 1) for name in ("u_alpha", "u_beta")}


def _single(values: Array) -> Array:
    return values.astype(np.float32).astype(float)


def _spoiled(point: EntryPoint, inputs: Array, random: np.random.Generator, longest: int) -> Array:
    """With bursts of bad, huge and tiny values, in about a third of the steps."""
    inputs, count = inputs.copy(), len(inputs)
    reals = [leaf.c_type == "float" for leaf in leaves(point.entry.takes)]
    for first in random.integers(count, size=count // (longest + 2)):
        column = random.integers(len(reals))
        burst = inputs[first : first + random.integers(1, longest + 1), column]
        if not reals[column]:
            burst[:] = random.integers(-1, 3)
        elif random.random() < 0.4:
            burst[:] = random.choice(_ODD)
        else:
            burst *= 10 ** random.normal()
    return inputs


def _varied(values: Array, random: np.random.Generator) -> Array:
    """The rows twice, with some fields from other rows, and some scaled. Whole numbers stay whole.

    The two must agree from any state, and these take branches that a sound drive seldom does.
    """
    count, columns = 2 * len(values), []
    shares = random.choice([0.05, 0.2, 0.6], count)
    for column in values.T:
        # Each value that the field takes is as likely as any other, so that rare ones come up.
        taken, draws, column = np.unique(column), random.random(count), np.tile(column, 2)
        rows = np.flatnonzero(draws < shares)
        column[rows] = taken[random.integers(len(taken), size=len(rows))]
        if np.any(taken != np.round(taken)):
            rows = np.flatnonzero(np.abs(draws - shares) < 0.25 * shares)
            column[rows] *= np.exp(random.normal(size=len(rows)))
        columns.append(column)
    return np.transpose(columns)


def _samples(host: HostBuild, point: EntryPoint, runs: list[Columns]) -> tuple[Array, Array]:
    """States of the C, each with an input."""
    random, states, inputs = np.random.default_rng(0), [], []
    given = [np.column_stack([columns[name] for name in point.inputs]) for columns in runs]
    given += [_spoiled(point, rows, random, 80) for rows in given[:2]]
    for rows in given:
        stride = 2 * (len(rows) * len(given) // (2 * STATES)) + 1  # odd, to meet every slot
        states.append(host.visit(point, rows, stride))
        inputs.append(rows[::stride])
    state, rows = np.concatenate(states), np.concatenate(inputs)
    with np.errstate(all="ignore"):
        states = [state, _varied(state, random)]
        inputs = [rows, rows, _spoiled(point, rows, random, 1)]
        return _single(np.concatenate(states)), _single(np.concatenate(inputs))


def _operating_points(motor: Motor, point: EntryPoint) -> tuple[Array, Array]:
    random, count = np.random.default_rng(0), _REFERENCE_POINTS
    columns = {
        "g_f": 10 ** random.uniform(-3, 1, count),
        "omega_e": random.uniform(-1.2, 1.2, count) * motor.omega_e_max,
        "u_max": random.uniform(0.3, 1.3, count) * motor.u_max,
        "torque_ref": random.uniform(-1.2, 1.2, count) * motor.torque_rated,
        "tau_f": random.choice([0, 1, 10], count) * motor.t_s,
    }
    rows = np.column_stack([columns.get(name, np.zeros(count)) for name in point.inputs])
    return np.zeros((count, 0)), _single(_spoiled(point, rows, random, 1))


def _both(host: HostBuild, point: EntryPoint, states: Array, inputs: Array) -> tuple[Array, Array]:
    """What the C gives, and what CasADi does."""
    tiled = np.tile(_single(point.law.calibration), (len(inputs), 1))
    expected = np.hstack(evaluate_many(point.law.step, states, inputs, tiled))
    return host.step_each(point, states, inputs), expected


def _compare(
    host: HostBuild, analysis: Analysis, point: EntryPoint, states: Array, inputs: Array
) -> tuple[float, str]:
    """The largest error over its bound, %, and words on it."""
    got, expected = _both(host, point, states, inputs)
    fields = fields_of(*point.entry.keeps, point.entry.gives)
    bound = analysis.bounds(point, states, inputs, _single(point.law.calibration))
    with np.errstate(all="ignore"):
        shares = np.abs(got - expected) / (bound + 1e-300)  # a NaN of the C's fails
        shares[~np.isfinite(bound)] = 0.0
        shares[:, np.flatnonzero(~host.held(point))] = 0.0
        # The snapshot holds the inputs as they came, bad ones too.
        raw = [original(kind) is Input for kind, _ in fields]
        shares[raw & ((got == expected) | np.isnan(got) & np.isnan(expected))] = 0.0
        sharp = np.mean(bound <= _SHARP * np.abs(expected))
    kind, path = fields[int(shares.max(axis=0).argmax())]
    return 100 * float(shares.max()), (
        f"{len(inputs):,} steps and {got.shape[1]} fields; {sharp:.0%} of the bounds are under "
        f"{_SHARP:.1%} of their value. Worst: {kind.__name__}.{path}."
    )


def _compare_settled(host: HostBuild, point: EntryPoint, states: Array, inputs: Array) -> Check:
    """For an isc_reference that iterates. It forgets its rounding, where a bound piles it up."""
    got, expected = _both(host, point, states, inputs)
    size = np.abs(expected) + np.median(np.abs(expected), axis=0) + 1e-300
    errors = 100 * (np.abs(got - expected) / size).max(axis=1)
    title = f"isc_{point.function} against CasADi: error that 99 % of the points stay under"
    detail = f"{len(inputs):,} points. The rest may lie where rounding turns a comparison."
    return Check("c_reference", title, np.percentile(errors, 99), "<=", _SETTLED, "%", detail)


def back_to_back_checks(cases: Cases, host: HostBuild) -> Iterator[Check]:
    step, estimator, reference = host.points.all
    analysis, tables = analysis_of(host.points.code), host.points.build.tables
    runs = [_record(cases.motor, scenario, host) for scenario in _scenarios(cases)]
    keys = {step: "c_against_casadi", estimator: "c_estimator", reference: "c_reference"}
    for point, key in keys.items():
        given = (
            _samples(host, point, runs) if point.state else _operating_points(cases.motor, point)
        )
        if point is reference and tables and tables.by_torque:
            yield _compare_settled(host, point, *given)
            continue
        share, detail = _compare(host, analysis, point, *given)
        title = f"isc_{point.function} against CasADi: largest error over what rounding can do"
        yield Check(key, title, share, "<=", 100, "%", detail)
