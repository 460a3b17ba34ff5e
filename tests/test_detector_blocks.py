"""The diagnosis's blocks, each on its own, against signals whose answer is known."""

import cmath
from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
import pytest
from motors import MOTORS
from pytest import approx

from isc_opt._maths import Vec
from isc_opt.blocks.records import Record, column, flatten, initial, symbolic, unflatten
from isc_opt.blocks.wiring import Task, block
from isc_opt.control import entries
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.diagnosis import (
    alarm,
    aliasing,
    baseline,
    blocking,
    channels,
    classification,
    identification,
    pattern,
    probing,
    sensors,
    sequences,
    suspect,
    verdict,
)
from isc_opt.control.foc import angle_error
from isc_opt.control.interface import FaultKind, Input
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Interval, Residual, Winding
from isc_opt.control.records.fast import Measurement
from isc_opt.control.tuning import Tuning

PAPER = MOTORS["paper"]
BUILD, CAL = Build(PAPER), calibrate(PAPER)
AXES = [cmath.exp(2j * cmath.pi * k / 3) for k in range(3)]
OMEGA, RATE = 700.0, 0.05
Z = PAPER.r_s + 1j * OMEGA * PAPER.l_eq
TASKS = {b.function: t for t in entries.control_entry(BUILD).tasks for b in t.blocks}


def record(kind, /, **values):
    """A record as it starts, but for some fields. Complex numbers stand for vectors."""
    start = initial(kind)
    fields = {
        name: Vec(value.real, value.imag) if isinstance(getattr(start, name), Vec) else value
        for name, value in values.items()
    }
    return replace(start, **fields)


def number(vector):
    return complex(vector.re, vector.im)


@cache
def traced(function):
    item = block(function, ())
    symbols = {kind: symbolic(kind) for kind in item.reads.values() if issubclass(kind, Record)}
    result = item.run(symbols | {Build: BUILD, Task: TASKS[function]})
    return item.owns, list(symbols), ca.Function("f", [column(*symbols.values())], [column(result)])


def run(function, *records):
    """One step of a block. What it reads and is not given is as it starts."""
    owns, kinds, step = traced(function)
    given = {Calibration: CAL, Interval: RUNNING} | {type(item): item for item in records}
    values = [x for kind in kinds for x in flatten(given.get(kind) or initial(kind))]
    return unflatten(owns, step(values).full().ravel().tolist())


def settle(function, steps, inputs):
    """`inputs` gives the records for the angle of each run of the block."""
    state = initial(traced(function)[0])
    for k in range(steps):
        state = run(function, state, *inputs(k * TASKS[function].period * OMEGA * PAPER.t_s))
    return state


RUNNING = record(Interval, omega_e=OMEGA, rate=RATE, observable=1.0)
WINDING = record(Residual, impedance=Z)
SETTLED = record(channels.FastChannel, age=100.0, noise_variance=1e-6)


def measured(angle, **fields):
    return record(Measurement, rotor=cmath.exp(1j * angle), omega_e=OMEGA, good_steps=3, **fields)


def test_the_sequences_are_told_apart():
    p, n, c = 2 - 1j, 0.3 + 0.4j, -0.2j

    def inputs(angle):
        error = p * cmath.exp(1j * angle) + n * cmath.exp(-1j * angle) + c
        return record(Residual, error=error), measured(angle)

    found = settle(sequences.split_sequences, 900, inputs)
    assert [number(x) for x in (found.error_p, found.error_n, found.error_c)] == approx(
        [p, n, c], abs=1e-4
    )


def test_noise_is_measured_and_a_step_is_not_taken_for_it():
    random = np.random.default_rng(0)

    def inputs(angle):
        return [record(sequences.Phasors, error_n=complex(*random.normal(0, 0.01, 2)))]

    quiet = settle(channels.update_fast_channel, 600, inputs)
    assert 0.5 < quiet.noise_variance / (2 * 0.01**2) < 1.1  # clipping takes some of it
    after = quiet
    for _ in range(10):
        after = run(channels.update_fast_channel, after, record(sequences.Phasors, error_n=1.0))
    assert after.noise_variance < 1.3 * quiet.noise_variance


def test_the_baseline_is_learnt_and_then_kept():
    phasors, natural = record(sequences.Phasors, emf=20j), 0.05 + 0.02j
    slow = record(channels.SlowChannel, error_n=natural, noise_variance=1e-6)
    others = SETTLED, record(Diagnosis, steady=1.0), record(alarm.LongChannel, floor=0.01)

    def learn(state, slow):
        for _ in range(300):
            signature = run(baseline.extract_signature, state, phasors, slow)
            state = run(baseline.learn_baseline, state, signature, slow, *others)
        return state, number(signature.slow)

    learnt, left = learn(initial(baseline.Baseline), slow)
    assert abs(left) < 0.03 * abs(natural)
    _, left = learn(learnt, replace(slow, error_n=Vec(0.06, 0.02)))
    assert left == approx(0.01, abs=0.002)


def alias(periods, offset=0.0, swept=None):
    """V, true and bounded, over ten turns. `offset` shifts phase a's current, over its peak."""
    angles = 2 * np.pi * (np.arange(round(10 * periods)) + 0.3) / periods
    signs = [np.sign(np.cos(angles - cmath.phase(x)) + offset * (x == AXES[0])) for x in AXES]
    square = 2 / 3 * np.dot(AXES, signs)
    true = abs(np.mean(square * np.exp(1j * angles))) * 0.005 * PAPER.u_dc
    speed = record(angle_error.AngleError, mean_speed=2 * np.pi / periods / PAPER.t_s)
    count = run(aliasing.count_periods, speed, initial(channels.FastChannel))
    interval = replace(RUNNING, omega_e=2 * np.pi / (swept or periods) / PAPER.t_s)
    count = run(aliasing.follow_sweep, count, interval)
    return true, run(aliasing.bound_aliasing, count, interval, record(Winding, dead_time=0.005))


@pytest.mark.parametrize(
    ("periods", "strong"), [(26, True), (28, True), (25.3, False), (26.5, False)]
)
def test_dead_time_aliases_where_a_harmonic_of_it_meets_the_negative_sequence(periods, strong):
    true, bound = alias(periods)
    assert bound.wide**0.5 > true
    assert (bound.narrow**0.5 > 0.02) == strong == (true > 0.01)


def test_a_ramp_meets_an_alias_before_the_smooth_speed_does():
    true, _ = alias(26)
    assert alias(25.3)[1].narrow ** 0.5 < true < alias(25.3, swept=26)[1].narrow ** 0.5


@pytest.mark.parametrize("periods", [24, 27])
def test_at_a_multiple_of_three_periods_only_an_offset_makes_it_alias(periods):
    (balanced, _), (shifted, bound) = alias(periods), alias(periods, 0.15)
    assert balanced < 1e-9 and 0.01 < shifted < bound.narrow**0.5 < bound.wide**0.5


@pytest.mark.parametrize("location", [1, 2, 3])
@pytest.mark.parametrize("lag", [0.0, 0.6, 1.2])
def test_a_signature_over_its_threshold_raises_the_alarm_for_its_phase(location, lag):
    u, admittance = 15j, 0.2 * cmath.exp(-1j * lag)
    n = (-0.5 * Z * admittance * u * AXES[location - 1] ** -2).conjugate()
    phasors = record(sequences.Phasors, emf=u)

    def alarm_at(threshold):
        limits = {"fast_limit": threshold**2, "slow_limit": 1.0}
        signature = record(baseline.Signature, fast=n, **limits)
        return run(alarm.raise_alarm, signature, phasors, SETTLED, WINDING)

    assert not alarm_at(1.01 * abs(n)).raised
    assert (alarm_at(0.99 * abs(n)).raised, alarm_at(0.99 * abs(n)).location) == (1, location)


def classified(n, p, u, i, two_sensors=False, follows_current=0.0):
    """The code for a fault that adds the sequences `p` and `n` at a voltage and a current."""
    seen = record(
        pattern.Pattern,
        admittance=-2 * n.conjugate() / (Z * u),
        resistance=n.conjugate() / i,
        impedance=Z,
        i2=abs(i) ** 2,
        series_variance=initial(Tuning).series_angle_error ** 2,
    )
    onset = record(pattern.Onset, axis2=8 * p * n / abs(n) ** 2)
    fit = record(sensors.SumFit, noise_variance=0.0 if two_sensors else 1e-5)
    best = run(classification.fit_short, seen, onset)
    response = record(probing.Response, follows_current=follows_current)
    return divmod(run(classification.classify, best, seen, onset, fit, response).code, 4)


def pulsation(axis, phasor):
    """The sequences p and n of axis Re(phasor exp(j theta_e))."""
    return axis * phasor / 2, axis * phasor.conjugate() / 2


@pytest.mark.parametrize("location", [1, 2, 3])
def test_each_pulsation_gets_its_kind(location):
    i, axis = 4j, AXES[location - 1]
    u = Z * i + 1j * OMEGA * PAPER.lambda_pm
    p, n = pulsation(axis, -Z * 0.05 * cmath.exp(-0.1j) * u / axis)
    assert classified(n, p, u, i) == (FaultKind.SHORT, location)
    p, n = pulsation(axis, 2 / 3 * 0.5 * i / axis)
    assert classified(n, p, u, i) == (FaultKind.CONNECTION, location)


@pytest.mark.parametrize(("location", "direction"), [(1, cmath.pi / 6), (2, cmath.pi / 2)])
@pytest.mark.parametrize("gain", [0.1, -0.1])
def test_a_gain_error_of_one_of_two_sensors_is_placed(location, direction, gain):
    i = 4j
    u = Z * i + 1j * OMEGA * PAPER.lambda_pm
    p, n = pulsation(cmath.exp(1j * direction), -Z * 2 / 3**0.5 * gain * i / AXES[location - 1])
    assert classified(n, p, u, i, True, 16) == (FaultKind.CURRENT_SENSOR, location)


def test_what_fits_nothing_is_unknown():
    # In phase a, and following the voltage, but as a source: no short gives out power.
    p, n = pulsation(1, -Z * 0.01 * cmath.exp(1.6j) * 10j)
    assert classified(n, 3 * p, 10j, 4j, follows_current=-16) == (FaultKind.UNKNOWN, 0)


@pytest.mark.parametrize("follows", ["voltage", "current"])
def test_a_step_shows_what_the_signature_follows(follows):
    def at(u, i):
        n = u if follows == "voltage" else i
        return record(pattern.Pattern, admittance=n / u, resistance=n / i, gain=1.0)

    state, faulty = initial(probing.Response), record(verdict.Verdict, kind=1.0, location=1.0)
    for u, i in [(10j, -4j)] * 20 + [(9j - 0.5, -4j - 1)] * 20:
        state = run(probing.compare_patterns, state, faulty, at(u, i))
    assert state.follows_current == approx(16 if follows == "current" else -16)
    assert not state.growing


def test_a_fault_that_grows_tells_nothing_of_what_it_follows():
    state, faulty = initial(probing.Response), record(verdict.Verdict, kind=1.0, location=1.0)
    for k in range(60):  # the current rises with it, as that of mitigation does
        size, i = 1.03**k, 1.01**k
        seen = record(pattern.Pattern, admittance=size + 0j, resistance=size / i + 0j, gain=1.0)
        state = run(probing.compare_patterns, state, faulty, seen)
    assert state.growing and state.follows_current == 0


@pytest.mark.parametrize("location", [1, 2, 3])
def test_the_sum_of_the_currents_gives_a_sensors_gain_and_offset(location):
    def inputs(angle):
        readings = [4 * np.cos(angle - cmath.phase(axis)) for axis in AXES]
        readings[location - 1] = 1.07 * readings[location - 1] + 0.4
        return record(Input, **dict(zip(("i_a", "i_b", "i_c"), readings, strict=True))), measured(0)

    fit = settle(sensors.fit_sum, 600, inputs)
    assert number(fit.gain) == approx(0.07 * AXES[location - 1], abs=0.004)
    assert (fit.offset, fit.lost) == (approx(0.4 / PAPER.i_max, rel=0.06), 0)


@pytest.mark.parametrize(
    ("direction", "is_open", "lost"), [(0, 1, 0), (cmath.pi / 6, 0, 1), (2 * cmath.pi / 3, 0, 0)]
)
def test_a_silent_phase_is_open_only_if_the_residual_lies_on_its_axis(direction, is_open, lost):
    def inputs(angle):
        error = cmath.rect(10 * np.cos(angle), direction)
        fit = record(sensors.SumFit, noise_variance=0.0)
        return measured(angle, i=4j * np.sin(angle)), record(Residual, error=error), fit

    found = settle(blocking.watch_blocking, 60, inputs)
    assert (found.location, found.is_open, found.sensor_lost) == (1, is_open, lost)


def test_a_verdict_needs_its_time_and_is_confirmed_only_when_testable():
    code = classification.verdict_code(FaultKind.SHORT, 2)
    raised, state, history = record(alarm.Alarm, raised=1.0, weight=1.0), None, []
    for k in range(60):
        pointed = record(suspect.Suspect, code=code, first_guess=code, testable=k >= 30)
        state = run(verdict.judge_residual, *[state] * bool(state), pointed, raised, SETTLED)
        history.append((state.location, state.confirmed))
    named, confirmed = np.argmax(history, axis=0) * 4 * RATE
    assert named == approx(CAL.confirmation, abs=0.25)
    assert confirmed == approx(30 * 4 * RATE + 2, abs=0.25)


def identified(rho, kappa, omega_e):
    u, turn = 15j, cmath.exp(1j * omega_e * PAPER.t_s)
    admittance = 1 / (rho + kappa * (1 - 1 / turn))
    n = (-0.5 * Z * admittance * u * AXES[1] ** -2).conjugate()
    records = (
        record(Diagnosis, kind=1.0, axis=AXES[1]),
        record(baseline.Signature, fast=n),
        record(sequences.Phasors, emf=u),
        measured(0, turn=turn, half_turn=turn**0.5),
    )
    return settle(identification.identify, 200, lambda angle: (*records, SETTLED, WINDING))


def test_the_admittance_gives_the_shorts_resistance_and_inductance():
    found = identified(6.0, 20.0, OMEGA)
    assert (found.rho, found.kappa) == approx((6.0, 20.0), rel=1e-3)


def test_a_resistance_that_reads_under_zero_leaves_the_inductance_right():
    assert identified(-1.0, 4000.0, 100.0).kappa == approx(4000.0, rel=0.02)


def fit_angles(error, runs):
    """The last fit and its trust, and what is left of `error(angle)`, rad, in each run."""
    fit, trust, left = initial(angle_error.AngleError), initial(angle_error.AngleTrust), []
    for k in range(runs):
        angles = OMEGA * PAPER.t_s * (k * angle_error.FIT_EVERY + np.array([-1, 0]))
        earlier, rotor = (number(fit.corrected(Vec.unit(a + error(a)), OMEGA)[0]) for a in angles)
        left.append(abs(rotor - cmath.exp(1j * angles[1])))
        records = (
            record(angle_error.EarlierSample, rotor=earlier, omega_e=OMEGA),
            replace(RUNNING, rate=RATE * (k > 1)),
            measured(cmath.phase(rotor)),
        )
        fit = run(angle_error.fit_angle_error, fit, trust, *records)
        trust = run(angle_error.trust_angle_error, trust, fit) if k % 8 == 0 else trust
    return fit, trust, left


def test_a_resolvers_second_harmonic_is_taken_out_of_the_angle():
    _, trust, left = fit_angles(lambda angle: 0.02 * np.sin(2 * angle + 1), 1200)
    assert max(left[-100:]) < 0.03 * 0.02
    assert trust.leakage**0.5 < 0.03 * 0.01


def test_an_error_near_half_the_sample_rate_is_not_taken_for_a_second_harmonic():
    order = np.pi / (OMEGA * PAPER.t_s) + 2  # every other sample alone would show it as 2
    fit, _, _ = fit_angles(lambda angle: 0.01 * np.sin(order * angle), 600)
    assert 0.5 * fit.step_ripple.abs() < 0.15 * 0.01


def test_a_beat_that_the_fit_cannot_follow_is_bounded():
    _, trust, left = fit_angles(lambda angle: 0.01 * np.sin(2.15 * angle), 1200)
    negative_sequence = 0.5 * max(left[-100:])
    assert negative_sequence < trust.leakage**0.5 < 2 * negative_sequence
