"""The current controller."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import ONE, SQRT3, ZERO, Real, Vec, minimum, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.modulation import Applied, Demand
from isc_opt.control.foc.protection import Protection
from isc_opt.control.foc.sampling import Measurement, step_impedance
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.mitigation import Mitigation
from isc_opt.machine.discrete import healthy_step, hold_gain

if TYPE_CHECKING:
    from isc_opt.control.references.harmonic import Ripple

_OBSERVER_GAIN = 0.6  # of the current loop's rate


@dataclass
class CurrentLoop(Record):
    """The current controller."""

    i: Vec = vector("A", "Regulated current at this sample, dq")
    torque: Real = signal("Nm", "To expect in the coming period")
    disturbance: Vec = vector("V", "Voltage that the nominal model misses, dq")
    voltage: Vec = vector("V", "Command after the limit, alpha-beta")
    u_steady: Real = signal("V", "Voltage that the reference needs in steady state")
    shortfall: Real = signal("V", "Voltage that the limit has cut off")


def delay_turn(measurement: Measurement, delay: float, t_s: Real) -> Vec:
    known = {0.0: ONE, 0.5: measurement.half_turn, 1.0: measurement.turn}
    return known[delay] if delay in known else Vec.unit(delay * t_s * measurement.omega_e)


def control_current(
    last: CurrentLoop,
    reference: Reference,
    mitigation: Mitigation,
    applied: Applied,
    demand: Demand,
    protection: Protection,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
    ripple: Ripple | None = None,
) -> CurrentLoop:
    """A complex-vector PI controller, designed on Eq. (1) and so decoupled at any speed.

    u = u_steady + ((1 - pole) / gain - Z) error, where Z = R_s + j omega_e L_eq as it is sampled
    u_steady = Z (i_ref - i_sc) - disturbance

    Its integrator is a disturbance observer fed with the voltage that was really applied, so
    the voltage limit cannot wind it up. It regulates (psi - lambda_pm) / L_eq, which obeys
    Eq. (1) on a salient rotor too, and on a round one is the current.
    """
    magnetics = build.machine(cal).magnetics
    magnet = magnetics.flux(ZERO)

    def flux_over_l_eq(i_h: Vec) -> Vec:
        flux = magnetics.flux(i_h) - magnet
        return Vec(flux.re / cal.l_eq, flux.im / cal.l_eq)

    target = flux_over_l_eq(reference.i_h)
    back, to_rotor = measurement.turn.conj(), measurement.rotor.conj()
    u_applied = applied.u * to_rotor * measurement.turn
    predicted = healthy_step(last.i, u_applied, measurement.i_sc, back, cal.decay, cal.gain)
    predicted = predicted + last.disturbance * cal.gain
    i = where(measurement.good_steps > 0, flux_over_l_eq(mitigation.feedback), predicted)
    innovation = where(applied.known, i - predicted, ZERO)
    disturbance = last.disturbance + innovation * (_OBSERVER_GAIN * cal.current_rate / cal.gain)
    disturbance = where(
        protection.running_steps > 0, disturbance.limited(2 * measurement.u_dc), ZERO
    )

    # Delay compensation: control the current that the new duties will start from.
    impedance = step_impedance(measurement, cal.r_s, cal.l_step)
    centre = measurement.i_sc + disturbance / impedance
    delayed = delay_turn(measurement, build.motor.delay, cal.t_s)
    pending = demand.newest * to_rotor * measurement.u_dc
    start = healthy_step(i, pending, centre, delayed.conj(), cal.decay_delay, cal.gain_delay)
    start = where(demand.u_dc > 0, start, i)  # before the first duties, the gates are off

    # The mean current makes the torque. A held voltage bends the current between the samples,
    # so they must sit off the reference, and the fundamental is a little smaller than the steps.
    u_mean = (target - measurement.i_sc) * Vec(cal.r_s, measurement.omega_e * cal.l_eq)
    u_steady = (
        u_mean * measurement.half_turn.conj() * (1 / hold_gain(measurement.omega_e, cal.t_s))
        - disturbance
    )
    error = centre + u_steady / impedance - start
    pole = cal.decay * (1 - cal.current_rate)
    error, u = (error, u_steady) if ripple is None else (error + ripple.i, u_steady + ripple.u)
    u = u + error * (Vec((1 - pole) / cal.gain, 0.0) - impedance)
    coming = magnetics.current((target - error) * cal.l_eq + magnet)

    magnitude, limit = u.abs(), measurement.u_dc * (1 / SQRT3)
    shortfall = magnitude - minimum(magnitude, limit)
    return CurrentLoop(
        i=i,
        torque=magnetics.torque(coming),
        disturbance=disturbance,
        voltage=u.limited(limit) * (measurement.rotor * delayed * measurement.turn),
        u_steady=u_steady.abs(),
        shortfall=shortfall,
    )
