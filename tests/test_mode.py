"""The state machine, the correction from the measured peak, the governor and the guard."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from blocks import Chain, diagnosed, measured
from conftest import ROOT
from motors import MOTORS
from pytest import approx

from isc_opt._maths import ONE, PHASE_AXES, Vec, to_phases
from isc_opt.blocks.records import flatten, initial
from isc_opt.control.foc import feedback, guard
from isc_opt.control.interface import Input, State
from isc_opt.control.mode import machine
from isc_opt.control.mode.misfit import Misfit
from isc_opt.control.mode.peak import Peak, measure_peak
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Currents, Gains, Interval
from isc_opt.control.records.fast import Measurement, Protection
from isc_opt.control.records.mitigation import Governed, Mitigation, Plan, Reason
from isc_opt.control.records.setpoint import ShortShare
from isc_opt.control.references.governor import govern
from isc_opt.control.references.optimum import Optimum
from isc_opt.control.references.unbalanced.circuit import Circuit, describe_circuit
from isc_opt.machine.fault import Fault

MOTOR = replace(MOTORS["paper"], n_s=1)
I_MAX, SPEED = MOTOR.i_max, 1400.0
SHORT = diagnosed(MOTOR, Fault(0.5), SPEED)
PLAIN, SUSPECT, ENGAGING, MITIGATING, RELEASING, HELD_OFF, STOPPED = State

# What happens, as changes to a running drive with an identified short, and half faded in.
HAPPENINGS = {
    "nothing": {},
    "stop": {Protection: {"running_steps": 0}},
    "disabled": {Input: {"mitigation_enabled": 0}},
    "cleared": {Diagnosis: {"kind": 0, "confirmed": 0}},
    "other fault": {Diagnosis: {"kind": 2}},
    "provisional": {Diagnosis: {"confirmed": 0}},
    "other phase": {Diagnosis: {"axis": PHASE_AXES[1]}},
    "covariance": {Gains: {"trace": I_MAX}},
    "too slow": {Interval: {"observable": 0}},
    "brief misfit": {Misfit: {"large": 1}},
    "long misfit": {Misfit: {"large": 1}, Mitigation: {"misfit_for": 25}},
    "peak": {Peak: {"measured": 2 * I_MAX}},
    "lasting peak": {Peak: {"measured": 2 * I_MAX}, Governed: {"exhausted": 1}},
    "faded in": {Governed: {"fade": 1}},
    "faded out": {Governed: {"fade": 0}},
    "held": {Mitigation: {"reason": Reason.PEAK, "omega_e_retry": 0.8 * SPEED}},
    "slower": {Mitigation: {"reason": Reason.PEAK, "omega_e_retry": 1.1 * SPEED}},
}
_ENDS = ("disabled", "cleared", "other fault", "provisional", "other phase")
_HARMS = ("long misfit", "lasting peak", "held")
CASES = [
    *((state, "stop", STOPPED) for state in State),
    (STOPPED, "nothing", PLAIN),
    *((PLAIN, name, PLAIN) for name in _ENDS[:3]),
    (PLAIN, "provisional", SUSPECT),
    *((state, name, HELD_OFF) for state in (PLAIN, SUSPECT) for name in ("long misfit", "held")),
    *((SUSPECT, name, PLAIN) for name in _ENDS[:3]),
    *(
        (SUSPECT, name, SUSPECT)
        for name in ("provisional", "covariance", "too slow", "brief misfit")
    ),
    *((SUSPECT, name, ENGAGING) for name in ("nothing", "peak")),
    *((state, name, RELEASING) for state in (ENGAGING, MITIGATING) for name in _ENDS + _HARMS),
    (ENGAGING, "nothing", ENGAGING),
    (ENGAGING, "faded in", MITIGATING),
    *((MITIGATING, n, MITIGATING) for n in ("covariance", "too slow", "brief misfit", "peak")),
    (RELEASING, "nothing", RELEASING),
    (RELEASING, "faded out", PLAIN),
    *((HELD_OFF, name, HELD_OFF) for name in ("long misfit", "held")),
    (HELD_OFF, "slower", PLAIN),
]


@pytest.fixture(scope="module")
def mode():
    return Chain(MOTOR, machine.switch_state)


def running(mode, state, *happenings):
    mode.reset().set(SHORT).change(Input, mitigation_enabled=1).change(Protection, running_steps=3)
    mode.change(Interval, omega_e=SPEED, observable=1).change(Peak, angle=0.5, measured=I_MAX)
    mode.change(Governed, fade=0.5, axis=ONE).change(Mitigation, state=state, i_ceiling=9.0)
    for name in happenings:
        for kind, fields in HAPPENINGS[name].items():
            mode.change(kind, **fields)
    return mode


@pytest.mark.parametrize(("before", "happening", "after"), CASES)
def test_a_transition(mode, before, happening, after):
    assert running(mode, before, happening).run()[Mitigation].state == after


def test_those_are_all_transitions_and_the_manual_has_each():
    table = {(old, new) for sources, _, new in machine.TRANSITIONS for old in sources}
    assert table == {(old, new) for old, _, new in CASES if old != new}
    page = (ROOT / "docs" / "mitigation.md").read_text()
    rows = re.findall(r"(?m)^\| (.*?) \| `([a-z_]+)`.*\| `([A-Z_]+)` \|$", page)
    written = [
        (tuple(map(State.__getitem__, re.findall(r"`(\w+)`", old))) or tuple(State)[:-1], *rest)
        for old, *rest in rows
    ]
    assert written == [(old, event, new.name) for old, event, new in machine.TRANSITIONS]


@pytest.mark.parametrize("way_out", ["disabled", "cleared"])
def test_a_hold_ends_with_the_fault_or_with_the_switch(mode, way_out):
    after = running(mode, HELD_OFF, "held", way_out).run()[Mitigation]
    assert (after.state, after.reason) == (PLAIN, Reason.NONE)


def test_a_hold_for_the_peak_lasts_until_the_speed_is_a_fifth_lower(mode):
    running(mode, MITIGATING, "lasting peak").run().change(Governed, fade=0).run(2)
    for share, state in (1.0, HELD_OFF), (0.82, HELD_OFF), (0.78, ENGAGING):
        mode.change(Interval, omega_e=-share * SPEED).change(Governed, exhausted=0)
        assert mode.run(3)[Mitigation].state == state


def test_a_misfit_holds_it_off_after_four_turns_and_for_as_long_again(mode):
    assert running(mode, MITIGATING, "brief misfit").run(48)[Mitigation].state == MITIGATING
    assert mode.run(2)[Mitigation].reason == Reason.MODEL
    mode.change(Misfit, large=0).change(Governed, fade=0)
    assert mode.run(48)[Mitigation].state == HELD_OFF
    assert mode.run(4)[Mitigation].state == ENGAGING


def test_the_ceiling_is_the_peak_of_plain_foc_if_that_is_higher(mode):
    running(mode, SUSPECT, "faded out", "lasting peak").run().change(Governed, fade=0.5)
    assert mode.run(5)[Mitigation].state == ENGAGING
    assert mode.change(Peak, measured=2.1 * I_MAX).run()[Mitigation].state == RELEASING


def test_what_the_plan_misses_comes_off_its_limit_and_is_given_back():
    chain = Chain(MOTOR, measure_peak).set(measured(MOTOR, SPEED))
    chain.change(Governed, fade=1, i_peak=6.0).change(guard.Guard, peak=7.0)
    assert chain.run()[Peak].limit < 1.1 * I_MAX - 1.5  # it may go on rising
    assert chain.run(200)[Peak].limit == approx(1.1 * I_MAX - 1, abs=0.01) and not chain[Peak].spent
    assert chain.change(guard.Guard, peak=5.0).run(800)[Peak].limit == approx(1.1 * I_MAX, abs=0.01)
    assert chain.change(guard.Guard, peak=14.0).run(200)[Peak].spent
    assert chain.change(Governed, fade=0).run(800)[Peak].limit == approx(1.1 * I_MAX, abs=0.01)


def true_peak(plan):
    rotor = Vec.unit(np.linspace(0, 2 * np.pi, 2000))
    i = plan.i_p * rotor + (plan.i_n * rotor).conj() + Vec((plan.x * rotor).re, 0.0)
    return np.abs(to_phases(i)).max()


@pytest.mark.parametrize("seed", range(12))
def test_the_governor_keeps_the_peak_and_its_pace_and_arrives_where_it_can(seed):
    chain = Chain(MOTOR, describe_circuit, govern).set(SHORT, measured(MOTOR, SPEED))
    chain.change(Peak, limit=1.1 * I_MAX).change(Mitigation, state=ENGAGING).run()
    parts = np.random.default_rng(seed).normal(0, 0.12 * I_MAX, (2, 2))
    i_p, i_n = Vec(*parts[0]) + Vec(-0.55 * I_MAX, 0), Vec(*parts[1])
    x = chain[Circuit].admittance * chain[Circuit].u_a(i_p + i_n, i_p, i_n)
    aim = replace(initial(Optimum), i_p=i_p, flux_p=i_p, i_n=i_n, flux_n=i_n, x=x, fade=1)
    way = [chain.set(aim).run()[Governed] for _ in range(300)]
    assert max(map(true_peak, way)) <= 1.1001 * I_MAX
    assert max((b.x - a.x).abs() for a, b in pairwise(way)) < 0.08 * I_MAX
    if true_peak(aim) < 1.1 * I_MAX:
        size = len(flatten(initial(Plan)))
        assert flatten(way[-1])[:size] == approx(flatten(aim)[:size], abs=1e-9)
    else:
        assert true_peak(way[-1]) == approx(1.1 * I_MAX, rel=1e-3)


def test_the_governor_waits_where_a_third_harmonic_alone_would_pass_the_peak():
    motor = replace(MOTOR, l_q=3 * MOTOR.l_d)
    aim = replace(initial(Optimum), third=2 * I_MAX, fade=1)
    chain = Chain(motor, describe_circuit, govern).set(SHORT, measured(motor, SPEED), aim)
    governed = chain.change(Peak, limit=I_MAX).change(Mitigation, state=ENGAGING).run(99)[Governed]
    assert 0.8 * I_MAX < governed.i_peak <= I_MAX and governed.exhausted and governed.fade < 1


def test_the_governor_leaves_plain_foc_alone():
    aim = replace(initial(Optimum), i_p=Vec(0, I_MAX), flux_p=Vec(0, I_MAX))
    chain = Chain(MOTOR, govern).set(SHORT, aim).run()
    assert chain[Governed].i_p == aim.i_p and not chain[Governed].paced


@pytest.mark.parametrize("axis", PHASE_AXES)
def test_the_guard_puts_the_feedback_on_the_measured_current_within_the_period(axis):
    chain = Chain(MOTOR, guard.guard_current, feedback.form_feedback)
    chain.set(replace(initial(ShortShare), kalman=1, i_ceiling=9.0)).change(Currents, i_h=ONE)
    for size, regulated in (8.9, ONE), (-9.1, axis * -9.1), (5.0, axis * 5.0):
        chain.change(Measurement, i=axis * size).run()
        assert flatten(chain[feedback.Feedback]) == approx([regulated.re, regulated.im])
    assert chain[guard.Guard].peak == approx(9.1)
