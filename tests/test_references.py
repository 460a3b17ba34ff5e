import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from many_drives import random_motor
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt._maths import Vec
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.references.cross_check import cross_check
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers import closed_form, nlp, program

PAPER = MOTORS["paper"]
SOLVERS = ["nlp", "closed-form"]


@pytest.mark.parametrize("solve", [nlp.solve, closed_form.solve])
def test_solvers_match_the_reference_points(solve, shared):
    with (shared / "reference" / "paper_motor_points.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    at = {key: np.array([float(row[key]) for row in rows]) for key in rows[0] if key != "status"}
    requests = Requests.of(
        PAPER, at["omega_e"], at["torque_request"], Fault(at["sigma"], at["r_sc"])
    )
    best = solve(PAPER, requests)
    assert [Status(status).name.lower() for status in best.status] == [r["status"] for r in rows]
    assert requests.g_f == approx(at["g_f"], abs=1e-8)
    assert np.r_[best.i_d_h, best.i_q_h] == approx(np.r_[at["i_d"], at["i_q"]], abs=1e-5)
    assert best.p_res == approx(at["p_res"], abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("omega_e", "torque", "r_sc", "status", "i_d", "i_q", "limits"),
    [
        (2000, 3, 0.0161, "derated", -1.507223, 6.017870, ("loss",)),
        (2000, -3, 0.0161, "derated", -1.507223, -6.583078, ("loss",)),
        (-2000, 3, 0.0161, "derated", -1.507223, 6.583078, ("loss",)),
        (3000, 3, 0.0161, "derated", -2.258369, 5.439315, ("voltage", "loss")),
        (4000, 3, 0.456, "derated", -5.339971, 4.631786, ("voltage",)),
        (3000, 1.5, None, "ok", -1.925960, 5.261773, ("voltage",)),
        (0, 0, None, "ok", 0, 0, ()),
    ],
)
def test_each_region(solver, omega_e, torque, r_sc, status, i_d, i_q, limits):
    fault = {"sigma": 0.24, "r_sc": r_sc} if r_sc else {}
    best = isc_opt.operating_point("paper", omega_e=omega_e, torque=torque, solver=solver, **fault)
    assert (best.status, best.active_limits) == (status, limits)
    assert (best.i_d, best.i_q) == approx((i_d, i_q), abs=1e-5)


@pytest.mark.parametrize("strategy", ["isc-aware", "mtpa", "mtpv"])
@pytest.mark.parametrize(
    "motor",
    [
        *MOTORS.values(),
        variant("paper", limits={"p_res_max": 20, "voltage_margin": 0.05}),
        variant("drone", limits={"p_res_max": 120}),
    ],
)
def test_solvers_agree(motor, strategy):
    found = cross_check(motor, 600, strategy)
    assert found.current_error < 1e-7
    assert (found.status_mismatches, found.limit_mismatches) == (0, 0)


def test_cross_check_reaches_every_status():
    assert min(cross_check(MOTORS["one_coil"], 600).statuses.values()) > 30


@given(
    st.integers(0, 10_000),
    st.floats(-1, 1),
    st.floats(-1.2, 1.2),
    st.floats(0, 1),
    st.floats(-1, 3),
)
def test_no_point_of_a_grid_beats_the_closed_form(seed, speed, torque, sigma, decade):
    motor = random_motor(seed)
    fault, omega_e = Fault(sigma, motor.r_s * 10**decade), speed * motor.omega_e_max
    best = closed_form.solve(motor, Requests.of(motor, omega_e, torque * motor.torque_rated, fault))

    def loss_where_allowed(i_h, slack=0.0):
        loss = steady.p_res(motor, fault, i_h, omega_e)
        usage = i_h.abs() / motor.i_max, steady.voltage(motor, i_h, omega_e).abs() / motor.u_max
        return np.where(np.max([*usage, loss / motor.p_res_max], axis=0) <= 1 + slack, loss, np.inf)

    axis = np.linspace(-1, 1, 201) * motor.i_max
    i_d, i_q = np.meshgrid(axis, axis)
    allowed = np.isfinite(loss_where_allowed(Vec(i_d, i_q)))
    if best.status[0] == Status.INFEASIBLE:
        assert not allowed.any()
        return
    assert loss_where_allowed(best.i_h, 1e-9) == approx(best.p_res)
    request = torque * motor.i_max
    assert np.all(abs(i_q[allowed] - request) >= abs(best.i_q_h[0] - request) - 1e-9 * motor.i_max)
    same_torque = Vec(axis, np.full_like(axis, best.i_q_h[0]))
    assert loss_where_allowed(same_torque).min() >= best.p_res[0] * (1 - 1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_infeasible_point_has_the_least_loss_that_the_voltage_allows(solver):
    motor = MOTORS["one_coil"]
    best = isc_opt.operating_point(motor, omega_e=400, torque=1, g_f=0.1, solver=solver)
    i_c = -400j * motor.lambda_pm / (motor.r_s + 400j * motor.l_eq)
    assert best.status == "infeasible"
    assert complex(best.i_d, best.i_q) == approx(i_c * 0.1 / 1.1)
    assert best.p_res > motor.p_res_max


@pytest.mark.parametrize("solver", SOLVERS)
def test_zero_torque_can_be_out_of_reach(solver):
    best = isc_opt.operating_point(
        MOTORS["one_coil"], omega_e=400, torque=0, g_f=0.0275, solver=solver
    )
    assert best.status == "derated"
    assert best.torque < -0.1


@pytest.mark.parametrize("solver", SOLVERS)
def test_baselines_trade_loss_for_voltage(solver):
    point = {"omega_e": 1400, "sigma": 0.24, "r_sc": 0.0161, "solver": solver}
    mtpa, aware, mtpv = (
        isc_opt.operating_point(PAPER, torque=1, strategy=strategy, **point)
        for strategy in ("mtpa", "isc-aware", "mtpv")
    )
    assert mtpa.i_d == approx(0, abs=1e-9)
    assert mtpv.i_d == approx((-1400j * 9.05e-3 / (0.63 + 1400j * 1.68e-3)).real)
    assert aware.p_res < min(mtpa.p_res, mtpv.p_res)
    assert mtpv.u < aware.u < mtpa.u
    assert (
        isc_opt.operating_point(PAPER, torque=9, strategy="mtpa", **point).p_res > PAPER.p_res_max
    )


def test_a_failed_solve_is_never_an_answer(monkeypatch):
    monkeypatch.setitem(program._OPTIONS["sqpmethod"], "max_iter", 1)
    point = {"omega_e": 3000, "torque": 3, "sigma": 0.24, "r_sc": 0.0161}
    rescued = isc_opt.operating_point(variant("paper", motor={"name": "rescued"}), **point)
    assert rescued.i_q == approx(5.439315, abs=1e-5)
    monkeypatch.setitem(program._OPTIONS["ipopt"]["ipopt"], "max_iter", 1)
    with pytest.raises(isc_opt.SolverError, match="no certified optimum"):
        isc_opt.operating_point(variant("paper", motor={"name": "lost"}), **point)
