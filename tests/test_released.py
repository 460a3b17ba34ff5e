"""What users stored with each release still opens, and what they wrote against it still runs."""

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

RELEASES = ROOT / "tests" / "released"
PUMP = RELEASES / "0.2.0"
RESTORE = """
#include <stdio.h>
#include "isc_control.h"

static isc_state_t state;

int main(int count, char **arguments)
{
    isc_memory_t memory, again;
    isc_input_t in = { .u_dc = 48.0f, .mitigation_enabled = 1 };
    isc_output_t out;
    FILE *file = fopen(arguments[count - 1], "rb");
    if (fread(&memory, sizeof memory, 1, file) != 1 || fgetc(file) != EOF) {
        return 1;
    }
    isc_init(&state);
    const int restored = (int)isc_restore(&state, &memory);
    for (int k = 0; k < 1000; k++) {
        isc_step(&state, &in, &out);
    }
    isc_save(&state, &again);
    printf("%d %d %d %d %d %g", restored, (int)out.fault_kind, (int)out.fault_phase,
           (int)out.fault_count, (int)again.fault_location, (double)out.sigma_hat);
    return 0;
}
"""


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0"])
def old(request):
    return RELEASES / request.param


@pytest.fixture(scope="module")
def motor(old):
    return old / "motor.toml"


@pytest.fixture
def campaign(old, tmp_path, monkeypatch):
    """A copy of the stored one, as any later release finds it."""
    monkeypatch.setattr("isc_opt.campaigns.journal.VERSION", "later")
    return shutil.copytree(old / "campaign", tmp_path / "campaign")


def stored(folder, name):
    return json.loads((folder / name).read_text())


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
        elif inspect.isclass(item):
            members = [*dir(item), *getattr(item, "__dataclass_fields__", ())]
            yield from (f"{name}.{member}" for member in members)
    app = next(value for value in vars(commands).values() if isinstance(value, typer.Typer))
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield from (f"isc-opt {name} {flag}" for flag in option.opts + option.secondary_opts)


@pytest.fixture(scope="module")
def export(motor, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    isc_opt.export_firmware(motor, folder)
    return folder


def test_every_public_name_is_still_offered(old):
    released = (old / "surface.txt").read_text().splitlines()
    assert len(released) > 150
    assert set(released) - set(offered_names()) == set()


def test_the_motor_keeps_its_hash_and_its_operating_point(old, motor, cli):
    assert isc_opt.load_motor(motor).hash == stored(old, "summary.json")["motor_hash"]
    short = "--sigma", 0.2, "--r-sc", 0.03
    now = cli("point", motor, "--omega-e", 1200, "--torque", 0.5, *short, "--json").json
    for key, value in stored(old, "point.json").items():
        assert now[key] == near(value, 1e-6)


def test_the_scenario_runs_and_its_trace_keeps_every_column(old, motor, cli, tmp_path):
    options = "--scenario", old / "scenario.toml", "--out", tmp_path / "trace.csv", "--json"
    before, now = stored(old, "simulate.json"), cli("simulate", motor, *options).json
    assert keys_of(before) <= keys_of(now)
    for key in ("phase", "torque", "p_res", "g_f"):
        assert now[key] == near(before[key], 0.02)
    was, new = (parse_sheet((f / "trace.csv").read_text(), 1, "trace") for f in (old, tmp_path))
    assert was.units.items() <= new.units.items()


def test_the_trace_is_diagnosed_as_before(old, motor, cli):
    before, now = (
        stored(old, "diagnose.json"),
        cli("diagnose", motor, old / "trace.csv", "--json").json,
    )
    assert keys_of(before) <= keys_of(now)
    for key in ("phase", "t_detect", "g_f", "torque_max", "warnings"):
        assert now[key] == near(before[key], 0.02)


def test_the_baseline_still_holds(old, motor):
    result = isc_opt.regress(motor, baseline=old / "baseline")
    assert (result.passed, result.moved, result.values > 5000) == (True, (), True)
    lacking = not list(old.glob("baseline/*/harmonic.csv"))
    assert ["harmonic strategy was not compared" in n for n in result.notes] == [True] * lacking


def test_the_tables_keep_their_arrays(old, export):
    before, now = (np.load(folder / "isc_tables.npz") for folder in (old, export / "tables"))
    for name, values in before.items():
        assert now[name].dtype == values.dtype
        assert now[name].tolist() == (
            approx(values) if values.dtype.kind == "f" else values.tolist()
        )


@pytest.mark.heavy
def test_the_summary_keeps_its_keys_and_checks(old, motor, tmp_path, compiler):
    before, now = stored(old, "summary.json"), isc_opt.design(motor, tmp_path).summary
    assert keys_of(before) <= keys_of(now)
    assert {check["key"] for check in before["checks"]} <= {check["key"] for check in now["checks"]}
    assert now["passed"]


def declarations(header):
    """The macros, the functions and objects, and the members of each struct."""
    text = re.sub(r"/\*.*?\*/", "", header.read_text(), flags=re.DOTALL)
    # An export's ids follow the tool's version.
    macros = re.findall(r"(?m)^#define (\w+) *(\S*)", re.sub(r"(?<=_ID) 0x\w+", "", text))
    struct = re.compile(r"typedef struct \{(.*?)\} (\w+);", re.DOTALL)
    structs = {name: body.split() for body, name in struct.findall(text)}
    rest = re.sub(r'(?m)^#.*|extern "C" \{|^\}$', "", struct.sub("", text))
    return {*macros, *(" ".join(item.split()) for item in rest.split(";"))}, structs


@pytest.mark.parametrize("name", ["control", "selftest", "tables", "tc397"])
def test_the_c_headers_only_grow_at_the_end(old, export, name):
    (header,) = (export / "firmware").glob(f"*/isc_{name}.h")
    (was, old_structs), (new, new_structs) = map(declarations, (old / header.name, header))
    assert len(was) > 2 and was <= new
    for struct, members in old_structs.items():
        assert new_structs[struct][: len(members)] == members


def test_the_calibration_keeps_its_names(old, export, compiler, tmp_path):
    names = (old / "calibration.txt").read_text().split()
    total = " + ".join(f"isc_calibration.{name}" for name in names)
    (tmp_path / "use.c").write_text(
        f'#include "isc_control.h"\nfloat f(void) {{ return {total}; }}'
    )
    include = f"-I{export / 'firmware' / 'include'}"
    subprocess.run([*compiler, "-fsyntax-only", include, tmp_path / "use.c"], check=True)


def test_the_worst_cases_of_the_campaign_open(old, motor, compiler):
    files = sorted((old / "campaign" / "worst").iterdir())
    runs = [isc_opt.simulate(motor, file) for file in files]
    assert len(runs) >= 5 and all(run.phase == run.final.phase for run in runs)


def test_the_campaign_opens_whole_and_gives_its_report(old, motor, campaign):
    before, result = (
        stored(old, "campaign/campaign.json"),
        isc_opt.campaign(motor, campaign, cases=12),
    )
    rows = [json.loads(line) for line in (campaign / "cases.jsonl").read_text().splitlines()[1:]]
    for row, outcome in zip(rows, result.outcomes, strict=True):
        assert row.items() <= outcome._asdict().items()
    same = before.keys() - {"warnings", "checks"}
    assert {key: result.summary[key] for key in same} == {key: before[key] for key in same}
    assert {c["key"] for c in before["checks"]} <= {check.key for check in result.checks}
    assert "earlier firmware" in result.summary["warnings"][0]
    assert "earlier firmware" in result.report.read_text(encoding="utf-8")
    kept = contents(old / "campaign")
    assert {p.name for p, data in kept.items() if contents(campaign)[p] != data} == {
        "campaign.json"
    }


@pytest.mark.parametrize(
    "option", [{"kinds": ["connection"]}, {"tolerances": {"encoder_share": 0}}]
)
def test_the_campaign_does_not_answer_for_options_that_it_never_had(old, motor, campaign, option):
    with pytest.raises(isc_opt.InputError, match=f"other {next(iter(option))}"):
        isc_opt.campaign(motor, campaign, cases=12, **option)
    assert contents(campaign) == contents(old / "campaign")


def test_more_cases_keep_the_old_ones_apart(old, motor, campaign, tmp_path, compiler):
    result = isc_opt.campaign(motor, campaign, cases=13, workers=1)
    assert contents(campaign / "earlier-1") == contents(old / "campaign")
    assert "earlier-1" in result.summary["warnings"][0]
    assert (
        result.outcomes == isc_opt.campaign(motor, tmp_path / "new", cases=13, workers=1).outcomes
    )
    assert len(isc_opt.campaign(motor, campaign / "earlier-1", cases=12).outcomes) == 12


def test_limp_finds_the_trip_that_it_found(cli):
    trip = "--sigma", 0.1, "--r-sc", 0, "--duration", 20, "--load", 0.2, "--replay", "none"
    before, now = stored(PUMP, "limp.json"), cli("limp", PUMP / "motor.toml", *trip, "--json").json
    assert keys_of(before) <= keys_of(now)
    for key in ("format_version", "revolutions", "t_hot_spot_peak", "active_limits"):
        assert now[key] == approx(before[key], rel=1e-3)
    assert now["profile"]["t_winding"] == approx(before["profile"]["t_winding"], rel=1e-3)


def test_the_saved_record_restores_in_a_fresh_export(compiler, tmp_path):
    isc_opt.export_firmware(PUMP / "motor.toml", tmp_path)
    (tmp_path / "main.c").write_text(RESTORE)
    firmware, program = tmp_path / "firmware", tmp_path / "restore"
    sources = tmp_path / "main.c", *firmware.glob("src/*.c")
    options = "-O0", f"-I{firmware / 'include'}", "-o", program, "-lm"
    subprocess.run([*compiler, *sources, *options], check=True)

    def restored(record):
        (tmp_path / "memory.bin").write_bytes(record)
        return list(map(float, subprocess.check_output([program, tmp_path / "memory.bin"]).split()))

    record = (PUMP / "memory.bin").read_bytes()
    *verdict, sigma_hat = restored(record)
    assert verdict == [1, 1, 2, 1, 2]  # taken; a short, in winding 2, the first; and saved again
    assert sigma_hat == approx(0.11, rel=0.1)  # as release 0.2.0 reads it
    assert restored(record[:40] + b"?" + record[41:]) == [0] * 6
