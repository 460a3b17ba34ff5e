"""The firmware's solver: against independent answers, and each limit as it gives way."""

import csv
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from blocks import Chain, diagnosed, measured
from many_drives import random_motor
from motors import MOTORS
from pytest import approx

from isc_opt._maths import Vec
from isc_opt.blocks.records import initial
from isc_opt.control.calibration import Calibration
from isc_opt.control.mode.peak import Peak
from isc_opt.control.records.loops import DrivingLoad
from isc_opt.control.references.query import Query
from isc_opt.control.references.unbalanced import circuit, instances, limits, optima
from isc_opt.machine import admittance, steady
from isc_opt.machine.connection import line_axes
from isc_opt.machine.fault import Fault, largest_sigma
from isc_opt.references.limits import limits_of
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers.choice import solve_exactly
from isc_opt.references.unbalanced.answer import firmware_answer

# Sampled so fast that the discrete admittance is the continuous one of the independent answers.
PAPER = replace(MOTORS["paper"], t_s=1e-6, inertia=1.0)
ONE_COIL = replace(PAPER, n_s=1)
RATED, COIL = PAPER.torque_rated, Fault(1.0)
STEPS = (
    circuit.describe_circuit,
    *(instances.call_next, instances.queue_instance, instances.take_turn),
    *(limits.weigh_voltage, limits.weigh_peak, limits.weigh_loss, limits.weigh_torque),
    *(instances.step_instance, optima.keep_optimum),
)


@cache
def solver(motor):
    return Chain(motor, *STEPS)


def solved(motor, fault, omega_e, torque, ripple=0.0, load=0.0, u_max=None, peak=1.1, **limit):
    """The answer for the request, after 40 steps from zero current."""
    query = replace(initial(Query), omega_e=omega_e, u_max=u_max or motor.u_max, torque=torque)
    chain = solver(motor).reset().set(query, replace(limits_of(motor), **limit))
    chain.set(measured(motor, omega_e), diagnosed(motor, fault, omega_e))
    chain.change(Calibration, torque_ripple_max=ripple).change(DrivingLoad, torque=load)
    chain.change(Peak, limit=peak * motor.i_max).run(3 * 40)
    return optima.solution(chain[optima.Optima], "request")


def waveforms(motor, fault, omega_e, found):
    """The highest voltage and phase current, and the loss, from a turn of a round rotor."""
    rotor, a, b = (
        Vec.unit(np.linspace(0, 2 * np.pi, 720, endpoint=False)),
        found.i_p + found.i_n,
        found.i_p - found.i_n,
    )
    u_a, u_b = (steady.voltage(motor, i, omega_e) for i in (a, b))
    y = admittance.of_fault(motor, fault, omega_e).value * u_a
    i_h, u = (Vec((d * rotor).re, (q * rotor).im) for d, q in ((a, b), (u_a, u_b)))
    i = i_h + Vec(2 / 3 * (y * rotor).re, 0.0)
    p_res = 1.5 * motor.r_s * i_h.abs2().mean() + 0.5 * y.dot(u_a)
    return u.abs().max(), max(abs(i.dot(axis)).max() for axis in line_axes("star")), p_res


def test_it_finds_the_reference_points():
    with Path(__file__).with_name("unbalanced_points.csv").open() as stream:
        rows = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(stream)]
    assert len(rows) == 64
    for row in rows:
        motor, fault = replace(PAPER, n_s=int(row["n_s"])), Fault(row["sigma"], row["r_sc"])
        found = solved(motor, fault, row["omega_e"], 2 * RATED, row["torque_ripple_max"])
        assert found.torque == approx(row["torque"], abs=0.01 * RATED), row


@pytest.mark.parametrize(
    ("seed", "saliency", "connection"), [(1, 1.0, "star"), (2, 1.0, "delta"), (3, 1.5, "star")]
)
def test_it_agrees_with_the_solver_behind_point(seed, saliency, connection):
    motor = replace(random_motor(seed, saliency, connection), n_s=1 + (connection == "delta"))
    motor = replace(motor, t_s=0.01 * motor.t_s, inertia=1e3 * motor.inertia)
    speed, torque, sigma, ripple = np.random.default_rng(seed).random((4, 24))
    speed = motor.omega_scale * (0.2 + 0.8 * speed) * np.resize([1, -1], 24)
    torque, ripple = motor.torque_rated * (2.4 * torque - 1.2), motor.torque_rated * ripple**2
    sigma = largest_sigma(motor) * 10 ** (-2 * sigma**2)
    best = firmware_answer(motor, Requests.of(motor, speed, torque, Fault(sigma)), ripple)
    rows = np.flatnonzero(best.status != Status.INFEASIBLE)
    errors = [
        solved(motor, Fault(sigma[k]), speed[k], torque[k], ripple[k]).torque - best.torque[k]
        for k in rows
    ]
    assert best.unbalanced[rows].sum() >= 3
    # On a salient rotor the firmware takes a third harmonic to add at the crest.
    assert np.abs(errors).max() < (0.06 if motor.salient else 0.015) * motor.torque_rated


def test_the_least_loss_gives_way_to_the_request():
    little, more = (solved(ONE_COIL, COIL, 1400, share * RATED) for share in (0.05, 0.15))
    assert (little.torque, more.torque) == approx((0.05 * RATED, 0.15 * RATED), abs=0.003 * RATED)
    assert waveforms(ONE_COIL, COIL, 1400, little)[2] < waveforms(ONE_COIL, COIL, 1400, more)[2]


def test_the_request_gives_way_to_the_ripple_limit_and_gets_no_more_ripple_than_it_needs():
    capped = solved(ONE_COIL, COIL, 1400, 0.6 * RATED, ripple=0.1 * RATED)
    assert ONE_COIL.k_t * capped.i_n.abs() == approx(0.1 * RATED, abs=0.01 * RATED)
    assert capped.torque < 0.35 * RATED and not capped.over_ripple_limit
    free = solved(ONE_COIL, COIL, 1400, capped.torque, ripple=RATED)
    assert free.torque == approx(capped.torque, abs=0.003 * RATED)
    assert free.i_n.abs() == approx(capped.i_n.abs(), abs=0.01 * PAPER.i_max)


def test_the_ripple_limit_gives_way_before_the_torque_turns_against_the_request():
    fault, motor = Fault(0.24, 0.0161), replace(ONE_COIL, p_res_limit=12.0)
    balanced = solve_exactly(motor, Requests.of(motor, 1400, RATED, fault), "isc-aware")
    found = solved(ONE_COIL, fault, 1400, RATED, p_res_max=12.0)
    assert balanced.torque[0] < -0.05 * RATED
    assert found.torque == approx(0, abs=0.005 * RATED) and found.over_ripple_limit
    assert waveforms(ONE_COIL, fault, 1400, found)[2] == approx(12, rel=0.01)


def test_the_sign_of_the_torque_gives_way_to_the_loss():
    fault = Fault(0.24, 0.0161)
    found = solved(ONE_COIL, fault, 1400, RATED, p_res_max=9.1)
    assert found.torque < -0.02 * RATED
    assert waveforms(ONE_COIL, fault, 1400, found)[2] == approx(9.1, rel=0.01)


def test_the_loss_gives_way_to_a_load_that_drives():
    fault, load = Fault(0.24, 0.0161), 0.7 * RATED
    free, held = (solved(ONE_COIL, fault, 2000, -RATED, load=x, p_res_max=30.0) for x in (0, load))
    assert free.torque > -0.8 * load and not free.overloaded
    assert held.torque == approx(-load, rel=0.01) and held.overloaded
    assert waveforms(ONE_COIL, fault, 2000, held)[2] > 1.1 * 30


def test_the_load_gives_way_to_the_peak():
    found = solved(ONE_COIL, COIL, 1400, -2 * RATED, load=2 * RATED)
    assert -RATED < found.torque < -0.7 * RATED
    assert waveforms(ONE_COIL, COIL, 1400, found)[1] == approx(1.1 * PAPER.i_max, rel=0.01)


def test_the_peak_gives_way_to_the_voltage():
    u_max = 0.1 * PAPER.u_max
    u, peak, _ = waveforms(PAPER, COIL, 2000, solved(PAPER, COIL, 2000, 1, u_max=u_max, peak=0.3))
    assert u == approx(u_max, rel=0.02) and peak > 0.4 * PAPER.i_max


def test_a_slow_and_light_rotor_gets_less_ripple():
    light = replace(ONE_COIL, inertia=2e-5)
    ripple = light.k_t * solved(light, COIL, 600, RATED, ripple=RATED).i_n.abs()
    swing = light.pole_pairs * ripple / (2 * 600 * light.inertia)
    assert swing == approx(0.2 * 600, rel=0.15)
