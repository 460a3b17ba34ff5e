"""The reference problem with the negative sequence in it."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT
from motors import MOTORS, in_delta
from pytest import approx

import isc_opt
from isc_opt._maths import Vec
from isc_opt.machine.fault import Fault, phase_shift
from isc_opt.machine.thermal import Thermal
from isc_opt.references.heated import heated, held_for_good
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers import nlp as balanced_nlp
from isc_opt.references.unbalanced import ellipsoid, nlp
from isc_opt.references.unbalanced.answer import firmware_answer, solve
from isc_opt.references.unbalanced.cross_check import ripple_check
from isc_opt.references.unbalanced.waves import waves_of
from isc_opt.simulation.circuit import AXES, mesh_circuit
from isc_opt.simulation.plant import Machine

PAPER = MOTORS["paper"]
ONE_COIL = replace(PAPER, n_s=1)
SALIENT = replace(isc_opt.load_motor("salient"), l_q=0.09, n_s=2)
SATURATING = replace(isc_opt.load_motor("saturating"), n_s=2)
HOT = replace(PAPER, thermal=Thermal(r_th=1.8, c_th=12, tau_hot=10, t_coolant=40, t_max=148))
RATED = PAPER.torque_rated
POINTS = np.genfromtxt(ROOT / "tests" / "unbalanced_points.csv", delimiter=",", names=True)
SOLVERS = pytest.mark.parametrize("solver", [ellipsoid, nlp], ids=["fast", "NLP"])
THETA = np.arange(65) * 2 * np.pi / 65


def ask(motor, omega_e, torque, fault, ripple=None, solver=ellipsoid):
    """Torques are shares of the rated one."""
    rated = motor.torque_rated
    requests = Requests.of(motor, omega_e, np.multiply(torque, rated), fault)
    ripple = None if ripple is None else np.multiply(ripple, rated)
    return firmware_answer(motor, requests, ripple, minimise=solver.minimise)


def single(value):
    return Vec(value.re[0], value.im[0])


def in_time(harmonics, theta):
    return sum(complex(v.re, v.im) * np.exp(1j * k * theta) for k, v in harmonics.items())


def second_harmonic(values, theta):
    return abs(2 * np.mean(values * np.exp(-2j * theta)))


@SOLVERS
@pytest.mark.parametrize("n_s", [1, 3])
def test_the_independent_points(solver, n_s):
    rows = POINTS[POINTS["n_s"] == n_s]
    fault, ripple = Fault(rows["sigma"], rows["r_sc"]), rows["torque_ripple_max"] / RATED
    best = ask(replace(PAPER, n_s=n_s), rows["omega_e"], 2, fault, ripple, solver)
    assert len(rows) == 32
    assert best.torque == approx(rows["torque"], abs=0.001 * RATED)
    assert best.p_res == approx(rows["p_res"], rel=0.001)
    assert best.i_peak == approx(rows["i_peak"], rel=0.002)


@pytest.mark.parametrize(
    "motor",
    [
        ONE_COIL,
        in_delta(replace(MOTORS["drone"], p_segment_max=30.0)),
        replace(HOT, r_fe=150.0),
        SALIENT,
        SATURATING,
    ],
    ids=["star", "delta", "heat", "salient", "map"],
)
def test_the_two_solvers_agree(motor):
    found = ripple_check(motor, 24, seed=1)
    assert found.unbalanced >= 4 and found.status_mismatches == 0
    assert found.torque_error < 0.003 and found.current_error < 0.01


def on_the_circuit(motor, fault, omega_e, u):
    """The abc circuit's periodic mesh currents and torque at the voltage `u`, by collocation."""
    circuit, count = mesh_circuit(Machine(motor, fault)), len(THETA)
    orders = np.fft.fftfreq(count, 1 / count)[:, None]
    slope = np.fft.ifft(1j * orders * np.fft.fft(np.eye(count), axis=0), axis=0).real
    cos, sin = (wave(2 * THETA)[:, None, None] for wave in (np.cos, np.sin))
    inductance = circuit.inductance + cos * circuit.swing[0] + sin * circuit.swing[1]
    swing = 2 * (cos * circuit.swing[1] - sin * circuit.swing[0])
    rotor = np.column_stack([-np.sin(THETA), np.cos(THETA)])
    magnet = motor.lambda_pm * rotor @ circuit.axes.T @ circuit.turns
    size = magnet.size
    matrix = omega_e * np.einsum("kl,lmn->kmln", slope, inductance).reshape(size, size)
    matrix += np.kron(np.eye(count), circuit.resistance)
    driven = np.column_stack([u.real, u.imag]) @ AXES.T @ circuit.terminals - omega_e * magnet
    i = np.linalg.solve(matrix, driven.ravel()).reshape(magnet.shape)
    torque = np.sum(i * magnet, axis=1) + 0.5 * np.einsum("km,kmn,kn->k", i, swing, i)
    return circuit, i, motor.pole_pairs * torque


@pytest.mark.parametrize(
    ("motor", "fault", "speed"),
    [
        (ONE_COIL, Fault(1.0, 0.0, "a"), 0.7),
        (in_delta(replace(PAPER, n_p=2, n_s=2)), Fault(0.5, 0.01, "b"), -0.9),
        (SALIENT, Fault(0.15, 0.01, "c"), 0.8),
        (in_delta(SALIENT), Fault(0.6, 0.0, "a"), -0.5),
    ],
)
def test_the_abc_circuit_does_what_the_answer_says(motor, fault, speed):
    omega_e, phi = speed * motor.omega_b, phase_shift(motor, fault)
    best = ask(motor, omega_e, 2, fault, 0.4)
    waves = waves_of(motor, single(best.i_p), single(best.i_n))
    u = in_time(waves.voltage(motor.r_s, omega_e), THETA + phi) * np.exp(-1j * phi)
    circuit, i, torque = on_the_circuit(motor, fault, omega_e, u)
    fine = np.fft.irfft(np.fft.rfft(i @ circuit.terminals.T, axis=0), 4096, axis=0) * 4096 / 65
    coil = (1 - fault.sigma) * (i @ circuit.branch) ** 2
    coil += fault.sigma * (i @ circuit.branch - i[:, 2]) ** 2
    assert best.torque_ripple[0] > 0.1 * motor.torque_rated
    assert torque.mean() == approx(best.torque[0], abs=0.002 * motor.torque_rated)
    assert np.mean(np.sum(i @ circuit.resistance * i, axis=1)) == approx(best.p_res[0], rel=0.005)
    assert np.abs(fine).max() == approx(best.i_peak[0], rel=0.005)
    p_segment = np.mean(circuit.r_coil * coil + circuit.r_sc * i[:, 2] ** 2)
    assert p_segment == approx(best.p_segment[0], rel=0.005)
    assert np.abs(u).max() ** 2 == approx(best.usage["voltage"][0] * motor.u_max**2, rel=0.01)
    # A salient rotor's fault current makes some ripple of its own, which is not counted.
    tolerance = (0.05 if motor.salient else 1e-6) * motor.torque_rated
    assert second_harmonic(torque, THETA) == approx(best.torque_ripple[0], abs=tolerance)


@pytest.mark.parametrize("motor", [SALIENT, SATURATING], ids=["salient", "map"])
def test_the_torque_and_voltage_are_those_of_the_waveform(motor):
    omega_e, theta = 0.9 * motor.omega_b, np.linspace(0, 2 * np.pi, 720, endpoint=False)
    requests = Requests.of(motor, omega_e, 2 * motor.torque_rated, 1.5)
    best = firmware_answer(motor, requests, 0.3 * motor.torque_rated)
    i = in_time(waves_of(motor, single(best.i_p), single(best.i_n)).current, theta)
    i_dq = Vec((i * np.exp(-1j * theta)).real, (i * np.exp(-1j * theta)).imag)
    torque, flux = motor.magnetics.torque(i_dq), motor.magnetics.flux(i_dq)
    psi = (flux.re + 1j * flux.im) * np.exp(1j * theta)
    u = motor.r_s * i + omega_e * (np.roll(psi, -1) - np.roll(psi, 1)) / (2 * theta[1])
    assert best.torque_ripple[0] > 0.1 * motor.torque_rated
    assert torque.mean() == approx(best.torque[0], rel=0.002)
    assert second_harmonic(torque, theta) == approx(best.torque_ripple[0], rel=0.005)
    assert np.abs(u).max() == approx(best.usage["voltage"][0] ** 0.5 * motor.u_max, rel=0.005)
    third = abs(np.mean(psi * np.exp(-3j * theta))) / np.abs(psi).max()
    assert third < (0.03 if motor.flux_map else 1e-12)


@pytest.mark.parametrize("motor", [replace(ONE_COIL, i_peak_max=8.5), SALIENT])
def test_with_no_ripple_it_is_the_balanced_answer(motor):
    speed, torque, sigma = np.random.default_rng(2).uniform(-1, 1, (3, 40))
    fault = Fault(0.5 * np.abs(sigma), 0.01 * motor.r_s)
    requests = Requests.of(motor, speed * motor.omega_b, torque * motor.torque_rated, fault)
    old, new = balanced_nlp.solve(motor, requests), solve(motor, requests)
    kept = (old.status != Status.INFEASIBLE) & (old.torque * torque > 0)
    assert kept.sum() > 20 and {0, 1} <= set(old.status[kept])
    assert not new.unbalanced[kept].any() and (new.status == old.status)[kept].all()
    assert (new.i_p - old.i_h).abs()[kept].max() < 1e-4 * motor.i_max


@SOLVERS
def test_ripple_is_used_only_as_far_as_the_request_needs_it(solver):
    fault, requests = Fault(1.0), np.array([0.1, 0.3, 0.45, 0.6])
    best = ask(ONE_COIL, 1400, requests, fault, 1.0, solver)
    assert (best.status == Status.OK).all() and best.torque == approx(requests * RATED, abs=1e-5)
    assert best.torque_ripple[0] == 0 and np.all(np.diff(best.torque_ripple) > 0.1)
    less = ask(ONE_COIL, 1400, requests[1:], fault, 0.98 * best.torque_ripple[1:] / RATED, solver)
    assert (less.status == Status.DERATED).all()


@SOLVERS
def test_each_limit_gives_way_in_its_turn(solver):
    def at(motor, torque=0.5, omega_e=2000, sigma=0.3):
        best = ask(motor, omega_e, torque, Fault(sigma), solver=solver)
        usage = {name: value[0] for name, value in best.usage.items()}
        return Status(best.status[0]), best.torque[0], best.torque_ripple[0], usage

    # The request gives way to the ripple.
    status, torque, ripple, usage = at(ONE_COIL)
    assert (status, ripple) == (Status.DERATED, 0) and 0 < torque < 0.5 * RATED
    # The ripple gives way to the torque's direction, and no further.
    status, torque, ripple, usage = at(replace(ONE_COIL, p_res_limit=18.0))
    assert status == Status.DERATED and torque == approx(0, abs=1e-6) and ripple > 0.01
    assert usage["loss"] == approx(1, abs=1e-5)
    # The direction gives way to the loss.
    status, torque, ripple, usage = at(replace(ONE_COIL, p_res_limit=11.35))
    assert status == Status.DERATED and torque < -0.01 and usage["loss"] == approx(1, abs=1e-5)
    # The segment gives way to the loss, and leaves the rest of the current to the later ranks.
    status, torque, ripple, usage = at(replace(ONE_COIL, p_segment_max=0.3))
    assert status == Status.INFEASIBLE and usage["segment"] > 1 > usage["loss"] - 1e-6
    assert torque == approx(0, abs=1e-5)
    # The loss gives way to the peak.
    status, torque, ripple, usage = at(replace(ONE_COIL, p_res_limit=5.0, i_peak_max=2.0))
    assert status == Status.INFEASIBLE and usage["loss"] > 1
    assert usage["peak"] == approx(1, abs=1e-5)
    # The peak gives way to the voltage.
    status, torque, ripple, usage = at(replace(ONE_COIL, i_peak_max=1.0), omega_e=9000, sigma=0.01)
    assert status == Status.INFEASIBLE and usage["peak"] > 1
    assert usage["voltage"] == approx(1, abs=0.003)


def test_no_random_current_within_the_limits_makes_more_torque():
    """In the two axes of the short, by formulas that the solvers do not use."""
    motor, random = ONE_COIL, np.random.default_rng(3)
    for omega_e, sigma, ripple in random.uniform((-3800, 0.05, 0), (3800, 1, 0.6), (12, 3)):
        best = ask(motor, omega_e, 2, Fault(sigma), ripple)
        i_p, i_n = (complex(v.re[0], v.im[0]) for v in (best.i_p, best.i_n))
        steps = random.normal(size=(2, 20000, 2)) @ [1, 1j] * np.geomspace(0.02, 8, 20000)
        a, b = i_p + np.conj(i_n) + steps[0], i_p - np.conj(i_n) + steps[1]
        z = motor.r_s + 1j * omega_e * motor.l_eq
        u_a, u_b = (z * i + 1j * omega_e * motor.lambda_pm for i in (a, b))
        loop = (1 - 2 * sigma / 3) * motor.r_s + 1j * omega_e * sigma * motor.l_0 / 3
        y = 2 / 3 * sigma / loop
        p_res = 0.75 * (motor.r_s * (abs(a) ** 2 + abs(b) ** 2) + y.real * abs(u_a) ** 2)
        lines = [(a + y * u_a) * np.cos(g) - 1j * b * np.sin(g) for g in (0, 2.0944, -2.0944)]
        within = (np.abs(lines).max(axis=0) <= 8.8) & (p_res <= motor.p_res_max)
        within &= abs(u_a + u_b) + abs(u_a - u_b) <= 2 * motor.u_max
        within &= motor.k_t * abs(a - b) / 2 <= max(ripple * RATED, best.torque_ripple[0])
        most = np.max(motor.k_t * (a + b).imag[within] / 2)
        assert most == approx(best.torque[0], abs=0.01 * RATED)


def test_with_heat_as_the_limit_ripple_doubles_the_torque():
    fault, speed = Fault(2 / 25), np.array([2000.0])
    held = [
        held_for_good(replace(HOT, torque_ripple_max=limit), fault, speed).torque[0] / RATED
        for limit in (None, 0.0, 0.1 * RATED, RATED)
    ]
    assert held == approx([0.25, 0.25, 0.35, 0.56], abs=0.02)
    assert ask(HOT, speed, 2, fault).torque[0] / RATED == approx(held[0], abs=0.003)


def test_the_hot_spot_settles_on_its_limit():
    """The shorted turns see only the current along their axis, as a balanced one would give it."""
    fault, thermal = Fault(2 / 25), HOT.thermal
    best = ask(HOT, 2000, 2, fault, 1.0)
    a, b = (single(best.i_p + best.i_n.conj() * sign) for sign in (1, -1))
    t_winding = thermal.t_coolant
    for _ in range(30):
        ratio = thermal.r_s_ratio(t_winding)
        losses = heated(HOT, fault, a, 2000.0, ratio).losses
        p_res = losses.p_res + 0.75 * ratio * HOT.r_s * (b.abs2() - a.abs2())
        heat = thermal.settled(losses._replace(p_res=p_res))
        t_winding = heat.t_winding
    assert heat.t_hot_spot == approx(thermal.t_max, abs=0.3)
