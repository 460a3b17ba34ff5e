"""The one governor. Every change of the reference with a short passes through it."""

from dataclasses import replace

from isc_opt._maths import (
    ONE,
    TINY,
    Real,
    absolute,
    both,
    clip,
    either,
    interpolate,
    maximum,
    minimum,
    where,
)
from isc_opt.blocks.records import members
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import STABLE_RATE, UNLIMITED, Calibration
from isc_opt.control.foc.guard import Guard
from isc_opt.control.foc.sampling import as_round_rotor
from isc_opt.control.foc.saturation import adapts_gain, longest_flux_step
from isc_opt.control.interface import State
from isc_opt.control.mode.misfit import Misfit
from isc_opt.control.mode.peak import Peak
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.mitigation import Governed, Mitigation, Plan
from isc_opt.control.records.setpoint import ShortShare
from isc_opt.control.references.optimum import Optimum
from isc_opt.control.references.unbalanced.circuit import Circuit, phase_peak
from isc_opt.control.tuning import Tuning


def _pace(distance: Real, fading: Real, cal: Calibration, tune: Tuning, task: Task) -> Real:
    """The share of a move to make now. The short's current goes `distance`, A, in all of it."""
    by_slew = tune.slew * cal.i_max * task.period * cal.current_rate / (distance + TINY)
    return minimum(minimum(by_slew, task.period * cal.blend_step / (absolute(fading) + TINY)), 1.0)


def _within(plan: Plan, limit: Real, circuit: Circuit, cal: Calibration, build: Build) -> Plan:
    """Scale the measured currents, t and b, until their peak is within a limit, A."""
    lines = phase_peak(plan.i_p, plan.i_n, plan.x, 0.0, build.motor.connection)
    cut = clip((limit - plan.third) / (lines + TINY) - 1, -1.0, 0.0)
    of_t, of_b = (plan.i_p + plan.i_n + plan.x) * cut, (plan.i_p - plan.i_n) * cut
    of_a = of_t / (ONE + circuit.admittance * circuit.impedance)
    of_p, of_n = (of_a + of_b) * 0.5, (of_a - of_b) * 0.5
    moved = replace(plan, i_p=plan.i_p + of_p, i_n=plan.i_n + of_n, x=plan.x + of_t - of_a)
    if not build.motor.salient:
        return replace(moved, flux_p=moved.i_p, flux_n=moved.i_n)
    flux_p = plan.flux_p + as_round_rotor(of_p, cal.saliency)
    return replace(moved, flux_p=flux_p, flux_n=plan.flux_n + of_n * (1 - cal.saliency**2))


def govern(
    last: Governed,
    optimum: Optimum,
    mitigation: Mitigation,
    peak: Peak,
    guard: Guard,
    circuit: Circuit,
    diagnosis: Diagnosis,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    task: Task,
) -> Governed:
    """Go straight toward the optimum, by the largest step whose peak fits.

    reference += step (optimum - reference)

    The limits are convex, so one that holds at both ends holds on the way. A short multiplies a
    move of the flux by |Y Z|, and a move that takes a turn or more leaves no offset in its current.
    """
    fading, flux_step = optimum.fade - last.fade, (optimum.flux_p - last.flux_p).abs()
    distance = maximum((optimum.x - last.x).abs(), diagnosis.coupling * flux_step)
    distance = distance + (optimum.i_n - last.i_n).abs()
    step = _pace(distance, fading, cal, tune, task)

    # Plain FOC is left alone, unless its current loop could not follow a step.
    unstable = diagnosis.theta_2 * cal.l_step * cal.current_rate > STABLE_RATE
    paced = either(either(mitigation.engaged, last.fade > 0), both(unstable, diagnosis.confirmed))
    step = where(paced, step, 1.0)
    if adapts_gain(build.motor):
        longest = task.period * longest_flux_step(measurement.omega_e, cal)
        step = where(diagnosis.poor_model, minimum(step, longest / (flux_step + TINY)), step)
        paced = either(paced, diagnosis.poor_model)
    step = where(mitigation.state == float(State.STOPPED), 1.0, step)

    # From the far end, so that a whole step arrives exactly.
    moved = {
        name: interpolate(getattr(optimum, name), getattr(last, name), 1 - step)
        for name, _ in members(Plan)
    }
    # The optimum lags a short that grows, and a limit that has just fallen. The voltage cannot
    # need a higher peak than plain FOC had.
    limit = maximum(peak.limit, where(optimum.over_peak_limit, mitigation.i_ceiling, 0.0))
    limit, exhausted = where(mitigation.engaged, limit, UNLIMITED), peak.spent
    plan = _within(Plan(**moved), limit, circuit, cal, build)
    if build.motor.salient:  # no scaling takes a third harmonic off, so such a step is not taken
        exhausted = either(exhausted, plan.third > limit)
        waits = plan.third > maximum(limit, last.third)
        plan = Plan(**{key: where(waits, getattr(last, key), x) for key, x in vars(plan).items()})
    fade = where(absolute(plan.fade - optimum.fade) < 0.01, optimum.fade, plan.fade)
    # What the guard has dropped comes back no faster than mitigation fades in.
    kalman = minimum(plan.kalman, last.kalman + task.period * cal.blend_step)
    kalman = where(mitigation.engaged, minimum(kalman, optimum.kalman), minimum(kalman, fade))
    kalman = where(either(guard.raised, peak.measured > mitigation.i_ceiling), 0.0, kalman)
    return Governed(
        **vars(plan) | {"fade": fade, "kalman": kalman},
        axis=where(last.fade > 0, last.axis, diagnosis.axis),
        i_peak=phase_peak(plan.i_p, plan.i_n, plan.x, plan.third, build.motor.connection),
        paced=paced,
        exhausted=exhausted,
    )


def fade_alone(
    last: Governed,
    mitigation: Mitigation,
    peak: Peak,
    misfit: Misfit,
    diagnosis: Diagnosis,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> Governed:
    """Beside somebody else's controller, only the feedback and G_f can be governed.

    fade += step (engaged - fade)
    """
    fading = where(mitigation.engaged, 1.0, 0.0) - last.fade
    # How far Eq. (19)'s circle moves.
    shift = measurement.i_sc.abs() * diagnosis.g_f / (1 + diagnosis.g_f)
    distance = absolute(fading) * (misfit.x + diagnosis.coupling * shift)
    fade = last.fade + fading * _pace(distance, fading, cal, tune, task)
    fade = where(absolute(fade - last.fade - fading) < 0.01, last.fade + fading, fade)
    kalman = where(peak.measured > mitigation.i_ceiling, 0.0, fade)
    axis = where(last.fade > 0, last.axis, diagnosis.axis)
    return replace(last, fade=fade, kalman=kalman, axis=axis, exhausted=1.0)


def hand_over_share(governed: Governed, mitigation: Mitigation) -> ShortShare:
    """Refer the short's share to phase a, as the fast side has the angle.

    x = x conj(axis)
    """
    x = governed.x * governed.axis.conj()
    return ShortShare(governed.axis, x, governed.fade, governed.kalman, mitigation.i_ceiling)
