import json
import os
import shlex
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from motors import MOTORS
from pytest import approx
from scipy.stats import binomtest

import isc_opt
from isc_opt._version import VERSION
from isc_opt.campaigns import faults, harm
from isc_opt.campaigns.faults import KINDS
from isc_opt.campaigns.statistics import Thresholds, wilson_interval
from isc_opt.campaigns.tolerances import Tolerances
from isc_opt.campaigns.trial import try_cases
from isc_opt.cli import campaign as command
from isc_opt.jobs.campaign import campaign_plan

pytestmark = pytest.mark.heavy
KEYS = {"cases": 48, "duration": 0.4, "seed": 5}


@pytest.fixture(scope="module")
def local(tmp_path_factory, compiler):
    return isc_opt.campaign("paper", tmp_path_factory.mktemp("campaign"), workers=1, **KEYS)


@pytest.mark.parametrize(("count", "trials"), [(0, 1000), (3, 50), (50, 50), (1, 1)])
def test_intervals_equal_scipys(count, trials):
    wanted = binomtest(count, trials).proportion_ci(method="wilson")
    assert wilson_interval(count, trials) == approx(tuple(wanted), abs=1e-6)


def test_the_papers_motor_passes(local):
    assert [check.key for check in local.checks if not check.passed] == []
    assert local.passed and local.summary["controller"] == "c"


def test_worst_cases_replay_exactly(local):
    for name in {name for names in local.summary["worst"].values() for name in names}:
        outcome = local.outcomes[int(name[-11:-5])]
        final = isc_opt.simulate("paper", local.report.parent / name).final
        assert (final.torque, final.omega_e) == (outcome.torque, outcome.omega_e)
    slowest = isc_opt.simulate(
        "paper", local.report.parent / local.summary["worst"]["detection_time"][0]
    )
    assert slowest.final.time_to_locate == local.summary["detection_time"]["max"]


def test_each_kind_replays_from_its_number_and_has_only_its_own_figures(compiler):
    plan = campaign_plan("paper", duration=0.4)
    numbers = {plan.kind(number): number for number in range(200)}
    assert numbers.keys() == KINDS.keys()
    outcomes = try_cases(plan, list(numbers.values()), VERSION)
    for kind, outcome in zip(numbers, outcomes, strict=True):
        final = isc_opt.simulate("paper", plan.scenario(outcome.case)).final
        assert (final.torque, final.fault_kind) == (outcome.torque, outcome.fault_kind)
        assert (outcome.fault_loss is not None) == kind.endswith("short")
        if kind not in ("healthy", "short", "hard_short"):
            assert (outcome.detection_time, outcome.overshoot, outcome.torque_error) == (None,) * 3


def test_a_short_that_has_gone_counts_as_found(tmp_path, compiler):
    result = isc_opt.campaign("paper", tmp_path, cases=12, kinds=["intermittent_short"], workers=1)
    gone = [outcome for outcome in result.outcomes if outcome.fault_kind == 0]
    found = [outcome for outcome in gone if not outcome.missed]
    assert found and all(o.fault_count > 0 and 0 <= o.time_to_locate < 0.6 for o in found)


def test_the_second_run_is_the_same_case_without_mitigation(tmp_path, monkeypatch, compiler):
    monkeypatch.setattr(harm, "PEAK_EXCESS", -1)  # so that every case has one
    keys = {"duration": 0.4, "kinds": ["hard_short"]}
    outcomes = isc_opt.campaign("paper", tmp_path, cases=3, workers=1, **keys).outcomes
    for outcome in outcomes:
        scenario = campaign_plan("paper", **keys).scenario(outcome.case)
        for on, peak in ((True, outcome.peak), (False, outcome.peak_unmitigated)):
            final = isc_opt.simulate("paper", scenario.model_copy(update={"mitigation": on})).final
            assert final.i_peak_true / MOTORS["paper"].i_max == peak
    assert any(outcome.peak != outcome.peak_unmitigated for outcome in outcomes)


def test_the_tables_are_shown_and_a_name_stays_text(cli, local, tmp_path):
    again = "--duration", 0.4, "--seed", 5, "--cases", 48, "--out", local.report.parent
    console, page = cli("campaign", "paper", *again).out, local.report.read_text(encoding="utf-8")
    for words in ("Confusion matrix", "open switch", "Misses by watts", "Misses by share"):
        assert words in console and words in page
    assert "data:image/png" in page
    stored = json.loads((local.report.parent / "campaign.json").read_text())
    assert sum(sum(row.values()) for row in stored["confusion_matrix"].values()) == 48
    motor = replace(MOTORS["paper"], name="<script>")
    result = isc_opt.campaign(motor, tmp_path, cases=1, duration=0.1, kinds=["connection"])
    assert "<script>" not in result.report.read_text(encoding="utf-8")


def test_the_help_and_the_docs_name_every_option():
    page = (ROOT / "docs" / "campaign.md").read_text(encoding="utf-8")
    for names, text in (
        (KINDS, command._KIND),
        (Tolerances.model_fields, command._TOLERANCE),
        (Thresholds.model_fields, command._THRESHOLD),
    ):
        assert [name for name in names if name not in text or f"`{name}`" not in page] == []


def test_thresholds_set_the_exit_status_and_bad_sensors_fail(cli, tmp_path, compiler):
    start = ["campaign", "paper", "--duration", 0.4, "--seed", 5, "--workers", 1, "--json"]
    again = [*start, "--cases", 6, "--kind", "short", "--out", tmp_path / "shorts"]
    assert cli(*again, "--threshold", "detection_time=1 ms").status == 1
    assert cli(*again, "--threshold", "detection_time=50 ms").status == 0
    done = cli(*start, "--cases", 12, "--out", tmp_path, "--tolerance", "current_gain=20%")
    assert (done.status, done.json["false_alarm_rate"]["count"] > 3) == (1, True)


def test_other_kinds_and_other_draws_are_never_mixed(tmp_path, monkeypatch, compiler):
    keys = {"duration": 0.1, "workers": 1, "kinds": ["connection"]}
    before = isc_opt.campaign("paper", tmp_path, cases=1, **keys)
    with pytest.raises(isc_opt.InputError, match="other kinds"):
        isc_opt.campaign("paper", tmp_path, cases=2, **keys | {"kinds": None})
    monkeypatch.setattr(faults, "_CONNECTION", (1.0, 2.0))
    after = isc_opt.campaign("paper", tmp_path, cases=2, **keys)
    assert "earlier-1" in after.summary["warnings"][0]
    assert after.outcomes[0] != before.outcomes[0]


def test_the_benchmark_sums_over_the_motors_of_its_seed(tmp_path, compiler):
    options = ["--seed=3", "--motors=2", "--cases=3", "--bundled-cases=0", "--kind=short"]
    script = [sys.executable, ROOT / "benchmarks" / "many_drives.py", tmp_path, "--workers=1"]
    text = subprocess.run([*script, *options], capture_output=True, text=True, check=True).stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["random-3000", "random-3001"]
    for words in (
        "all: 6 cases",
        "Confusion matrix",
        "Misses by watts",
        "torque_error: random-300",
    ):
        assert words in text


@pytest.fixture
def no_pgrep(tmp_path_factory, monkeypatch, compiler):
    """Every other program is still there, and the compiler keeps its path and so its builds."""
    folder = tmp_path_factory.mktemp("bin")
    programs = {p.name: p for place in os.get_exec_path()[::-1] for p in Path(place).glob("*")}
    for name in programs.keys() - {"pgrep"}:
        (folder / name).symlink_to(programs[name])
    monkeypatch.setenv("CC", shlex.join(compiler))
    monkeypatch.setenv("PATH", str(folder))


def test_the_cases_come_as_arrays_and_as_a_plot(local):
    cases, frame = local.cases, local.cases.to_frame()
    assert frame["case"].tolist() == list(range(48))
    assert cases.rpm == approx(cases.omega_e / 21 * 30 / np.pi)
    assert np.nanmax(cases.detection_time) == local.summary["detection_time"]["max"]
    assert cases.false_alarm.sum() == local.summary["false_alarm_rate"]["count"]
    assert not [name for name, values in cases.items() if values.dtype == object]
    shorts = isc_opt.plot_campaign(local).axes[0]
    assert sum(len(line.get_xdata()) for line in shorts.lines) == (cases.sigma_hat > 0).sum()


def test_a_second_run_in_the_folder_is_refused(tmp_path, monkeypatch, compiler):
    def intrude(message, share):
        with ThreadPoolExecutor() as other:
            errors.append(other.submit(isc_opt.campaign, "paper", tmp_path, seed=1).exception())

    monkeypatch.setattr("isc_opt._files._PATIENCE", 0)
    errors, keys = [], {"duration": 0.1, "workers": 1, "kinds": ["connection"]}
    isc_opt.campaign("paper", tmp_path, cases=1, progress=intrude, **keys)
    assert ["another run of isc-opt is writing" in str(error) for error in errors] == [True] * 2
    assert len((tmp_path / "cases.jsonl").read_text().splitlines()) == 2
    assert not list(tmp_path.glob(".*"))


def test_an_interrupted_run_keeps_its_cases_and_ends_the_same(local, tmp_path, cli, no_pgrep):
    def interrupt(message, share):
        if share > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        isc_opt.campaign("paper", tmp_path, workers=1, progress=interrupt, **KEYS)
    with (tmp_path / "cases.jsonl").open("a") as stream:
        stream.write('{"case": 47, "ome')
    shares = []
    resumed = isc_opt.campaign(
        "paper", tmp_path, workers=2, progress=lambda _, share: shares.append(share), **KEYS
    )
    assert 0.3 < shares[0] < 0.6
    assert (resumed.outcomes, resumed.summary) == (local.outcomes, local.summary)

    before = (tmp_path / "cases.jsonl").read_bytes()
    done = cli("campaign", "paper", "--out", tmp_path, "--duration", 0.4, "--seed", 6)
    assert (done.status, "another seed" in done.err) == (2, True)
    assert (tmp_path / "cases.jsonl").read_bytes() == before


@pytest.mark.parametrize(
    ("option", "value", "named"),
    [
        ("--cases", 0, "cases"),
        ("--duration", "nan", "duration"),
        ("--tolerance", "rs=1%", "did you mean 'r_s'"),
        ("--tolerance", "r_s", "NAME=VALUE"),
        ("--threshold", "miss_rate=2", "miss_rate"),
        ("--threshold", "overcurrent_cases=0.5", "overcurrent_cases"),
        ("--tolerance", "resolver_share=0.8", "add up to 1"),
        ("--kind", "shorts", "hard_short"),
        ("--scheduler", "nonsense://", "cannot reach"),
    ],
)
def test_bad_options_are_named(cli, tmp_path, option, value, named):
    done = cli("campaign", "paper", "--out", tmp_path / "out", option, value)
    assert (done.status, named in done.err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_cluster_gives_the_same_results_when_a_worker_is_killed(local, tmp_path, monkeypatch):
    def start(name, *arguments):
        """Each in a folder and with a build cache of its own."""
        (tmp_path / name).mkdir()
        command = [sys.executable, "-m", "distributed.cli.dask_" + name.rstrip("12"), *arguments]
        process = subprocess.Popen(
            [*command, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"],
            cwd=tmp_path / name,
            env=os.environ | {"ISC_OPT_CACHE": str(tmp_path / name)},
            stderr=subprocess.DEVNULL,
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    def kill_one(message, share):
        if share > 0 and workers[0].poll() is None:
            os.kill(workers[0].pid, signal.SIGKILL)

    def kill_the_last(message, share):
        if share > 0:
            workers[1].kill()

    with ExitStack() as stack:
        import distributed

        file = tmp_path / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        workers = [start(f"worker{n}", address, "--nthreads", "1", "--no-nanny") for n in (1, 2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        remote = isc_opt.campaign(
            "paper", tmp_path / "out", scheduler=address, progress=kill_one, **KEYS
        )
        assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]
        monkeypatch.setattr("isc_opt.campaigns.workers._RESTART", 0.5)
        with pytest.raises(isc_opt.InputError, match=r"last Dask worker was lost.*cases are kept"):
            isc_opt.campaign(
                "paper", tmp_path / "lost", scheduler=address, progress=kill_the_last, **KEYS
            )
        assert 1 < len((tmp_path / "lost" / "cases.jsonl").read_text().splitlines()) < 49
    assert (remote.outcomes, remote.summary) == (local.outcomes, local.summary)
    assert list((tmp_path / "worker2").glob("*.so"))
