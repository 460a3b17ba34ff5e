"""A controller that follows planned currents and speed. The firmware would choose its own i_d_h.

It is a test instrument, which knows the motor exactly. Its speed loop is closed on the measured
speed, and its current loop on a model, since the measured currents also hold the short's share.
"""

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from isc_opt._maths import SQRT3, Vec, absolute, clip, maximum, minimum
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import column, initial, symbolic
from isc_opt.control.foc.modulation import space_vector_duties
from isc_opt.control.interface import Bridge, Input, Output
from isc_opt.machine.discrete import hold_gain
from isc_opt.machine.parameters import Motor
from isc_opt.references.unbalanced.waves import total, waves_of

_CURRENT_RATE, _SPEED_RATE = 0.2, 0.01  # shares of the error that a period removes
_UNDER_RIPPLE = 0.02  # of omega_e: the speed loop's bandwidth at most, with ripple
_TRIM = 0.05  # of I_max: the most that the speed loop adds to the plan


@lru_cache(maxsize=4)
def follower(motor: Motor) -> Law:
    """Its calibration is the planned i_p and i_n, A, for phi = 0. It needs the winding sensor."""
    assert motor.thermal
    given, state, planned = symbolic(Input), ca.SX.sym("i_h", 2), ca.SX.sym("planned", 4)
    i_h, omega_e, t_s = Vec(state[0], state[1]), given.omega_e, motor.t_s
    rate = _SPEED_RATE
    if motor.torque_ripple_max:  # a speed loop that fights the ripple undoes the plan
        rate = minimum(rate, _UNDER_RIPPLE * absolute(omega_e) * t_s)
    gain = rate * motor.inertia / (motor.pole_pairs * t_s * motor.torque_rated)
    trim = motor.i_max * clip(gain * (given.omega_e_ref - omega_e), -_TRIM, _TRIM)
    error = Vec(planned[0], planned[1] + trim) - i_h

    r_s = motor.r_s * motor.thermal.r_s_ratio(given.t_winding_measured)
    held, inductance = hold_gain(omega_e, t_s), motor.magnetics.inductance(i_h)
    flux, u_max = motor.magnetics.flux(i_h), held * given.u_dc / SQRT3
    steady, wanted = i_h * r_s + flux.times_j() * omega_e, flux + inductance.flux_change(error)
    # A request past the voltage limit gets less flux, or it would lose i_d_h and the torque.
    needed = ((i_h + error) * r_s + wanted.times_j() * omega_e).abs()
    wanted = wanted * (u_max / maximum(needed, u_max))
    u = (steady + (wanted - flux) * (_CURRENT_RATE / t_s)).limited(u_max)
    # Midway through the period, the change of flux has a voltage of its own.
    after = i_h + inductance.current_change((u - steady) / Vec(1 / t_s, 0.5 * omega_e))
    angle = given.theta_e + omega_e * t_s * (motor.delay + 0.5)
    rotor = Vec.unit(angle)
    if motor.torque_ripple_max:
        # The voltage that the negative sequence adds is fed forward.
        waves = waves_of(motor, i_h, Vec(planned[2], planned[3]))
        parts = (v * Vec.unit((k - 1) * angle) for k, v in waves.voltage(r_s, omega_e).items())
        u = u + total(parts) - steady
    duty_a, duty_b, duty_c = space_vector_duties(u * rotor * (1 / (held * given.u_dc)))
    output = replace(
        initial(Output), duty_a=duty_a, duty_b=duty_b, duty_c=duty_c, bridge=float(Bridge.PWM)
    )
    outputs = [ca.vertcat(after.re, after.im), ca.densify(column(output))]
    step = ca.Function("follower", [state, column(given), planned], outputs, {"cse": True})
    return Law(step, np.zeros(2), np.zeros(4))
