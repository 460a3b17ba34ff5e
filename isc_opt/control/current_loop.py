"""The current controller."""

from dataclasses import dataclass

from isc_opt._maths import ONE, SQRT3, ZERO, Real, Vec, minimum, where
from isc_opt.control.blocks import Build, Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.mitigation import Mitigation
from isc_opt.control.modulation import Applied, Demand
from isc_opt.control.protection import Protection
from isc_opt.control.reference import Reference
from isc_opt.control.sampling import Sample, as_round_rotor, step_impedance
from isc_opt.machine import steady
from isc_opt.machine.discrete import healthy_step, hold_gain

_OBSERVER_PACE = 0.6  # of the current loop's rate


@dataclass
class CurrentLoop(Record):
    """The current controller."""

    i: Vec = vector("A", "Regulated current at this sample, dq")
    torque: Real = signal("Nm", "To expect in the coming period")
    disturbance: Vec = vector("V", "Voltage that the nominal model misses, dq")
    voltage: Vec = vector("V", "Command after the limit, alpha-beta")
    steady_need: Real = signal("V", "Voltage that the reference needs in steady state")
    shortfall: Real = signal("V", "Voltage that the limit has cut off")


@dataclass
class Ripple(Record):
    """What the harmonic strategy adds to the reference."""

    i: Vec = vector("A", "At the instant when the new duties act, dq")
    u: Vec = vector("V", "Voltage that takes it through the period, dq")


def delay_turn(now: Sample, delay: float, t_s: Real) -> Vec:
    known = {0.0: ONE, 0.5: now.half_turn, 1.0: now.turn}
    return known[delay] if delay in known else Vec.unit(delay * t_s * now.omega_e)


def control_current(
    last: CurrentLoop,
    reference: Reference,
    mitigation: Mitigation,
    applied: Applied,
    demand: Demand,
    guard: Protection,
    now: Sample,
    cal: Calibration,
    build: Build,
    ripple: Ripple | None = None,
) -> CurrentLoop:
    """A complex-vector PI controller, designed on [DTMhealthy] and so decoupled at any speed.

    Its integrator is a disturbance observer fed with the voltage that was really applied, so
    the voltage limit cannot wind it up. On a salient rotor it regulates the flux over L_eq.
    """
    saliency = cal.saliency if build.motor.salient else 0.0
    target = as_round_rotor(reference.i_h, saliency)
    back, to_rotor = now.turn.conj(), now.rotor.conj()
    u_applied = applied.u * to_rotor * now.turn
    predicted = healthy_step(last.i, u_applied, now.i_c, back, cal.decay, cal.gain)
    predicted = predicted + last.disturbance * cal.gain
    i = where(now.good_steps > 0, as_round_rotor(mitigation.feedback, saliency), predicted)
    miss = where(applied.known, i - predicted, ZERO)
    disturbance = last.disturbance + miss * (_OBSERVER_PACE * cal.current_rate / cal.gain)
    disturbance = where(guard.running_steps > 0, disturbance.limited(2 * now.u_dc), ZERO)

    # Delay compensation: control the current that the new duties will start from.
    impedance = step_impedance(now, cal.r_s, cal.l_step)
    centre = now.i_c + disturbance / impedance
    delayed = delay_turn(now, build.motor.delay, cal.t_s)
    pending = demand.newest * to_rotor * now.u_dc
    start = healthy_step(i, pending, centre, delayed.conj(), cal.decay_delay, cal.gain_delay)
    start = where(demand.u_dc > 0, start, i)  # before the first duties, the gates are off

    # The mean current makes the torque. A held voltage bends the current between the samples,
    # so they must sit off the reference, and the fundamental is a little smaller than the steps.
    u_mean = (target - now.i_c) * Vec(cal.r_s, now.omega_e * cal.l_eq)
    u_steady = u_mean * now.half_turn.conj() * (1 / hold_gain(now.omega_e, cal.t_s)) - disturbance
    error = centre + u_steady / impedance - start
    pole = cal.decay * (1 - cal.current_rate)
    error, u = (error, u_steady) if ripple is None else (error + ripple.i, u_steady + ripple.u)
    u = u + error * (Vec((1 - pole) / cal.gain, 0.0) - impedance)
    coming = Vec((target.re - error.re) / (1 + saliency), (target.im - error.im) / (1 - saliency))

    wanted, limit = u.abs(), now.u_dc * (1 / SQRT3)
    shortfall = wanted - minimum(wanted, limit)
    return CurrentLoop(
        i=i,
        torque=steady.torque(cal, coming) if build.motor.salient else cal.k_t * coming.im,
        disturbance=disturbance,
        voltage=u.limited(limit) * (now.rotor * delayed * now.turn),
        steady_need=u_steady.abs(),
        shortfall=shortfall,
    )


def issue_demand(last: Demand, loop: CurrentLoop, now: Sample) -> Demand:
    """Queue the command behind the one that is still acting."""
    return Demand(newest=loop.voltage * (1 / now.u_dc), older=last.newest, u_dc=now.u_dc)
