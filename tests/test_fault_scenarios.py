"""Shorts that change, the keys of each kind of fault, and what is reported of them."""

import numpy as np
import pytest
from conftest import ROOT
from loops import metrics, short, spin
from motors import MOTORS
from pytest import approx

import isc_opt
from isc_opt.control.interface import FaultKind
from isc_opt.export.sheets import parse_sheet
from isc_opt.simulation.fault_step import NO_FAULT, FaultStep
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import SIGNALS, Chunk, Stage
from isc_opt.simulation.scenario import format_scenario, load_scenario

PAPER, SALIENT = MOTORS["paper"], isc_opt.load_motor("salient")
OLD = ROOT / "tests" / "released" / "0.1.0"
EVERY_KIND = {
    "duration": 0.06,
    "omega_e": 1000,
    "fault": [
        short(0.01) | {"r_sc_end": 0, "ramp": "5 ms", "period": 0.002, "on_time": 0.001},
        {"t": 0.02, "kind": "connection", "phase": "b", "resistance": "600 mohm"},
        {"t": 0.03, "kind": "current_sensor", "gain": "-10 %", "offset": 0.02},
        {"t": 0.04, "kind": "open_switch", "switch": "lower"},
        {"t": 0.05, "kind": "open_phase", "phase": "c"},
    ],
    "imperfections": {"current_sensors": 2, "resolver_offset": [0.01, 0]},
}


@pytest.mark.parametrize(
    ("motor", "plant"),
    [(PAPER, "abc"), (PAPER, "discrete"), (MOTORS["traction"], "abc"), (SALIENT, "abc")],
    ids=["round", "discrete", "parallel", "salient"],
)
def test_a_growing_short_matches_one_that_is_set_anew_in_each_period(motor, plant):
    r_sc = 30 * motor.r_s * 1e-3 ** np.minimum((np.arange(400) + 0.5) / 300, 1)
    steps = [short(k * motor.t_s, r_sc=value, phase="b") for k, value in enumerate(r_sc)]
    growing = short(0, r_sc=30 * motor.r_s, phase="b")
    growing |= {"r_sc_end": r_sc[-1], "ramp": 300 * motor.t_s}
    found, expected = (spin(motor, periods=400, plant=plant, fault=f) for f in ([growing], steps))
    for signal in ("i_b", "i_f", "torque", "p_res", "p_segment"):
        assert found[signal] == approx(expected[signal], abs=5e-4 * np.abs(expected[signal]).max())


@pytest.mark.parametrize(("r_sc", "r_sc_end"), [(5, 0.01), (5, 0), (0, 5)])
def test_a_slow_short_grows_without_steps_and_reaches_its_end(r_sc, r_sc_end):
    fault = short(0, r_sc=r_sc) | {"r_sc_end": r_sc_end, "ramp": 2}
    run = spin(PAPER, (0.1, 0), 0, 21_000, fault=[fault])
    change = np.diff(np.log(run["i_f"][200:20_000]))
    assert np.abs(change).max() < 4e-4 and np.abs(np.diff(change)).max() < 1e-5
    settled = spin(PAPER, (0.1, 0), 0, fault=[short(0, r_sc=r_sc_end)])
    assert run["i_f"][-1] == approx(settled["i_f"][-1])


def test_an_intermittent_short_is_the_same_as_its_list_but_one_stage():
    fault = [short(0.01) | {"period": 0.2, "on_time": 0.02}]
    listed = [
        short(t + dt, sigma) for t in (0.01, 0.21, 0.41) for dt, sigma in ((0, 0.24), (0.02, 0))
    ]
    found, expected = (spin(PAPER, periods=5000, fault=f) for f in (fault, listed))
    assert np.count_nonzero(np.abs(found["i_f"]) > 1e-9) == 3 * 199
    assert found["i_a"] == approx(expected["i_a"], abs=1e-9)
    assert len(metrics(PAPER, native=False, duration=0.5, omega_e=1400, fault=fault).stages) == 2


def test_the_estimate_follows_a_growing_short():
    fault = [short(0.1, r_sc=0.1) | {"r_sc_end": 0.001, "ramp": 1}]
    _, stage = metrics(PAPER, native=False, duration=0.6, omega_e=1400, load=1, fault=fault).stages
    assert stage.r_sc == approx(0.01) and stage.g_f == approx(stage.g_f_true, rel=0.1)
    assert (stage.kind, stage.fault_kind, stage.fault_location) == ("short", FaultKind.SHORT, 1)


def judged(*stages):
    """Metrics of stages given as (fault, the firmware's (kind, location) in each period)."""
    chunks, start = [], 0
    for step, verdicts in stages:
        stage = Stage(start, start + len(verdicts), step)
        for kind, location in verdicts:
            said = {"fault_kind": kind, "fault_location": location}
            said["fault_phase"] = location * (kind == FaultKind.SHORT)
            row = np.array([[said.get(name, 0.0) for name in SIGNALS]])
            chunks.append(Chunk(stage, PAPER, start, np.array([start * PAPER.t_s]), row))
            start += 1
    return measure(chunks).stages


def test_a_verdict_needs_the_right_kind_and_place():
    broken = FaultStep(kind="open_phase", phase="b")
    unknown, late, cleared, misplaced = judged(
        (NO_FAULT, [(0, 0), (6, 0), (0, 0)]),
        (broken, [(3, 2), (1, 2), (3, 1), (3, 2)]),
        (NO_FAULT, [(3, 2), (0, 0)]),
        (broken, [(3, 2), (3, 0)]),
    )
    assert unknown.false_alarm and not unknown.false_verdict and unknown.kind is None
    assert late.false_verdict and not late.false_alarm and late.time_to_locate == approx(3e-4)
    assert not cleared.false_alarm and cleared.time_to_locate == approx(1e-4)
    assert misplaced.time_to_locate is None
    assert (misplaced.fault_kind, misplaced.fault_location) == (FaultKind.OPEN_PHASE, 0)


def test_every_kind_is_written_run_and_printed(cli, tmp_path):
    scenario, file = load_scenario(EVERY_KIND), tmp_path / "faults.toml"
    file.write_text(format_scenario(scenario))
    assert load_scenario(file).model_dump() == scenario.model_dump()
    printed = cli("simulate", "paper", "--scenario", file, "--out", tmp_path / "trace.csv").out
    assert "open_phase c" in printed and "firmware says" in printed
    stages = cli("simulate", "paper", "--scenario", file, "--json").json["stages"]
    assert [s["kind"] for s in stages] == [None, *(step.kind for step in scenario.fault)]
    old, new = (
        list(parse_sheet((f / "trace.csv").read_text(), 1, "").units) for f in (OLD, tmp_path)
    )
    assert new[: len(old) + 3] == [*old, "i_a_true", "i_b_true", "i_c_true"]


def test_released_scenarios_are_written_as_they_were():
    file = min((OLD / "campaign" / "worst").iterdir())
    assert format_scenario(load_scenario(file)) == file.read_text()


@pytest.mark.parametrize(
    ("fault", "keys", "message"),
    [
        ({"kind": "open"}, {}, "fault[1].kind: should be 'short', 'connection'"),
        ({"kind": "open_phase", "sigma": 0.1}, {}, 'fault[1].sigma: belongs to kind = "short"'),
        ({"resistance": 1}, {}, 'resistance: belongs to kind = "connection"'),
        ({"kind": "connection"}, {}, "resistance is missing"),
        ({"sigma": 0.1}, {}, "r_sc is missing"),
        (short(0) | {"ramp": 1}, {}, "r_sc_end and ramp go together"),
        (short(0) | {"period": 1, "on_time": 1}, {}, "shorter than period"),
        (short(0) | {"period": 1, "on_time": 1e-6}, {}, "must each last a control period"),
        ({"kind": "current_sensor"}, {}, "needs gain, offset or lost"),
        ({"kind": "current_sensor", "lost": True, "gain": 0.1}, {}, "takes no gain"),
        ({"kind": "open_switch"}, {"plant": "discrete"}, 'needs plant = "abc"'),
        ({"kind": "connection", "resistance": 1}, {"plant": "discrete"}, 'needs plant = "abc"'),
        (
            {"kind": "current_sensor", "phase": "c", "lost": True},
            {"imperfections": {"current_sensors": 2}},
            "phase c has none",
        ),
        (short(0), {"imperfections": {"resolver_pole_pairs": 2}}, "must divide the motor's 21"),
        (
            short(0),
            {"imperfections": {"resolver_imbalance": 0.01, "encoder_counts": 4096}},
            "not of both",
        ),
        (
            short(0),
            {"imperfections": {"speed_filter_bandwidth": 1, "speed_pll_bandwidth": 1}},
            "not both",
        ),
    ],
)
def test_bad_faults_are_refused_by_name(fault, keys, message):
    with pytest.raises(isc_opt.InputError) as refusal:
        isc_opt.simulate(PAPER, {"duration": 1, "omega_e": 1000, "fault": [fault], **keys})
    assert message in str(refusal.value)
