import numpy as np
import pytest
from loops import metrics, open_loop, short, trace
from motors import MOTORS, variant
from pytest import approx
from scipy.integrate import solve_ivp

import isc_opt
from isc_opt._maths import Vec
from isc_opt.machine import admittance, steady
from isc_opt.machine.fault import Fault
from isc_opt.references.cross_check import cross_check, sample_requests
from isc_opt.references.problem import Requests
from isc_opt.references.solvers import closed_form, nlp, search
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.non_ideal import healthy_life

BUNDLED = isc_opt.load_motor("salient")
STRONG = variant("paper", motor={"l_d": 0.84e-3, "l_q": 2.52e-3})
INVERSE = variant("drone", motor={"l_d": 24e-6, "l_q": 12e-6})


@pytest.mark.parametrize("solver", [nlp, search])
def test_healthy_motor_gives_the_published_mtpa_and_the_textbook_mtpv(solver):
    best = solver.solve(BUNDLED, Requests.of(BUNDLED, 50, [11.271922, 23.028574], 0.0))
    assert best.i_d_h == approx([-0.555524, -2.057109], abs=1e-6)
    assert best.i_q_h == approx([4.526880, 8.886693], abs=1e-6)

    motor = variant("traction", motor={"l_d": 200e-6, "l_q": 600e-6, "r_s": 1e-5})
    best = solver.solve(motor, Requests.of(motor, 6000, 1e4, 0.0))
    flux, ratio = motor.u_max / 6000, motor.lambda_pm * motor.l_q / (motor.l_q - motor.l_d)
    psi_d = (ratio - np.sqrt(ratio**2 + 8 * flux**2)) / 4
    assert best.i_d_h[0] == approx((psi_d - motor.lambda_pm) / motor.l_d, rel=1e-4)


def test_equal_inductances_give_the_papers_optimum():
    nearly, paper = variant("paper", motor={"l_d": 1.68e-3, "l_q": 1.68001e-3}), MOTORS["paper"]
    requests = sample_requests(paper, 200)[1]
    exact = closed_form.solve(paper, requests)
    assert nearly.salient
    for solver in (nlp, search):
        assert (solver.solve(nearly, requests).i_h - exact.i_h).abs().max() < 1e-4 * paper.i_max


@pytest.mark.parametrize("motor", [BUNDLED, STRONG, INVERSE])
@pytest.mark.parametrize("strategy", ["isc-aware", "mtpv"])
def test_nlp_and_search_agree(motor, strategy):
    found = cross_check(motor, 200, strategy)
    assert found.current_error < 1e-6
    assert (found.status_mismatches, found.limit_mismatches) == (0, 0)


@pytest.mark.parametrize("motor", [STRONG, INVERSE])
@pytest.mark.parametrize("sigma", [0.3, 1e-4])
def test_plant_follows_a_stiff_solver_on_the_dq_and_fault_loop_equations(motor, sigma):
    m, omega_e, r_sc, mu = motor, motor.omega_scale, 0.02 * sigma * motor.r_s, sigma / motor.n_s
    keys = {"mode": "torque", "torque": 0, "omega_e": omega_e, "fault": [short(0, sigma, r_sc)]}
    run = trace(m, open_loop(-0.3 * m.u_max, 0.5 * m.u_max), False, duration=40 * m.t_s, **keys)
    r_f = (m.n_p * (1 - mu) + mu / 3) * m.r_s + r_sc / mu

    def currents(t, flux):
        l_self = (m.l_d + m.l_q + m.l_0 + (m.l_d - m.l_q) * np.cos(2 * omega_e * t)) / 3
        return flux / [m.l_d, m.l_q, mu * (m.n_p * (m.n_s - 1) * l_self + m.l_0 / 3)]

    def slope(t, flux, u):
        i, u_dq = currents(t, flux), u * np.exp(-1j * omega_e * t)
        turning = omega_e * np.array([flux[1], -flux[0] - m.lambda_pm, 0])
        return [u_dq.real, u_dq.imag, u.real] - i * [m.r_s, m.r_s, r_f] + turning

    flux, found = np.zeros(3), []
    for t, u in zip(run["t"][1:-1], (run["u_alpha"] + 1j * run["u_beta"])[1:], strict=False):
        step = solve_ivp(slope, (t, t + m.t_s), flux, "LSODA", args=(u,), rtol=1e-8, atol=1e-16)
        flux = step.y[:, -1]
        i_d, i_q, i_f = currents(t + m.t_s, flux)
        i_a = ((i_d + 1j * i_q) * np.exp(1j * omega_e * (t + m.t_s))).real + 2 / 3 * mu * i_f
        found.append((i_a, i_f))
    for name, values in zip(("i_a", "i_f"), np.array(found).T, strict=True):
        assert run[name][2:] == approx(values, abs=2e-3 * np.abs(values).max())


def on_the_circuit(motor, omega_e, fault, u):
    """Mean torque, loss and input power with a fixed dq voltage."""
    keys = {"mode": "torque", "torque": 0, "omega_e": omega_e, "fault": [fault]}
    duration = 12 * motor.l_q / motor.r_s + 40 / abs(omega_e)
    final = metrics(motor, open_loop(u.real, u.imag), native=False, duration=duration, **keys).final
    shaft = final.torque * omega_e / motor.pole_pairs
    assert final.p_e - shaft == approx(final.p_res, rel=1e-3)
    return final.torque, final.p_res


@pytest.mark.parametrize(("motor", "share", "phase"), [(BUNDLED, 0.4, "b"), (STRONG, -0.4, "c")])
def test_closed_loop_is_near_a_brute_force_optimum_on_the_circuit(motor, share, phase):
    omega_e, torque = 0.7 * motor.omega_b, share * motor.torque_rated
    fault = short(0, 0.08 * motor.n_s, 0.03 * motor.r_s, phase)
    # The circuit is linear, so six runs give its torque and loss at every voltage.
    probes = 0.5 * motor.u_max * np.array([0, 1, -1, 1j, -1j, 1 + 1j])
    axis = np.linspace(-1, 1, 1501) * motor.u_max

    def terms(u):
        return np.array([u.real**0, u.real, u.imag, u.real**2, u.imag**2, u.real * u.imag]).T

    fit = np.linalg.solve(terms(probes), [on_the_circuit(motor, omega_e, fault, u) for u in probes])
    torques, losses = (terms((axis + 1j * axis[:, None]).ravel()) @ fit).T
    hold = derive_cases(motor).speed_hold
    run = metrics(
        motor, duration=2 * hold, omega_e=omega_e, load=torque, fault=[fault | {"t": hold}]
    )
    best = losses[torques / torque >= 1].min()
    assert (run.phase, run.final.p_res) == (phase, approx(best, rel=0.01))
    requests = Requests.of(motor, omega_e, torque, Fault(fault["sigma"], fault["r_sc"]))
    assert nlp.solve(motor, requests).p_res[0] == approx(best, rel=0.01)


@pytest.mark.parametrize("motor", [BUNDLED, STRONG])
def test_non_ideal_drive_has_no_false_alarm_and_names_the_right_phase(motor):
    cases, off = derive_cases(motor), dict(NON_IDEAL_DRIVE) | {"l_q": -0.1}
    for seed in range(2):
        life = healthy_life(cases, 50 * cases.hold, seed)
        assert metrics(motor, **dict(life) | {"imperfections": off}).t_detect is None
    for phase, speed, share in zip("abc", (0.5, -1, 1.4), (0.6, 0.3, -0.3), strict=True):
        keys = {"omega_e": speed * motor.omega_b, "torque": share * motor.torque_rated}
        fault = [short(cases.hold, cases.sigma, cases.r_sc[-1], phase)]
        run = metrics(
            motor, duration=2 * cases.hold, mode="torque", fault=fault, imperfections=off, **keys
        )
        assert (run.phase, run.final.false_verdict) == (phase, False)
        assert run.final.g_f == approx(run.final.g_f_true, rel=0.25)


@pytest.mark.parametrize(("motor", "speed", "share"), [(STRONG, 0.5, 0.4), (BUNDLED, -0.5, 0.3)])
def test_the_fault_currents_reluctance_torque_is_cancelled(motor, speed, share):
    omega_e, torque, hold = (
        speed * motor.omega_b,
        share * motor.torque_rated,
        derive_cases(motor).hold,
    )
    keys = {"duration": 4 * hold, "omega_e": omega_e, "fault": [short(hold, 0.5, 0.0, "b")]}
    final = metrics(motor, mode="torque", torque=torque, **keys).final
    u = steady.voltage(motor, Vec(final.i_d_h, final.i_q_h), omega_e)
    currents = admittance.loop_currents(motor, admittance.of_fault(motor, Fault(0.5), omega_e), u)
    assert abs(final.torque - torque) < 0.25 * abs(admittance.loop_torque(motor, *currents))
    assert final.torque_ripple < 0.15 * admittance.loop_ripple(motor, *currents)
    assert metrics(motor, load=torque, **keys).final.omega_e == approx(omega_e, rel=1e-3)


@pytest.mark.heavy
def test_design_passes_and_the_closed_form_is_refused(cli, tmp_path, compiler):
    done = cli("design", "salient", "--out", tmp_path, "--json")
    assert (done.status, done.json["c_verified"]) == (0, True)
    assert "isc_table_i_d_at_max[row]" in (tmp_path / "firmware/src/isc_references.c").read_text()
    for command in (
        ("point", "salient", "--omega-e", 1, "--torque", 1, "--solver", "closed-form"),
        ("export", "salient", "--out", tmp_path, "--reference", "closed-form"),
        ("simulate", "salient", "--omega-e", 1, "--duration", 1, "--plant", "discrete"),
    ):
        done = cli(*command)
        assert (done.status, "does not apply to a salient motor" in done.err) == (2, True)
