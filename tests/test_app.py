"""The app as a user meets it: started by `isc-opt app`, and opened in Chromium."""

import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
import tomllib
import zipfile
from contextlib import suppress

import psutil
import pytest
from conftest import ROOT
from playwright.sync_api import TimeoutError as PlaywrightTimeout
from playwright.sync_api import expect, sync_playwright
from test_app_parts import still_running

PATIENCE = 180_000  # ms; other tests share the cores
NAME = '<script>"*/ =x ![a](b) ../'
MARKUP = "**a** _b_ `c` $d$ [e](f) www.g.invalid h@i.invalid :smile: :red[j] -> <b>k</b> \\ --"
pytestmark = [pytest.mark.heavy, pytest.mark.xdist_group("app")]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "isc_opt", "app", "--port", str(port)]
    with subprocess.Popen(
        command, cwd=tmp_path_factory.mktemp("app"), stdout=subprocess.DEVNULL
    ) as server:
        try:
            for _ in range(600):
                with socket.socket() as client:
                    if client.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
            assert server.poll() is None
            workers = psutil.Process(server.pid).children(recursive=True)
            server.terminate()
            server.wait(60)
            assert still_running(workers) == []
        finally:
            server.kill()


@pytest.fixture(scope="module")
def browser(require):
    chromium = require(shutil.which("chromium") or shutil.which("google-chrome"), "Chromium")
    expect.set_options(timeout=PATIENCE)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium) as started,
    ):
        yield started.new_context(viewport={"width": 900, "height": 800}, reduced_motion="reduce")


@pytest.fixture
def open_tab(address, browser):
    requested = []

    def new_tab(path=""):
        page = browser.new_page()
        page.set_default_timeout(PATIENCE)
        page.on("request", lambda request: requested.append(request.url))
        page.goto(f"{address}/{path}")
        settle(page)
        return page

    yield new_tab
    for page in browser.pages:
        page.close()
    assert [url for url in requested if not url.startswith((address, "blob:", "data:"))] == []


def settle(page):
    expect(page.get_by_text("verified in simulation")).to_be_visible()
    expect(page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")
    expect(page.get_by_test_id("stException")).to_have_count(0)


def visit(page, title):
    page.get_by_test_id("stSidebarNav").get_by_text(title, exact=True).click()
    expect(page.get_by_role("heading", name=title, exact=True)).to_be_visible()
    settle(page)


def reload(page):
    page.reload()
    settle(page)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def field(page, label):
    return page.get_by_role("textbox", name=label, exact=True)


def enter(page, values):
    for label, value in values.items():
        field(page, label).fill(value)
    field(page, label).blur()


def beside(page, label):
    """The innermost container of a field."""
    return page.get_by_test_id("stVerticalBlock").filter(has=field(page, label)).last


def upload(page, label, name, content):
    uploader = page.get_by_test_id("stFileUploader").filter(has_text=label)
    file = {"name": name, "mimeType": "text/plain", "buffer": content}
    uploader.locator("input[type=file]").set_input_files(file)


def download(page, name):
    with page.expect_download() as started:
        button(page, name).click()
    return started.value.path()


def choose(page, label, option):
    """The list closes if the page moves under it, as it does while an expander opens."""
    box = page.get_by_role("combobox", name=label).first
    for _ in range(30):
        settle(page)
        with suppress(PlaywrightTimeout):
            box.click(timeout=3000)
            box.fill(option, timeout=3000)
            page.get_by_role("option", name=option, exact=True).click(timeout=3000)
            return settle(page)
        page.keyboard.press("Escape")
    pytest.fail(f"could not choose {option}")


def plots_hold(page, count):
    """In the window of 900 px: nothing sticks out, no panel is squeezed, and no ticks collide."""
    expect(page.locator(".js-plotly-plot .cartesianlayer")).to_have_count(count)
    page.wait_for_function(
        """() => {
            const boxes = (root, name) =>
                [...root.querySelectorAll(name)].map(item => item.getBoundingClientRect());
            const apart = row => row.every((box, k) => !k || row[k - 1].right < box.left);
            const panels = boxes(document, ".nsewdrag");
            return panels.length && panels.every(box => box.width > 200 && box.right <= 900)
                && [...document.querySelectorAll(".xaxislayer-above")]
                    .every(axis => apart(boxes(axis, "text")));
        }""",
        timeout=30_000,
    )


def test_from_a_datasheet_to_a_zip_whose_c_compiles(open_tab, compiler, cli, tmp_path, monkeypatch):
    page = open_tab("motor")
    button(page, "Type a datasheet").click()
    expect(field(page, "Name")).to_have_value("")
    enter(page, {"Name": NAME, "Resistance (ohm)": "1.5 ohm", "Inductance (H)": "2.1 mH"})
    enter(page, {"Magnet": "2.7 V/krpm", "Pole count": "8", "Current limit (A)": "2.5 A RMS"})
    enter(page, {"Control period (s)": "100 us", "Resistive loss (W)": "3 V"})
    expect(beside(page, "Resistive loss (W)")).to_contain_text("cannot be converted to W")
    expect(beside(page, "Magnet")).to_contain_text("must say RMS or peak")
    button(page, "Use this motor").click()
    expect(beside(page, "DC link (V)")).to_contain_text("is missing")
    enter(page, {"Magnet": "2.7 V RMS line/krpm", "DC link (V)": "24", "Resistive loss (W)": ""})
    expect(page.get_by_test_id("stMain").get_by_test_id("stAlertContentError")).to_have_count(0)
    button(page, "Use this motor").click()
    expect(page.get_by_text("5.263 mWb")).to_be_visible()

    # The verification goes on through a change of page and a reload, and holds up no slider.
    visit(page, "Export")
    plots_hold(page, 3)
    button(page, "Verify and export").click()
    expect(button(page, "Cancel")).to_be_visible()
    visit(page, "Feasible region")
    page.get_by_role("slider", name="Torque request (Nm)").press("End")
    expect(page.get_by_text("Derated by the")).to_be_visible()
    reload(page)
    expect(page.get_by_text("Derated by the")).to_be_visible()
    expect(page.get_by_text(f"Motor: {NAME}")).to_be_visible()
    plots_hold(page, 1)
    expect(page.get_by_text("Export: finished")).to_be_visible()
    visit(page, "Export")
    archive = download(page, "Download the zip")
    expect(
        page.get_by_text(re.compile("checks passed, with the compiled C|Passed with"))
    ).to_be_visible()
    _, _, *arguments = shlex.split(page.get_by_test_id("stCode").inner_text())
    enter(page, {"Prefix of the C names": "other"})
    expect(button(page, "Download the zip")).to_have_count(0)

    zipfile.ZipFile(archive).extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    subprocess.run(
        [*compiler, "-c", "-Ifirmware/include", *tmp_path.glob("firmware/src/*.c")], check=True
    )
    assert cli("export", *arguments).status == 0
    written = [p for p in (tmp_path / "out").rglob("*") if p.is_file()]
    assert len(written) > 15
    assert all(
        p.read_bytes() == (tmp_path / p.relative_to(tmp_path / "out")).read_bytes() for p in written
    )


def test_a_simulation_keeps_every_edit_and_never_shows_an_old_result(open_tab):
    page = open_tab("simulation")
    enter(page, {"Speed (rpm)": "1050 rad/s", "Shorted share, sigma": "2"})
    expect(beside(page, "Speed (rpm)")).to_contain_text("477 rpm (1050 rad/s)")
    expect(beside(page, "Shorted share, sigma")).to_contain_text("less than or equal to 1")
    choose(page, "Fault 1", "Resistive connection")
    enter(page, {"Speed (rpm)": "600"})
    expect(beside(page, "Speed (rpm)")).to_contain_text("600 rpm (1319 rad/s)")
    button(page, "Run").click()
    verdicts = page.get_by_role("cell", name="Resistive connection in phase a")
    expect(verdicts).to_have_count(2)  # as simulated, and as the firmware named it
    plots_hold(page, 2)

    enter(page, {"Load (Nm)": "0.5"})
    expect(page.get_by_text("The inputs have changed")).to_be_visible()
    expect(verdicts).to_have_count(0)
    button(page, "Go back to that result and its inputs").click()
    expect(verdicts).to_have_count(2)
    expect(field(page, "Load (Nm)")).not_to_have_value("0.5")

    page.get_by_text("File (advanced)").click()
    text = field(page, "Scenario (TOML)").input_value()
    for rad_s, rpm in ((1100, 500), (1320, 600), (1540, 700)):
        text = re.sub(r"omega_e = .*", f"omega_e = {rad_s}", text)
        enter(page, {"Scenario (TOML)": text})
        expect(page.get_by_text(f"Speed: {rpm} rpm ({rad_s} rad/s)")).to_be_visible()
    text = text.replace("connection", "open_phase")
    field(page, "Scenario (TOML)").fill(text)
    page.get_by_test_id("stSidebarNav").get_by_text("Envelope").click(delay=80)
    plots_hold(page, 2)
    expect(page.get_by_text("speed in rpm (electrical rad/s)")).to_have_count(3)
    visit(page, "Simulation")
    reload(page)
    expect(field(page, "Scenario (TOML)")).to_have_value(text)
    expect(beside(page, "Scenario (TOML)")).to_contain_text("resistance: belongs to kind")
    page.get_by_text("Controls", exact=True).click()
    expect(verdicts).to_have_count(2)


def test_a_long_job_holds_up_no_other_tab_and_can_be_cancelled(open_tab):
    slow = open_tab("campaign")
    enter(slow, {"Cases": "10000"})
    button(slow, "Run").click()
    expect(slow.get_by_text("Running 10,000 cases")).to_be_visible()

    page = open_tab("diagnose")
    page.get_by_text("A sample log").click()
    button(page, "Diagnose").click()
    expect(page.get_by_text(re.compile(r"Short in phase b.* At 637 rpm"))).to_be_visible()
    button(slow, "Cancel").click()
    expect(slow.get_by_text("The job was cancelled.")).to_be_visible()
    plots_hold(page, 1)

    log = download(page, "Download the sample log").read_bytes()
    page.get_by_text("My own log").click()
    log = log.replace(b"theta_e [rad]", b"CH4").replace(b"u_dc [V]", MARKUP.encode())
    upload(page, "A log of the motor", "my_log.csv", log)
    button(page, "Diagnose").click()
    error = page.get_by_test_id("stAlertContentError")
    expect(error).to_contain_text("my_log.csv: found no angle")
    expect(error).to_contain_text('under "Columns and units"')
    expect(error).to_contain_text(MARKUP)
    expect(error.locator("a, img, strong, em, b, .katex")).to_have_count(0)
    page.get_by_text("Columns and units: set").click()
    choose(page, "theta_e", "CH4")
    reload(page)
    button(page, "Diagnose").click()
    expect(page.get_by_text("theta_e = CH4")).to_be_visible()
    expect(page.get_by_text("Short in phase b")).to_be_visible()

    enter(slow, {"Cases": "1"})
    slow.get_by_role("combobox", name="Kinds").click()
    slow.get_by_role("option", name="short", exact=True).click()
    slow.keyboard.press("Escape")
    button(slow, "Run").click()
    expect(slow.get_by_text("Passed over 1 case")).to_be_visible()
    for title in ("Confusion matrix", "Misses by watts"):
        expect(slow.get_by_role("heading", name=title)).to_be_visible()
    expect(slow.get_by_test_id("stCode")).to_contain_text("--kind short")
    plots_hold(slow, 5)


def test_a_flux_map_limits_and_heat_can_be_entered(open_tab):
    page, folder = open_tab("motor"), ROOT / "isc_opt" / "machine" / "motors"
    upload(page, "Motor file", "motor.toml", (folder / "saturating.toml").read_bytes())
    expect(page.get_by_text("names the flux map saturating.csv")).to_be_visible()
    upload(page, "Flux map", "saturating.csv", (folder / "saturating.csv").read_bytes())
    expect(page.get_by_text("Motor: saturating")).to_be_visible()
    enter(page, {"Peak phase current (A)": "210 A", "Thermal resistance (K/W)": "-1"})
    enter(page, {"Heat capacity (J/K)": "4000", "Hot-spot time (s)": "5", "Coolant (°C)": "65"})
    enter(page, {"Hottest allowed (°C)": "180"})
    expect(beside(page, "Thermal resistance (K/W)")).to_contain_text("r_th")
    enter(page, {"Thermal resistance (K/W)": "0.05"})
    expect(beside(page, "Thermal resistance (K/W)")).not_to_contain_text("r_th")
    reload(page)
    expect(page.get_by_text("edits that are not in use yet")).to_be_visible()
    button(page, "Use this motor").click()
    expect(page.get_by_text("Limit on the peak current")).to_be_visible()
    settle(page)
    file = tomllib.loads(download(page, "Download the motor file").read_text("utf-8"))
    assert file["motor"]["flux_map"] == "saturating.csv"
    assert (file["limits"], file["thermal"]["r_th"]) == ({"i_peak_max": 210}, 0.05)
    visit(page, "Feasible region")
    expect(page.get_by_text("The closed form does not apply")).to_be_visible()
    expect(page.get_by_text("peak limit")).to_be_visible()
