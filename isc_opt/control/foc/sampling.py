"""From raw inputs to signals that the other blocks can trust."""

from functools import reduce

from isc_opt._maths import Real, Vec, absolute, both, clarke, either, minimum, where
from isc_opt.control.calibration import Calibration
from isc_opt.control.interface import Input, Mode
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.fast import AngleError, Command, Measurement
from isc_opt.machine.discrete import MAX_TURN, short_circuit_current

ABSURD_CURRENT = 20.0  # times I_max
_ABSURD_ANGLE = 1e6  # rad; float32 resolves only 0.06 rad there
RIDE_THROUGH = 10.0  # bad periods before the torque request is dropped
SETTLED = 3.0  # good samples in a row before a period's voltage and currents are all known


def _small_turn(angle: Real) -> Vec:
    """exp(j angle) by Taylor's series: to 1e-7 up to 0.5 rad, and to 3e-5 up to 1 rad."""
    x2 = angle * angle
    cosine = 1 + x2 * (-1 / 2 + x2 * (1 / 24 + x2 * (-1 / 720)))
    sinc = 1 + x2 * (-1 / 6 + x2 * (1 / 120 + x2 * (-1 / 5040)))
    return Vec(cosine, angle * sinc)


def check_samples(
    last: Measurement, given: Input, angle: AngleError, diagnosis: Diagnosis, cal: Calibration
) -> Measurement:
    """Check each measurement, and carry the last good one forward in place of a bad one.

    A sensor that is left out has the whole sum of the three currents taken off its reading.
    """
    # Every test is a "less than", which is false for a NaN.
    phases = given.i_a, given.i_b, given.i_c
    good_i = sum(i * i for i in phases) < 1.5 * (ABSURD_CURRENT * cal.i_max) ** 2
    good_angle = absolute(given.theta_e) < _ABSURD_ANGLE
    good_speed = absolute(given.omega_e) * cal.t_s < MAX_TURN
    good_u_dc = absolute(given.u_dc - 10.01 * cal.u_dc) < 9.99 * cal.u_dc  # 0.02 to 20 times

    raw = Vec.unit(where(good_angle, given.theta_e, 0.0))
    rotor, speed = angle.corrected(raw, given.omega_e)
    omega_e = where(good_speed, speed, last.omega_e)
    half_turn = _small_turn(0.5 * cal.t_s * omega_e)
    turn = half_turn * half_turn
    coasted = last.rotor * turn
    coasted = coasted * (1.5 - 0.5 * coasted.abs2())  # rounding must not change its length
    all_good = reduce(both, [good_i, good_angle, good_speed, good_u_dc])
    return Measurement(
        i=where(good_i, clarke(*phases) - diagnosis.unused_sensor * (2 / 3 * sum(phases)), last.i),
        rotor=where(good_angle, rotor, coasted),
        omega_e=omega_e,
        u_dc=where(good_u_dc, given.u_dc, where(last.u_dc > 0, last.u_dc, cal.u_dc)),
        half_turn=half_turn,
        turn=turn,
        i_sc=short_circuit_current(omega_e, cal.r_s, cal.l_eq, cal.lambda_pm),
        good_steps=where(all_good, minimum(last.good_steps + 1, SETTLED), 0.0),
    )


def as_round_rotor(i_h: Vec, saliency: Real) -> Vec:
    """The current that makes the same flux in L_eq. It obeys the round rotor's equations."""
    return Vec(i_h.re * (1 + saliency), i_h.im * (1 - saliency))


def step_impedance(measurement: Measurement, r_s: Real, l_step: Real) -> Vec:
    """R_s + j omega_e L_eq of the sampled winding, ohm, referred to the end of a period."""
    return Vec(r_s, 0.0) + measurement.difference * (l_step - 0.5 * r_s)


def check_commands(last: Command, given: Input) -> Command:
    """Ride through a few bad periods on the last request, then ask for zero torque."""
    speed_mode = given.mode == float(Mode.SPEED)
    request = where(speed_mode, given.omega_e_ref, given.torque_ref)
    known_mode = either(speed_mode, given.mode == float(Mode.TORQUE))
    good = both(known_mode, absolute(request) < 1e30)
    bad_steps = where(good, 0.0, minimum(last.bad_steps + 1, RIDE_THROUGH))
    riding = bad_steps < RIDE_THROUGH
    return Command(
        torque=where(good, request, where(riding, last.torque, 0.0)),
        omega_e=where(good, request, last.omega_e),
        speed_mode=where(good, speed_mode, both(riding, last.speed_mode)),
        bad_steps=bad_steps,
    )
