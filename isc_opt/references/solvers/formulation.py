"""The NLP's rows, per unit: the constraints, at a point that it works out for itself.

Its loss and torque come from the fault current. It knows nothing of the discs, the chords or the
shaping gain, so that each side checks the other.
"""

from functools import lru_cache

import casadi as ca
import numpy as np

from isc_opt._maths import ONE, ZERO, Array, Real, Vec
from isc_opt.blocks.records import flatten, symbolic
from isc_opt.machine import admittance, steady
from isc_opt.machine.connection import line_axes
from isc_opt.machine.parameters import Motor
from isc_opt.references.constraints import CURRENT, LOSS, SEGMENT, VOLTAGE, Constraint, Point
from isc_opt.references.limits import Limits
from isc_opt.references.problem import Requests
from isc_opt.references.solvers.program import Program

_ANGLES = 32  # in a period of the shaping
_PROBES = (ONE, Vec(0.0, 1.0), Vec(1.0, 1.0))


def _points(requests: Requests, *short: Real) -> Array:
    columns = requests.omega_e, requests.u_max, *short, *flatten(requests.limits)
    return np.column_stack(np.broadcast_arrays(*columns))


@lru_cache(maxsize=8)
def steady_program(motor: Motor, constraints: tuple[Constraint, ...]) -> Program:
    """In (i_d_h, i_q_h) / I_max, with a row for each of the `constraints`."""
    x, given, limits = ca.SX.sym("x", 2), ca.SX.sym("given", 10), symbolic(Limits)
    omega_e, u_max, y_re, y_im = ca.vertsplit(given[:4])
    i_h = Vec(x[0], x[1]) * motor.i_max
    u = steady.voltage(motor, i_h, omega_e)
    squares = ca.vertcat(u.re * (u.re - u.im), u.im * (u.im - u.re), u.re * u.im)
    added_loss = ca.dot(given[4:7], squares) if motor.salient else given[4] * u.abs2()
    added_torque = ca.dot(given[7:], squares) if motor.salient else 0.0
    p_res = 1.5 * motor.r_s * i_h.abs2() + added_loss
    torque = motor.magnetics.torque(i_h) + added_torque
    at = Point(motor, limits, omega_e, u_max, i_h, u, p_res, Vec(y_re, y_im), torque=torque)
    usage = {item.name: ca.vertcat(*item.terms(at)) for item in constraints}
    rows = {f"mean {k}": ca.sum1(row) / row.numel() for k, row in usage.items() if row.numel() > 1}
    rows["air-gap torque"] = torque / motor.torque_rated
    if motor.salient:
        rows["d current"] = x[0]
    else:
        slope = ca.gradient(u.abs2(), x)[0]
        rows["voltage slope"] = slope / ca.gradient(slope, x)[0]  # zero on the MTPV line
    return Program(x, ca.vertcat(given, *flatten(limits)), usage | rows, ("sqpmethod", "ipopt"))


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
    bound = admittance.upper_bound(motor, short)
    return _points(requests, bound.re, bound.im, *losses, *torques)


def _phase_currents(at: Point, angle: Array) -> Real:
    """The inverter's three, A, with the short's share, at each angle."""
    assert at.h is not None
    rotors = [Vec(ca.DM(np.cos(k * angle)), ca.DM(np.sin(k * angle))) for k in (1, 2, 3)]
    y = sum((y * u * rotor).re for (_, u, y), rotor in zip(at.harmonics, rotors[::2], strict=True))
    i_h = (at.i_h + Vec(2 * (at.h * rotors[1]).re, 0.0)) * rotors[0]
    axes = line_axes(at.machine.connection)
    return ca.vertcat(*(i_h.dot(axis) + 2 / 3 * axis.re * y for axis in axes))


def _hardware_rows(motor: Motor, at: Point, angles: Array) -> dict[str, Real]:
    rows = {}
    if motor.i_peak_max:
        # The fundamental's peak can lie midway between two angles.
        limit = at.limits.i_peak_max * np.cos(0.5 * np.pi / _ANGLES)
        rows["peak"] = (_phase_currents(at, angles) / limit) ** 2
        rows["mean peak"] = ca.sum1(rows["peak"]) / rows["peak"].numel()
    if motor.p_segment_max:
        rows["segment"] = SEGMENT.usage(at)
    return rows


@lru_cache(maxsize=8)
def periodic_program(motor: Motor) -> Program:
    """In (i_0, i_q_h, a, b) / I_max, where i_d_h = i_0 + a cos 2 angle + b sin 2 angle.

    The current, voltage and peak constraints hold at each angle, and those of loss on the mean.
    """
    x, given, angle = ca.SX.sym("x", 4), ca.SX.sym("given", 6), ca.SX.sym("angle")
    (omega_e, u_max, y_re, y_im, *conductances), limits = ca.vertsplit(given), symbolic(Limits)
    point = ca.vertcat(given, *flatten(limits))
    i_h = Vec(x[0] + x[2] * ca.cos(2 * angle) + x[3] * ca.sin(2 * angle), x[1]) * motor.i_max
    change = motor.magnetics.inductance(i_h).flux_change(Vec(ca.gradient(i_h.re, angle), 0.0))
    u = steady.voltage(motor, i_h, omega_e) + change * omega_e
    at = Point(motor, limits, omega_e, u_max, i_h, u, 1.5 * motor.r_s * i_h.abs2(), ZERO)
    values = [CURRENT.usage(at), VOLTAGE.usage(at), at.p_res, (u * Vec.unit(angle)).re]
    angles = np.arange(_ANGLES) * np.pi / _ANGLES
    sample = ca.Function("sample", [angle, x, point], values).map(_ANGLES)
    current, _, healthy_loss, u_phase = sample(angles, x, point)

    p_res = ca.sum2(healthy_loss) / _ANGLES
    for order, conductance in zip((1, 3), conductances, strict=True):
        waves = np.column_stack([np.cos(order * angles), np.sin(order * angles)])
        p_res += 0.5 * conductance * ca.sumsqr(u_phase @ ca.DM(2 / _ANGLES * waves))
    # This polygon encloses the path between the samples, so the limits hold at every angle.
    wider = ca.vertcat(x[:2], x[2:] / np.cos(np.pi / _ANGLES))
    currents, voltages, *_ = sample(angles, wider, point)
    mean, h = Vec(x[0], x[1]) * motor.i_max, Vec(x[2], -x[3]) * (0.5 * motor.i_max)
    u_mean = steady.voltage(motor, mean, omega_e)
    whole = Point(motor, limits, omega_e, u_max, mean, u_mean, p_res, Vec(y_re, y_im), h=h)
    rows = {
        "current": currents.T,
        "mean current": ca.sum2(current) / _ANGLES,
        "voltage": voltages.T,
        "loss": LOSS.usage(whole),
        "air-gap torque": motor.magnetics.torque(mean) / motor.torque_rated,
        **_hardware_rows(motor, whole, angles),
    }
    # With no shaping, all angles meet a limit together, which an active-set method cannot take.
    return Program(x, point, rows, ("ipopt",))


def periodic_points(motor: Motor, requests: Requests) -> Array:
    short = requests.admittance(motor)
    conductances = short.conductance, short.at_third_harmonic.conductance
    return _points(requests, short.value.re, short.value.im, *conductances)
