"""One list of constraints, and the solvers that it is given to."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT
from isc_opt.app.views.region import compute
from loops import metrics, open_loop, short
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt._maths import Vec, absolute
from isc_opt.export.host import HostBuild
from isc_opt.jobs.export import make_bundle
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.references import constraints
from isc_opt.references.constraints import Constraint, usage_of
from isc_opt.references.cross_check import cross_check
from isc_opt.references.problem import Requests, Status
from isc_opt.references.region import region
from isc_opt.references.solvers import closed_form, nlp, search
from isc_opt.references.solvers.choice import fast_solver, strategies_of
from isc_opt.report.figures import constraint_curves
from isc_opt.verification import references as checks
from isc_opt.verification.cases import derive_cases

PAPER, SALIENT, WORST = MOTORS["paper"], isc_opt.load_motor("salient"), Fault(0.24, 0.0161)
POINT = {"omega_e": 2000, "torque": 1.0, "sigma": 0.24, "r_sc": 0.0161, "u_dc": 60}

DEMAGNETISATION = Constraint("demagnetisation", lambda at: -at.i_h.re / 1.0)  # i_d_h >= -1 A


@pytest.fixture
def add(monkeypatch):
    def append(constraint):
        monkeypatch.setattr(constraints, "CONSTRAINTS", [*constraints.CONSTRAINTS, constraint])

    return append


def test_the_manual_shows_this_constraint():
    manual = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    (snippet,) = (line for line in manual.splitlines() if line.startswith("DEMAGNETISATION"))
    assert snippet in (ROOT / "tests" / "test_constraints.py").read_text().splitlines()


@pytest.mark.parametrize("solver", [nlp, search])
def test_a_new_constraint_binds_in_each_solver(solver, add):
    requests = Requests.of(PAPER, 2000, [1.0, 3.0], WORST)
    assert solver.solve(PAPER, requests).i_d_h == approx(-1.507223)
    add(DEMAGNETISATION)
    best = solver.solve(PAPER, requests)
    assert best.i_d_h == approx(-1.0, abs=1e-7)
    assert best.status.tolist() == [Status.OK, Status.DERATED]
    assert steady.p_res(PAPER, WORST, best.i_h, 2000)[1] == approx(PAPER.p_res_max)
    assert best.active["demagnetisation"].all()


def test_a_new_constraint_shows_in_the_point_and_the_plots(add):
    add(DEMAGNETISATION)
    best, chart = compute(PAPER, POINT)
    assert best.active_limits == ("demagnetisation",)
    traces = {trace.name: trace for trace in chart.data}
    assert "closed form" not in traces
    assert traces["demagnetisation limit"].x == approx(-1.0)
    assert np.ptp(traces["demagnetisation limit"].y) > 2.5 * PAPER.i_max
    assert min(traces["feasible"].x) == approx(-1.0)
    lines = {
        line.get_label(): line for line in constraint_curves(derive_cases(PAPER)).axes[-2].lines
    }
    assert lines["demagnetisation limit"].get_xdata() == approx(-1.0)
    assert min(lines["ISC-aware MTPA"].get_xdata()) == approx(-1.0)


def test_a_new_constraint_binds_in_the_c(add, compiler, monkeypatch):
    add(DEMAGNETISATION)
    build, tables, files = make_bundle(PAPER, "isc-aware", "table")
    host = HostBuild(compiler, files, build, tables)
    keys = {"mode": "torque", "omega_e": 2000, "torque": 1.0, "fault": [short(0.1)]}
    final = metrics(PAPER, host.controller(), duration=0.3, **keys).final
    assert (final.i_d_h, final.torque) == approx((-1.0, 1.0), abs=0.02)
    monkeypatch.setattr(checks, "TABLE_POINTS", 10_000)
    assert [c for c in checks.lookup_checks(PAPER, tables, host.reference()) if not c.passed] == []


def test_the_checks_notice_firmware_that_lacks_a_constraint(add, compiler, monkeypatch):
    build, tables, files = make_bundle(PAPER, "isc-aware", "table")
    generator = HostBuild(compiler, files, build, tables).reference()
    add(DEMAGNETISATION)
    monkeypatch.setattr(checks, "TABLE_POINTS", 1000)
    failed = [c.key for c in checks.lookup_checks(PAPER, tables, generator) if not c.passed]
    assert "table_limits" in failed


@pytest.mark.parametrize("strategy", ["isc-aware", "mtpa", "mtpv"])
def test_a_new_constraint_never_gets_the_closed_form(strategy, add):
    assert fast_solver(PAPER, strategy).name == "closed form"
    add(DEMAGNETISATION)
    assert fast_solver(PAPER, strategy).name == "search"
    assert isc_opt.operating_point(PAPER, strategy=strategy, **POINT).i_d >= -1 - 1e-9
    assert "harmonic" not in strategies_of(PAPER)
    for attempt in (
        lambda: closed_form.solve(PAPER, Requests.of(PAPER, 2000, 1.0, WORST), strategy),
        lambda: isc_opt.operating_point(PAPER, solver="closed-form", strategy=strategy, **POINT),
        lambda: make_bundle(PAPER, strategy, "closed-form"),
        lambda: nlp.solve(PAPER, Requests.of(PAPER, 2000, 1.0, WORST), "harmonic"),
    ):
        with pytest.raises(isc_opt.InputError, match=r"does not apply to .* demagnetisation"):
            attempt()


@pytest.mark.parametrize("motor", [PAPER, SALIENT])
@pytest.mark.parametrize(
    "usage",
    [
        lambda at: -at.i_h.re / 3,
        lambda at: [(at.i_h.im - 0.3 * at.i_h.re) / 5, (0.2 * at.i_h.re - at.i_h.im) / 4],
        lambda at: (
            at.machine.magnetics.flux(at.i_h).abs2() / at.machine.magnetics.flux(Vec(0, 3)).abs2()
        ),
    ],
    ids=["i_d", "two_lines", "flux"],
)
def test_nlp_and_search_agree_under_a_new_constraint(motor, usage, add):
    add(Constraint("extra", usage))
    found = cross_check(motor, 200)
    assert found.current_error < 1e-6
    assert (found.status_mismatches, found.limit_mismatches) == (0, 0)


@pytest.mark.parametrize(
    "usage",
    [
        lambda at: at.i_h.re**4,
        lambda at: absolute(at.i_h.re - 1) / 2,
        lambda at: -at.i_h.re - 0.01 * (at.i_h.re + 1) ** 2,
    ],
    ids=["quartic", "kink", "concave"],
)
def test_only_the_nlp_takes_what_is_no_convex_quadratic(usage, add):
    add(Constraint("odd", usage))
    assert isc_opt.operating_point(PAPER, **POINT).i_d == approx(-1.0)
    for attempt in (lambda: make_bundle(PAPER, "isc-aware", "table"), lambda: region(PAPER, 0, 1)):
        with pytest.raises(isc_opt.InputError, match="search does not apply to the odd constraint"):
            attempt()


@pytest.mark.parametrize(("name", "sigma", "phase"), [("paper", 0.24, "a"), ("traction", 0.1, "c")])
def test_the_shared_model_matches_the_circuit(name, sigma, phase):
    """The NLP and the search share these formulas, so only the circuit can check them."""
    motor = variant(name, limits={"i_peak_max": MOTORS[name].i_max, "p_segment_max": 100})
    omega_e, fault = 0.08 / motor.t_s, Fault(sigma, 0.03 * motor.r_s)
    i_h = Vec(-0.3, 0.6) * motor.i_max
    u = steady.voltage(motor, i_h, omega_e)
    applied = u * Vec.unit((motor.delay + 0.5) * omega_e * motor.t_s)
    keys = {"mode": "torque", "torque": 0, "omega_e": omega_e}
    keys |= {"duration": 20 * motor.l_eq / motor.r_s + 80 / omega_e}
    law, steps = open_loop(applied.re, applied.im), [short(0, sigma, fault.r_sc, phase)]
    final = metrics(motor, law, native=False, fault=steps, **keys).final
    assert final.torque == approx(motor.magnetics.torque(i_h), rel=0.01)
    measured = {
        "loss": final.p_res / motor.p_res_max,
        "peak": (final.i_peak_settled / motor.i_peak_max) ** 2,
        "segment": final.p_segment / 100,
    }
    usage = usage_of(motor, Requests.of(motor, omega_e, 0.0, fault), i_h)
    assert {key: usage[key].item() for key in measured} == approx(measured, rel=0.01)


def test_the_nlp_takes_the_loss_from_the_fault_current_and_not_from_g_f():
    requests = Requests.of(PAPER, 2000, 3.0, WORST)
    wrong = replace(requests, g_f=2 * requests.g_f)
    assert nlp.solve(PAPER, wrong).i_q_h == approx(6.017870)
    assert closed_form.solve(PAPER, wrong).i_q_h < 5


def test_the_nlp_loads_no_fast_solver():
    code = "import sys, isc_opt.references.solvers.nlp; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    solvers = {name.rpartition(".")[2] for name in loaded if ".references.solvers." in name}
    assert solvers == {"nlp", "formulation", "program"}
