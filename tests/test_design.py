import html
import json
import re
from functools import cache
from importlib import import_module

import pytest
from many_drives import random_motor
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt.export.host import HostBuild
from isc_opt.export.table_files import table_id
from isc_opt.jobs.export import make_bundle
from isc_opt.verification import back_to_back, closed_loop, references, suite
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.scope import Scope

pytestmark = pytest.mark.heavy

job = import_module("isc_opt.jobs.design")


@pytest.fixture
def quickly(monkeypatch):
    """Fewer points, one phase and no plots: the same checks, for tests of their verdicts."""
    monkeypatch.setattr(references, "CROSS_CHECK_POINTS", 100)
    monkeypatch.setattr(references, "TABLE_POINTS", 20_000)
    monkeypatch.setattr(closed_loop, "PHASES", ("b",))
    monkeypatch.setattr(suite, "run_experiment", lambda *_: [])
    monkeypatch.setattr(suite, "smallest_detectable", lambda *_: [])
    monkeypatch.setattr(back_to_back, "STATES", 500)
    monkeypatch.setattr(job, "render_report", lambda *_: "")


paper_bundle = cache(lambda: make_bundle(isc_opt.load_motor("paper"), "isc-aware", "table"))


def tamper(monkeypatch, *damages):
    """Each damage is a file's name, a pattern and its replacement."""
    files = dict(paper_bundle().files)
    for name, pattern, replacement in damages:
        files[name], count = re.subn(pattern, replacement, files[name], count=1, flags=re.DOTALL)
        assert count == 1
    monkeypatch.setattr(job, "make_bundle", lambda *_: paper_bundle()._replace(files=files))
    if damages:
        monkeypatch.setattr(suite.Suite, "of_the_faults", lambda *_: [])


def failed(summary):
    return {check["key"] for check in summary["checks"] if not check["passed"]}


def test_paper_design_passes_and_reports(cli, compiler, monkeypatch, tmp_path):
    tamper(monkeypatch)
    done = cli("design", "paper", "--out", tmp_path, "--json")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (done.status, done.json) == (0, summary)
    assert summary["passed"] and summary["c_verified"]
    assert "Cross-checking" in done.err
    assert all(check["advice"] for check in summary["checks"])
    assert summary["cases"]["r_sc"] == [0.456, 0.0614, 0.02, 0.0161]
    # Fault-induced loss at the optimum, from a separate phasor calculation.
    rises = {(row["omega_e"], row["load"]): row["p_e"]["rise_on"] for row in summary["experiment"]}
    assert [rises[1400, 1], rises[2000, 1], rises[2000, 1.5]] == approx(
        [10.35, 15.13, 22.36], rel=0.01
    )
    assert [row["derated"] for row in summary["experiment"]] == [False] * 6
    assert [row["derated"] for row in summary["experiment_fitted"]] == [False] * 5 + [True]
    assert all(0 < r["sigma_hat"] < 0.024 for r in summary["smallest_detectable"] if r["torque"])
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.count("data:image/png") >= 5 and "23 to 36 %" in report
    assert not re.search(r'(src|href)="(?!data:|#)', report)
    text = html.unescape(report)
    assert all(check["title"] in text for check in summary["checks"])
    assert set(re.findall(r'href="#(.*?)"', report)) <= set(re.findall(r'id="(.*?)"', report))

    assert summary["verdict"] == "caution" and "Verdict: caution" in done.err
    assert {"i_peak_max", "p_segment_max", "shorted_turns"} < {
        item["key"] for item in summary["cautions"]
    }
    assert all(item["text"] in text and item["text"] in done.err for item in summary["cautions"])
    shorts = {(short["sigma"], short["r_sc"]) for short in summary["verified_shorts"]}
    assert {(0.24, 0.456), (0.24, 0.0161), (1, 0)} < shorts
    assert summary["blind_zone_w"] >= max(row["loss"] for row in summary["smallest_detectable"])
    (left,) = (row for row in summary["torque_left"] if row["r_sc"] and row["omega_e"] == 1400)
    best = isc_opt.operating_point("paper", omega_e=1400, torque=9, sigma=0.24, r_sc=0.0161)
    assert left["torque"] == approx(best.torque, rel=0.005)
    first_screen = text[: text.index("<h2")].replace("\N{NO-BREAK SPACE}", " ")
    assert all(words in first_screen for words in ("CAUTION", "637 rpm", "1.87 Nm", "60.5 W"))


def test_another_motor_passes_and_its_name_stays_text(compiler, tmp_path):
    motor = variant("small", motor={"name": "<script>{{ 1 }}$x^$"})
    result = isc_opt.design(motor, tmp_path, reference="closed-form", prefix="host")
    assert failed(result.summary) == set()
    report = result.report.read_text(encoding="utf-8")
    assert "<script>" not in report and "&lt;script&gt;{{ 1 }}" in report


@pytest.mark.parametrize(
    "motor",
    [
        *(MOTORS[name] for name in ("drone", "industrial", "one_coil", "traction")),
        *(random_motor(seed) for seed in (4, 13)),
        variant("paper", drive={"delay": 0.5}, limits={"voltage_margin": 0.05, "p_res_max": 40}),
    ],
)
def test_very_different_motors_pass_with_no_tuning(motor, compiler, quickly, tmp_path):
    assert failed(isc_opt.design(motor, tmp_path).summary) == set()


# tests/test_verification.py has more damages, all in one build.
def test_a_corrupted_table_and_a_wrong_sign_fail(cli, compiler, quickly, monkeypatch, tmp_path):
    one_value = r"(isc_table_i_q_max\[.*?(?:\{[^{]*){6}\{ (?:[^,]*,\s+){40})\d"
    tamper(
        monkeypatch,
        ("firmware/src/isc_tables.c", one_value, r"\g<1>9"),
        ("firmware/src/isc_fast.c", r"self->voltage\.im = ", r"\g<0>-"),
    )
    done = cli("design", "paper", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (done.status, summary["passed"], summary["c_verified"]) == (1, False, False)
    # The table's value shows in the lookup, and only the sign can spoil the speed loop.
    assert {"table_files", "table_loss", "c_against_casadi", "speed"} <= failed(summary)
    assert summary["verdict"] == "fail" and "Verdict: fail. FAILED: do not flash" in done.out
    assert done.out.count("What to change: ") == len(failed(summary))


def test_c_that_does_not_compile_and_a_corrupted_csv_fail(compiler, quickly, monkeypatch, tmp_path):
    tamper(
        monkeypatch,
        ("firmware/src/isc_control.c", "return", "retrun"),
        ("tables/isc_tables.csv", r",8\.0,", ",8.1,"),
    )
    assert failed(isc_opt.design("paper", tmp_path).summary) == {"c_compiles", "table_files"}


def test_without_a_compiler_it_exports_and_says_so(cli, quickly, monkeypatch, tmp_path):
    tamper(monkeypatch)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CC", "none")
    done = cli("design", "paper", "--out", tmp_path, "--json")
    assert (done.status, done.json["passed"], done.json["c_verified"]) == (0, True, False)
    assert "C was NOT verified" in done.err and "C was NOT verified" in done.json["warnings"][0]
    assert (done.json["verdict"], done.json["cautions"][0]["key"]) == ("caution", "c_not_verified")
    assert (tmp_path / "firmware" / "src" / "isc_control.c").exists()


@pytest.mark.parametrize(("reference", "follows"), [("table", True), ("closed-form", False)])
def test_only_the_table_option_follows_the_tables(reference, follows, compiler):
    motor = isc_opt.load_motor("paper")
    build, tables, files = paper_bundle() if follows else make_bundle(motor, "isc-aware", reference)
    other = make_bundle(
        variant("paper", limits={"p_res_max": 60.48 * 0.999}), "isc-aware", reference
    )
    core = {n: text for n, text in files.items() if n.startswith(("firmware/src", "firmware/incl"))}
    # The other tables pass for this export's.
    ids = table_id(other.tables), table_id(tables)
    core |= {name: other.files[name].replace(*ids) for name in core if "isc_tables" in name}
    law = HostBuild(compiler, core, build, tables).controller()
    trials = closed_loop._Trials(derive_cases(motor), law, "isc-aware", Scope())
    torque = trials.dynamometer("a", (), "", omega_e=0, torque=9).final.torque
    assert torque == approx(motor.torque_rated * (0.999**0.5 if follows else 1), rel=2e-5)
