"""Steady operating points of a warm winding, and the most torque that it can hold for good."""

import math
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from isc_opt._maths import TINY, Array, Real, Vec, interpolate, maximum, where
from isc_opt.machine import admittance, steady
from isc_opt.machine.discrete import hold_gain
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.machine.thermal import Heat, Losses
from isc_opt.references.constraints import LOSS, Point, constraints_of
from isc_opt.references.limits import limits_of
from isc_opt.references.problem import Requests, Status
from isc_opt.references.solvers.coarse import Found, Trial, search
from isc_opt.references.unbalanced.answer import firmware_answer
from isc_opt.references.unbalanced.merge import uses_ripple
from isc_opt.references.unbalanced.model import Short, Steady
from isc_opt.references.unbalanced.waves import waves_of

_ANGLES = 16  # in a half turn, at which a trip keeps the limits: within 0.5 %
_TIMES = 48  # steps of `seconds_to_t_max`


class Heated(NamedTuple):
    """On floats, arrays or CasADi symbols."""

    losses: Losses
    torque: Real  # Nm at the shaft: with the short's reluctance torque, less the iron's drag
    usage: dict[str, list[Real]]  # of each constraint: 1 on the limit

    @property
    def largest_usage(self) -> Real:
        return reduce(maximum, (term for terms in self.usage.values() for term in terms))


def heated(
    motor: Motor,
    fault: Fault,
    i_h: Vec,
    omega_e: Real,
    r_s_ratio: Real = 1.0,
    flux: Vec | None = None,
) -> Heated:
    """As in the firmware, the temperature replaces the default loss limit, but not the user's.

    `flux` is that of `i_h`, Wb, if it is known: a flux map is slow to evaluate.
    """
    turns, flux = steady.shorted_turns(motor, fault, r_s_ratio), flux or motor.magnetics.flux(i_h)
    u, x_over_r = i_h * turns.r_s + flux.times_j() * omega_e, omega_e * turns.tau_f
    short = admittance.Admittance(turns.conductance / (1 + x_over_r * x_over_r), x_over_r)
    drag = omega_e * flux.abs2() * (1 / (motor.r_fe or math.inf))
    torque = 1.5 * motor.pole_pairs * (flux.times_j().dot(i_h) - drag)
    forms = turns.forms(omega_e)
    if motor.salient:
        # The voltages that would drive the same harmonics through a constant L_f.
        unit = short._replace(conductance=1.0)
        first, third = (y / unit.value for y in admittance.loop_currents(motor, unit, u))
        losses = Losses(*(form.at(i_h, first) + form.uu * third.abs2() for form in forms))
        torque = torque + admittance.loop_torque(motor, first * short.value, third * short.value)
    else:
        losses = Losses(*(form.at(i_h, u) for form in forms))
    u_max, bound = motor.u_max * hold_gain(omega_e, motor.t_s), admittance.upper_bound(motor, short)
    at = Point(motor, limits_of(motor), omega_e, u_max, i_h, u, losses.p_res, bound, r_s_ratio)
    kept = (item for item in constraints_of(motor) if item != LOSS or motor.p_res_limit)
    return Heated(losses, torque, {item.name: item.terms(at) for item in kept})


def heated_with_ripple(
    motor: Motor, fault: Fault, i_p: Vec, i_n: Vec, omega_e: Real, r_s_ratio: Real
) -> Heated:
    """The same with a negative sequence, for a motor whose torque_ripple_max is above zero."""
    assert motor.torque_ripple_max
    turns, mu = steady.shorted_turns(motor, fault, 1.0), max(fault.sigma / motor.n_s, TINY)
    x_over_r = omega_e * float(turns.tau_f)
    cold = admittance.Admittance(float(turns.conductance) / (1 + x_over_r * x_over_r), x_over_r)
    short = Short(cold, mu, swings=motor.salient)
    point = Steady(motor, waves_of(motor, i_p, i_n), omega_e, short, r_s_ratio)
    u_max = motor.u_max * hold_gain(omega_e, motor.t_s)
    usage = point.usage(limits_of(motor), u_max, heated=True, angles=_ANGLES)
    usage["ripple"] = [point.ripple.abs2() / motor.torque_ripple_max**2]
    return Heated(point.losses, point.torque - point.drag, usage)


def held_for_good(motor: Motor, fault: Fault, omega_e: Array, t_aim: float | None = None) -> Found:
    """The most torque with which the hot spot settles at `t_aim`, by default t_max.

    The short's fields broadcast with the speeds, rad/s. With a torque_ripple_max, it is the
    firmware's unbalanced answer where that holds more, and the current is its positive sequence.
    """
    thermal = motor.thermal
    assert thermal
    limit = thermal.t_max if t_aim is None else t_aim

    def settled(i_h: Vec) -> Trial:
        """R_s follows the winding as far as the limit, by one secant step."""
        flux, t_winding, values = motor.magnetics.flux(i_h), [limit], []
        for _ in range(2):
            point = heated(motor, fault, i_h, omega_e, thermal.r_s_ratio(t_winding[-1]), flux)
            heat = thermal.settled(point.losses)
            harm = (heat.t_hot_spot - thermal.t_coolant) / (limit - thermal.t_coolant)
            t_winding.append(np.minimum(heat.t_winding, limit))
            values.append((point.torque, point.largest_usage, harm))
        slope = (t_winding[1] - t_winding[2]) / np.maximum(limit - t_winding[1], 1e-6)
        weight = 1 / (1 - np.minimum(slope, 0.9))
        return Trial(*(interpolate(a, b, weight) for a, b in zip(*values, strict=True)))

    held = search(motor, settled, np.broadcast(fault.sigma, fault.r_sc, omega_e).shape)
    if not uses_ripple(motor):
        return held
    aimed = replace(motor, thermal=replace(thermal, t_max=limit))
    u_dc = motor.u_dc * hold_gain(omega_e, motor.t_s)
    requests = Requests.of(aimed, omega_e, 2 * motor.torque_rated, fault, u_dc)
    best = firmware_answer(aimed, requests)
    torque = best.torque - motor.pole_pairs * best.p_iron / np.maximum(requests.omega_e, TINY)
    # Ripple that is spent on holding zero torque leaves a rounding error of either sign.
    holds = (best.status != Status.INFEASIBLE) & (torque > -1e-6 * motor.torque_rated)
    better = best.unbalanced & holds & ~(torque <= held.torque.ravel())
    better, torque, i_d_h, i_q_h = (
        values.reshape(held.torque.shape) for values in (better, torque, best.i_d_h, best.i_q_h)
    )
    i_h = where(better, Vec(i_d_h, i_q_h), held.i_h)
    return Found(
        np.where(better, np.maximum(torque, 0.0), held.torque),
        i_h,
        np.logical_or(held.allowed, better),
    )


def seconds_to_t_max(motor: Motor, fault: Fault, i_h: Vec, omega_e: Real, start: Heat) -> Array:
    """At a constant current, with R_s following the winding; infinite for never."""
    thermal = motor.thermal
    assert thermal
    taus = thermal.tau_hot, thermal.tau_th
    times = np.r_[0.0, np.geomspace(0.02 * min(taus), 15 * max(taus), _TIMES)]
    seconds: Real = np.inf
    heat, ahead, flux = start, 0.0, motor.magnetics.flux(i_h)
    for t, step in zip(times, np.diff(times), strict=False):
        ratio = thermal.r_s_ratio(np.minimum(heat.t_winding + ahead, thermal.t_max))
        after = thermal.after(heat, heated(motor, fault, i_h, omega_e, ratio, flux).losses, step)
        gap, gain = thermal.t_max - heat.t_hot_spot, after.t_hot_spot - heat.t_hot_spot
        crossing = t + step * np.maximum(gap, 0.0) / np.maximum(gain, TINY)
        seconds = np.minimum(seconds, np.where(gain >= gap, crossing, np.inf))
        heat, ahead = after, 0.5 * (after.t_winding - heat.t_winding)
    return np.asarray(seconds)
