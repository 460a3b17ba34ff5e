"""Mitigation in closed loop: with a wrong diagnosis, with hard shorts, and with a driving load."""

from dataclasses import replace
from functools import cache
from itertools import groupby

import casadi as ca
import numpy as np
import pytest
from loops import INPUTS, OUTPUTS, metrics, short, trace
from many_drives import random_motor
from motors import MOTORS
from pytest import approx

from isc_opt._maths import ONE, ZERO, Vec, where
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import column, symbolic, unflatten
from isc_opt.blocks.wiring import block
from isc_opt.control.build import Build
from isc_opt.control.entries import control_entry, estimator_entry
from isc_opt.control.foc.modulation import space_vector_duties
from isc_opt.control.interface import EstimatorInput, EstimatorOutput, Flag, Input, State, has_flag
from isc_opt.control.law import law_of
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.machine.admittance import of_fault
from isc_opt.machine.fault import Fault
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE

PAPER = MOTORS["paper"]
ONE_COIL = replace(PAPER, n_s=1, torque_ripple_max=PAPER.torque_rated)
OTHER_FAULTS = [
    {"kind": "open_switch", "phase": "a"},
    {"kind": "open_switch", "phase": "b"},
    {"kind": "open_phase", "phase": "a"},
    {"kind": "open_phase", "phase": "c"},
    {"kind": "connection", "phase": "a", "resistance": 3 * PAPER.r_s},
    short(0, 0.5, 0.0, "b"),
    short(0, 0.5, 0.0, "c"),
]


def misjudge(last: Diagnosis) -> Diagnosis:
    """Any fault is a confirmed short in phase a, and its estimate is held to be exact."""
    found = last.count > 0
    wrong = {"kind": found, "location": found, "confirmed": found, "axis": where(found, ONE, ZERO)}
    return replace(last, **wrong, changed=0.0, moved=0.0, x_variance=0.0)


@cache
def misled(entry_of):
    entry, extra = entry_of(Build(PAPER)), block(misjudge, ())
    tasks = [
        task._replace(
            blocks=[
                b for item in task.blocks for b in [item, extra][: 1 + (item.owns is Diagnosis)]
            ]
        )
        for task in entry.slices
    ]
    return law_of(entry._replace(slices=tasks), Build(PAPER))


def own_foc(estimator):
    """A user's PI controller, which regulates the estimator's feedback to i_q = torque / k_t."""
    given, own = symbolic(Input), ca.SX.sym("own", 6)
    memory = ca.SX.sym("memory", len(estimator.state))
    calibration = ca.SX.sym("calibration", len(estimator.calibration))
    integral, newest, older = (Vec(own[k], own[k + 1]) for k in (0, 2, 4))
    samples = [getattr(given, name) for name in INPUTS[:6]]
    samples = column(EstimatorInput(*samples, older.re, older.im, given.mitigation_enabled))
    kept, output = estimator.step(memory, samples, calibration)
    seen = unflatten(EstimatorOutput, ca.vertsplit(output))
    error = Vec(-seen.i_d_feedback, given.torque_ref / PAPER.k_t - seen.i_q_feedback)
    impedance = Vec(PAPER.r_s, given.omega_e * PAPER.l_eq)
    integral = (integral + error * impedance * 0.15).limited(PAPER.u_max)
    u = integral + error * (0.15 * PAPER.l_eq / PAPER.t_s)
    u = u.limited(PAPER.u_max) * Vec.unit(given.theta_e + 1.5 * PAPER.t_s * given.omega_e)
    result = ca.SX.zeros(len(OUTPUTS))
    result[:3] = ca.vertcat(*space_vector_duties(u * (1 / given.u_dc)))
    result[OUTPUTS.index("flags")] = seen.flags
    state = ca.vertcat(kept, integral.re, integral.im, u.re, u.im, newest.re, newest.im)
    step = ca.Function(
        "law", [ca.vertcat(memory, own), column(given), calibration], [state, result]
    )
    return Law(step, np.r_[estimator.state, np.zeros(6)], estimator.calibration)


@cache
def misled_user():
    return own_foc(misled(estimator_entry))


def on_and_off(motor, law, most=1.15, **keys):
    on, off = (metrics(motor, law, mode="torque", mitigation=s, **keys) for s in (True, False))
    assert on.t_stop is None
    assert on.final.i_peak_true <= most * max(off.final.i_peak_true, motor.i_max)
    return on.final, off.final


@pytest.mark.parametrize("fault", OTHER_FAULTS)
@pytest.mark.parametrize(("omega_e", "share"), [(1400, 0.6), (1000, -0.5), (-1700, -0.2)])
@pytest.mark.parametrize("own_controller", [False, True])
def test_a_wrong_diagnosis_does_no_harm(fault, omega_e, share, own_controller):
    law = misled_user() if own_controller else misled(control_entry)
    keys = {"omega_e": omega_e, "torque": share * PAPER.torque_rated, "duration": 0.5}
    most = 1.17 if own_controller else 1.15  # there the guard acts at 1.13, and nothing before it
    on, off = on_and_off(
        PAPER, law, most, fault=[fault | {"t": 0.1}], imperfections=NON_IDEAL_DRIVE, **keys
    )
    assert on.torque / share > min(off.torque / share, 0)


@pytest.mark.parametrize("own_controller", [False, True])
def test_it_is_withdrawn_for_good_when_the_current_stops_following_the_model(own_controller):
    law = misled_user() if own_controller else misled(control_entry)
    faults = [short(0.1), {"t": 0.3, "kind": "open_switch"}]
    keys = {"omega_e": 1400, "torque": 1.0, "duration": 1.0, "fault": faults}
    on, off = on_and_off(PAPER, law, **keys)
    assert on.torque == approx(off.torque, rel=0.01)
    flags = trace(PAPER, law, mode="torque", **keys)["flags"]
    assert has_flag(flags[2000:3000], Flag.MITIGATING).all()
    assert set(flags[4000:].astype(int) & (Flag.MITIGATING | Flag.WITHDRAWN)) == {Flag.WITHDRAWN}


def states(run):
    each = run["mitigation_state"].astype(int)
    return [State(state) for state, _ in groupby(each)]


def test_a_short_that_comes_and_goes_takes_the_machine_round_once():
    keys = {"mode": "torque", "omega_e": 1400, "torque": 1.0, "imperfections": NON_IDEAL_DRIVE}
    run = trace(PAPER, duration=1.5, fault=[short(0.2), short(0.6, 0.0, 0.0)], **keys)
    way = states(run)
    assert way[way.index(State.PLAIN) :] == [*list(State)[:5], State.PLAIN]
    engaged = np.isin(run["mitigation_state"], [State.ENGAGING, State.MITIGATING])
    assert (engaged == has_flag(run["flags"], Flag.MITIGATING)).all()


def test_a_starved_short_stays_diagnosed():
    motor = replace(ONE_COIL, l_0=0.2 * PAPER.l_0)
    keys = {"mode": "torque", "omega_e": 2400, "torque": 0.2, "imperfections": NON_IDEAL_DRIVE}
    growth = {"r_sc_end": 0.0, "ramp": 1.0}
    run = trace(motor, duration=4.0, fault=[short(0.2, 1.0, 6.0) | growth], **keys)
    fed = of_fault(motor, Fault(1.0), 2400).value.abs() * 2400 * motor.lambda_pm
    assert np.abs(run["i_f"][-2000:]).max() < 0.25 * fed
    assert states(run)[-4:] == list(State)[:4] and states(run).count(State.MITIGATING) == 1
    assert (run["fault_location"][run["t"] > 0.25] == 1).all()


def test_ripple_lets_a_speed_loop_hold_a_load_that_a_balanced_current_cannot():
    keys = {"omega_e": 1400, "load": 0.4 * PAPER.torque_rated, "imperfections": NON_IDEAL_DRIVE}
    keys |= {"duration": 1.5, "fault": [short(0.3, 1.0, 0.0)]}
    balanced, rippling = (metrics(m, **keys).final for m in (replace(PAPER, n_s=1), ONE_COIL))
    assert balanced.omega_e < 0.8 * 1400 and rippling.omega_e == approx(1400, rel=0.02)
    assert rippling.p_res < 1.05 * PAPER.p_res_max * (1 + NON_IDEAL_DRIVE.r_s)
    assert rippling.i_peak_true_settled < 1.15 * PAPER.i_max


def test_a_short_that_the_inverter_cannot_feed_is_said_to_be_so_until_the_drive_is_slower():
    motor = random_motor(1)
    fast, slow = motor.omega_scale, 0.1 * motor.omega_scale
    keys = {"torque": -0.2 * motor.torque_rated, "fault": [short(0.4, 1.0, 0.0)], "duration": 4}
    keys["omega_e"] = [[0, fast], [1.5, fast], [2.5, slow]]
    on_and_off(motor, None, **keys)
    run = trace(motor, mode="torque", **keys)
    assert has_flag(run["flags"][(run["t"] > 1) & (run["t"] < 1.5)], Flag.INFEASIBLE).all()
    assert int(run["flags"][-1]) & (Flag.MITIGATING | Flag.WITHDRAWN) == Flag.MITIGATING
    assert states(run).count(State.ENGAGING) <= 2


def test_in_speed_mode_the_drive_slows_down_to_where_some_current_is_feasible():
    motor = random_motor(5)
    keys = {"omega_e": 0.9 * motor.omega_scale, "fault": [short(0.2, 0.1, 0.0)], "duration": 4}
    run = trace(motor, **keys)
    assert not run["bridge"].any() and has_flag(run["flags"][-1:], Flag.SPEED_LIMITED).all()
    assert run["omega_e"][-1] < run["omega_e_limit"][-1] < 0.5 * keys["omega_e"]
    assert run["p_res"][-5000:].mean() < 1.25 * motor.p_res_max  # braking upsets the estimates


def test_a_hoist_keeps_its_braking_torque():
    """The loss limit leaves less torque than the load has, and less still as the speed rises."""
    keys = {"omega_e": 1800, "load": -0.9 * PAPER.torque_rated, "duration": 1.5}
    run = trace(PAPER, fault=[short(0.3, 0.24, 0.0)], **keys)
    assert has_flag(run["flags"][-2000:], Flag.INFEASIBLE).all()
    assert states(run)[-1] == State.MITIGATING and states(run).count(State.ENGAGING) == 1
    assert run["omega_e"][-2000:].mean() == approx(1800, rel=0.01)
    assert run["omega_e"][3000:].max() < 1.2 * 1800
