import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from motors import MOTORS
from pytest import approx
from scipy.stats import binomtest

import isc_opt
from isc_opt.campaigns.plan import Plan, Tolerances
from isc_opt.campaigns.statistics import wilson_interval

pytestmark = pytest.mark.xdist_group("campaign")
KEYS = {"cases": 48, "duration": 0.4, "seed": 5}


@pytest.fixture(scope="module")
def local(tmp_path_factory, compiler):
    return isc_opt.campaign("paper", tmp_path_factory.mktemp("campaign"), workers=1, **KEYS)


@pytest.mark.parametrize(("count", "trials"), [(0, 1000), (3, 50), (50, 50), (1, 1)])
def test_intervals_equal_scipys(count, trials):
    wanted = binomtest(count, trials).proportion_ci(method="wilson")
    assert wilson_interval(count, trials) == approx(tuple(wanted), abs=1e-6)


def test_draws_fill_the_tolerances_and_stay_within_them():
    plan = Plan(MOTORS["paper"], "isc-aware", "c", 1.0, 0, Tolerances(r_s="10 %", dead_time=0))
    scenarios = [plan.scenario(number) for number in range(200)]
    r_s = [scenario.imperfections.r_s for scenario in scenarios]
    assert -0.1 <= min(r_s) < -0.09 and 0.09 < max(r_s) <= 0.1
    assert {scenario.imperfections.dead_time for scenario in scenarios} == {0}
    assert {step.phase for scenario in scenarios for step in scenario.fault} == set("abc")
    assert {scenario.mode for scenario in scenarios} == {"speed", "torque"}
    assert {bool(scenario.fault) for scenario in scenarios} == {True, False}


def test_worst_cases_replay_exactly(local):
    assert local.passed and local.summary["controller"] == "c"
    assert "data:image/png" in local.report.read_text(encoding="utf-8")
    for name in {name for names in local.summary["worst"].values() for name in names}:
        outcome = local.outcomes[int(name[-11:-5])]
        final = isc_opt.simulate("paper", local.report.parent / name).final
        assert (final.torque, final.omega_e) == (outcome.torque, outcome.omega_e)
    slowest = isc_opt.simulate(
        "paper", local.report.parent / local.summary["worst"]["detection_time"][0]
    )
    assert slowest.final.time_to_locate == local.summary["detection_time"]["max"]


def test_thresholds_set_the_exit_status_and_bad_sensors_fail(cli, local, tmp_path):
    command = ["campaign", "paper", "--duration", 0.4, "--seed", 5, "--workers", 1, "--json"]
    again = [*command, "--cases", 48, "--out", local.report.parent]
    assert cli(*again, "--threshold", "detection_time=1 ms").status == 1
    assert cli(*again, "--threshold", "detection_time=50 ms").status == 0
    done = cli(*command, "--cases", 12, "--out", tmp_path, "--tolerance", "current_gain=20%")
    assert (done.status, done.json["false_alarm_rate"]["count"] > 3) == (1, True)


def test_an_interrupted_run_keeps_its_cases_and_ends_the_same(local, tmp_path, cli):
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
        ("--scheduler", "nonsense://", "cannot reach"),
    ],
)
def test_bad_options_are_named(cli, tmp_path, option, value, named):
    done = cli("campaign", "paper", "--out", tmp_path / "out", option, value)
    assert (done.status, named in done.err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_cluster_gives_the_same_results_when_a_worker_is_killed(local, tmp_path):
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
    assert (remote.outcomes, remote.summary) == (local.outcomes, local.summary)
    assert list((tmp_path / "worker2").glob("*.so"))
