"""The report's figures of heat, against closed forms and the other solvers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from motors import MOTORS, variant
from pytest import approx

from isc_opt._maths import Vec
from isc_opt.machine import steady
from isc_opt.machine.fault import HEALTHY, Fault
from isc_opt.machine.thermal import Heat
from isc_opt.references.heated import seconds_to_t_max
from isc_opt.references.problem import Requests
from isc_opt.references.solvers.choice import solve_fast
from isc_opt.report.heat import heat_section
from isc_opt.verification import heat

THERMAL = {"i_continuous": 6.4, "tau_th": 100, "tau_hot": 20, "t_max": 155}
MOTOR = variant("paper", motor={"turns": 25}, thermal=THERMAL)


@pytest.fixture(scope="module")
def found():
    return heat.endurance(MOTOR)


@pytest.mark.parametrize(("short", "speed"), [(0, 0), (0, 20), (1, 30), (3, 12)])
def test_the_torque_held_for_good_is_that_of_a_grid(found, short, speed):
    i_h, state = Vec(*np.meshgrid(np.linspace(-8, 0, 60), np.linspace(0, 8, 900))), Heat(40.0, 0.0)
    for _ in range(10):
        ratio, fault = MOTOR.thermal.r_s_ratio(state.t_winding), Fault(found.sigma[short])
        state = MOTOR.thermal.settled(
            steady.heat_losses(MOTOR, fault, i_h, found.omega_e[speed], ratio)
        )
    best = MOTOR.k_t * i_h.im[state.t_hot_spot <= found.t_aim].max()
    assert found.torque[short, speed] == approx(best, rel=0.01)


def test_the_time_allows_for_the_rise_of_r_s():
    thermal = MOTOR.thermal
    slope = MOTOR.p_res_rated / (234.5 + 20)  # W/K
    net = 1 / thermal.r_th - slope
    end = (234.5 * slope + 40 / thermal.r_th) / net
    exact = thermal.c_th / net * math.log((end - 40) / (end - 155))
    times = seconds_to_t_max(MOTOR, HEALTHY, Vec(0.0, np.array([8, 6.3])), 0.0, Heat(40.0, 0.0))
    assert times == approx([exact, math.inf], rel=0.01)


@pytest.mark.parametrize(("method", "strategy"), [("unmitigated", "mtpa"), ("paper", "isc-aware")])
def test_each_method_has_the_currents_of_its_solver(found, method, strategy):
    omega_e, load, fault = found.omega_e[28], 0.5 * found.healthy_torque[28], Fault(0.04)
    i_h = solve_fast(MOTOR, Requests.of(MOTOR, omega_e, load, fault), strategy).i_h
    t_winding = 40.0
    for _ in range(10):
        loss = 1.5 * MOTOR.r_s * MOTOR.thermal.r_s_ratio(t_winding) * (load / MOTOR.k_t) ** 2
        t_winding = 40 + MOTOR.thermal.r_th * loss
    seconds = seconds_to_t_max(MOTOR, fault, i_h, omega_e, Heat(t_winding, 0.0))[0]
    assert seconds < 100 and getattr(found, method)[0, 28] == approx(seconds, rel=0.04)
    assert found.limited[0, 28] == math.inf


def test_the_caution_gives_the_loss_of_the_smallest_short():
    motor = replace(MOTORS["paper"], turns=1000)
    caution = heat.turns_caution(motor)
    # At base speed, such turns lose 1.5 (omega_e |psi|)^2 / R_s.
    flux = math.hypot(motor.lambda_pm, motor.l_eq * motor.i_max)
    at_base_speed = 1.5 * (motor.omega_b * flux) ** 2 / motor.r_s / motor.p_res_rated
    assert caution.ratio == approx(at_base_speed, rel=0.03)
    assert f"0.1 % of a coil can take {caution.ratio:.3g} times" in caution.sentence
    assert heat.turns_caution(MOTOR) is None
    assert heat.turns_caution(MOTOR, "mtpa").ratio > 30


def test_the_section_says_what_it_rests_on():
    salient = replace(MOTOR, l_q=1.5 * MOTOR.l_d)
    warm, plain = heat_section(salient), heat_section(MOTORS["paper"])
    assert "has met no measurement" in warm and warm.count("<img") == 2
    assert "over what the same turns lose" in plain and plain.count("<img") == 1
