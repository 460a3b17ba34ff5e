"""Telling faults apart, and what the drive does about each, on the non-ideal drive."""

import numpy as np
import pytest
from loops import metrics, short, trace
from many_drives import random_motor
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt.control.interface import Bridge, FaultKind, Flag, has_flag
from isc_opt.jobs.campaign import campaign_plan
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE
from isc_opt.verification.cases import derive_cases

PAPER = MOTORS["paper"]
DRIVES = {
    "paper": PAPER,
    "industrial": MOTORS["industrial"],
    "salient": isc_opt.load_motor("salient"),
}
FAULTS = {
    "connection": {"kind": "connection", "resistance": 0.5},  # of R_s
    "open phase": {"kind": "open_phase"},
    "upper switch": {"kind": "open_switch"},
    "lower switch": {"kind": "open_switch", "switch": "lower"},
    "gain": {"kind": "current_sensor", "gain": -0.05},
    "offset": {"kind": "current_sensor", "offset": 0.05},
    "lost": {"kind": "current_sensor", "lost": True},
}


def drive(motor, fault, speed=0.7, load=0.6, holds=7, **imperfections):
    """A scenario's keys. The fault starts after three times what the diagnostics need to settle."""
    hold = derive_cases(motor).hold
    fault = fault and fault | {"t": 3 * hold}
    if "resistance" in fault:
        fault["resistance"] *= motor.r_s
    return {
        "duration": holds * hold,
        "mode": "torque",
        "omega_e": speed * motor.omega_b,
        "torque": load * motor.torque_rated,
        "fault": [fault] * bool(fault),
        "imperfections": NON_IDEAL_DRIVE.model_copy(update=imperfections),
    }


@pytest.mark.parametrize("motor", DRIVES)
@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.parametrize("sensors", [3, 2])
def test_each_fault_gets_its_kind_and_place_and_no_mitigation(motor, name, sensors):
    for speed, load, phase in [
        (1 / 3, 0.2, "a"),
        (-0.7, 0.6, "b"),
        (1.0, -0.9, "cb"[sensors == 2]),
    ]:
        fault = FAULTS[name] | {"phase": phase}
        keys = drive(DRIVES[motor], fault, speed, load, current_sensors=sensors)
        result = metrics(DRIVES[motor], **keys)
        final = result.final
        assert (final.fault_kind.name.lower(), final.fault_location) == (
            fault["kind"],
            1 + "abc".index(phase),
        )
        assert (result.stages[0].false_alarm, final.time_to_mitigate) == (False, None)
        assert result.phase is None
        assert (result.t_stop is not None) == (name == "lost" and sensors == 2)


def test_with_one_of_three_sensors_lost_it_runs_on_the_other_two():
    keys = drive(PAPER, FAULTS["lost"] | {"phase": "b"})
    on, off = (metrics(PAPER, mitigation=switch, **keys) for switch in (True, False))
    healthy, lost = on.stages
    assert lost.torque == approx(healthy.torque, rel=0.01)
    assert lost.i_peak_true_settled == approx(healthy.i_peak_true_settled, rel=0.03)
    assert off.final.torque > 1.4 * healthy.torque
    assert off.final.fault_kind == FaultKind.CURRENT_SENSOR


def test_with_one_of_two_sensors_lost_it_stops_for_good():
    keys = drive(PAPER, FAULTS["lost"], current_sensors=2)
    run = trace(PAPER, **keys)
    stopped = run["t"][run["bridge"] != Bridge.PWM]
    assert 0 < stopped[0] - keys["fault"][0]["t"] < 2 * np.pi / keys["omega_e"]
    assert len(stopped) == np.sum(run["t"] >= stopped[0])
    assert np.abs(run["i_a_true"][-100:]).max() < 1e-6


def ambiguous_torque(motor, omega_e):
    """Nm at which a mild short and a connection in one phase make the same phasor."""
    i = 1j * np.linspace(-1, -0.05, 400) * motor.i_max
    impedance = motor.r_s + 1j * omega_e * motor.l_eq
    angle = np.angle(-impedance * (impedance * i + 1j * omega_e * motor.lambda_pm) / i)
    assert np.abs(angle).min() < 0.02
    return float(motor.k_t * i[np.abs(angle).argmin()].imag)


@pytest.mark.parametrize("fault", [{"kind": "connection", "resistance": 0.8}, short(0, r_sc=0.2)])
def test_the_probe_parts_a_connection_from_a_short_and_can_be_switched_off(fault):
    # From power-up, so that no onset tells.
    keys = {"duration": 0.4, "mode": "torque", "omega_e": 1100, "fault": [fault]}
    keys["torque"] = ambiguous_torque(PAPER, 1100)
    probed = trace(PAPER, **keys)
    probing = has_flag(probed["flags"], Flag.PROBING)
    assert probed["fault_kind"][-1] == FaultKind[fault.get("kind", "short").upper()]
    assert probing.any() and not probing[-1000:].any()
    assert probed["torque"][probing].mean() == approx(keys["torque"], rel=0.15)
    plain = trace(variant("paper", diagnostics={"probe": 0}), mitigation=False, **keys)
    assert plain["fault_kind"][-1] == FaultKind.SHORT
    assert not plain["i_d_ref"][200:].any()


@pytest.mark.parametrize("motor", DRIVES)
@pytest.mark.parametrize(
    "sensor",
    [
        {"angle_ripple": 0.02, "angle_ripple_order": 2},
        {"resolver_imbalance": 0.04, "speed_pll_bandwidth": 800.0},
        {"resolver_quadrature": 0.04, "speed_filter_bandwidth": 800.0},
    ],
)
def test_an_angle_error_at_twice_the_angle_is_no_fault_and_hides_no_short(motor, sensor):
    cases = derive_cases(DRIVES[motor])
    fault = short(0, cases.sigma, cases.r_sc[1], "c")
    healthy, shorted = metrics(cases.motor, **drive(cases.motor, fault, **sensor)).stages
    exact = metrics(cases.motor, **drive(cases.motor, fault)).final
    assert not healthy.false_alarm and shorted.time_to_locate < 1.5 * exact.time_to_locate
    # A quadrature error also offsets the angle, which one operating point takes for L_eq.
    assert shorted.g_f == approx(exact.g_f, rel=0.1)


def test_a_short_that_comes_and_goes_is_counted():
    keys = drive(PAPER, short(0, phase="b") | {"period": 0.2, "on_time": 0.02})
    run = trace(PAPER, **keys | {"duration": keys["fault"][0]["t"] + 0.98})
    assert (run["fault_count"][-1], run["fault_kind"][-1]) == (5, 0)
    assert set(run["fault_phase"]) == {0, 2}


@pytest.mark.parametrize("name", FAULTS)
def test_diagnose_names_the_kinds(name, cli, tmp_path):
    fault = FAULTS[name] | {"phase": "c"}
    isc_opt.simulate(PAPER, drive(PAPER, fault) | {"mitigation": False}, trace=tmp_path / "log.csv")
    found = cli("diagnose", "paper", tmp_path / "log.csv", "--json").json
    assert [(f["kind"], f["place"], f["phase"]) for f in found["faults"]] == [
        (fault["kind"], "phase c", None)
    ]
    said = cli("diagnose", "paper", tmp_path / "log.csv").out.lower()
    assert fault["kind"].replace("_", " ") in said and "short" not in said


def drawn(seed, case, *winding):
    motor = random_motor(seed, *winding)
    return isc_opt.simulate(motor, campaign_plan(motor, seed=seed).scenario(case))


def test_a_mitigated_short_without_load_is_no_lost_sensor():
    result = drawn(41029, 43, 3.0, "delta")
    assert (result.final.fault_kind, result.t_stop) == (FaultKind.SHORT, None)


def test_the_beat_of_a_coarse_encoder_is_no_fault():
    """The speed passes a whole number of counts in a period."""
    assert drawn(41046, 39).t_detect is None


def test_an_open_phase_does_not_trip_a_salient_motor_of_low_inductance():
    motor = random_motor(44039, 3.0)
    run = metrics(motor, **drive(motor, {"kind": "open_phase", "phase": "b"}, 1.0, -0.9))
    assert (run.t_stop, run.final.fault_kind) == (None, FaultKind.OPEN_PHASE)
    assert run.final.i_peak_true < 1.6 * motor.i_max
