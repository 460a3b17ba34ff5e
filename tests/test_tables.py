import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from many_drives import random_motor
from motors import MOTORS, variant
from pytest import approx

from isc_opt import InputError
from isc_opt.control.build import Build
from isc_opt.control.entries import reference_entry
from isc_opt.control.interface import Flag, has_flag
from isc_opt.control.law import law_of
from isc_opt.export.sheets import Sheet, format_sheet, parse_sheet
from isc_opt.export.table_files import table_files
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers import closed_form, nlp
from isc_opt.references.tables import build_tables
from isc_opt.verification import references as checks


def generator(motor, strategy="isc-aware"):
    build = Build(motor, strategy, build_tables(motor, strategy))
    return build.tables, law_of(reference_entry(build), build)


@pytest.mark.parametrize(
    ("motor", "strategy"),
    [
        *((random_motor(seed), "isc-aware") for seed in (7, 13, 16, 25)),
        *((MOTORS[name], strategy) for name in ("paper", "drone") for strategy in ("mtpa", "mtpv")),
        (variant("small", limits={"p_res_max": 30}), "isc-aware"),
    ],
)
def test_lookup_is_accurate_between_the_nodes(motor, strategy, monkeypatch):
    monkeypatch.setattr(checks, "TABLE_POINTS", 10_000)
    assert [
        c for c in checks.lookup_checks(motor, *generator(motor, strategy)) if not c.passed
    ] == []


def test_off_table_inputs_are_flagged_and_stay_optimal():
    motor = MOTORS["paper"]
    tables, law = generator(motor)
    g_f = np.array([0.2, 5.0, 0.2, 500.0])
    requests = Requests.of(motor, [1000, 1000, -7000, 9000], 3.0, g_f)
    got, exact = checks.look_up(law, requests), nlp.solve(motor, requests)
    assert tables.g_f[-1] < 5
    assert has_flag(got.flags, Flag.OFF_TABLE).tolist() == [False, True, True, True]
    assert np.r_[got.i_d_ref, got.i_q_ref] == approx(np.r_[exact.i_d_h, exact.i_q_h], abs=0.01)


def test_files_carry_axes_units_version_and_hash_and_agree_with_the_nlp():
    motor = MOTORS["one_coil"]
    files = table_files(build_tables(motor))
    npz = np.load(io.BytesIO(files["isc_tables.npz"]))
    assert (npz["format_version"], npz["motor_hash"]) == (1, motor.hash)
    assert dict(npz["units"])["torque_max"] == "Nm"
    assert motor.hash in files["isc_tables.h"] and motor.hash in files["isc_tables.csv"]
    lines = [line for line in files["isc_tables.csv"].splitlines() if not line.startswith("#")]
    rows = np.genfromtxt(lines, delimiter=",", names=True)
    assert rows["i_q_max"] == approx(npz["i_q_max"].ravel(), rel=1e-6)
    top = nlp.solve(motor, Requests.of(motor, rows["omega_e"], 1e3, rows["g_f"]))
    assert rows["torque_max"] == approx(top.torque, abs=1e-4 * motor.torque_rated)
    assert np.array_equal(rows["feasible"] == 1, top.status != Status.INFEASIBLE)
    assert 0.1 < rows["feasible"].mean() < 0.9


def test_reference_columns_are_the_optimum_without_a_voltage_limit():
    motor = MOTORS["paper"]
    tables = build_tables(motor)
    requests = Requests.of(motor, tables.omega_e, -9.0, tables.g_f[:, None], u_dc=1e4)
    best = closed_form.solve(motor, requests)
    assert tables.columns["i_d_ref"].ravel() == approx(best.i_d_h, abs=1e-5)
    assert tables.columns["i_q_min"].ravel() == approx(best.i_q_h, abs=1e-5)


@given(
    st.text(), st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5)
)
def test_sheets_round_trip_and_keep_names_in_one_cell(name, values):
    text = format_sheet(
        Sheet({"format_version": 1, "motor": name}, {"x": "A"}, {"x": np.array(values)})
    )
    sheet = parse_sheet(text, 1, "test")
    assert (sheet.metadata["motor"], sheet.columns["x"].tolist()) == (name, values)
    assert not set(text.splitlines()[1]) & set(",;\t=*")


@given(st.text(alphabet="#:, \n01.ex", max_size=40))
def test_any_text_gives_a_sheet_or_a_message(tail):
    try:
        sheet = parse_sheet("# format_version: 1\n# units: A\n" + tail, 1, "test.csv")
    except InputError as error:
        assert "test.csv" in str(error)
    else:
        assert all(np.isfinite(column).all() for column in sheet.columns.values())
