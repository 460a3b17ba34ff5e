"""The library as a notebook uses it: arrays, data frames, plots, and the worked examples."""

import math
import pickle
import re
import runpy
from dataclasses import asdict

import casadi as ca
import numpy as np
import pytest
from conftest import ROOT
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt.export.sheets import parse_sheet

PAPER = MOTORS["paper"]
SALIENT = variant("paper", motor={"l_d": 1.2e-3, "l_q": 2.4e-3})
SHORT = {"sigma": 0.24, "r_sc": 0.02}
RUN = {"duration": 0.1, "mode": "torque", "torque": 1, "fault": [{"t": 0.06, **SHORT}]}


def test_arrays_broadcast_and_equal_single_points(monkeypatch):
    monkeypatch.setattr("isc_opt.jobs.point._BATCH", 5)
    rpm, torque, r_sc = [-300, 600, 1700], [[0.5], [3.0]], [[[0.02]], [[0.4]]]
    points = isc_opt.operating_points(PAPER, rpm=rpm, torque=torque, sigma=0.24, r_sc=r_sc)
    assert points.shape == (2, 2, 3) and {"ok", "derated"} <= set(points.status.flat)
    frame = pickle.loads(pickle.dumps(points)).to_frame()
    assert frame["rpm"].tolist() == approx(rpm * 4) and frame.attrs["units"]["torque"] == "Nm"
    for row in frame.to_dict("records"):
        given = {key: row[key] for key in ("omega_e", "sigma", "r_sc")}
        one = asdict(isc_opt.operating_point(PAPER, torque=row["torque_request"], **given))
        active = tuple(name for name in ("current", "voltage", "loss") if row[f"{name}_active"])
        assert one.pop("active_limits") == active
        assert one == approx({key: row[key] for key in one})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"torque": [1, math.nan]}, r"torque\[1\]: must be finite"),
        ({"g_f": [[0, 1], [-1, 0]]}, r"g_f\[1, 0\] must lie between"),
        ({"torque": [1, 2, 3]}, r"do not broadcast together: rpm \(2,\), torque \(3,\)"),
        ({"torque": [[1, 2], [3]]}, "rows differ"),
        ({"torque": ["1 Nm", "1 V"]}, r"torque\[1\]: the unit"),
        ({"torque": None}, "torque: expected a number"),
        ({"rpm": []}, "give from 1"),
        ({"rpm": np.zeros(4000), "torque": np.zeros((4000, 1))}, "give from 1"),
        ({"omega_e": 1}, "give the speed once"),
        ({"constraints": [lambda at: at.i_d >= -1]}, "go by name"),
        ({"constraints": {"loss": lambda at: at.i_d >= -1}}, "other than"),
        ({"constraints": {"a": -1}}, "must be a function"),
        ({"constraints": {"a": lambda at: at.i_d}}, "one inequality"),
        ({"constraints": {"a": lambda at: at.i_d == 0}}, "one inequality"),
        ({"constraints": {"a": lambda at: -1 <= at.i_d <= 1}}, "chained"),
        ({"constraints": {"a": lambda at: at.i_x <= 1}}, "symbols i_d, i_q"),
        ({"constraints": {"a": lambda at: math.exp(at.i_d) <= 1}}, "math"),
        ({"constraints": {"a": lambda at: math.exp(at.i_d) <= at.i_q}}, "math"),
        ({"constraints": {"a": lambda at: at.omega_e <= 1}}, "does not depend"),
        ({"constraints": {"a": lambda at: at.i_d <= ca.SX.sym("k")}}, "symbols of its own: k"),
        ({"objective": lambda at: at.i_d <= 1}, "not a comparison"),
        ({"objective": lambda at: at.i_d, "solver": "closed-form"}, "need solver"),
        ({"objective": lambda at: at.i_d, "strategy": "harmonic"}, "need solver"),
    ],
)
def test_bad_arrays_and_bad_terms_are_named(keys, message):
    with pytest.raises(isc_opt.InputError, match=message):
        isc_opt.operating_points(PAPER, **{"rpm": [100, 200], "torque": 1} | keys)


def best_on_a_grid(motor, omega_e, torque, allowed, cost):
    """The healthy motor's textbook equations: the nearest torque, and the least cost at it."""

    def at(i_d, i_q):
        u_d = motor.r_s * i_d - omega_e * motor.l_q * i_q
        u_q = motor.r_s * i_q + omega_e * (motor.l_d * i_d + motor.lambda_pm)
        p_res = 1.5 * motor.r_s * (i_d**2 + i_q**2)
        point = isc_opt.Symbols(i_d, i_q, u_d, u_q, slope(i_d) * i_q, p_res, omega_e, motor.u_max)
        within = (np.hypot(i_d, i_q) <= motor.i_max) & (np.hypot(u_d, u_q) <= motor.u_max)
        return point, within & allowed(point)

    def slope(i_d):
        return 1.5 * motor.pole_pairs * (motor.lambda_pm + (motor.l_d - motor.l_q) * i_d)

    point, good = at(*motor.i_max * np.mgrid[-1:0.7:341j, -1:1:401j])
    reach = np.clip(torque, point.torque[good].min(), point.torque[good].max())
    i_d = motor.i_max * np.linspace(-1, 0.7, 17001)
    point, good = at(i_d, reach / slope(i_d))
    return reach, i_d[np.where(good, cost(point), np.inf).argmin()]


@pytest.mark.parametrize("motor", [PAPER, SALIENT], ids=["round", "salient"])
@pytest.mark.parametrize(
    ("allowed", "cost"),
    [
        (lambda at: at.i_d >= -0.5, None),
        (lambda at: 1e6 * (at.u_d**2 + at.u_q**2) <= 1e6 * (0.7 * at.u_max) ** 2, None),
        (lambda at: at.torque * at.omega_e / 21 <= 60, None),
        (lambda at: at.i_d >= -3, lambda at: 1e-9 * (at.u_d**2 + at.u_q**2)),
        (lambda at: at.p_res <= 40, lambda at: at.i_d),
    ],
    ids=["magnets", "voltage", "power", "least voltage", "linear"],
)
def test_own_terms_give_what_a_grid_search_does(motor, allowed, cost):
    request = {"omega_e": [[800], [2400]], "torque": [-0.7, 0.2, 1.0, 5]}
    own = {"constraints": {"own": allowed}, "objective": cost}
    points = isc_opt.operating_points(motor, **request, **own)
    assert points.own_active.any() and "infeasible" not in points.status
    for row in points.to_frame().itertuples():
        given = row.omega_e, row.torque_request, allowed, cost or (lambda at: at.p_res)
        reach, i_d = best_on_a_grid(motor, *given)
        assert row.torque == approx(reach, abs=0.02)
        assert (row.status == "ok") == (reach == row.torque_request)
        # At the edge of the envelope, the grid's torque leaves i_d more room than the true one.
        if row.status == "ok":
            assert row.i_d == approx(i_d, abs=2e-3)


@pytest.mark.parametrize("motor", [PAPER, SALIENT], ids=["round", "salient"])
def test_a_limit_on_the_torque_alone_still_gives_the_least_loss(motor):
    capped = {"cap": lambda at: at.torque <= 0.8}
    best = isc_opt.operating_point(motor, rpm=700, torque=2, **SHORT, constraints=capped)
    asked = isc_opt.operating_point(motor, rpm=700, torque=0.8, **SHORT)
    assert (best.status, best.active_limits, asked.active_limits) == ("derated", ("cap",), ())
    assert (best.i_d, best.i_q) == approx((asked.i_d, asked.i_q), abs=1e-6)


def test_terms_last_for_one_call_and_may_be_infeasible():
    def point(**own):
        return isc_opt.operating_point(PAPER, rpm=900, torque=1, **SHORT, **own)

    before = point()
    assert point(constraints={"far": lambda at: at.i_d <= -9}).status == "infeasible"
    assert point(constraints={"idle": lambda at: at.i_d <= 9}).i_d == approx(before.i_d)
    with pytest.raises(isc_opt.SolverError, match="must be smooth"):
        point(objective=lambda at: ca.sqrt(at.i_d**2 + at.i_q**2))
    assert point() == before


def test_a_kept_trace_is_the_files_and_can_be_diagnosed(tmp_path):
    run = isc_opt.simulate(PAPER, RUN | {"rpm": 700}, trace=tmp_path / "t.csv", keep=True)
    file = parse_sheet((tmp_path / "t.csv").read_text(), 1, "trace")
    assert run.trace.units == file.units | {"rpm": "rpm"}
    for name, values in file.columns.items():
        np.testing.assert_allclose(run.trace[name], values, rtol=1e-7)
    assert (run.final.rpm, run.to_dict()["rpm"], run.trace.rpm[-1]) == approx((700,) * 3, rel=1e-3)
    assert run.final.omega_e == approx(700 * 21 * math.pi / 30)
    assert [fault.phase for fault in isc_opt.diagnose(PAPER, run.trace).faults] == ["a"]


@pytest.mark.parametrize(
    ("keys", "keep", "message"),
    [
        ({"rpm": 700}, ["torqe"], "no signal 'torqe'.*torque"),
        ({"rpm": 700}, 3, "names of signals"),
        ({"rpm": 700, "duration": 2e5}, True, "GB"),
        ({"rpm": 700, "omega_e": 1}, False, "give the speed once"),
        ({"rpm": "1400 rad/s"}, False, "rpm: .* is not in rpm"),
        ({"rpm": [[1, 0], [0, 1]]}, False, "rpm: times must"),
        ({"rpm": 1e6}, False, "must stay within"),
    ],
)
def test_bad_runs_are_refused_before_they_start(keys, keep, message):
    with pytest.raises(isc_opt.InputError, match=message):
        isc_opt.simulate(PAPER, RUN | keys, keep=keep)


def test_simulate_takes_and_shows_rpm(cli):
    done = cli("simulate", "paper", "--rpm", 600, "--duration", 0.01)
    header, row, *_ = map(str.split, done.out.splitlines())
    assert header[3:5] == ["omega_e", "rpm"]
    assert [float(cell) for cell in row[2:4]] == approx([1319.5, 600], rel=0.01)


def test_the_tables_are_the_released_ones_and_their_plot_shows_them():
    old = ROOT / "tests" / "released" / "0.1.0"
    tables, stored = isc_opt.reference_tables(old / "motor.toml"), np.load(old / "isc_tables.npz")
    assert tables.omega_e[0] == approx(stored["omega_e"])
    assert tables.g_f[:, 0] == approx(stored["g_f"])
    assert tables.i_d_ref == approx(stored["i_d_ref"])
    drawn = isc_opt.plot_tables(old / "motor.toml").axes[0].collections[0].get_array()
    assert drawn.compressed() == approx(tables.i_d_ref[tables.feasible == 1])


def test_the_plots_show_the_short_that_they_are_given():
    axes = isc_opt.plot_trajectories(PAPER, **SHORT).axes[2]
    (line,) = [line for line in axes.lines if "ISC-aware" in line.get_label()]
    rpm, torque = line.get_xydata()[100]
    assert torque == approx(isc_opt.operating_point(PAPER, rpm=rpm, torque=9, **SHORT).torque)
    figure = isc_opt.plot_constraints(PAPER, sigma=0.5, r_sc=0.3)
    assert [axes.get_title().startswith("300 m") for axes in figure.axes] == [True] * 3
    with pytest.raises(isc_opt.InputError, match="no fault"):
        isc_opt.plot_response(PAPER, {"duration": 1, "rpm": 100})


def test_the_code_in_the_docs_runs():
    page, names = (ROOT / "docs" / "python.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert (names["points"].shape, names["best"].active_limits) == ((3, 31), ("magnets",))
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in isc_opt.__all__ if f"`{name}" not in reference] == []


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


@pytest.mark.heavy
def test_the_example_from_a_datasheet_to_firmware(example, tmp_path):
    found = example("datasheet_to_firmware")
    assert (found["faulty"].torque < found["healthy"].torque).all() and found["run"].phase == "b"
    assert list(found["run"].trace) == ["t", "i_d_h", "p_res"]
    assert found["motor"].hash in (tmp_path / "fan/firmware/src/isc_control.c").read_text()


@pytest.mark.heavy
def test_the_example_of_the_papers_figures(example, tmp_path):
    panels = np.reshape(example("paper_figures")["response"].axes, (-1, 2))
    for axes in panels[-1]:
        off, on = (line.get_ydata()[-1] for line in axes.lines)
        assert 0.6 * off < on < 0.95 * off  # the shorted coil's loss
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_the_example_of_a_constraint_of_ones_own(example):
    found = example("own_constraint")
    spared, usual = found["spared"], found["usual"]
    power = spared.torque * spared.rpm * math.pi / 30 + spared.p_res
    assert (spared.i_d.min(), power.max()) == approx((-1.5, 180))
    assert usual.i_d.min() < -1.5 and (spared.torque <= usual.torque + 1e-9).all()
    assert "infeasible" not in spared.status
    assert found["least_voltage"].p_segment < found["least_loss"].p_segment
