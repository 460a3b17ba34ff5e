"""A small step of i_d, which shows what steady running hides.

At some braking points, a short and a bad connection leave the same signature. One follows the
voltage and the other the current, so a step of the current parts them. Without load, the same step
lifts the currents clear of the dead time, which would hide a faint short.
"""

from isc_opt._maths import (
    ONE,
    TINY,
    Real,
    Vec,
    absolute,
    both,
    clip,
    either,
    maximum,
    minimum,
    negate,
    saturate,
    where,
)
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.classification import Classification
from isc_opt.control.diagnosis.pattern import Pattern
from isc_opt.control.interface import FaultKind
from isc_opt.control.records.diagnosis import LongChannel, Probe, Response, Signature, Verdict
from isc_opt.control.records.estimation import Covariance, Interval, Winding
from isc_opt.control.records.mitigation import Mitigation
from isc_opt.control.tuning import Tuning


def _relative_change(new: Vec, old: Vec) -> Real:
    """Squared. It is the same for any `new` while there is no `old`."""
    return 2 * (new - old).abs2() / (new.abs2() + old.abs2() + TINY)


def compare_patterns(
    last: Response,
    verdict: Verdict,
    pattern: Pattern,
    mitigation: Mitigation,
    interval: Interval,
    tune: Tuning,
    task: Task,
) -> Response:
    """Look at the pattern each time that it has had the time to settle.

    follows_current += (|change of admittance|^2 - |change of resistance|^2) / variance
    """
    clock = last.clock + interval.rate_of(task) * minimum(pattern.gain, tune.fastest_look)
    looked = both(verdict.pulsating, clock >= tune.probe_wait)
    by_voltage = _relative_change(pattern.admittance, last.admittance)
    by_current = _relative_change(pattern.resistance, last.resistance)
    # What neither explains counts as noise. Much of it means a fault that grows.
    noise, unexplained = 2 * pattern.variance + tune.probe_error**2, minimum(by_voltage, by_current)
    evidence = saturate((by_voltage - by_current) / (noise + unexplained), 2 * tune.decisive_margin)
    changed = both(unexplained > tune.growth_margin * noise, last.admittance.abs2() > 0)
    growing = both(changed, absolute(evidence) < 0.25 * tune.decisive_margin)
    # Mitigation moves a short's signature out of the voltage, which changes both ratios.
    telling = both(looked, negate(either(mitigation.shapes_current, growing)))
    total = saturate(last.follows_current + where(telling, evidence, 0.0), 4 * tune.decisive_margin)
    kept = where(verdict.pulsating, 1.0, 0.0)
    return Response(
        # The pattern began to settle before the alarm, so the first look comes sooner.
        clock=where(verdict.pulsating, where(looked, 0.0, clock), 0.4 * tune.probe_wait),
        looked=looked,
        admittance=where(looked, pattern.admittance, last.admittance * kept),
        resistance=where(looked, pattern.resistance, last.resistance * kept),
        follows_current=where(verdict.stale, 0.0, total * kept),
        growing=where(looked, growing, last.growing),
    )


def steer_probe(
    last: Probe,
    response: Response,
    verdict: Verdict,
    pattern: Pattern,
    classification: Classification,
    signature: Signature,
    long_channel: LongChannel,
    winding: Winding,
    covariance: Covariance,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> Probe:
    """Step i_d from one look to the next while a fault is in doubt, and now and then without load.

    i_d = -i_probe or 0, with a ramp between
    """
    in_doubt = absolute(classification.margin) < tune.decisive_margin
    # G_f goes as L_eq^2 / R_s, and one operating point cannot tell those from the flux.
    mismatch = (winding.flux - ONE).abs2() + winding.dead_time**2 > tune.probe_mismatch**2
    unsure = both(mismatch, covariance.r_s_r_s + covariance.l_eq_l_eq > tune.probe_variance)
    clear = both(verdict.kind == float(FaultKind.SHORT), pattern.gain > tune.probe_clarity)
    needed = either(in_doubt, both(unsure, clear))
    begins = both(both(needed, last.edges < tune.most_edges), negate(last.stepped))
    stepped = both(verdict.pulsating, where(response.looked, begins, last.stepped != 0))

    # The lift ends the clamping that called for it, so only a load ends a round early.
    unloaded = pattern.i2 < 2 * cal.i_probe * cal.i_probe
    idle = where(last.idle_time > tune.lift_from, unloaded, long_channel.hidden != 0)
    by_long = long_channel.size2 > tune.release_level * long_channel.limit
    by_slow = signature.slow.abs2() > tune.release_level * signature.slow_limit
    rising = both(verdict.kind == 0, either(by_long, by_slow))
    elapsed = task.period * cal.t_s * where(both(rising, last.i_d < 0), 0.25, 1.0)
    hard = pattern.admittance.abs2() * pattern.impedance.abs2() > tune.lift_coupling**2
    idle = both(both(idle, interval.rate > 0), negate(both(clear, hard)))
    idle_time = where(idle, last.idle_time + elapsed, 0.0)
    lifted = both(idle_time > tune.lift_from, idle_time < tune.lift_until)

    wanted = where(both(either(stepped, lifted), interval.observable), -cal.i_probe, 0.0)
    ramp = cal.i_max * maximum(tune.probe_slope * interval.rate_of(task), 0.01)
    # Steps are kept for when the fault holds still.
    most = tune.most_edges * where(both(response.growing, in_doubt), 0.5, 1.0)
    return Probe(
        i_d=clip(wanted, last.i_d - ramp, last.i_d + ramp),
        stepped=stepped,
        awaited=both(both(in_doubt, cal.i_probe > 0), last.edges < 2),
        edges=where(verdict.pulsating, minimum(last.edges + (stepped != last.stepped), most), 0.0),
        idle_time=where(idle_time < tune.lift_period, idle_time, 0.0),
    )
