"""The NLP's rows, per unit, from the voltage equations and the physical losses.

They know nothing of the discs, the search or the shaping gain, so that each side checks the other.
The hardware limits are the exception: both sides share the segment's form and the admittance.
"""

from functools import lru_cache

import casadi as ca
import numpy as np

from isc_opt._maths import ONE, PHASE_AXES, Array, Vec
from isc_opt.machine import admittance, steady
from isc_opt.machine.parameters import Motor
from isc_opt.references.limits import Point, hardware_admittance, segment_form
from isc_opt.references.problem import Requests
from isc_opt.references.program import Program

_ANGLES = 32  # in a period of the shaping
_PROBES = (ONE, Vec(0.0, 1.0), Vec(1.0, 1.0))


@lru_cache(maxsize=8)
def steady_program(motor: Motor) -> Program:
    """In (i_d_h, i_q_h) / I_max."""
    x, point = ca.SX.sym("x", 2), ca.SX.sym("point", 10)
    omega_e, u_max, y_re, y_im = ca.vertsplit(point[:4])
    i_h = Vec(x[0], x[1]) * motor.i_max
    u = steady.voltage(motor, i_h, omega_e)
    squares = ca.vertcat(u.re * (u.re - u.im), u.im * (u.im - u.re), u.re * u.im)
    added_loss = ca.dot(point[4:7], squares) if motor.salient else point[4] * u.abs2()
    added_torque = ca.dot(point[7:], squares) if motor.salient else 0.0
    p_res = 1.5 * motor.r_s * i_h.abs2() + added_loss
    slope = ca.gradient(u.abs2(), x)[0]
    rows = {
        "current": i_h.abs2() / motor.i_max**2,
        "voltage": u.abs2() / u_max**2,
        "loss": p_res / motor.p_res_max,
        "torque": (steady.torque(motor, i_h) + added_torque) / motor.torque_rated,
    }
    if motor.salient:
        rows["i_d"] = x[0]
    else:
        rows["voltage slope"] = slope / ca.gradient(slope, x)[0]  # zero on the MTPV line
    y_per_u = Vec(y_re, y_im)
    if motor.i_peak_max:
        shares = [y_per_u * u * (2 / 3 * axis.re) for axis in PHASE_AXES]
        phases = [(i_h * axis + x_k).abs2() for axis, x_k in zip(PHASE_AXES, shares, strict=True)]
        rows["peak"] = ca.vertcat(*phases) / motor.i_peak_max**2
        rows["mean peak"] = sum(phases) / (3 * motor.i_peak_max**2)
    if motor.p_segment_max:
        at = Point(i_h, u)
        p_segment = segment_form(motor.r_s, motor.n_p, motor.n_s, y_per_u).pair(at, at)
        rows["segment"] = p_segment / motor.p_segment_max
    if motor.r_fe:
        rows["total loss"] = (p_res + steady.iron_loss(motor, i_h, omega_e)) / motor.p_res_max
    return Program(x, point, rows, ("sqpmethod", "ipopt"))


def steady_points(motor: Motor, requests: Requests) -> Array:
    """The short enters by the loss and the torque that it adds at three probe voltages.

    They come from I_f, not from G_f, wherever sigma and R_sc are known.
    """
    omega_e, short = requests.omega_e, requests.admittance(motor)
    losses = [0.5 * short.conductance * u.abs2() for u in _PROBES]
    torques = [np.zeros_like(omega_e)] * len(_PROBES)
    if requests.fault is not None and motor.salient:
        exact = admittance.of_fault(motor, requests.fault, omega_e)
        currents = [admittance.loop_currents(motor, exact, u) for u in _PROBES]
        losses = [admittance.loop_loss(exact, *pair) for pair in currents]
        torques = [admittance.loop_torque(motor, *pair) for pair in currents]
    elif requests.fault is not None:
        losses = [steady.fault_loss(motor, requests.fault, u.abs(), omega_e) for u in _PROBES]
    y_per_u = hardware_admittance(motor, short)
    return np.column_stack([omega_e, requests.u_max, y_per_u.re, y_per_u.im, *losses, *torques])


@lru_cache(maxsize=8)
def periodic_program(motor: Motor) -> Program:
    """In (i_0, i_q_h, a, b) / I_max, where i_d_h = i_0 + a cos 2 angle + b sin 2 angle."""
    x, point, angle = ca.SX.sym("x", 4), ca.SX.sym("point", 4), ca.SX.sym("angle")
    omega_e, u_max, *conductances = ca.vertsplit(point)
    i_h = Vec(x[0] + x[2] * ca.cos(2 * angle) + x[3] * ca.sin(2 * angle), x[1]) * motor.i_max
    change = Vec(omega_e * motor.l_d * ca.gradient(i_h.re, angle), 0.0)
    u = steady.voltage(motor, i_h, omega_e) + change
    values = [i_h.abs2() / motor.i_max**2, u.abs2() / u_max**2, (u * Vec.unit(angle)).re]
    angles = np.arange(_ANGLES) * np.pi / _ANGLES
    sample = ca.Function("sample", [angle, x, point], values).map(_ANGLES)
    current, _, u_phase = sample(angles, x, point)

    p_res = 1.5 * motor.r_s * motor.i_max**2 * ca.sum2(current) / _ANGLES
    for order, conductance in zip((1, 3), conductances, strict=True):
        waves = np.column_stack([np.cos(order * angles), np.sin(order * angles)])
        p_res += 0.5 * conductance * ca.sumsqr(u_phase @ ca.DM(2 / _ANGLES * waves))
    # This polygon encloses the path between the samples, so the limits hold at every angle.
    wider = ca.vertcat(x[:2], x[2:] / np.cos(np.pi / _ANGLES))
    currents, voltages, _ = sample(angles, wider, point)
    rows = {
        "current": currents.T,
        "mean current": ca.sum2(current) / _ANGLES,
        "voltage": voltages.T,
        "loss": p_res / motor.p_res_max,
        "torque": x[1],
    }
    # With no shaping, all angles meet a limit together, which an active-set method cannot take.
    return Program(x, point, rows, ("ipopt",))


def periodic_points(motor: Motor, requests: Requests) -> Array:
    short = requests.admittance(motor)
    third = short.at_third_harmonic
    return np.column_stack([requests.omega_e, requests.u_max, short.conductance, third.conductance])
