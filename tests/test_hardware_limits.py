"""The peak-current and hot-spot limits, iron loss, and the speed limit."""

import numpy as np
import pytest
from loops import metrics, short, trace
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt.control.interface import Flag, has_flag
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.references.cross_check import cross_check
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers import nlp, search
from isc_opt.references.trajectories import speed_limit
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.hardware import exposures, rating_warnings

PAPER = MOTORS["paper"]
GUARDED = variant("paper", limits={"i_peak_max": "7 A", "p_segment_max": "14 W"})
IRON = variant("paper", motor={"r_fe": "60 ohm"})


@pytest.mark.parametrize("motor", [GUARDED, IRON, variant("drone", limits={"p_segment_max": 9})])
def test_nlp_and_search_agree(motor):
    found = cross_check(motor, 300)
    assert found.current_error < 1e-6
    assert (found.status_mismatches, found.limit_mismatches) == (0, 0)


@pytest.mark.parametrize("name", ["paper", "drone", "one_coil"])
def test_the_coils_loss_needs_neither_sigma_nor_r_sc(name):
    motor, random = variant(name, limits={"p_segment_max": 10}), np.random.default_rng(0)
    fault = Fault(random.uniform(0.3, 1, 50), motor.r_s * random.uniform(0, 0.1, 50))
    speeds, torques = random.uniform(-1, 1, (2, 50))
    requests = Requests.of(motor, speeds * motor.omega_scale / 2, torques, fault)
    best = search.solve(motor, requests)
    papers = steady.segment_loss(motor, fault, best.i_h, requests.omega_e)
    assert 10 * best.usage["segment"] == approx(papers, rel=0.02)


@pytest.mark.parametrize("non_ideal", [False, True])
@pytest.mark.parametrize(
    ("omega_e", "torque", "sigma", "r_sc"),
    [(500, 3, 1.0, 0.0), (2000, 3, 0.24, 0.0161), (1400, -3, 0.24, 0.0), (-900, -3, 0.8, 0.3)],
)
def test_firmware_holds_both_limits_without_knowing_the_short(
    omega_e, torque, sigma, r_sc, non_ideal
):
    off = dict(NON_IDEAL_DRIVE) | {"current_noise": 0.0} if non_ideal else {}
    keys = {"mode": "torque", "omega_e": omega_e, "torque": torque, "imperfections": off}
    keys |= {"duration": 0.5, "fault": [short(0.2, sigma, r_sc, "b")]}
    shares = [
        max(final.i_peak_settled / 7, final.p_segment / 14)
        for final in (metrics(motor, **keys).final for motor in (GUARDED, PAPER))
    ]
    assert 0.8 < shares[0] <= 1 < shares[1]


def test_report_warns_of_what_the_papers_limit_lets_through():
    found = exposures(derive_cases(GUARDED), "isc-aware")
    assert found[1].i_peak_paper == approx(8.29, abs=0.02)  # an independently computed value
    assert max(item.i_peak for item in found) <= 7
    assert max(item.p_segment for item in found) <= 14
    peak, coil = rating_warnings(PAPER, found)
    assert ("i_peak_max" in peak, "p_segment_max" in coil) == (True, True)
    cool = variant("paper", limits={"p_res_max": 3})
    assert rating_warnings(cool, exposures(derive_cases(cool), "isc-aware")) == []


def test_iron_loss_moves_the_optimum_and_lowers_the_input_power():
    best = isc_opt.operating_point(IRON, omega_e=1500, torque=0.8)
    reactance2 = (1500 * IRON.l_eq) ** 2
    textbook = -IRON.lambda_pm / IRON.l_eq * reactance2 / (IRON.r_s * IRON.r_fe + reactance2)
    assert best.i_d == approx(textbook)
    keys = {"duration": 0.4, "omega_e": 1500, "load": 0.8, "fault": [short(0.2)]}
    aware = metrics(IRON, **keys)
    same_iron = 1.5 * (IRON.omega_scale * IRON.lambda_pm) ** 2 / IRON.r_fe
    drag = same_iron * IRON.pole_pairs / IRON.omega_scale / IRON.torque_rated
    unaware = metrics(PAPER, imperfections={"iron_loss": drag}, **keys)
    for with_it, without in zip(aware.stages, unaware.stages, strict=True):
        assert with_it.p_e < without.p_e - 0.3


@pytest.mark.parametrize(
    ("motor", "fault"),
    [
        (MOTORS["industrial"], Fault()),
        (MOTORS["industrial"], Fault(1.0, 0.5)),
        (MOTORS["drone"], Fault(0.3, 1e-3)),
    ],
)
def test_speed_limit_is_the_edge_of_the_feasible_set(motor, fault):
    limit = speed_limit(motor, fault)
    edge = nlp.solve(motor, Requests.of(motor, limit * np.array([0.999, 1.001]), 0.0, fault))
    assert (edge.status == Status.INFEASIBLE).tolist() == [False, True]
    assert speed_limit(PAPER, Fault(0.24, 0.0161)) == np.inf


@pytest.mark.parametrize("sign", [1, -1])
def test_speed_mode_obeys_the_limit_under_an_overhauling_load(sign):
    motor, fault = MOTORS["drone"], Fault(0.3, 1e-3)
    limit = speed_limit(motor, fault)
    # The one torque that is left at the limit; without the limit, this load would run away.
    load = nlp.solve(motor, Requests.of(motor, limit, 0.0, fault)).torque[0] * sign * 1.1
    request = [[0, 0.6 * sign * limit], [0.1, 0.6 * sign * limit], [0.2, 1.3 * sign * limit]]
    run = trace(motor, duration=1.0, omega_e=request, load=load, fault=[short(0.05, 0.3, 1e-3)])
    assert run["omega_e_limit"][-1] == approx(limit, rel=0.01)
    assert sign * run["omega_e"][-1] == approx(0.97 * limit, rel=0.01)
    assert has_flag(run["flags"][[1000, -1]], Flag.SPEED_LIMITED).tolist() == [False, True]
    assert run["p_res"][-4000:].mean() <= motor.p_res_max
