"""The first round, in which the slow side's records still have their starting values."""

import casadi as ca
import numpy as np
import pytest
from motors import MOTORS, variant

from isc_opt import load_motor
from isc_opt.blocks.records import column, flatten, initial, symbolic
from isc_opt.blocks.schedule import ROUND, SLOTS, SlowStep
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.entries import control_entry
from isc_opt.control.interface import Input
from isc_opt.control.tuning import Tuning
from isc_opt.references.tables import build_tables

HOT = variant("paper", thermal={"t_max": 180, "r_th": 2.0, "tau_th": 300})


def runner(item, task, build):
    """It runs the block on {record: numbers}."""
    fixed = {Build: build, Task: task, Tuning: initial(Tuning)}
    given = {kind: symbolic(kind) for kind in item.reads.values() if kind not in fixed}
    f = ca.Function("block", [column(*given.values())], [column(item.run(given | fixed))])

    def run(records):
        values = [x for kind in given for x in records[task.seen(kind)]]
        records[item.owns] = f(values).full().ravel()
        assert np.isfinite(records[item.owns]).all(), item.function.__name__

    return run


@pytest.mark.parametrize(
    "motor", [MOTORS["paper"], HOT, *map(load_motor, ("salient", "saturating"))]
)
def test_it_stays_finite_wherever_the_slices_are_cut(motor):
    """A background block may run after any part of the slow list, or before all of it."""
    build = Build(motor, tables=build_tables(motor))
    entry = control_entry(build)
    fast, slow, background = (
        [
            runner(item, t, build)
            for t in entry.tasks
            if t.period in periods and t.slot in slots
            for item in t.blocks
        ]
        for periods, slots in (((1, 2), [0]), ([ROUND], range(ROUND)), ([SLOTS], range(SLOTS)))
    )
    for omega_e in (0.0, motor.omega_scale):
        given = initial(Input)
        given.u_dc, given.omega_e = motor.u_dc, omega_e
        first = {kind: flatten(initial(kind)) for kind in (SlowStep, *entry.holds)}
        first |= {Input: flatten(given), Calibration: flatten(calibrate(motor))}
        for run in fast:
            run(first)
        first |= {copy: first[kind] for kind, copy in entry.fast[-1].copies.items()}
        for edge in range(len(slow) + 1):
            records = dict(first)
            for run in (*slow[:edge], *background, *slow[edge:]):
                run(records)
