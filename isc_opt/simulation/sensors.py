"""What the controller is told: currents, the angle, and the speed."""

import math

import casadi as ca

from isc_opt._maths import Real, Vec, to_phases, where
from isc_opt.control.interface import Input, Mode
from isc_opt.simulation.signals import Settings, State, Stimulus, Structure


def whole_turns(angle: Real) -> Real:
    """The nearest whole number of turns to an angle, rad."""
    return ca.floor(angle / math.tau + 0.5)


def wrap(angle: Real) -> Real:
    """Into +-pi, rad."""
    return angle - math.tau * whole_turns(angle)


def _quantise(value: Real, step: Real) -> Real:
    return where(step > 0, step * ca.floor(value / (step + 1e-300) + 0.5), value)


def _resolver_error(theta_m: Real, settings: Settings) -> Real:
    """Mechanical rad."""
    angle = settings.resolver_pole_pairs * theta_m
    sine = (1 + settings.resolver_imbalance) * ca.sin(angle) + settings.resolver_offset.im
    cosine = ca.cos(angle + settings.resolver_quadrature) + settings.resolver_offset.re
    return wrap(ca.atan2(sine, cosine) - angle) / settings.resolver_pole_pairs


def _encoder_error(theta_m: Real, settings: Settings) -> Real:
    """Mechanical rad."""
    disc = theta_m + settings.encoder_eccentricity * ca.sin(theta_m)
    return _quantise(disc, settings.encoder_step) - theta_m


def _angle(structure: Structure, own: State, settings: Settings) -> Real:
    ripple = settings.angle_ripple * ca.sin(settings.ripple_order * own.theta_e)
    theta_e = own.theta_e + settings.angle_offset + ripple
    if structure.position_sensor is None:
        return theta_e
    errors = {"resolver": _resolver_error, "encoder": _encoder_error}
    theta_m = (own.theta_e + math.tau * own.turns) / settings.pole_pairs
    chosen = (f for name, f in errors.items() if structure.position_sensor in (name, "both"))
    return wrap(theta_e + settings.pole_pairs * sum(error(theta_m, settings) for error in chosen))


def track(structure: Structure, own: State, settings: Settings) -> tuple[Real, Real]:
    """The angle expected at the next sample, rad, and the speed derived at this one, rad/s.

    With an angle gain of 1, this tracking loop is a low-pass filter of the angle's difference.
    """
    if not structure.derived_speed:
        return 0.0, 0.0
    theta_e = _angle(structure, own, settings)
    error = own.switching * wrap(theta_e - own.theta_tracked)  # it starts locked
    omega_e = own.omega_tracked + settings.speed_gain * error
    return theta_e - (1 - settings.angle_gain) * error + settings.t_s * omega_e, omega_e


def sense(
    structure: Structure, current: Vec, own: State, given: Stimulus, settings: Settings
) -> Input:
    """The controller's input, for the alpha-beta `current` at the terminals, A."""
    gains = settings.gain_a, settings.gain_b, settings.gain_c
    errors = given.error_a, given.error_b, given.error_c
    i_a, i_b, i_c = (
        _quantise(gain * i + error, settings.current_step)
        for gain, i, error in zip(gains, to_phases(current), errors, strict=True)
    )
    omega_e = where(settings.speed_mode, own.omega_e, given.omega_e)
    return Input(
        i_a=i_a,
        i_b=i_b,
        i_c=i_c if structure.current_sensors == 3 else -(i_a + i_b),
        theta_e=_angle(structure, own, settings),
        omega_e=track(structure, own, settings)[1] if structure.derived_speed else omega_e,
        u_dc=given.u_dc * (1 - own.sag),
        torque_ref=where(settings.speed_mode, 0.0, given.torque),
        omega_e_ref=given.omega_e,
        mode=where(settings.speed_mode, float(Mode.SPEED), float(Mode.TORQUE)),
        mitigation_enabled=settings.mitigation,
        reset=0.0,
        t_winding_measured=settings.winding_sensor * (own.t_sensor + settings.sensor_offset),
        t_coolant_measured=settings.coolant_sensor * given.t_coolant,
        has_t_winding=settings.winding_sensor,
        has_t_coolant=settings.coolant_sensor,
        time_off=0.0,
        fixed_limits=settings.fixed_limits,
    )
