"""From a speed or torque request to current references."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec, absolute, both, clip, lag, where
from isc_opt.control.blocks import Build, Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.kalman import Mitigation
from isc_opt.control.lookup import Wanted
from isc_opt.control.sampling import SETTLED, Command, Sample
from isc_opt.references.discs import Disc, optimum

_ROUNDING = 1e-6  # float32


@dataclass
class Torque(Record):
    """The speed controller."""

    request: Real = signal("Nm", "Torque request, before the limits")
    load: Real = signal("Nm", "Estimated load torque")
    omega_e: Real = signal("rad/s", "Speed at the last step")


def control_speed(
    last: Torque, asked: Command, mitigation: Mitigation, now: Sample, cal: Calibration
) -> Torque:
    """A PI controller in the form of a load observer.

    It integrates the torque that is made, not the torque that is asked for. So no limit can wind
    it up, whether of current, loss or voltage, and it is ready when the mode changes.
    """
    made = cal.k_t * mitigation.feedback.im
    load = lag(last.load, made, cal.speed_rate) - cal.speed_gain * (now.omega_e - last.omega_e)
    bound = 2 * cal.k_t * cal.i_max
    load = where(now.good_steps >= SETTLED, clip(load, -bound, bound), last.load)
    request = load + cal.speed_gain * (asked.omega_e - now.omega_e)
    return Torque(
        request=where(asked.speed_mode, request, asked.torque), load=load, omega_e=now.omega_e
    )


@dataclass
class Weakening(Record):
    """The field-weakening controller."""

    trim: Real = signal("", "Correction of the voltage that the references plan with")


@dataclass
class Reference(Record):
    """The current references, and the limits behind them."""

    i_h: Vec = vector("A", "Reference, dq")
    torque_min: Real = signal("Nm", "Lowest torque within the limits")
    torque_max: Real = signal("Nm", "Highest torque within the limits")
    feasible: Real = signal("", "1 if some current meets all limits")
    derated: Real = signal("", "1 if the request is out of reach")
    on_voltage_limit: Real = signal("", "1 in field weakening and at MTPV")


def generate_reference(
    wanted: Wanted,
    torque: Torque,
    weakening: Weakening,
    now: Sample,
    cal: Calibration,
    build: Build,
) -> Reference:
    """Cut the strategy's disc with the voltage limit of the measured link.

    This gives i_d_h^FW, stops it at MTPV, and limits i_q_h by the voltage that is left.
    """
    u_max = cal.voltage_gain * now.u_dc * (1 + weakening.trim)
    voltage = Disc(now.i_c, u_max * u_max / Vec(cal.r_s, now.omega_e * cal.l_eq).abs2())
    i_q_request = torque.request / cal.k_t
    disc = Disc(wanted.centre, wanted.r2)
    best = optimum(build.motor, build.strategy, disc, voltage, cal.i_max, i_q_request, _ROUNDING)
    return Reference(
        i_h=best.i_h,
        torque_min=cal.k_t * best.i_q_min,
        torque_max=cal.k_t * best.i_q_max,
        feasible=best.feasible,
        derated=both(best.feasible, absolute(best.i_h.im - i_q_request) > 1e-5 * cal.i_max),
        on_voltage_limit=(best.i_h - voltage.centre).abs2() > 0.999 * voltage.r2,
    )
