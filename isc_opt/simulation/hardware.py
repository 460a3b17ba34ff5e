"""The equations of the hardware around a plant: DC link, inverter and shaft."""

from functools import cache
from typing import Any, NamedTuple

import casadi as ca

from isc_opt._maths import (
    ZERO,
    Real,
    Vec,
    clarke,
    clip,
    interpolate,
    low_pass,
    maximum,
    to_phases,
    where,
)
from isc_opt.blocks.records import column, leaves, symbolic
from isc_opt.control.interface import Bridge, Output
from isc_opt.machine.thermal import Heat, Losses, Thermal
from isc_opt.simulation import diodes, inverter, sensors
from isc_opt.simulation.plant import LEGS, Snapshot, Span
from isc_opt.simulation.signals import Settings, State, Stimulus, Structure, Truth

BRIDGE = [leaf.path for leaf in leaves(Output)].index("bridge")
_LINK_RATE = 0.05  # per period: the DC link capacitor's smoothing of a sag
_PIECES = 2  # of a mean voltage's time, where diodes may commutate; each takes three steps
_INSTANT = 1e-6  # of the period: too short a time to solve the diodes in


def functions(structure: Structure, size: int, floating: bool) -> tuple[ca.Function, ca.Function]:
    """The two functions that go on either side of the controller, for `size` plant parameters.

    sense(state, stimulus, parameters) -> controller input
    actuate(state, stimulus, controller output up to bridge, parameters) -> (state, truth)

    Without `floating` they are much quicker, but hold only for PWM with no open switch or line.
    """
    shared = structure.canonical()
    # The diodes take seconds to build and compile, so one function serves all sensors and shorts.
    general = shared._replace(growing=True, position_sensor="both", derived_speed=True)
    acting = (general if floating else shared)._replace(current_sensors=3)
    return _sense_function(shared, size), _actuate_function(acting, size, floating)


def _arguments(structure: Structure, size: int) -> tuple[tuple[Any, ...], list[ca.SX]]:
    """Symbols as the equations take them, and as the columns state, stimulus and parameters."""
    own, given, settings = symbolic(State), symbolic(Stimulus), symbolic(Settings)
    x, p = ca.SX.sym("x", structure.make_plant().states), ca.SX.sym("p", size)
    columns = [ca.vertcat(column(own), x), column(given), ca.vertcat(column(settings), p)]
    return (own, x, given, settings, structure.with_growth(p, given.r_added)), columns


@cache
def _sense_function(structure: Structure, size: int) -> ca.Function:
    (own, x, given, settings, p), columns = _arguments(structure, size)
    current = structure.make_plant().observe(x, p, own.rotor).i
    sensed = sensors.sense(structure, current, own, given, settings)
    return ca.Function("sense", columns, [column(sensed)])


@cache
def _actuate_function(structure: Structure, size: int, floating: bool) -> ca.Function:
    (own, x, given, settings, p), (state, stimulus, parameters) = _arguments(structure, size)
    output = ca.SX.sym("output", BRIDGE + 1)
    after, x_after, truth = _actuate(structure, floating, own, x, given, output, settings, p)
    return ca.Function(
        "actuate",
        [state, stimulus, output, parameters],
        [ca.densify(ca.vertcat(column(after), x_after)), column(truth)],
        {"cse": True},
    )


class _Period(NamedTuple):
    """What stays as it is through one period."""

    structure: Structure
    settings: Settings
    p: Real  # the plant's parameters
    omega_e: Real  # rad/s
    u_dc: Real  # V


class _Progress(NamedTuple):
    """How far the period has come."""

    x: Real  # the plant's state
    theta_e: Real  # rad
    rotor: Vec
    means: Real  # the share so far of the mean torque, p_e, p_res, p_segment and p_turns


def _powers(seen: Snapshot, u: Vec) -> Real:
    return ca.vertcat(seen.torque, 1.5 * u.dot(seen.i), seen.p_res, seen.p_segment, seen.p_turns)


def _gauss_points(period: _Period, now: _Progress, seconds: Real) -> tuple[Real, list[Vec]]:
    """The angle after `seconds`, rad, and the rotor at the end of each of LEGS."""
    early = Vec.unit(period.omega_e * seconds * LEGS[0])
    theta_e = now.theta_e + period.omega_e * seconds
    end = Vec.unit(theta_e)
    return theta_e, [now.rotor * early, end * early.conj(), end]


def _driven(
    period: _Period, now: _Progress, hold: inverter.Hold, number: int, started: Real
) -> _Progress:
    """Through hold `number` of the period, with a switch closed in every leg."""
    structure, settings, p, omega_e, u_dc = period
    plant, (x, _, rotor, means) = structure.make_plant(), now
    u, seconds = hold.voltage * u_dc, settings.t_s * hold.share
    theta_e, points = _gauss_points(period, now, seconds)
    for k, at in enumerate(points):
        span = Span(seconds * LEGS[k], None if structure.switched else 3 * number + k)
        x, rotor = plant.advance(x, p, span, u, omega_e, rotor, at) * started, at
        if k < 2:
            means = means + 0.5 * hold.share * _powers(plant.observe(x, p, at), u)
    return _Progress(x, theta_e, rotor, means)


def _floating(
    period: _Period, now: _Progress, hold: inverter.Hold, bridge: Real, started: Real
) -> tuple[_Progress, Vec]:
    """Through a hold in any state of the bridge. Also gives its share of the mean voltage, V."""
    structure, settings, p, omega_e, u_dc = period
    plant, step = structure.make_plant(), diodes.step(structure, p.numel())
    ranges = [ca.vertcat(*ends) for ends in inverter.pole_ranges(hold, bridge, u_dc, settings)]
    pieces = 1 if structure.switched else _PIECES
    share, mean = hold.share / pieces, ZERO
    for _ in range(pieces):
        x, _, rotor, means = now
        theta_e, points = _gauss_points(period, now, settings.t_s * share)
        for k, at in enumerate(points):
            seconds = settings.t_s * maximum(share, _INSTANT) * LEGS[k]
            rotors = (ca.vertcat(v.re, v.im) for v in (rotor, at))
            after, voltage = step(x, p, seconds, omega_e, *rotors, *ranges)
            x, rotor = where(share > _INSTANT, after, x) * started, at
            u = Vec(voltage[0], voltage[1])
            mean = mean + u * (share * LEGS[k])
            if k < 2:
                means = means + 0.5 * share * _powers(plant.observe(x, p, at), u)
        now = _Progress(x, theta_e, rotor, means)
    return now, mean


def _warmed(
    structure: Structure,
    own: State,
    given: Stimulus,
    settings: Settings,
    p_res: Real,
    p_turns: Real,
) -> Heat:
    """The temperatures after a period."""
    if not structure.heated:
        return Heat(0.0, 0.0)
    thermal = Thermal(
        r_th=settings.r_th,
        c_th=settings.c_th,
        tau_hot=settings.tau_hot,
        t_coolant=given.t_coolant,
        t_max=None,
    )
    p_hot = where(settings.coils > 0, settings.coils * p_turns, p_res)
    heat = Heat(own.t_winding, own.excess)
    rates = thermal.rates(heat, Losses(p_res, p_hot))
    return Heat(*(value + settings.t_s * rate for value, rate in zip(heat, rates, strict=True)))


def _actuate(
    structure: Structure,
    floating: bool,
    own: State,
    x: Real,
    given: Stimulus,
    output: Real,
    settings: Settings,
    p: Real,
) -> tuple[State, Real, Truth]:
    plant = structure.make_plant()
    midway = own.omega_e + 0.5 * settings.spin_up * (own.shaft_torque - given.torque)
    omega_e, u_dc = where(settings.speed_mode, midway, given.omega_e), given.u_dc * (1 - own.sag)
    first = plant.observe(x, p, own.rotor)
    old, new = [own.duty_a, own.duty_b, own.duty_c], [clip(output[k], 0.0, 1.0) for k in range(3)]
    lost = [settings.dead_time * clip(i * settings.dead_slope, -1, 1) for i in to_phases(first.i)]
    modulate = inverter.switched if structure.switched else inverter.averaged

    period = _Period(structure, settings, p, omega_e, u_dc)
    now = _Progress(x, own.theta_e, own.rotor, ca.SX.zeros(5))
    u = interpolate(clarke(*new), clarke(*old), structure.delay) * u_dc
    for number, hold in enumerate(modulate(old, new, lost, structure.delay)):
        # Before the first duties the gates are off, and no current flows.
        started = own.switching if hold.old else 1.0
        if floating:
            bridge = own.bridge if hold.old else output[BRIDGE]
            now, mean = _floating(period, now, hold, bridge, started)
            unused = clarke(*(old if hold.old else new)) * (u_dc * hold.share)
            u = where(bridge == float(Bridge.PWM), u, u - unused + mean)
        else:
            now = _driven(period, now, hold, number, started)

    torque, p_e, p_res, p_segment, p_turns = ca.vertsplit(now.means)
    # Eddy loss goes with the squares of speed and flux, and the shaft pays for it as a drag.
    flux = Vec(1 + first.i_h.re * settings.reaction_d, first.i_h.im * settings.reaction_q)
    drag = settings.iron * omega_e * (flux + first.saturation).abs2()
    drag += settings.friction * clip(omega_e * settings.friction_slope, -1, 1)
    turns = ca.fmod(own.turns + sensors.whole_turns(now.theta_e), settings.pole_pairs)
    theta_tracked, omega_tracked = sensors.track(structure, own, settings)
    heat = _warmed(structure, own, given, settings, p_res, p_turns)
    after = State(
        theta_e=sensors.wrap(now.theta_e),
        rotor=now.rotor,
        omega_e=own.omega_e + settings.spin_up * (torque - drag - given.torque),
        shaft_torque=torque - drag,
        sag=low_pass(own.sag, clip(settings.sag * p_e, -0.5, 0.9), _LINK_RATE),
        duty_a=new[0],
        duty_b=new[1],
        duty_c=new[2],
        switching=1.0,
        bridge=output[BRIDGE] if floating else float(Bridge.PWM),
        turns=turns if structure.position_sensor else 0.0,
        theta_tracked=theta_tracked,
        omega_tracked=omega_tracked,
        t_winding=heat.t_winding,
        excess=heat.excess,
        t_sensor=low_pass(own.t_sensor, heat.t_winding, settings.sensor_gain),
    )
    p_drag = drag * omega_e / settings.pole_pairs
    powers = p_e, p_res, p_segment, p_drag
    temperatures = own.t_winding, Heat(own.t_winding, own.excess).t_hot_spot
    i_a, i_b, i_c = to_phases(first.i)
    truth = Truth(u, first.i_f, torque, *powers, i_a, i_b, i_c, *temperatures)
    return after, now.x, truth
