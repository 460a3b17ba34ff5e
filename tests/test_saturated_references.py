"""References on a flux map: the two solvers, a brute-force search, the tables and the region."""

from dataclasses import replace

import numpy as np
import pytest
from flux_maps import BruteForce, made_up_grid, published, symmetric
from scipy.interpolate import RegularGridInterpolator

from isc_opt import load_motor, operating_point
from isc_opt._maths import Vec
from isc_opt.machine.fault import Fault
from isc_opt.references.constraints import usage_of
from isc_opt.references.cross_check import cross_check
from isc_opt.references.problem import Requests, Status
from isc_opt.references.region import region
from isc_opt.references.solvers import search
from isc_opt.references.tables import LIGHT_LOAD_COLUMNS, MAX_BYTES, build_tables


@pytest.fixture(params=["saturating", "baldor", "brusa"])
def case(request):
    if request.param == "saturating":
        return load_motor("saturating"), made_up_grid()
    return published(request.getfixturevalue("shared"), request.param)


def agree(motor, strategy="isc-aware"):
    found = cross_check(motor, 120, strategy)
    assert found.current_error < 1e-5 and found.status_mismatches + found.limit_mismatches == 0
    return found


def test_the_solvers_agree(case):
    assert agree(case[0]).statuses["derated"] > 10


@pytest.mark.parametrize("strategy", ["mtpa", "mtpv"])
def test_they_agree_on_the_baselines(strategy):
    assert agree(load_motor("saturating"), strategy).statuses["ok"] > 10


def test_they_agree_with_hardware_limits_and_iron_loss():
    plain = load_motor("saturating")
    motor = replace(plain, i_peak_max=190.0, p_segment_max=300.0, r_fe=40.0)
    assert agree(motor).statuses["infeasible"] > 0
    point = {"omega_e": 1200, "torque": 50}
    with_iron, without = (operating_point(m, **point) for m in (motor, plain))
    assert with_iron.i_d < without.i_d - 5 and with_iron.p_iron > 0
    assert operating_point(motor, omega_e=300, torque=500).i_peak == pytest.approx(190, rel=1e-3)


def test_a_brute_force_search_confirms_torque_and_current(case):
    motor, brute = case[0], BruteForce(case[0], symmetric(case[1]))
    speeds = np.array([0.1, 0.5, 0.9])[:, None, None] * motor.omega_e_max
    torques = np.array([-1.2, -0.5, 0.15, 0.5, 1.2])[:, None] * motor.torque_rated
    asked = Requests.of(motor, speeds, torques, [0.0, 0.3])
    best = search.solve(motor, asked)
    points = zip(asked.omega_e, asked.torque, asked.g_f, strict=True)
    current, torque = np.array([brute.best(*point) for point in points]).T
    for made in (torque.real, brute.torque_at(best.i_d_h, best.i_q_h)):
        assert np.abs(made - best.torque).max() < 0.01 * motor.torque_rated
    assert np.abs(np.abs(current) - best.i_h.abs()).max() < 0.01 * motor.i_max


@pytest.mark.heavy
def test_the_tables_give_the_references_with_no_search(case):
    motor, random, count = case[0], np.random.default_rng(0), 1500
    tables = build_tables(motor)
    axis = tables.g_f.astype(float) / (1 + tables.g_f)
    share, omega_e = axis[-1] * random.random(count) ** 2, random.random(count) * motor.omega_e_max
    torque = random.uniform(-1.1, 1.1, count) * motor.torque_rated
    asked = Requests.of(motor, omega_e, torque, share / (1 - share))
    cell = {
        name: RegularGridInterpolator((axis, tables.omega_e), values.astype(float))(
            (share, omega_e)
        )
        for name, values in tables.columns.items()
    }
    nodes = {"i_d_at_min": -1, "i_d_at_half_min": -0.5, "i_d_ref": 0, "i_d_at_half_max": 0.5}
    nodes = dict(
        sorted((nodes | {"i_d_at_max": 1} | LIGHT_LOAD_COLUMNS).items(), key=lambda n: n[1])
    )
    made = np.clip(torque, cell["torque_min"], cell["torque_max"])
    places = made / np.where(made > 0, cell["torque_max"], -cell["torque_min"])
    rows = np.array([cell[name] for name in nodes]).T
    i_d = np.array(
        [np.interp(x, list(nodes.values()), y) for x, y in zip(places, rows, strict=True)]
    )
    usage = usage_of(motor, asked, Vec(i_d, motor.magnetics.i_q_for(made, i_d)))
    exact = search.solve(motor, asked)
    excess = usage["loss"] / exact.usage["loss"] - 1
    assert tables.size <= MAX_BYTES and np.all(exact.status != Status.INFEASIBLE)
    assert np.abs(made - exact.torque).max() < 0.03 * motor.torque_rated
    assert excess.max() < 0.05
    assert usage["voltage"].max() < 1.01**2


def test_the_regions_curves_lie_on_their_limits():
    motor, fault = load_motor("saturating"), Fault(0.3, 0.05)
    curves, asked = region(motor, fault, 3000.0), Requests.of(motor, 3000.0, 0.0, fault)

    def usage(rows):
        rows = rows[np.isfinite(rows).all(axis=1)]
        assert len(rows) > 300
        return usage_of(motor, asked, Vec(*rows.T))

    for name, rows in curves.limits.items():
        np.testing.assert_allclose(usage(rows)[name], 1, atol=1e-5)
    np.testing.assert_allclose(np.max(list(usage(curves.feasible).values()), axis=0), 1, atol=1e-5)
