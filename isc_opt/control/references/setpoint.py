"""The governed reference, in the form in which the fast side follows it at little cost."""

from isc_opt._maths import ZERO, Vec, maximum, minimum, root, where
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.foc.current_loop import delay_turn
from isc_opt.control.foc.saturation import axis_gain, kept_decoupling
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Winding
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.loops import NegativeSequence
from isc_opt.control.records.mitigation import Governed
from isc_opt.control.records.setpoint import Harmonics, Setpoint
from isc_opt.control.references.flux_map import LEAST_SLOPE, NEWTON_STEP, ReferenceTangent
from isc_opt.control.references.harmonic import Shaping, sharpening
from isc_opt.control.references.optimum import Optimum
from isc_opt.control.references.reluctance import Cancellation, FaultTorque


def _with_voltage(
    phasor: Vec, order: int, winding: Winding, now: Measurement, cal: Calibration, build: Build
) -> tuple[Vec, Vec]:
    """A flux `phasor` of exp(j order theta_e) as the new duties begin to act, and its voltage."""

    def turned(turn: Vec) -> Vec:
        twice = turn * turn
        power = twice * twice if abs(order) == 4 else twice
        return power if order > 0 else power.conj()

    i = phasor * turned(delay_turn(now, build.motor.delay, cal.t_s))
    before, after = i * now.turn.conj(), i * turned(now.turn)
    u = (after - before) * (cal.l_step * winding.l_eq) + (after + before) * (
        0.5 * cal.r_s * winding.r_s
    )
    return i, u


def hand_over_setpoint(
    governed: Governed,
    optimum: Optimum,
    integral: NegativeSequence,
    diagnosis: Diagnosis,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
    tangent: ReferenceTangent | None = None,
    fault: FaultTorque | None = None,
) -> Setpoint:
    """Unless it is paced, i_q_h may follow the request up to the limits of torque and current.

    negative sequence = conj(flux_n) axis^2 exp(-2 j theta_e)
    """
    magnetics, i_h = magnetics_near(tangent, cal, build), governed.i_p
    torque = magnetics.torque(i_h) + (0.0 if fault is None else fault.mean)
    per_torque = 1 / maximum(magnetics.torque_gradient(i_h).im, LEAST_SLOPE * cal.k_t)
    most = root(cal.i_max * cal.i_max - i_h.re * i_h.re)
    fall = maximum((optimum.torque_min - torque) * per_torque, -most - i_h.im)
    rise = minimum((optimum.torque_max - torque) * per_torque, most - i_h.im)
    if build.motor.flux_map:  # its tangent holds no further
        fall, rise = maximum(fall, -NEWTON_STEP * cal.i_max), minimum(rise, NEWTON_STEP * cal.i_max)
    free = where(governed.paced, 0.0, optimum.balanced)
    phasor = governed.flux_n.conj() * (governed.axis * governed.axis)
    i_n, u_n = _with_voltage(phasor, -2, winding, measurement, cal, build)
    u_n = u_n + integral.u
    return Setpoint(
        i_h=i_h,
        flux=governed.flux_p,
        torque=torque,
        i_q_per_torque=per_torque,
        flux_per_i_q=magnetics.inductance(i_h).flux_change(Vec(0.0, 1 / cal.l_eq)),
        fall=free * minimum(fall, 0.0),
        rise=free * maximum(rise, 0.0),
        i_n=i_n,
        u_n=u_n,
        u_n_size=u_n.abs(),
        axis_gain=axis_gain(diagnosis, cal, build.motor),
        decoupling=kept_decoupling(diagnosis, measurement.omega_e, cal, build.motor),
    )


def hand_over_harmonics(
    governed: Governed,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
    shaping: Shaping | None = None,
    cancellation: Cancellation | None = None,
) -> Harmonics:
    """The harmonic strategy's i_n comes with a third harmonic, so that only i_d_h has ripple.

    i_d_h += 2 Re(h exp(2 j (theta_e + phi))), with h = -k (i_h - i_sc)
    """
    forward, backward = vars(cancellation).values() if cancellation else (ZERO, ZERO)
    if shaping is not None:
        gain = governed.tabled * shaping.gain * sharpening(measurement.omega_e * cal.t_s)
        forward = (measurement.i_sc - governed.i_p) * gain * (governed.axis * governed.axis).conj()
    rest = winding, measurement, cal, build
    return Harmonics(*_with_voltage(forward, 2, *rest), *_with_voltage(backward, -4, *rest))
