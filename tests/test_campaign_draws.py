import numpy as np
import pytest
from many_drives import random_motor
from motors import MOTORS
from pytest import approx

import isc_opt
from isc_opt.campaigns import faults
from isc_opt.campaigns.faults import KINDS, OTHER_FAULTS
from isc_opt.campaigns.optimum import fault_loss, last_request, optimum
from isc_opt.jobs.campaign import campaign_plan
from isc_opt.machine.fault import HEALTHY
from isc_opt.simulation.runner import stages
from isc_opt.simulation.scenario import format_scenario, load_scenario

PAPER = MOTORS["paper"]


def drawn(*kinds, motor=PAPER, cases=200, **options):
    plan = campaign_plan(motor, kinds=kinds or None, **options)
    return [plan.scenario(number) for number in range(cases)]


def steps(kind):
    return [scenario.fault[0] for scenario in drawn(kind)]


def test_draws_fill_the_tolerances_and_stay_within_them():
    scenarios = drawn(tolerances={"r_s": "10 %", "dead_time": 0})
    r_s = [scenario.imperfections.r_s for scenario in scenarios]
    assert -0.1 <= min(r_s) < -0.09 and 0.09 < max(r_s) <= 0.1
    assert {scenario.imperfections.dead_time for scenario in scenarios} == {0}
    assert {step.phase for scenario in scenarios for step in scenario.fault} == set("abc")
    assert {scenario.mode for scenario in scenarios} == {"speed", "torque"}
    assert {bool(scenario.fault) for scenario in scenarios} == {True, False}


def test_every_mix_of_sensors_is_drawn_unless_one_is_chosen():
    def sensors(**tolerances):
        drives = [scenario.imperfections for scenario in drawn(tolerances=tolerances)]
        for off in drives:
            derived = off.speed_filter_bandwidth or off.speed_pll_bandwidth
            assert bool(derived) == bool(off.position_sensor)
        return {(off.current_sensors, off.position_sensor) for off in drives}

    assert sensors() == {(n, angle) for n in (2, 3) for angle in (None, "resolver", "encoder")}
    assert sensors(two_sensor_share=1, resolver_share=1, encoder_share=0) == {(2, "resolver")}


def test_kinds_come_in_their_shares_and_may_be_chosen_in_any_order():
    plan = campaign_plan(PAPER)
    names = [plan.kind(number) for number in range(3000)]
    for name, kind in KINDS.items():
        assert names.count(name) / 3000 == approx(kind.share, abs=0.02)
    chosen = drawn("open_phase", "connection")
    assert chosen == drawn("connection", "open_phase", "connection")
    assert {scenario.fault[0].kind for scenario in chosen} == {"connection", "open_phase"}
    assert campaign_plan(PAPER, kinds="short").kinds == ("short",)
    for bad in ([], ["shorts"], 3):
        with pytest.raises(isc_opt.InputError, match="open_switch"):
            campaign_plan(PAPER, kinds=bad)


def test_faults_span_their_sizes():
    ohms = [step.resistance / PAPER.r_s for step in steps("connection")]
    assert 0.5 <= min(ohms) < 0.6 and 25 < max(ohms) <= 30
    for key in ("gain", "offset"):
        errors = np.array([getattr(step, key) for step in steps(f"sensor_{key}")])
        assert 0.05 <= np.abs(errors).min() < 0.055 and errors.min() < -0.2 < 0.2 < errors.max()
    hard = steps("hard_short")
    assert {step.r_sc for step in hard} == {0}
    assert min(step.sigma for step in hard) < 0.02 and max(step.sigma for step in hard) == 1
    assert {step.switch for step in steps("open_switch")} == {"upper", "lower"}
    assert all(step.lost for step in steps("sensor_loss"))
    for step in steps("growing_short"):
        assert step.r_sc > step.r_sc_end and step.ramp < 0.75 * (1 - step.t)
    for step in steps("intermittent_short"):
        assert 2 * step.period < 1 - step.t and step.on_time <= step.period / 2


@pytest.mark.parametrize("motor", [PAPER, random_motor(1), random_motor(7)])
def test_other_faults_end_under_a_load_that_is_in_reach_and_shorts_under_any(motor):
    quadrants = set()
    for scenario in drawn(*OTHER_FAULTS, motor=motor):
        omega_e, torque = last_request(scenario)
        reached = optimum(motor, scenario, HEALTHY, omega_e).torque[0]
        assert abs(reached) >= 0.1999 * motor.torque_rated and abs(omega_e) >= motor.omega_b / 3
        quadrants.add((omega_e > 0, torque > 0))
    assert len(quadrants) == 4
    loads = [abs(last_request(scenario)[1]) for scenario in drawn("short", motor=motor)]
    assert min(loads) == 0 and max(loads) > motor.torque_rated


def test_the_shortest_cases_can_run_and_their_files_load_as_they_were_drawn(tmp_path):
    for scenario in drawn(duration=100 * PAPER.t_s):
        assert len(stages(PAPER, scenario)) == 1 + len(scenario.fault)
        (tmp_path / "case.toml").write_text(format_scenario(scenario))
        assert load_scenario(tmp_path / "case.toml").model_dump() == scenario.model_dump()


def test_the_hash_follows_the_draws(monkeypatch):
    plan = campaign_plan(PAPER)
    before = plan.draw_hash()
    assert campaign_plan(PAPER).draw_hash() == before
    monkeypatch.setattr(faults, "_OFFSET", (0.05, 0.31))
    assert plan.draw_hash() != before


def test_a_shorts_watts_are_what_it_adds_to_the_circuits_loss(compiler):
    true_sensors = {"two_sensor_share": 0, "resolver_share": 0, "encoder_share": 0}
    # MTPA adds no i_d for a short, so the voltage stays the healthy drive's.
    scenarios = drawn("short", "hard_short", duration=0.4, strategy="mtpa", tolerances=true_sensors)
    idle = [s for s in scenarios if s.torque and last_request(s)[1] == 0]
    slow = [s for s in idle if abs(last_request(s)[0]) < 0.8 * PAPER.omega_b][:4]
    assert len(slow) == 4
    for scenario in slow:
        healthy = scenario.model_copy(update={"fault": ()})
        with_it, without = (isc_opt.simulate(PAPER, s).final.p_res for s in (scenario, healthy))
        watts = fault_loss(PAPER, scenario, scenario.fault[0].fault)
        assert watts == approx(with_it - without, rel=0.05)
