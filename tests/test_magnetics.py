import casadi as ca
import numpy as np
import pytest
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt._maths import Vec
from isc_opt.blocks.records import column, flatten, symbolic
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration, calibrate

SALIENT = isc_opt.load_motor("salient")
INVERSE = variant("drone", motor={"l_d": 24e-6, "l_q": 12e-6})
each_rotor = pytest.mark.parametrize("motor", [MOTORS["paper"], SALIENT, INVERSE])


def pair(vector):
    return np.array(np.broadcast_arrays(vector.re, vector.im))


@each_rotor
def test_everything_follows_from_the_flux(motor):
    model, h = motor.magnetics, 1e-5 * motor.i_max
    i = Vec(*np.random.default_rng(0).uniform(-0.5, 0.5, (2, 20)) * motor.i_max)
    flux = model.flux(i)
    torque = 1.5 * motor.pole_pairs * (flux.re * i.im - flux.im * i.re)
    assert model.torque(i) == approx(torque)
    assert model.i_q_for(torque, i.re) == approx(i.im)
    assert pair(model.current(flux)) == approx(pair(i))
    step = Vec(np.full(20, 0.6 * h), -0.8 * h)
    assert pair(model.inductance(i).flux_change(step)) == approx(pair(model.flux(i + step) - flux))
    rise = model.torque(i + step) - model.torque(i - step)
    assert 2 * model.torque_gradient(i).dot(step) == approx(rise)


@each_rotor
def test_no_angle_gives_more_than_the_rated_torque(motor):
    circle = Vec.unit(np.linspace(0, np.pi, 100_001)) * motor.i_max
    assert motor.torque_rated == approx(motor.magnetics.torque(circle).max(), rel=1e-8)


@each_rotor
def test_the_calibration_gives_the_motors_model(motor):
    cal, i = symbolic(Calibration), Vec(-0.3, 0.7) * motor.i_max
    model = Build(motor).machine(cal).magnetics
    values = ca.Function("values", [column(cal)], [ca.vertcat(model.torque(i), model.flux(i).re)])
    expected = motor.magnetics.torque(i), motor.magnetics.flux(i).re
    assert values(flatten(calibrate(motor))).full().ravel() == approx(expected)


def test_a_round_rotor_pays_for_no_saliency():
    model = Build(MOTORS["paper"]).machine(symbolic(Calibration, "cal.")).magnetics
    assert str(model.torque(Vec(ca.SX.sym("i_d"), ca.SX.sym("i_q")))) == "(cal.k_t*i_q)"
