"""Steady operating points of a warm winding, and the most torque that it can hold for good."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isc_opt._maths import TINY, Array, Real, Vec
from isc_opt.machine import admittance
from isc_opt.machine.discrete import hold_gain
from isc_opt.machine.fault import Fault, l_f_per_mu, referred_r_sc, winding_resistance
from isc_opt.machine.parameters import Motor
from isc_opt.machine.thermal import Heat, Losses, ShortedTurns
from isc_opt.references.constraints import LOSS, Point, constraints_of
from isc_opt.references.limits import limits_of
from isc_opt.references.problem import i_d_range

_NODES, _ZOOMS, _HALVINGS = 13, 4, 12
_TIMES = 60


class Heated(NamedTuple):
    """On floats, arrays or CasADi symbols."""

    losses: Losses
    torque: Real  # Nm at the shaft: with the short's reluctance torque, less the iron's drag
    usage: dict[str, list[Real]]  # of each constraint: 1 on the limit


def _shorted_turns(motor: Motor, fault: Fault, r_s_ratio: Real) -> ShortedTurns:
    mu = np.maximum(fault.sigma / motor.n_s, TINY)
    r_f = r_s_ratio * winding_resistance(motor, mu) + referred_r_sc(motor, fault) / mu
    conductance = np.sign(fault.sigma) * mu / r_f
    tau_f = conductance * l_f_per_mu(motor)
    return ShortedTurns.of(motor, r_s_ratio * motor.r_s, conductance, tau_f, mu)


def heated(motor: Motor, fault: Fault, i_h: Vec, omega_e: Real, r_s_ratio: Real = 1.0) -> Heated:
    """As in the firmware, the temperature replaces the default loss limit, but not the user's."""
    turns, flux = _shorted_turns(motor, fault, r_s_ratio), motor.magnetics.flux(i_h)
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
        torque += admittance.loop_torque(motor, first * short.value, third * short.value)
    else:
        losses = Losses(*(form.at(i_h, u) for form in forms))
    u_max, bound = motor.u_max * hold_gain(omega_e, motor.t_s), admittance.upper_bound(motor, short)
    at = Point(motor, limits_of(motor), omega_e, u_max, i_h, u, losses.p_res, bound, r_s_ratio)
    kept = (item for item in constraints_of(motor) if item != LOSS or motor.p_res_limit)
    return Heated(losses, torque, {item.name: item.terms(at) for item in kept})


class Held(NamedTuple):
    """Where not even zero i_q_h can be held, the torque is NaN, and the current of least heat."""

    torque: Array  # Nm
    i_h: Vec  # A
    allowed: Array  # whether that current keeps the limits other than the temperature


def _along_i_q(motor: Motor, fault: Fault, i_d_h: Array, omega_e: Array) -> tuple[Array, ...]:
    """The largest i_q_h, A, and its merit: the torque, or else below zero by the limits passed."""
    thermal = motor.thermal
    assert thermal
    t_winding = thermal.t_max

    def attempt(i_q_h: Array) -> tuple[Array, Array, Array]:
        nonlocal t_winding  # it converges along with the bisection
        point = heated(motor, fault, Vec(i_d_h, i_q_h), omega_e, thermal.r_s_ratio(t_winding))
        heat = thermal.settled(point.losses)
        t_winding = np.minimum(heat.t_winding, thermal.t_max)
        usage = np.max([term for terms in point.usage.values() for term in terms], axis=0)
        return point.torque, heat.t_hot_spot - thermal.t_max, usage

    i_q_h = np.zeros_like(i_d_h)
    attempt(i_q_h)
    torque, over, usage = attempt(i_q_h)
    for step in motor.i_max * 0.5 ** np.arange(1, _HALVINGS + 1):
        more, hotter, used = attempt(i_q_h + step)
        kept = (hotter <= 0) & (used <= 1)
        i_q_h, torque = i_q_h + step * kept, np.where(kept, more, torque)
    held = (i_q_h > 0) | ((over <= 0) & (usage <= 1))
    merit = np.where(held, np.maximum(torque, 0.0), np.where(usage > 1, -1e30 * usage, -over))
    return i_q_h, merit, held | (usage <= 1)


def held_for_good(motor: Motor, fault: Fault, omega_e: Array, t_hot_spot: Real = None) -> Held:
    """The most torque with which the hot spot settles at a temperature, by default t_max.

    The short's fields broadcast with the speeds, rad/s.
    """
    assert motor.thermal
    if t_hot_spot is not None:
        motor = replace(motor, thermal=replace(motor.thermal, t_max=t_hot_spot))
    shape = np.broadcast(fault.sigma, fault.r_sc, omega_e).shape
    ends = i_d_range(motor, motor.i_max)
    low, high = (np.full(shape, end) for end in ends)
    for _ in range(_ZOOMS):
        nodes = np.linspace(low, high, _NODES)
        found = _along_i_q(motor, fault, nodes, omega_e)
        best, step = found[1].argmax(axis=0)[None], nodes[1] - nodes[0]
        i_d_h, i_q_h, merit, allowed = (np.take_along_axis(x, best, 0)[0] for x in (nodes, *found))
        low, high = np.clip([i_d_h - step, i_d_h + step], *ends)
    return Held(np.where(merit >= 0, merit, np.nan), Vec(i_d_h, i_q_h), allowed)


def seconds_to_t_max(motor: Motor, fault: Fault, i_h: Vec, omega_e: Real, start: Heat) -> Array:
    """At a constant current, with R_s following the winding; infinite for never."""
    thermal = motor.thermal
    assert thermal
    taus = thermal.tau_hot, thermal.tau_th
    times = np.r_[0.0, np.geomspace(0.02 * min(taus), 15 * max(taus), _TIMES)]
    heat, ahead, seconds = start, 0.0, np.inf
    for t, step in zip(times, np.diff(times), strict=False):
        ratio = thermal.r_s_ratio(np.minimum(heat.t_winding + ahead, thermal.t_max))
        after = thermal.after(heat, heated(motor, fault, i_h, omega_e, ratio).losses, step)
        gap, gain = thermal.t_max - heat.t_hot_spot, after.t_hot_spot - heat.t_hot_spot
        crossing = t + step * np.maximum(gap, 0.0) / np.maximum(gain, TINY)
        seconds = np.minimum(seconds, np.where(gain >= gap, crossing, np.inf))
        heat, ahead = after, 0.5 * (after.t_winding - heat.t_winding)
    return np.asarray(seconds)
