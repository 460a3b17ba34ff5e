"""The app as a user meets it: started by `isc-opt app`, and opened in Chromium.

Loading the app costs seconds of CPU, so the tests share one tab of 900 px.
"""

import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
import zipfile
from contextlib import suppress

import psutil
import pytest
import tomlkit
from playwright.sync_api import TimeoutError as PlaywrightTimeout
from playwright.sync_api import expect, sync_playwright
from test_app_parts import still_running

PATIENCE = 180_000  # ms; other tests share the cores
NAME = '<script>"*/ =x ![a](b) ../'
MARKUP = "**a** _b_ `c` $d$ [e](f) www.g.invalid h@i.invalid :smile: :red[j] -> <b>k</b> \\ --"
pytestmark = pytest.mark.heavy


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "isc_opt", "app", "--port", str(port)]
    with psutil.Popen(
        command, cwd=tmp_path_factory.mktemp("app"), stdout=subprocess.DEVNULL
    ) as process:
        try:
            for _ in range(600):
                with socket.socket() as client:
                    if client.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield process, f"http://127.0.0.1:{port}"
            workers = process.children(recursive=True)
            process.terminate()
            assert process.wait(60) == 0
            assert still_running(workers) == []
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


@pytest.fixture(scope="module")
def open_tab(server, require):
    chromium = require(shutil.which("chromium") or shutil.which("google-chrome"), "Chromium")
    expect.set_options(timeout=PATIENCE)
    address, requested = server[1], []
    with sync_playwright() as playwright:
        # An emulated GPU would take most of the tests' time.
        flags = ["--disable-gpu", "--disable-software-rasterizer"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        window = browser.new_context(
            viewport={"width": 900, "height": 600}, reduced_motion="reduce"
        )
        window.set_default_timeout(PATIENCE)
        window.on("request", lambda request: requested.append(request.url))

        def new_tab(path):
            page = window.new_page()
            page.goto(f"{address}/{path}")
            settle(page)
            return page

        yield new_tab
        browser.close()
    assert [url for url in requested if not url.startswith((address, "blob:", "data:"))] == []


@pytest.fixture(scope="module")
def page(open_tab):
    return open_tab("simulation")


def settle(page):
    expect(page.get_by_text("verified in simulation")).to_be_visible()
    expect(page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")
    expect(page.get_by_test_id("stException")).to_have_count(0)


def visit(page, title):
    page.get_by_test_id("stSidebarNav").get_by_text(title, exact=True).click(delay=80)
    expect(page.locator("h2")).to_have_text(title)
    settle(page)


def button(page, name):
    return page.locator("button").filter(has=page.get_by_text(name, exact=True)).first


def field(page, label):
    return page.locator(f':is(input, textarea)[aria-label="{label}"]')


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
    """The list closes if the page moves under it."""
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
            const apart = row => row.sort((a, b) => a.left - b.left)
                .every((box, k) => !k || row[k - 1].right < box.left);
            const panels = boxes(document, ".nsewdrag");
            return panels.length && panels.every(box => box.width > 200 && box.right <= 900)
                && [...document.querySelectorAll(".xaxislayer-above")]
                    .every(axis => apart(boxes(axis, "text")));
        }""",
        polling=500,
        timeout=30_000,
    )


def close_until_idle(page, process):
    """Leave the app until its workers rest, and then open the same address again."""

    def spent():
        with suppress(psutil.NoSuchProcess):
            return [child.cpu_times()[:2] for child in process.children(recursive=True)]

    address, before = page.url, None
    page.goto("about:blank")
    while (now := spent()) is None or now != before:
        before = now
        time.sleep(1)
    page.goto(address)
    settle(page)


def test_a_simulation_keeps_every_edit_and_never_shows_an_old_result(page, server):
    visit(page, "Simulation")
    choose(page, "Fault 1", "Resistive connection")
    enter(page, {"Speed (rpm)": "600"})
    expect(beside(page, "Speed (rpm)")).to_contain_text("600 rpm (1319 rad/s)")
    button(page, "Run").click()
    expect(button(page, "Cancel")).to_be_visible()
    page.get_by_text("File (advanced)").click()
    # The browser shows the field a moment before its text.
    expect(field(page, "Scenario (TOML)")).to_have_value(re.compile("omega_e = 1319"))
    text = field(page, "Scenario (TOML)").input_value()
    for rad_s, rpm in ((1100, 500), (1540, 700)):
        text = re.sub(r"omega_e = .*", f"omega_e = {rad_s}", text)
        enter(page, {"Scenario (TOML)": text})
        expect(page.get_by_text(f"Speed: {rpm} rpm ({rad_s} rad/s)")).to_be_visible()
    text = text.replace("1540", "1320")
    field(page, "Scenario (TOML)").fill(text)  # and straight on to another page
    visit(page, "Diagnose")
    close_until_idle(page, server[0])
    expect(page.get_by_text("Simulation: finished")).to_be_visible()

    visit(page, "Simulation")
    expect(field(page, "Scenario (TOML)")).to_have_value(text)
    expect(page.get_by_text("The inputs have changed")).to_be_visible()
    expect(page.locator("table, .stPlotlyChart")).to_have_count(0)
    button(page, "Go back to that result and its inputs").click()
    expect(field(page, "Speed (rpm)")).to_have_value("600")
    # As simulated, and as the firmware named it.
    expect(page.get_by_text("Resistive connection in phase a")).to_have_count(2)
    plots_hold(page, 2)


def test_the_sample_log_is_diagnosed_and_a_bad_log_is_explained_in_the_pages_words(page):
    visit(page, "Diagnose")
    page.get_by_text("A sample log").click()
    log = download(page, "Download the sample log").read_bytes()
    page.get_by_text("My own log").click()
    log = log.replace(b"theta_e [rad]", b"CH4").replace(b"u_dc [V]", MARKUP.encode())
    upload(page, "A log of the motor", "my_log.csv", log)
    expect(page.get_by_text("File: my_log.csv")).to_be_visible()
    settle(page)
    button(page, "Diagnose").click()
    error = page.get_by_test_id("stAlertContentError")
    expect(error).to_contain_text("my_log.csv: found no angle")
    expect(error).to_contain_text('under "Columns and units"')
    expect(error).to_contain_text(MARKUP)
    expect(error.locator("a, img, strong, em, b, .katex")).to_have_count(0)
    choose(page, "Columns and units", "theta_e")
    page.keyboard.press("Escape")
    choose(page, "Column of theta_e", "CH4")
    button(page, "Diagnose").click()
    expect(page.get_by_text(re.compile(r"Short in phase b.*636\.6 rpm"))).to_be_visible()
    plots_hold(page, 1)


def test_a_long_job_holds_up_no_other_tab_and_can_be_cancelled(page, open_tab):
    other = open_tab("")
    plots_hold(other, 1)
    visit(page, "Campaign")
    enter(page, {"Cases": "10000"})
    button(page, "Run").click()
    expect(page.get_by_text("Running 10,000 cases")).to_be_visible()
    other.get_by_role("slider", name="Torque request (Nm)").press("End")
    expect(other.get_by_text("Derated by the loss limit")).to_be_visible()
    button(page, "Cancel").click()
    expect(page.get_by_text("The job was cancelled.")).to_be_visible()
    other.close()


def test_from_a_datasheet_to_a_zip_whose_c_compiles(
    page, server, compiler, cli, tmp_path, monkeypatch
):
    visit(page, "Motor")
    motor = {"name": NAME, "r_ll": "1.5 ohm", "l_ll": "2.1 mH", "ke": "2.7 V/krpm", "poles": 8}
    tables = {"motor": motor, "drive": {"i_max": "2.5 A RMS", "t_s": "100 us"}}
    upload(page, "Motor file", "motor.toml", tomlkit.dumps(tables).encode())
    expect(beside(page, "Magnet")).to_contain_text("Must say RMS or peak")
    expect(beside(page, "DC link (V)")).to_contain_text("Is missing")
    settle(page)  # until then, the fields of the last motor are on the page too
    enter(page, {"Magnet": "2.7 V RMS line/krpm", "DC link (V)": "24"})
    expect(page.get_by_test_id("stAlertContentError")).to_have_count(0)
    button(page, "Use this motor").click()
    expect(page.get_by_text("5.263 mWb")).to_be_visible()

    visit(page, "Export")
    plots_hold(page, 3)
    button(page, "Verify and export").click()
    expect(button(page, "Cancel")).to_be_visible()
    close_until_idle(page, server[0])
    expect(page.get_by_text(f"Motor: {NAME}")).to_be_visible()
    zipfile.ZipFile(download(page, "Download the zip")).extractall(tmp_path)
    expect(page.get_by_text(re.compile("with the compiled C in the|Passed with"))).to_be_visible()
    monkeypatch.chdir(tmp_path)
    subprocess.run(
        [*compiler, "-c", "-Ifirmware/include", *tmp_path.glob("firmware/src/*.c")], check=True
    )
    _, _, *arguments = shlex.split(page.get_by_test_id("stCode").inner_text())
    assert cli("export", *arguments).status == 0
    written = [p for p in (tmp_path / "out").rglob("*") if p.is_file()]
    assert len(written) > 15
    assert all(
        p.read_bytes() == (tmp_path / p.relative_to(tmp_path / "out")).read_bytes() for p in written
    )
