import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from conftest import ROOT
from pytest import approx

import isc_opt
from isc_opt.simulation.scenario import load_scenario

POINT = ("point", "paper", "--omega-e", 2000, "--torque", 1)
RUN = ("simulate", "paper", "--omega-e", -1400, "--load", 1, "--duration", 0.4)


def test_point_prints_one_json_object(cli):
    done = cli(*POINT, "--g-f", 0.40771792, "--json")
    assert (done.status, done.json["status"], done.json["active_limits"]) == (0, "ok", [])
    assert (done.json["i_d"], done.json["torque"]) == approx((-1.507223, 1.0), abs=1e-6)


def test_simulate_holds_speed_and_load_and_writes_a_trace(cli, tmp_path):
    fault = ("--sigma", 0.24, "--r-sc", 0.02, "--phase", "c")
    done = cli(*RUN, *fault, "--out", tmp_path / "trace.csv", "--json")
    assert (done.json["omega_e"], done.json["torque"]) == approx((-1400, 1), rel=1e-4)
    assert done.json["phase"] == "c" and 0.1 < done.json["t_detect"] < 0.12
    lines = [x for x in (tmp_path / "trace.csv").read_text().splitlines() if not x.startswith("#")]
    rows = np.genfromtxt(lines, delimiter=",", names=True)[-1000:]
    i_mean = {p: (rows[f"i_{p}"][1:] + rows[f"i_{p}"][:-1]) / 2 for p in "abc"}
    power = sum(rows[f"u_{p}"][:-1] * i_mean[p] for p in "abc")
    assert power.mean() == approx(rows["p_e"][:-1].mean(), rel=0.01)


def test_scenario_file(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        'duration = "300 ms"\nmode = "torque"\n'
        'RPM = [[0, 450], [0.01, "0.45 krpm"]]\ntorque = [[0, 0], [0.1, "800 mNm"]]\n'
        '[[fault]]\nt = 0.15\nphase = "B"\nsigma = "24 %"\nr_sc = "20 mohm"\n'
    )
    done = cli("simulate", "paper", "--scenario", tmp_path / "s.toml", "--json")
    assert (done.json["phase"], done.json["torque"]) == ("b", approx(0.8, rel=1e-3))
    assert (done.json["rpm"], done.json["omega_e"]) == approx((450, 450 * 21 * np.pi / 30))


def test_the_papers_experiment_is_bundled():
    scenarios = [
        load_scenario(path.stem) for path in ROOT.glob("isc_opt/simulation/*/paper-*.toml")
    ]
    found = {(s.omega_e[0][1], s.load[0][1], s.mitigation) for s in scenarios}
    assert found == {
        (w, t, on) for w in (1400, 2000) for t in (0.5, 1, 1.5) for on in (False, True)
    }
    for scenario in scenarios:
        assert [step.r_sc for step in scenario.fault] == [0.456, 0.0614, 0.02, 0.0161]
        assert np.diff([*(step.t for step in scenario.fault), scenario.duration]) == approx(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("point", "papr", "--omega-e", 1, "--torque", 1), "bundled ones are"),
        ((*POINT, "--sigma", 0.2), "go together"),
        ((*POINT, "--sigma", 2, "--r-sc", 0), "sigma must lie between 0 and 1"),
        ((*POINT, "--sigma", 0.2, "--r-sc", 0, "--g-f", 1), "not both"),
        ((*POINT, "--g-f", "nan"), "g_f: must be finite"),
        ((*POINT, "--strategy", "best"), "isc-aware"),
        (("simulate", "paper"), "--scenario"),
        ((*RUN, "--rpm", 600), "give the speed once"),
        ((*RUN[:-1], -1), "duration"),
        ((*RUN[:-1], 1e12), "duration must lie between"),
        ((*RUN, "--scenario", "paper-1400-0.5-on"), "sets the speed"),
        ((*RUN, "--sigma", 0.2, "--r-sc", 0, "--t-fault", 5), "after the duration"),
        ((*RUN, "--out", ROOT), "it is a folder"),
        (("design", "paper", "--out", ROOT / "README.md"), "it is a file"),
        (("export", "paper", "--out", ROOT / "README.md" / "x"), "is not a folder"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(arguments, message, cli):
    done = cli(*arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_every_command_has_its_help(cli):
    names = re.findall(r"(?m)^  (\w+)  ", cli("--help").out.partition("Commands:")[2])
    assert len(names) == 11
    for name in names:
        done = cli(name, "--help")
        assert (done.status, done.out.startswith(f"Usage: isc-opt {name} ")) == (0, True)


def test_every_public_name_resolves():
    assert all(getattr(isc_opt, name) for name in isc_opt.__all__)


def test_the_readme_example_runs_and_prints_what_it_says(tmp_path, compiler):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)
    assert (tmp_path / "out" / "firmware" / "include" / "isc_control.h").exists()


def test_the_wheel_holds_every_file_and_runs_alone(tmp_path):
    folders = ("isc_opt", "app", "firmware_export", "lookup_tables")
    source = tmp_path / "source"
    for folder in folders:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    wanted = {p.relative_to(source).as_posix() for p in source.rglob("*") if p.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = "import setuptools.build_meta as b; b.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(tmp_path / "site")
    assert packed == {"isc_opt/" + name.removeprefix("isc_opt/") for name in wanted}
    command = [sys.executable, "-m", "isc_opt", "regress", "paper"]
    printed = subprocess.check_output(command, cwd=tmp_path / "site", text=True)
    assert str(tmp_path / "site" / "isc_opt" / "lookup_tables") in printed
