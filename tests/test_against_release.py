"""The benchmark that sets the working tree's firmware beside the last release's."""

import json
import subprocess

import against_release
import numpy as np
import pytest
import released_firmware
from conftest import ROOT
from motors import MOTORS

import isc_opt
from isc_opt._version import VERSION
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.trial import try_cases
from isc_opt.jobs.campaign import campaign_plan


def test_the_shim_runs_an_export_as_the_tool_does(tmp_path, compiler):
    plan = campaign_plan(MOTORS["paper"], duration=0.3, kinds=["short", "open_phase"])
    isc_opt.export_firmware(plan.motor, tmp_path)
    law = released_firmware.controller(tmp_path)
    assert try_cases(plan, [0, 1, 2], VERSION, law) == try_cases(plan, [0, 1, 2], VERSION)

    header = tmp_path / "firmware" / "include" / "isc_control.h"
    header.write_text(header.read_text().replace("int32_t fault_kind;", "int32_t fault_kind ;"))
    (lacking,) = try_cases(plan, [0], VERSION, released_firmware.controller(tmp_path))
    assert lacking.fault_kind == 0 < lacking.fault_count


def test_only_what_lies_past_the_interval_is_marked(capsys):
    def cases(missed, delay):
        times = np.linspace(0.001, 0.002, 1000) + delay
        rest = False, False
        return [
            Outcome(k, 1.0, 1.0, 0.1, False, k < missed, *rest, t, None, None)
            for k, t in enumerate(times)
        ]

    # 10 of 1,000 is 0.54 to 1.83 %, and the median of these times 1.47 to 1.53 ms.
    assert against_release.compare({"release": cases(10, 0), "tree": cases(18, -1e-3)}) == []
    assert "WORSE" not in capsys.readouterr().out
    worse = against_release.compare({"release": cases(10, 0), "tree": cases(19, 4e-5)})
    assert worse[:2] == ["missed, %", "detection_time, median, ms"]
    assert capsys.readouterr().out.count("WORSE") == len(worse)


@pytest.mark.heavy
def test_the_release_runs_once_and_is_kept(tmp_path, compiler, capsys, monkeypatch):
    known = subprocess.run(["git", "cat-file", "-e", released_firmware.COMMIT], cwd=ROOT)
    if known.returncode:
        pytest.skip("this checkout lacks the release's commit")
    options = [str(tmp_path), "--motors=1", "--cases=3", "--bundled-cases=0", "--workers=1"]
    assert against_release.main([*options, "--side=release"]) == 0
    assert "working tree" not in capsys.readouterr().out
    assert len(json.loads((tmp_path / "release" / "random-0.json").read_text())["outcomes"]) == 3

    monkeypatch.delattr(released_firmware, "export")
    against_release.main(options)
    (line,) = (row for row in capsys.readouterr().out.splitlines() if "false_alarm, %" in row)
    assert line.count(" of 3") == 2
