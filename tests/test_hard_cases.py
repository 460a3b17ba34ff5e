"""Cases that are hard on the diagnosis, the plain current loop or the protections."""

import numpy as np
import pytest
from blocks import Chain
from catalogue import catalogue_motor
from loops import INPUTS, OUTPUTS, short, trace
from many_drives import random_motor
from motors import DELTA, MOTORS

from isc_opt import load_motor
from isc_opt._version import VERSION
from isc_opt.campaigns.faults import KINDS
from isc_opt.campaigns.plan import Plan, default_duration
from isc_opt.campaigns.tolerances import Tolerances
from isc_opt.campaigns.trial import try_cases
from isc_opt.control.calibration import calibrate
from isc_opt.control.foc.dead_short import DeadShort, watch_dead_short
from isc_opt.control.interface import Bridge, FaultKind, Flag, has_flag
from isc_opt.control.law import table_controller
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.export.host import exported_controller
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE
from isc_opt.verification.cases import derive_cases

HARD = ("hard_short", "growing_short")
DATASHEET = load_motor(
    {
        "motor": {"r_ll": 1.5, "l_ll": "2.1 mH", "ke": "2.7 V RMS line/krpm", "poles": 8},
        "drive": {"i_max": "2.5 A RMS", "u_dc": 24, "t_s": "100 us"},
    }
)


def plan_of(motor, seed, kinds):
    return Plan(motor, "isc-aware", "c", default_duration(motor), seed, Tolerances(), kinds)


def outcomes(motor, seed, numbers, kinds=tuple(KINDS)):
    return try_cases(plan_of(motor, seed, kinds), numbers, VERSION)


def played(motor, seed, number, **changes):
    scenario = plan_of(motor, seed, HARD).scenario(number)
    keys = scenario.model_dump(exclude_unset=True) | changes
    return scenario, trace(motor, exported_controller(motor, "isc-aware"), **keys)


@pytest.mark.parametrize("number", [74, 81])
def test_plain_foc_does_not_swing_as_a_short_grows_in_one_coil_at_speed(number):
    """A current at the rotor's frequency changes its slope little from one period to the next."""
    motor = random_motor(80021)
    _, run = played(motor, 80021, number, mitigation=False)
    assert not run["bridge"].any() and run["fault_kind"][-1] == FaultKind.SHORT
    turn = run["omega_e"][-1] * motor.t_s
    for i in (run[f"i_{phase}_true"][-1000:] for phase in "abc"):
        assert np.abs(np.diff(i, 2) + turn**2 * i[1:-1]).max() < 0.15 * motor.i_max


@pytest.mark.parametrize(
    "motor",
    [
        pytest.param(catalogue_motor(11, 61), id="too faint to block"),
        pytest.param(DATASHEET, id="it still fits the short"),
    ],
)
def test_an_open_switch_that_follows_a_short_is_not_learnt_away(motor):
    cases = derive_cases(motor)
    speed, hold = cases.speeds[0], cases.hold
    switch = {"t": 2 * hold, "kind": "open_switch", "phase": "b"}
    keys = {"mode": "torque", "omega_e": speed, "torque": 0.4 * cases.reach(speed, 1)}
    faults = [short(hold, cases.sigma, cases.r_sc[-1]), switch]
    law = exported_controller(motor, "isc-aware")
    run = trace(motor, law, duration=3 * hold, fault=faults, **keys)
    assert has_flag(run["flags"], Flag.MITIGATING)[run["t"] < 2 * hold][-1]
    assert (run["fault_kind"][-1], run["fault_location"][-1]) == (FaultKind.OPEN_SWITCH, 2)
    assert not run["bridge"].any()


def test_a_short_in_a_delta_is_not_taken_for_a_lost_sensor():
    scenario, run = played(random_motor(73071, 1.0, "delta"), 73071, 195, mitigation=False)
    assert scenario.imperfections.current_sensors == 2 and run["fault_kind"][-1] == FaultKind.SHORT
    assert FaultKind.CURRENT_SENSOR not in run["fault_kind"]


def test_a_connection_is_named_where_the_current_bends_between_its_samples():
    cases = outcomes(random_motor(83037, 1.5), 83037, [16, 37, 46, 85], ("connection",))
    assert sum(case.fault_kind == FaultKind.CONNECTION for case in cases) >= 3


def test_a_short_that_grows_while_braking_is_not_taken_for_a_connection():
    (case,) = outcomes(MOTORS["paper"], 53, [245])
    assert case.kind == "growing_short" and case.request < 0 and not case.missed


def test_estimates_that_stray_unseen_do_not_blind_a_salient_motor():
    for case in outcomes(random_motor(59019, 3.0), 59019, [86, 117]):
        assert case.kind == "short" and not case.missed


def test_one_lost_sensor_of_three_is_left_out_before_a_fast_loop_trips():
    (case,) = outcomes(random_motor(53030), 53030, [113])
    assert (case.kind, case.current_sensors, case.fault_location) == ("sensor_loss", 3, 3)
    assert not case.stopped and case.peak < 2


def test_a_gain_error_does_not_get_a_good_sensor_left_out():
    (case,) = outcomes(MOTORS["drone"], 59, [601])
    assert (case.kind, case.current_sensors) == ("sensor_gain", 3) and case.peak < 1.1


def test_dead_time_at_a_multiple_of_three_samples_in_a_turn_is_no_fault():
    for case in outcomes(random_motor(47027, 1.5), 47027, [59, 118]):
        assert case.position_sensor == "resolver" and not case.false_alarm


def test_the_angle_fit_does_not_make_the_speed_loop_ring():
    """Twice this speed is near the loop's bandwidth. A ripple learnt there would be a false one."""
    motor = MOTORS["paper"]
    slow = 0.95 * calibrate(motor).omega_min
    speeds = [[0, 900], [0.1, 900], [0.15, -slow], [1.5, -slow], [1.5, 3800]]
    run = trace(motor, duration=1.8, omega_e=speeds, load=0.1, imperfections=NON_IDEAL_DRIVE)
    assert np.ptp(run["omega_e"][(run["t"] > 1) & (run["t"] < 1.5)]) < 0.05 * slow
    assert not run["fault_kind"].any()


def grows_between_two_lines(torque):
    """Which periods pass 1.1 i_trip, and which are stopped."""
    fault = short(0.1, 1.0, 300 * DELTA.r_s) | {"r_sc_end": 0.0, "ramp": 0.15}
    keys = {"mode": "torque", "omega_e": DELTA.omega_scale, "torque": torque, "mitigation": False}
    run = trace(DELTA, exported_controller(DELTA, "isc-aware"), duration=0.5, fault=[fault], **keys)
    size = np.hypot(run["i_a"], (run["i_b"] - run["i_c"]) / np.sqrt(3))
    return size > 1.1 * calibrate(DELTA).i_trip, has_flag(run["flags"], Flag.STOPPED)


def test_a_short_between_two_lines_trips_before_its_current_runs_away():
    over, stopped = grows_between_two_lines(DELTA.torque_rated)
    assert stopped.argmax() == np.flatnonzero(over)[0]


@pytest.mark.parametrize(("coupling", "trips"), [(19.0, 0), (21.0, 1)])
def test_its_admittance_alone_stops_the_drive(coupling, trips):
    chain = Chain(DELTA, watch_dead_short).change(Diagnosis, kind=1, confirmed=1, coupling=coupling)
    assert chain.run()[DeadShort].trips == trips


@pytest.mark.parametrize("location", [1, 2, 3])
def test_a_dead_short_is_named_and_the_drive_does_not_restart_into_it(location):
    keys = {"mode": "torque", "omega_e": 0.5 * DELTA.omega_scale, "torque": 0, "duration": 0.1}
    fault = short(0.05, 1.0, 0.0, "abc"[location - 1])
    run = trace(DELTA, exported_controller(DELTA, "isc-aware"), fault=[fault], **keys)
    absurd = np.max(np.abs([run[f"i_{phase}"] for phase in "abc"]), axis=0) > 20 * DELTA.i_max
    assert 2 <= absurd.sum() <= 4
    assert (run["bridge"][absurd.argmax() + 1 :] != Bridge.PWM).all()
    assert (run["fault_kind"][-1], run["fault_location"][-1]) == (FaultKind.SHORT, location)


def test_one_absurd_sample_is_no_dead_short():
    law = table_controller(DELTA)
    given, state, outputs = dict.fromkeys(INPUTS, 0.0) | {"u_dc": DELTA.u_dc}, law.state, []
    for i in [0, 0, 0, 0, 1e3, 0, np.nan, np.nan, 0, 0, 0, 0, 0, 1e3, 1e3]:
        sample = given | {"i_a": i * DELTA.i_max, "i_b": -i * DELTA.i_max}
        state, output = law.step(state, list(sample.values()), law.calibration)
        outputs.append(float(output[OUTPUTS.index("bridge")]))
    assert not any(outputs[:-1]) and outputs[-1]


def test_a_short_that_outgrows_a_wrong_verdict_gets_its_phase():
    (case,) = outcomes(random_motor(88031), 88031, [26], ("growing_short",))
    assert case.fault_loss_share > 10
    assert (case.fault_kind, case.fault_location) == (FaultKind.SHORT, case.location)
