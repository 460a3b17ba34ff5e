import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from many_drives import random_motor
from motors import MOTORS
from pytest import approx
from scipy.integrate import solve_ivp

from isc_opt._maths import Vec
from isc_opt.machine import discrete, steady
from isc_opt.machine import fault as model
from isc_opt.machine.fault import Fault

PAPER = MOTORS["paper"]
SEVERE = Fault(0.24, 0.0161)
motors = st.integers(0, 10_000).map(random_motor)
sigmas = st.just(0.0) | st.floats(1e-12, 1.0)
resistances = st.just(0.0) | st.floats(1e-6, 1e6)
shares = st.floats(-1, 1)


@pytest.mark.parametrize(
    ("r_sc", "omega_e", "expected"),
    [(0.456, 0, 0.00266819), (0.0614, -2000, 0.30839326), (0.0161, 4000, 0.78382325)],
)
def test_g_f_matches_independent_values(r_sc, omega_e, expected):
    assert model.g_f(PAPER, Fault(0.24, r_sc), omega_e) == approx(expected, abs=1e-8)


@given(motors, sigmas, resistances, shares)
def test_g_f_and_severity_from_theta_f_equal_those_from_the_short(motor, sigma, r_sc, share):
    fault, omega_e = Fault(sigma, r_sc), share * motor.omega_e_max
    theta = model.theta_f(motor, fault)
    from_theta = model.g_f_from_theta(*theta, omega_e, motor.r_s, motor.l_eq, motor.t_s)
    assert from_theta == approx(model.g_f(motor, fault, omega_e), rel=1e-9)
    severity = model.severity_from_theta(*theta, motor.r_s, motor.n_p, motor.n_s)
    assert severity == approx(model.severity(motor, fault), rel=1e-9)


@given(motors, sigmas, resistances, shares, shares, shares)
def test_physical_loss_is_the_circle(motor, sigma, r_sc, share, d, q):
    fault, omega_e = Fault(sigma, r_sc), share * motor.omega_e_max
    i = complex(d, q) * motor.i_max
    i_c = -1j * omega_e * motor.lambda_pm / (motor.r_s + 1j * omega_e * motor.l_eq)
    circle = 1.5 * motor.r_s * (abs(i) ** 2 + model.g_f(motor, fault, omega_e) * abs(i - i_c) ** 2)
    assert steady.p_res(motor, fault, Vec(i.real, i.imag), omega_e) == approx(circle, rel=1e-9)


@given(motors, st.floats(1e-3, 1), resistances, shares)
def test_no_short_exceeds_the_largest_g_f(motor, sigma, r_sc, share):
    omega_e = share * motor.omega_e_max
    assert model.g_f(motor, Fault(sigma, r_sc), omega_e) <= 1.001 * model.largest_g_f(
        motor, omega_e
    )


def test_g_f_approaches_each_asymptote():
    motor = MOTORS["traction"]
    fault = Fault(0.5, 0.0)
    corner = 1 / model.fault_loop(motor, fault).time_constant
    for omega_e, branch in (
        (50 * corner, "inductive"),
        (corner, "matched"),
        (corner / 50, "resistive"),
    ):
        asymptote = getattr(model.g_f_asymptotes(motor, fault, omega_e), branch)
        assert asymptote == approx(model.g_f(motor, fault, omega_e), rel=2e-3)


@given(motors)
def test_full_current_meets_the_voltage_limit_at_base_speed(motor):
    assert steady.voltage(motor, Vec(0.0, motor.i_max), motor.omega_b).abs() == approx(motor.u_max)


@pytest.mark.parametrize("name", MOTORS)
@pytest.mark.parametrize("fault", [Fault(), Fault(1e-9, 0.1), Fault(0.24, 0.02), Fault(1.0, 0.0)])
def test_worst_case_loss_is_the_peak_of_a_speed_sweep(name, fault):
    motor = MOTORS[name]
    sweep = steady.p_res(motor, fault, Vec(0.0, motor.i_max), np.linspace(0, motor.omega_b, 20_001))
    assert steady.worst_case_loss(motor, fault).p_res == approx(sweep.max(), rel=1e-7)


@pytest.mark.parametrize("omega_e", [0.0, 1400.0, -3000.0])
@pytest.mark.parametrize("phase", model.PHASES)
def test_discrete_step_and_power_balance_against_an_ode_solver(omega_e, phase):
    m, fault = PAPER, Fault(0.24, 0.0161, phase)
    loop = model.fault_loop(m, fault)
    i_0, i_f_0, u, theta_e = Vec(-1.0, 3.0), 5.0, Vec(-7.0, 15.0), 0.7

    def rates(t, y):
        i_h, i_f, held = Vec(y[0], y[1]), y[2], u * Vec.unit(-omega_e * t)
        shifted = Vec.unit(theta_e + omega_e * t + fault.phi)
        di = (held - steady.voltage(m, i_h, omega_e)) * (1 / m.l_eq)
        di_f = ((held * shifted).re - i_f / loop.conductance) / loop.l_f
        p_e = 1.5 * held.dot(discrete.total_current(i_h, i_f, shifted, loop.mu))
        p_res = discrete.instant_loss(m.r_s, loop.mu / loop.conductance, i_h, i_f)
        return di.re, di.im, di_f, p_e - p_res - discrete.electromagnetic_power(m, i_h, omega_e)

    start = [i_0.re, i_0.im, i_f_0, 0.0]
    *end, stored = solve_ivp(rates, (0, m.t_s), start, rtol=1e-12, atol=1e-14).y[:, -1]
    i_c = discrete.short_circuit_current(omega_e, m.r_s, m.l_eq, m.lambda_pm)
    stator = discrete.stator_coefficients(m, m.t_s)
    i_h = discrete.healthy_step(i_0, u, i_c, Vec.unit(-omega_e * m.t_s), *stator)
    shorted = discrete.loop_coefficients(loop, m.t_s)
    i_f = discrete.fault_step(i_f_0, u, Vec.unit(theta_e + fault.phi), *shorted)
    assert [i_h.re, i_h.im, i_f] == approx(end, rel=1e-9)
    before, after = (discrete.stored_energy(m, loop, *x) for x in ((i_0, i_f_0), (i_h, i_f)))
    assert after - before == approx(stored, rel=1e-8)


@pytest.mark.parametrize("omega_e", [500.0, -2000.0])
def test_orthogonal_form_follows_the_fault_current_and_settles_as_predicted(omega_e):
    u, rotation = Vec(-5.0, 14.0), Vec.unit(-omega_e * PAPER.t_s)
    coefficients = discrete.loop_coefficients(model.fault_loop(PAPER, SEVERE), PAPER.t_s)
    i_f, i_cs = 0.0, Vec(0.0, 0.0)
    for k in range(200):
        phase = Vec.unit(k * omega_e * PAPER.t_s)
        assert (i_cs * phase).re == approx(i_f, abs=1e-10)
        i_f = discrete.fault_step(i_f, u, phase, *coefficients)
        i_cs = discrete.orthogonal_step(i_cs, u, rotation, *coefficients)
    assert (i_cs - discrete.orthogonal_steady(PAPER, SEVERE, u, omega_e)).abs() < 1e-10
    assert i_cs.abs() == approx(steady.fault_current(PAPER, SEVERE, u.abs(), omega_e), rel=1e-3)


def test_held_voltage_holds_the_current_and_is_near_the_approximation():
    i_h, omega_e = Vec(-2.0, 5.0), 3000.0
    u = discrete.held_voltage(PAPER, i_h, omega_e)
    i_c = discrete.short_circuit_current(omega_e, PAPER.r_s, PAPER.l_eq, PAPER.lambda_pm)
    stator = discrete.stator_coefficients(PAPER, PAPER.t_s)
    after = discrete.healthy_step(i_h, u, i_c, Vec.unit(-omega_e * PAPER.t_s), *stator)
    assert (after - i_h).abs() < 1e-12
    assert u.abs() / steady.voltage(PAPER, i_h, omega_e).abs() == approx(1 - 0.3**2 / 24, abs=1e-4)
