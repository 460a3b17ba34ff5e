"""Shorts that are faint, slow or old."""

import ctypes
import struct
import zlib

import numpy as np
import pytest
from conftest import ROOT
from faint_shorts import outcome
from loops import short, trace
from motors import EXAMPLES, MOTORS
from pytest import approx

import isc_opt
from isc_opt._native import evaluate
from isc_opt.control.interface import Flag, has_flag
from isc_opt.export.host import exported_controller
from isc_opt.simulation.drive import true_motor
from isc_opt.simulation.runner import SIGNALS
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, load_scenario

PAPER, EFFICIENT = MOTORS["paper"], isc_opt.load_motor(EXAMPLES / "efficient.toml")
AT_SPEED = {"mode": "torque", "omega_e": 1400, "torque": 1, "duration": 0.5}
SIZE = 220  # bytes of isc_memory_t, version 1


@pytest.mark.parametrize("motor", [PAPER, EFFICIENT])
@pytest.mark.parametrize(("speed", "load"), [(0.4, 0.0), (-0.8, 0.05), (-1.0, 0.05), (0.7, 0.6)])
def test_a_tenth_of_the_loss_limit_is_found_within_3_s_at_any_load(motor, speed, load, compiler):
    assert outcome(motor, speed, load).time_to_locate < 3


@pytest.mark.parametrize("motor", [PAPER, EFFICIENT])
@pytest.mark.parametrize("growth", [20, pytest.param(600, marks=pytest.mark.heavy)])
def test_a_short_that_grows_is_not_learnt_as_healthy(motor, growth, compiler):
    final = outcome(motor, 0.7, 0.6, growth, share=0.5)
    assert final.time_to_locate == 0 and final.g_f == approx(final.g_f_true, rel=0.1)


@pytest.mark.parametrize(("motor", "lifted"), [(PAPER, False), (EFFICIENT, True)])
def test_an_idle_drive_lifts_its_current_only_where_dead_time_hides_a_short(motor, lifted):
    keys = {"mode": "torque", "omega_e": 0.7 * motor.omega_b, "torque": 0}
    run = trace(motor, duration=4.1, imperfections=NON_IDEAL_DRIVE, **keys)
    assert has_flag(run["flags"], Flag.PROBING).mean() == approx(0.4 * lifted, abs=0.03)
    assert run["torque"].mean() == approx(0, abs=0.005 * motor.torque_rated)


class Firmware:
    """The compiled C, with its state as bytes."""

    def __init__(self, motor):
        self.motor, self.law = motor, exported_controller(motor, "isc-aware")
        self.library = ctypes.CDLL(str(self.law.library))
        self.state = self.law.state.copy()

    def drive(self, **keys):
        law = type(self.law)(self.law.step, self.state, np.zeros(0), library=self.law.library)
        keys = AT_SPEED | keys
        run = trace(self.motor, law, imperfections=NON_IDEAL_DRIVE, **keys)
        given = np.column_stack([run[name] for name in SIGNALS[: law.step.numel_in(1)]])
        replay = law.step.mapaccum("replay", len(given), {"base": -1})
        self.state = evaluate(replay, self.state, given, np.zeros(0))[0][-1].copy()
        return run

    def save(self):
        memory = ctypes.create_string_buffer(SIZE)
        self.library.isc_save(ctypes.c_void_p(self.state.ctypes.data), memory)
        return memory.raw

    def restore(self, memory):
        return self.library.isc_restore(ctypes.c_void_p(self.state.ctypes.data), memory)


# Under `asymmetry`, so that a drive which starts with it takes it for its own imbalance.
MILD = {"r_sc": 2.0, "phase": "c"}


@pytest.fixture(scope="module")
def memories(compiler):
    """After healthy running, and after a mild short as well."""
    firmware = Firmware(PAPER)
    firmware.drive()
    healthy, firmware = firmware.save(), Firmware(PAPER)
    run = firmware.drive(duration=1, fault=[short(0.5, **MILD)])
    assert run["fault_phase"][-1] == 3
    return healthy, firmware.save(), run["g_f"][-1000:].mean()


def test_a_mild_short_outlasts_a_power_cycle(memories):
    _, memory, g_f = memories
    assert Firmware(PAPER).drive(fault=[short(0, **MILD)])["fault_phase"].max() == 0
    firmware = Firmware(PAPER)
    assert firmware.restore(memory) == 1
    run = firmware.drive(fault=[short(0, **MILD)])
    assert set(run["fault_phase"]) == {3} and set(run["fault_count"]) == {1}
    real = true_motor(PAPER, load_scenario(AT_SPEED | {"imperfections": NON_IDEAL_DRIVE}))
    true = isc_opt.operating_point(real, omega_e=1400, torque=1, sigma=0.24, r_sc=MILD["r_sc"]).g_f
    assert (g_f, run["g_f"][-1000:].mean()) == approx((true, true), rel=0.1)
    assert has_flag(run["flags"], Flag.MITIGATING)[100:].all()


def test_the_baseline_shows_a_short_that_arose_while_the_drive_was_off(memories):
    firmware = Firmware(PAPER)
    assert firmware.restore(memories[0]) == 1
    assert firmware.drive(fault=[short(0, **MILD)])["fault_phase"][-1] == 3


def test_a_mended_motor_is_cleared_and_keeps_its_count(memories):
    firmware = Firmware(PAPER)
    firmware.restore(memories[1])
    run = firmware.drive()
    assert (run["fault_kind"][0], run["fault_kind"][-1], run["fault_count"][-1]) == (1, 0, 1)


def test_the_record_has_a_version_the_motors_hash_and_a_crc(memories):
    memory = memories[1]
    version, high, low, *fault = struct.unpack_from("=3I3i", memory)
    assert (version, f"{high:08x}{low:08x}", fault) == (1, PAPER.hash, [1, 3, 1])
    assert struct.unpack("=I", memory[-4:]) == (zlib.crc32(memory[:-4]),)


def test_a_damaged_newer_or_foreign_record_changes_nothing(memories):
    memory, firmware = memories[1], Firmware(PAPER)
    flipped = [memory[:k] + bytes([memory[k] ^ 1 << k % 8]) + memory[k + 1 :] for k in range(SIZE)]
    newer = struct.pack("=I", 2) + memory[4:-4]
    newer += struct.pack("=I", zlib.crc32(newer))
    foreign = Firmware(MOTORS["drone"]).save()
    for record in (*flipped, newer, foreign, bytes(SIZE), b"\xff" * SIZE):
        assert firmware.restore(record) == 0
    assert firmware.state.tobytes() == firmware.law.state.tobytes()


def test_a_record_of_version_1_still_restores(compiler):
    firmware = Firmware(PAPER)
    stored = (ROOT / "tests" / "released" / "memory-1.hex").read_text()
    assert firmware.restore(bytes.fromhex(stored)) == 1
    assert firmware.save() == bytes.fromhex(stored)
    run = firmware.drive(duration=0.005, fault=[short(0, **MILD)])
    true = isc_opt.operating_point(PAPER, omega_e=1400, torque=1, sigma=0.24, r_sc=2.0).g_f
    assert run["g_f"][-1] == approx(true, rel=0.3)
