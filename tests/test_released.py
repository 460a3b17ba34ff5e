"""What users stored with each release still opens, and what they wrote against it still runs."""

import dataclasses
import inspect
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import typer
from conftest import ROOT
from pytest import approx

import isc_opt
from isc_opt import cli as commands
from isc_opt.export.sheets import parse_sheet

OLD = ROOT / "tests" / "released" / "0.1.0"
MOTOR = OLD / "motor.toml"


def stored(name):
    return json.loads((OLD / name).read_text())


def near(value, rel):
    return approx(value, rel=rel) if isinstance(value, float) else value


def keys_of(value, path=""):
    """Every key of a JSON value, by its path."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, path)}
    if not isinstance(value, dict):
        return set()
    return {key for k, v in value.items() for key in {f"{path}.{k}", *keys_of(v, f"{path}.{k}")}}


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def offered_names():
    for name in isc_opt.__all__:
        yield name
        item = getattr(isc_opt, name)
        if inspect.isfunction(item):
            for place, p in enumerate(inspect.signature(item).parameters.values()):
                yield f"{name}({'' if p.kind is p.KEYWORD_ONLY else f'{place}: '}{p.name})"
        elif dataclasses.is_dataclass(item):
            members = [*dir(item), *(field.name for field in dataclasses.fields(item))]
            yield from (f"{name}.{member}" for member in members)
    app = next(value for value in vars(commands).values() if isinstance(value, typer.Typer))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield from (f"isc-opt {name} {flag}" for flag in option.opts + option.secondary_opts)


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fan")
    isc_opt.export_firmware(MOTOR, folder)
    return folder


def test_every_public_name_is_still_offered():
    released = (OLD / "surface.txt").read_text().splitlines()
    assert len(released) > 150
    assert set(released) - set(offered_names()) == set()


def test_the_motor_keeps_its_hash_and_its_operating_point(cli):
    assert isc_opt.load_motor(MOTOR).hash == stored("summary.json")["motor_hash"]
    short = "--sigma", 0.2, "--r-sc", 0.03
    now = cli("point", MOTOR, "--omega-e", 1200, "--torque", 0.5, *short, "--json").json
    for key, value in stored("point.json").items():
        assert now[key] == near(value, 1e-6)


def test_the_scenario_runs_and_its_trace_keeps_every_column(cli, tmp_path):
    options = "--scenario", OLD / "scenario.toml", "--out", tmp_path / "trace.csv", "--json"
    before, now = stored("simulate.json"), cli("simulate", MOTOR, *options).json
    assert keys_of(before) <= keys_of(now)
    for key in ("phase", "torque", "p_res", "g_f"):
        assert now[key] == near(before[key], 0.02)
    old, new = (parse_sheet((f / "trace.csv").read_text(), 1, "trace") for f in (OLD, tmp_path))
    assert old.units.items() <= new.units.items()


def test_the_trace_is_diagnosed_as_before(cli):
    before, now = stored("diagnose.json"), cli("diagnose", MOTOR, OLD / "trace.csv", "--json").json
    assert keys_of(before) <= keys_of(now)
    for key in ("phase", "t_detect", "g_f", "torque_max", "warnings"):
        assert now[key] == near(before[key], 0.02)


def test_the_baseline_still_holds():
    result = isc_opt.regress(MOTOR, baseline=OLD / "baseline")
    assert (result.passed, result.moved, result.values > 5000) == (True, (), True)
    assert all("harmonic strategy was not compared" in note for note in result.notes)


def test_the_tables_keep_their_arrays(export):
    before, now = (np.load(folder / "isc_tables.npz") for folder in (OLD, export / "tables"))
    for name, values in before.items():
        assert now[name].dtype == values.dtype
        assert now[name].tolist() == (
            approx(values) if values.dtype.kind == "f" else values.tolist()
        )


@pytest.mark.heavy
def test_the_summary_keeps_its_keys_and_checks(tmp_path, compiler):
    before, now = stored("summary.json"), isc_opt.design(MOTOR, tmp_path).summary
    assert keys_of(before) <= keys_of(now)
    assert {check["key"] for check in before["checks"]} <= {check["key"] for check in now["checks"]}
    assert now["passed"]


def declarations(header):
    """The macros, the functions and objects, and the members of each struct."""
    text = re.sub(r"/\*.*?\*/", "", header.read_text(), flags=re.DOTALL)
    macros = re.findall(r"(?m)^#define (\w+) *(\S*)", text)
    struct = re.compile(r"typedef struct \{(.*?)\} (\w+);", re.DOTALL)
    structs = {name: body.split() for body, name in struct.findall(text)}
    rest = re.sub(r'(?m)^#.*|extern "C" \{|^\}$', "", struct.sub("", text))
    return {*macros, *(" ".join(item.split()) for item in rest.split(";"))}, structs


@pytest.mark.parametrize("name", ["control", "selftest", "tables", "tc397"])
def test_the_c_headers_only_grow_at_the_end(export, name):
    (header,) = (export / "firmware").glob(f"*/isc_{name}.h")
    (old, old_structs), (new, new_structs) = map(declarations, (OLD / header.name, header))
    assert len(old) > 2 and old <= new
    for struct, members in old_structs.items():
        assert new_structs[struct][: len(members)] == members


def test_the_calibration_keeps_its_names(export, compiler, tmp_path):
    names = (OLD / "calibration.txt").read_text().split()
    total = " + ".join(f"isc_calibration.{name}" for name in names)
    (tmp_path / "use.c").write_text(
        f'#include "isc_control.h"\nfloat f(void) {{ return {total}; }}'
    )
    include = f"-I{export / 'firmware' / 'include'}"
    subprocess.run([*compiler, "-fsyntax-only", include, tmp_path / "use.c"], check=True)


def test_the_worst_cases_of_the_campaign_open(compiler):
    files = sorted((OLD / "campaign" / "worst").iterdir())
    runs = [isc_opt.simulate(MOTOR, file) for file in files]
    assert len(runs) == 6 and all(run.phase == run.final.phase for run in runs)


def test_the_campaign_opens_whole_and_gives_its_report(tmp_path):
    folder = shutil.copytree(OLD / "campaign", tmp_path / "campaign")
    before, result = stored("campaign/campaign.json"), isc_opt.campaign(MOTOR, folder, cases=12)
    rows = [json.loads(line) for line in (folder / "cases.jsonl").read_text().splitlines()[1:]]
    for row, outcome in zip(rows, result.outcomes, strict=True):
        assert row.items() <= outcome._asdict().items()
    same = before.keys() - {"warnings", "checks"}
    assert {key: result.summary[key] for key in same} == {key: before[key] for key in same}
    assert {c["key"] for c in before["checks"]} <= {check.key for check in result.checks}
    assert "earlier firmware" in result.summary["warnings"][0]
    assert "earlier firmware" in result.report.read_text(encoding="utf-8")
    kept = contents(OLD / "campaign")
    assert {p.name for p, data in kept.items() if contents(folder)[p] != data} == {"campaign.json"}


@pytest.mark.parametrize(
    "option", [{"kinds": ["connection"]}, {"tolerances": {"encoder_share": 0}}]
)
def test_the_campaign_does_not_answer_for_options_that_it_never_had(tmp_path, option):
    folder = shutil.copytree(OLD / "campaign", tmp_path / "campaign")
    with pytest.raises(isc_opt.InputError, match=f"other {next(iter(option))}"):
        isc_opt.campaign(MOTOR, folder, cases=12, **option)
    assert contents(folder) == contents(OLD / "campaign")


def test_more_cases_keep_the_old_ones_apart(tmp_path, compiler):
    folder = shutil.copytree(OLD / "campaign", tmp_path / "campaign")
    result = isc_opt.campaign(MOTOR, folder, cases=13, workers=1)
    assert contents(folder / "earlier-1") == contents(OLD / "campaign")
    assert "earlier-1" in result.summary["warnings"][0]
    assert (
        result.outcomes == isc_opt.campaign(MOTOR, tmp_path / "new", cases=13, workers=1).outcomes
    )
    assert len(isc_opt.campaign(MOTOR, folder / "earlier-1", cases=12).outcomes) == 12
