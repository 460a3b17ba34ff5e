"""The integrator that holds the measured negative sequence on its reference, under mitigation."""

from isc_opt._maths import ONE, Vec, where
from isc_opt.control.build import Build
from isc_opt.control.calibration import OBSERVER_GAIN, Calibration
from isc_opt.control.foc.current_loop import delay_turn
from isc_opt.control.foc.sampling import step_impedance
from isc_opt.control.mode.peak import Peak
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.loops import CurrentLoop, NegativeSequence
from isc_opt.control.records.mitigation import Governed
from isc_opt.control.records.setpoint import Setpoint
from isc_opt.control.references.unbalanced.circuit import Circuit
from isc_opt.control.tuning import Tuning


def hold_negative_sequence(
    last: NegativeSequence,
    loop: CurrentLoop,
    setpoint: Setpoint,
    governed: Governed,
    circuit: Circuit,
    peak: Peak,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> NegativeSequence:
    """With it the peak follows the plan, whatever the plan has wrong of the short.

    u += gain angle (Z + controller) error, all at -2 omega_e

    The positive sequence is held already. So even the hardest short only halves Z.
    """
    back = (measurement.turn * measurement.turn).conj()
    change, observer_rate = back - ONE, OBSERVER_GAIN * cal.current_rate
    # The error is as the loop has scaled it, and so is the admittance along the short.
    along = circuit.impedance.inverse() + circuit.admittance
    own = (circuit.impedance + (along * setpoint.axis_gain).inverse()).conj() * 0.5
    # An integrator's gain at standstill is bounded by the slowest turn that is diagnosed.
    slowest = 2 * cal.omega_min * cal.t_s
    integral = change.conj() * (
        observer_rate * cal.current_rate / (change.abs2() + slowest * slowest)
    )
    # The loop takes the sampled winding's own impedance off, as far as it decouples.
    decoupled = step_impedance(measurement, cal.r_s, cal.l_step) * setpoint.decoupling
    gain = integral + Vec(cal.current_rate + observer_rate, 0.0)
    controller = gain * cal.l_step + Vec(cal.r_s, 0.0) - decoupled
    # The voltage acts a delay later.
    rotor = measurement.rotor * delay_turn(measurement, build.motor.delay, cal.t_s).conj()
    error = loop.error * (rotor * rotor)
    step = (own + controller) * error * (tune.sequence_gain * peak.angle)
    # It leaks away with the share of the measured current in the feedback, and with no voltage left.
    weight = where(loop.shortfall > 0, 0.0, governed.fade - governed.kalman)
    u = last.u * (1 - (1 - weight) ** 2 * tune.sequence_gain * peak.angle) + step * weight
    return NegativeSequence(u.limited(governed.fade * cal.voltage_gain * measurement.u_dc))
