import numpy as np
import pytest
from loops import metrics, short, trace
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt.control.law import table_controller
from isc_opt.machine.fault import Fault
from isc_opt.references.cross_check import sample_requests
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers import closed_form, nlp, search
from isc_opt.references.stress import stress
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE

PAPER, WORST = MOTORS["paper"], Fault(0.24, 0.0161)


def both(**keys):
    return [
        metrics(PAPER, table_controller(PAPER, name), **keys) for name in ("isc-aware", "harmonic")
    ]


@pytest.mark.parametrize(
    ("omega_e", "torque", "currents", "added"),
    [(1400, 1.0, (-0.94, -0.67, 0.80), 9.58), (2000, 1.5, (-1.38, -0.90, 1.47), 19.88)],
)
def test_nlp_gives_the_independently_computed_points(omega_e, torque, currents, added):
    keys = {"omega_e": omega_e, "torque": torque, "sigma": 0.24, "r_sc": 0.0161}
    best = isc_opt.operating_point(PAPER, strategy="harmonic", **keys)
    assert (best.i_d, best.i_d_cos, best.i_d_sin) == approx(currents, abs=0.012)
    assert best.p_res - 1.5 * PAPER.r_s * best.i_q**2 == approx(added, rel=3e-3)


@pytest.mark.parametrize("name", ["paper", "industrial"])
def test_limits_hold_at_every_angle_and_nothing_is_worse(name):
    motor, angle = MOTORS[name], np.linspace(0, np.pi, 2001)[:, None]
    requests = sample_requests(motor, 60)[0]
    plain = closed_form.solve(motor, requests)
    optimum, rule = (s.solve(motor, requests, "harmonic") for s in (nlp, closed_form))
    for best in (optimum, rule):
        wave = (best.shape.re - 1j * best.shape.im) * np.exp(2j * angle)
        i = best.i_d_h + wave.real + 1j * best.i_q_h
        flux = motor.lambda_pm + motor.l_eq * i
        u = motor.r_s * i + requests.omega_e * (1j * flux + motor.l_eq * (2j * wave).real)
        feasible, met = best.status != Status.INFEASIBLE, plain.status == Status.OK
        assert np.abs(i)[:, feasible].max() <= motor.i_max * (1 + 1e-7)
        assert (np.abs(u) / requests.u_max).max() <= 1 + 1e-7
        assert np.all(best.status <= plain.status)
        assert np.all(best.p_res[met] <= plain.p_res[met] + 1e-7 * motor.p_res_max)
    assert np.all(optimum.p_res[met] <= rule.p_res[met] + 1e-4 * motor.p_res_max)
    free = np.max(list(rule.usage.values()), axis=0) < 0.4
    assert optimum.shape.abs()[free].max() > 1e-3 * motor.i_max
    assert (optimum.shape - rule.shape).abs()[free].max() < 1e-6 * motor.i_max


@pytest.mark.parametrize(
    ("load", "r_sc", "phase", "sign"),
    [(1.0, 0.0161, "a", 1), (1.5, 0.02, "b", 1), (1.5, 0.016, "c", -1), (1.0, 0.02, "c", 1)],
)
@pytest.mark.parametrize("non_ideal", [False, True])
def test_closed_loop_saves_loss_with_smooth_torque(load, r_sc, phase, sign, non_ideal):
    keys = {"omega_e": 2000 * sign, "load": load * sign, "fault": [short(0.2, 0.24, r_sc, phase)]}
    keys |= {"duration": 0.5, "imperfections": NON_IDEAL_DRIVE if non_ideal else {}}
    plain, shaped = (run.stages for run in both(**keys))
    assert shaped[1].torque == approx(plain[1].torque, rel=1e-3)
    # The non-ideal drive's motor has a lower G_f, and so less to save.
    for name, cut in (("p_res", 0.07 if non_ideal else 0.08), ("p_segment", 0.12)):
        before, after = (getattr(s[1], name) - getattr(s[0], name) for s in (plain, shaped))
        assert after < (1 - cut) * before
    torque = trace(PAPER, table_controller(PAPER, "harmonic"), **keys)["torque"][-500:]
    assert (2**0.5 * torque.std() if non_ideal else np.ptp(torque)) < 0.01 * PAPER.torque_rated


@pytest.mark.parametrize("omega_e", [400, -1400, 2600, 3900])
@pytest.mark.parametrize("torque", [0.2, -0.9, 3.0])
def test_closed_loop_is_nowhere_worse(omega_e, torque):
    keys = {"mode": "torque", "omega_e": omega_e, "torque": torque, "fault": [short(0.1)]}
    plain, shaped = (run.final for run in both(duration=0.4, **keys))
    assert abs(shaped.torque - torque) <= abs(plain.torque - torque) + 1e-3 * PAPER.torque_rated
    assert shaped.p_res <= 1.003 * (PAPER.p_res_max if plain.derated else plain.p_res)


def test_peak_and_segment_figures_match_the_circuit():
    keys = {"mode": "torque", "omega_e": 1400, "torque": 1.0, "fault": [short(0.1, phase="b")]}
    requests = Requests.of(PAPER, 1400, 1.0, WORST)
    for strategy, run in zip(("isc-aware", "harmonic"), both(duration=0.4, **keys), strict=True):
        found = stress(PAPER, requests, nlp.solve(PAPER, requests, strategy))
        assert run.final.i_peak_settled == approx(found.i_peak[0], rel=0.01)
        assert run.final.p_segment == approx(found.p_segment[0], rel=0.01)


def test_shaping_fades_out_where_samples_run_short():
    motor = variant("paper", drive={"t_s": 3e-4})
    keys = {"mode": "torque", "omega_e": 1800, "torque": 0.5, "fault": [short(0.2)]}
    run = trace(motor, table_controller(motor, "harmonic"), native=False, duration=0.6, **keys)
    assert run["g_f"][-1] > 0.2
    assert np.ptp(run["i_d_h"][-100:]) < 1e-3 * motor.i_max


def test_it_is_refused_where_it_does_not_apply(cli):
    done = cli("point", "salient", "--omega-e", 100, "--torque", 1, "--strategy", "harmonic")
    assert (done.status, "does not apply to a salient motor" in done.err) == (2, True)


def test_the_hardware_limits_hold_on_the_waveforms_and_shaping_gains_torque():
    motor = variant("paper", limits={"i_peak_max": 8, "p_segment_max": 12})
    requests = Requests.of(motor, [[700], [1400], [-2000]], [-3, 0.5, 3], WORST)
    plain = search.solve(motor, requests)
    optimum, rule = (solver.solve(motor, requests, "harmonic") for solver in (nlp, search))
    for best in (optimum, rule):
        found = stress(motor, requests, best)
        assert (found.i_peak.max(), found.p_segment.max()) == approx((8, 12), rel=2e-3)
    reach = [np.abs(best.torque) for best in (plain, rule, optimum)]
    assert np.all(np.diff(reach, axis=0) > -2e-3 * motor.torque_rated)
    assert np.max(reach[1] / reach[0]) > 1.1
