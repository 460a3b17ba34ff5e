"""The app as a user meets it: started by `isc-opt app`, and opened in Chromium."""

import shlex
import shutil
import socket
import subprocess
import sys
import time
import zipfile
from contextlib import suppress

import pytest
from loops import short
from playwright.sync_api import TimeoutError as PlaywrightTimeout
from playwright.sync_api import expect, sync_playwright

import isc_opt

PATIENCE = 180_000  # ms; other tests share the cores
NAME = '<script>"*/ =x ![a](b) ../'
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
        finally:
            server.kill()


@pytest.fixture(scope="module")
def open_tab(address, require):
    chromium = require(shutil.which("chromium") or shutil.which("google-chrome"), "Chromium")
    expect.set_options(timeout=PATIENCE)
    requested = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        def new_tab(path=""):
            page = browser.new_page(viewport={"width": 1400, "height": 1000})
            page.set_default_timeout(PATIENCE)
            page.on("request", lambda request: requested.append(request.url))
            page.goto(f"{address}/{path}")
            settle(page)
            return page

        yield new_tab
        browser.close()
    assert [url for url in requested if not url.startswith((address, "blob:", "data:"))] == []


def settle(page):
    expect(page.get_by_text("verified in simulation")).to_be_visible()
    expect(page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")
    expect(page.get_by_test_id("stException")).to_have_count(0)


def visit(page, title):
    page.get_by_test_id("stSidebarNav").get_by_text(title, exact=True).click()
    expect(page.get_by_role("heading", name=title, exact=True)).to_be_visible()
    settle(page)


def test_from_a_datasheet_to_a_zip_whose_c_compiles(open_tab, compiler, cli, tmp_path, monkeypatch):
    page = open_tab("motor")
    page.get_by_role("tab", name="Type a datasheet").click()
    typed = {"Name": NAME, "Resistance": "1.5 ohm", "Inductance": "2.1 mH", "Magnet": "2.7 V/krpm"}
    typed |= {"Pole count": "8", "DC link": "24", "Control period": "100 us"}
    for label, value in (typed | {"Current limit (peak, or add RMS)": "2.5 A RMS"}).items():
        page.get_by_role("textbox", name=label, exact=True).fill(value)
    page.get_by_role("button", name="Use this motor").click()
    expect(page.get_by_text("must say RMS or peak")).to_be_visible()
    page.get_by_role("textbox", name="Magnet", exact=True).fill("2.7 V RMS line/krpm")
    page.get_by_role("button", name="Use this motor").click()
    expect(page.get_by_text("5.263 mWb")).to_be_visible()
    for title in ("Feasible region", "Envelope", "Export"):
        visit(page, title)
        expect(page.get_by_text(f"Motor: {NAME}")).to_be_visible()
        expect(page.get_by_test_id("stPlotlyChart").first).to_be_visible()

    page.get_by_role("button", name="Verify and export").click()
    expect(page.get_by_text("checks passed, with the compiled C")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download the zip").click()
    zipfile.ZipFile(download.value.path()).extractall(tmp_path)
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


def choose(page, label, option):
    """The list closes if the page moves under it, as it does while an expander opens."""
    box = page.get_by_role("combobox", name=label)
    for _ in range(30):
        settle(page)
        with suppress(PlaywrightTimeout):
            box.click(timeout=3000)
            box.fill(option, timeout=3000)
            page.get_by_role("option", name=option).click(timeout=3000)
            return settle(page)
        page.keyboard.press("Escape")
    pytest.fail(f"could not choose {option}")


def test_four_tabs_work_at_once(open_tab, tmp_path):
    keys = {"duration": 0.2, "omega_e": 1400, "load": 1, "fault": [short(0.1, phase="c")]}
    isc_opt.simulate("paper", keys, trace=tmp_path / "log.csv")
    (tmp_path / "log.csv").write_text((tmp_path / "log.csv").read_text().replace("theta_e", "CH4"))
    first, second, log, region = (
        open_tab(path) for path in ("simulation", "simulation", "diagnose", "")
    )
    log.locator("input[type=file]").set_input_files(tmp_path / "log.csv")
    log.get_by_role("button", name="Diagnose").click()
    expect(log.get_by_text("log.csv: found no angle")).to_be_visible()
    log.get_by_text("Columns and units").click()
    choose(log, "theta_e", "CH4")
    expect(region.get_by_text("no limit is active")).to_be_visible()

    for page, button in ((first, "Run"), (second, "Run"), (log, "Diagnose")):
        page.get_by_role("button", name=button, exact=True).click()
    region.get_by_role("slider", name="Torque request (Nm)").press("End")
    expect(region.get_by_text("Derated by the loss limit")).to_be_visible()
    expect(log.get_by_text("Short in phase c")).to_be_visible()
    for page in (first, second):
        expect(page.get_by_text("Phase a was located")).to_be_visible()
    for page in (first, second, log, region):
        settle(page)


def test_a_salient_motor_is_drawn_and_a_campaign_runs(open_tab):
    page = open_tab("campaign")
    page.get_by_role("spinbutton", name="Cases").fill("1")
    page.get_by_role("combobox", name="Kinds").click()
    page.get_by_role("option", name="short", exact=True).click()
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.get_by_text("Passed over 1 case")).to_be_visible()
    for title in ("Confusion matrix", "Misses by watts"):
        expect(page.get_by_role("heading", name=title)).to_be_visible()
    expect(page.get_by_test_id("stCode")).to_contain_text("--kind short")
    expect(page.get_by_test_id("stPlotlyChart")).to_have_count(5)
    visit(page, "Motor")
    choose(page, "Bundled motor", "salient")
    page.get_by_role("button", name="Use the bundled motor").click()
    expect(page.get_by_text("Motor: salient")).to_be_visible()
    visit(page, "Feasible region")
    expect(page.get_by_text("The closed form does not apply")).to_be_visible()
    visit(page, "Envelope")
    expect(page.get_by_test_id("stPlotlyChart")).to_have_count(2)
