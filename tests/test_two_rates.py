"""isc_fast_step and isc_slow_step in the compiled C, against isc_step."""

import ctypes
import re

import numpy as np
import pytest
from conftest import ROOT
from loops import short
from motors import MOTORS

from isc_opt._native import build_library, find_compiler
from isc_opt.blocks.records import leaves
from isc_opt.blocks.schedule import ROUND
from isc_opt.control.build import Build
from isc_opt.control.foc.overrun import MOST_LATE_ROUNDS
from isc_opt.control.interface import Bridge, Flag, Input, Output
from isc_opt.control.law import table_controller
from isc_opt.export.firmware import firmware_files
from isc_opt.references.tables import build_tables
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, load_scenario

pytestmark = pytest.mark.heavy

PAPER = MOTORS["paper"]
STEPS = 800


def struct(kind):
    return np.dtype([(x.path, "f4" if x.c_type == "float" else "i4") for x in leaves(kind)])


@pytest.fixture(scope="module")
def firmware():
    if not (compiler := find_compiler()):
        pytest.skip("needs a C compiler")
    tables = build_tables(PAPER)
    files = firmware_files(Build(PAPER, tables=tables), tables, core_only=True)
    sources = {name.partition("/")[2]: text for name, text in files.items()}
    hooked = re.sub(
        r"(?m)^    (?=const float |self->)", "    Interrupt(); ", sources["isc_diagnosis.c"]
    )
    sources["isc_diagnosis.c"] = "void Interrupt(void);\n" + hooked
    sources["two_rates.c"] = (ROOT / "tests" / "two_rates.c").read_text()
    library = ctypes.CDLL(str(build_library((*compiler, "-pthread"), sources)))

    def call(name, inputs, *more):
        outputs = np.zeros(len(inputs), struct(Output))
        pointers = inputs.ctypes.data, outputs.ctypes.data, len(inputs)
        pointers += tuple(array.ctypes.data for array in more)
        return outputs, getattr(library, name)(*map(ctypes.c_void_p, pointers))

    return call


@pytest.fixture(scope="module")
def inputs():
    keys = {"mode": "torque", "omega_e": 1400, "torque": 1, "fault": [short(0.03)]}
    scenario = load_scenario(
        keys | {"duration": STEPS * PAPER.t_s, "imperfections": NON_IDEAL_DRIVE}
    )
    chunks, rows = (
        list(run(PAPER, scenario, table_controller(PAPER))),
        np.zeros(STEPS, struct(Input)),
    )
    for name in rows.dtype.names:
        rows[name] = np.concatenate([chunk[name] for chunk in chunks])
    return rows


@pytest.fixture(scope="module")
def one_rate(firmware, inputs):
    outputs = firmware("One_rate", inputs)[0]
    assert outputs["fault_kind"].any() and not (outputs["flags"] & Flag.OVERRUN).any()
    return outputs


def test_the_slow_step_may_come_in_any_period_of_its_round(firmware, inputs, one_rate):
    random, calls = np.random.default_rng(0), np.zeros((STEPS // ROUND, ROUND), np.int32)
    calls[np.arange(len(calls)), random.integers(ROUND, size=len(calls))] = 1
    for pattern in (calls, calls + 3):
        assert firmware("Polled", inputs, pattern)[0].tobytes() == one_rate.tobytes()


def test_the_interrupt_may_come_in_the_midst_of_a_block(firmware, inputs, one_rate):
    outputs, nested = firmware("Preempted", inputs)
    assert nested > STEPS / 4 and outputs.tobytes() == one_rate.tobytes()


def test_the_slow_step_may_run_in_another_thread(firmware, inputs, one_rate):
    assert firmware("Threaded", inputs)[0].tobytes() == one_rate.tobytes()


def without(first, last, steps=STEPS):
    """The slow step is not called from one round until another."""
    calls = np.ones(steps, np.int32)
    calls[first * ROUND : last * ROUND] = 0
    return calls


def idling(omega_e):
    rows = np.zeros(STEPS, struct(Input))
    rows["u_dc"], rows["omega_e"] = PAPER.u_dc, omega_e
    rows["theta_e"] = np.cumsum(rows["omega_e"]) * PAPER.t_s % (2 * np.pi)
    return rows


def raised(outputs, flag):
    return np.flatnonzero(outputs["flags"] & flag)


def test_a_late_round_is_flagged_and_keeps_the_last_results(firmware, inputs, one_rate):
    outputs = firmware("Polled", inputs, without(100, 102))[0]
    assert raised(outputs, Flag.OVERRUN).tolist() == list(range(101 * ROUND, 103 * ROUND))
    assert not raised(outputs, Flag.STOPPED).size
    # Round 100's results come two rounds late, and none is lost.
    expected = one_rate["g_f"][ROUND * np.array([100, 100, 100, 101])]
    assert expected[0] != expected[-1]
    assert outputs["g_f"][100 * ROUND : 104 * ROUND : ROUND].tolist() == expected.tolist()


@pytest.mark.parametrize(("share", "bridge"), [(0.2, Bridge.OFF), (1.5, Bridge.SHORT)])
def test_a_stalled_slow_step_stops_the_drive_until_it_runs_again(share, bridge, firmware):
    """The speed changes while it is stalled, so the safe state cannot be one of its results."""
    rectifying = PAPER.u_dc / (3**0.5 * PAPER.lambda_pm)
    speed = np.where(np.arange(STEPS) < 12 * ROUND, 0.2, share) * rectifying
    outputs = firmware("Polled", idling(speed), without(10, 50))[0]
    stopped = raised(outputs, Flag.STOPPED)
    assert stopped[0] == (11 + MOST_LATE_ROUNDS) * ROUND
    assert stopped[-1] // ROUND == 50 + 4 * MOST_LATE_ROUNDS
    assert set(outputs["bridge"][stopped]) == {bridge}
    assert np.all(outputs["flags"][stopped[:-1]] & Flag.OVERRUN)
    assert outputs["bridge"][-1] == Bridge.PWM and not outputs["flags"][-1] & Flag.OVERRUN


@pytest.mark.parametrize(("one_in", "stops"), [(3, True), (6, False)])
def test_it_stops_if_more_than_one_round_in_five_is_late(one_in, stops, firmware):
    calls = (np.arange(STEPS) // ROUND % one_in != 0).astype(np.int32)
    outputs = firmware("Polled", idling(100.0), calls)[0]
    assert raised(outputs, Flag.OVERRUN).size and raised(outputs, Flag.STOPPED).any() == stops
