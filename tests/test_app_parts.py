"""The app's workers, forms and messages, without a browser."""

import ast
import math
import os
import re
import subprocess
import sys
import time
import tomllib

import numpy as np
import psutil
import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from isc_opt.app.messages import in_page_words, with_rpm
from isc_opt.app.views.scenario_form import KINDS
from isc_opt.app.workers import Job
from isc_opt.app.workspace import Upload
from loops import short
from pytest import approx
from streamlit.testing.v1 import AppTest

from isc_opt import load_motor
from isc_opt.jobs.studies import compare_mitigation, thinned
from isc_opt.machine.motor_file import parse_motor
from isc_opt.simulation.fault_step import KEYS
from isc_opt.simulation.scenario import load_scenario

PAPER = load_motor("paper")
# A job that never ends, and has a child as a campaign or a compiling job does.
ENDLESS = subprocess.call, [sys.executable, "-c", "import time; time.sleep(600)"]
PAGE = """
if __name__ == "__main__":
    import streamlit as st
    from isc_opt.app import background, forms, workspace
    from isc_opt.app.views import campaign, envelope, motor, motor_form, region, scenario_form

    workspace.open_workspace()
    forms.take_edits()
    workspace.turn_to("page")
    found = None
    with background.PAGE_LOCK:
        {lines}
    st.session_state["found"] = found
"""


def still_running(processes):
    """After a fair wait. An orphan stays a zombie where nothing reaps it, as in a container."""

    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while any(map(runs, processes)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return list(filter(runs, processes))


def endless_job_under(pid):
    """Its worker, and that one's child."""
    for _ in range(600):
        for worker in psutil.Process(pid).children():
            if children := worker.children():
                return [worker, *children]
        time.sleep(0.1)
    pytest.fail("the job did not start")


def ended(job):
    job.wait(120)
    return job.state, job.value


def test_a_job_that_fails_dies_or_is_cancelled_leaves_the_next_one_working():
    state, message = ended(Job(math.sqrt, -1))
    assert (state, "ValueError" in message) == ("failed", True)
    state, message = ended(Job(os._exit, 1))
    assert (state, "ended without an answer" in message) == ("failed", True)
    job = Job(*ENDLESS)
    processes = endless_job_under(os.getpid())
    job.cancel()
    assert ended(job) == ("cancelled", None)
    assert still_running(processes) == []
    assert ended(Job(math.sqrt, 4)) == ("finished", 2)


@pytest.mark.parametrize("killed", [True, False])
def test_a_job_and_its_children_end_with_the_server(killed, tmp_path):
    code = "import subprocess, sys; from isc_opt.app.workers import Job; "
    code += f"Job(subprocess.call, {ENDLESS[1]!r}); sys.stdin.read()"
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, env=environment
    ) as server:
        processes = endless_job_under(server.pid)
        assert list(tmp_path.iterdir())
        if killed:
            server.kill()
    assert still_running(processes) == []
    assert list(tmp_path.iterdir()) == []


@pytest.fixture
def page_of(monkeypatch):
    """Runs some lines as a page. They leave what they find in `found`."""
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # Streamlit replaces it

    def run(*lines):
        script = PAGE.format(lines="; ".join(lines))
        page = AppTest.from_string(script, default_timeout=180).run()
        assert not page.exception
        return page

    return run


def widget(widgets, label):
    return next(item for item in widgets if item.label == label)


def enter(page, values):
    for label, value in values.items():
        widget(page.text_input, label).input(value)
    assert not page.run().exception


def errors_by_field(page):
    """Each error that shares its container with a text field."""

    def walk(block):
        items = list(getattr(block, "children", {}).values())
        if items and items[0].type == "text_input" and items[1:] and items[-1].type == "error":
            yield items[0].label, items[-1].value
        for item in items:
            yield from walk(item)

    found = dict(walk(page.main))
    assert len(found) == len(page.error)
    return found


def test_the_controls_reach_every_key_of_every_kind_of_fault(page_of):
    page = page_of("found = scenario_form.ask_for_scenario(workspace.current_motor())[1]")
    reached = {kind: set() for kind in KEYS}
    for kind in KINDS:
        widget(page.selectbox, "Fault 1").select(kind).run()
        (fault,) = page.session_state["found"].fault
        assert fault.healthy == (kind == "The fault clears")
        assert all(item.help for item in (*page.text_input, *page.selectbox))
        reached[fault.kind] |= fault.model_fields_set - {"t", "kind", "phase"}
    assert reached == {kind: set(keys) for kind, keys in KEYS.items()}


def test_errors_in_a_scenario_stand_beside_their_fields(page_of):
    page = page_of("found = scenario_form.ask_for_scenario(workspace.current_motor())[1]")
    wrong = {"Speed (rpm)": "50 Hz", "Load (Nm)": "1 V", "Shorted share, sigma": "2"}
    enter(page, wrong)
    assert errors_by_field(page).keys() == wrong.keys()
    enter(page, dict.fromkeys(wrong, "1") | {"Speed (rpm)": "700 rad/s", "Starts at (s)": "9"})
    assert "after the duration ends" in errors_by_field(page)["Starts at (s)"]
    enter(page, {"Duration (s)": "10"})
    assert page.session_state["found"].omega_e == ((0, 700),)


def test_a_datasheet_with_limits_and_heat_can_be_typed(page_of):
    page = page_of("motor.show()", "found = workspace.current_motor()")
    widget(page.button, "Type a datasheet").click().run()
    assert not page.error
    typed = {"Resistance (ohm)": "1.5", "Inductance (H)": "2.1 mH", "Pole count": "8"}
    typed |= {"Magnet": "2.7 V RMS line/krpm", "Current limit (A)": "3", "DC link (V)": "24"}
    typed |= {"Control period (s)": "50 us", "Top speed (optional)": "6000"}
    typed |= {"Heat capacity (J/K)": "150", "Hot-spot time (s)": "5", "Coolant (°C)": "40"}
    wrong = {"Shorted coil's loss (W)": "3 V", "Thermal resistance (K/W)": "-1"}
    enter(page, typed | wrong | {"Hottest allowed (°C)": "155"})
    assert errors_by_field(page).keys() == wrong.keys()
    enter(page, dict.fromkeys(wrong, "2") | {"Resistance (ohm)": "1500"})
    assert "implausible" in errors_by_field(page)["Resistance (ohm)"]
    assert widget(page.button, "Use this motor").click().run().session_state["found"] == PAPER
    enter(page, typed)
    motor = widget(page.button, "Use this motor").click().run().session_state["found"]
    assert (motor.r_s, motor.p_segment_max, motor.thermal.r_th) == (0.75, 2, 2)
    assert motor.omega_e_max == approx(6000 * 4 * math.pi / 30)


@pytest.mark.heavy
def test_a_motor_file_waits_for_its_flux_map_and_is_then_drawn(page_of):
    page = page_of(
        "motor.show()",
        "region.show()",
        "workspace.turn_to('next')",
        "envelope.show()",
        "found = workspace.workspace()",
    )
    work, folder = page.session_state["found"], ROOT / "isc_opt" / "machine" / "motors"
    work.edits["page"]["file"] = Upload("m.toml", (folder / "saturating.toml").read_bytes())
    assert any("names the flux map saturating.csv" in error.value for error in page.run().error)
    assert work.motor == PAPER
    content = (folder / "saturating.csv").read_bytes()
    work.edits["Motor file"]["motor.flux_map"] = Upload("saturating.csv", content)
    assert not page.run().exception
    assert (work.motor.flux_map.file, work.maps) == ("saturating.csv", {"saturating.csv": content})
    assert any("The closed form does not apply" in item.value for item in page.caption)
    assert len(page.get("plotly_chart")) == 4


@pytest.mark.heavy
def test_a_campaign_is_shown_only_for_its_own_inputs_and_motor(page_of):
    page = page_of("campaign.show()", "found = workspace.workspace()")
    work = page.session_state["found"]
    widget(page.multiselect, "Kinds").select("short")
    enter(page, {"Cases": "1", "Dead time (%)": "30"})
    assert list(errors_by_field(page)) == ["Dead time (%)"]
    widget(page.button, "Run").click().run()
    assert not work.jobs
    enter(page, {"Dead time (%)": "0.5"})
    widget(page.button, "Run").click().run()
    work.jobs["page"].wait(180)
    assert page.run().success[0].value == "Passed over 1 case."
    assert {"Confusion matrix", "Misses by watts"} <= {item.value for item in page.subheader}
    assert "--kind short" in page.code[0].value
    assert len(page.get("plotly_chart")) == 5
    work.motor = load_motor("drone")
    assert "The motor has changed" in page.run().info[0].value
    assert not page.success


UNUSUAL = """
[MOTOR]
Name = "12"
connection = "Wye"
R_ll = "1.5 ohm"
l_eq = 1e-3
ke = "2.7 V RMS line/krpm"
kt = "0.0447 Nm/A RMS"
poles = 8
[drive]
i_max = "2.5 A RMS"
u_dc = 24
t_s = "50 us"
[limits]
voltage_margin = 0
[verification]
r_sc = [0.5, "20 mohm"]
"""


@pytest.mark.parametrize(
    "text", [UNUSUAL, (ROOT / "tests" / "delta.toml").read_text("utf-8")], ids=["unusual", "delta"]
)
def test_a_motor_file_passes_through_the_form_whole(page_of, text):
    page = page_of(
        "form = forms.Form()",
        f"form.replace(motor_form.edits_of({text!r}, 'file.toml'))",
        "found = motor_form.ask_for_motor(form)",
    )
    again = page.session_state["found"]
    assert parse_motor(again.encode(), "other.toml") == parse_motor(text.encode(), "file.toml")
    assert ("kt" in tomllib.loads(again)["motor"]) == (text == UNUSUAL)
    assert all(item.help for item in page.text_input)


def test_no_message_about_a_log_keeps_a_flag():
    texts = [
        ast.unparse(node) if isinstance(node, ast.JoinedStr) else node.value
        for path in (ROOT / "isc_opt" / "logs").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.JoinedStr | ast.Constant)
    ]
    flagged = [f" {t}" for t in texts if isinstance(t, str) and re.search(r"--[a-z]", t)]
    assert len(flagged) > 5
    assert [text for text in map(in_page_words, flagged) if re.search(r"--[a-z]", text)] == []
    assert in_page_words("give --unit theta_e=deg") == 'give theta_e=deg under "Columns and units"'


def test_a_speed_in_a_message_gains_its_rpm_once():
    message = with_rpm(PAPER, f"At {-21 * 100 * math.pi:.5g} rad/s: G_f 0.2")
    assert message == with_rpm(PAPER, message) == "At -3000 rpm (-6597 rad/s): G_f 0.2"


@given(st.integers(50, 30_000), st.floats(0, 1), st.sampled_from([-1.0, 1.0]))
def test_a_thinned_trace_keeps_an_event_of_one_period(count, place, spike):
    values, row = np.zeros(count), int(place * (count - 1))
    values[row] = spike
    trace = thinned({"t": np.arange(count), "x": values})
    assert len(trace["t"]) <= 2002
    assert np.all(np.diff(trace["t"]) >= 0)
    assert np.abs(trace["t"][trace["x"] == spike] - row).min() <= count / 1000


@pytest.mark.heavy
def test_the_band_and_the_close_up_show_the_ripple_that_the_metrics_fit():
    keys = {"duration": 0.3, "mode": "torque", "omega_e": 1400, "torque": 1, "fault": [short(0.05)]}
    runs = compare_mitigation(PAPER, load_scenario(keys), lambda message, share: None)
    ripple = runs["off"].response.metrics.final.torque_ripple
    for name, expected in (("off", ripple), ("on", 0)):
        _, extremes, close_up = runs[name]
        assert np.ptp(close_up["torque"]) / 2 == approx(expected, abs=0.05 * ripple)
        assert np.ptp(extremes["torque"][:, -2]) / 2 == approx(expected, abs=0.05 * ripple)
        assert np.ptp(close_up["t"]) == approx(3 * math.tau / 1400, rel=0.02)


def test_the_region_shows_what_ripple_buys(page_of):
    def shown():
        (words,) = (item.value for item in page.markdown if "The firmware" in item.value)
        return words, "its path in a turn" in page.get("plotly_chart")[0].proto.spec

    page = page_of("region.show()")
    widget(page.select_slider, "R_sc (ohm)").set_value(0.0)
    widget(page.slider, "Torque request (Nm)").set_value(2.7).run()
    words, path = shown()
    assert "With any ripple" in words and not path
    widget(page.slider, "Torque ripple allowed (Nm)").set_value(0.1).run()
    words, path = shown()
    assert "± 0.1 Nm, with the phase peak within 8.8 A. With no ripple allowed" in words and path
