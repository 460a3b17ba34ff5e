"""Detection and location of a short, from the negative sequence that is new."""

from dataclasses import dataclass

from isc_opt._maths import (
    PHASE_AXES,
    TINY,
    ZERO,
    Real,
    Vec,
    absolute,
    both,
    clip,
    either,
    maximum,
    minimum,
    negate,
    where,
)
from isc_opt.control.baseline import Baseline, Signature, admittance_per_volt, correct_baseline
from isc_opt.control.blocks import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.residual import Interval, Residual
from isc_opt.control.sequences import Phasors
from isc_opt.control.uncertainty import CALM_FROM, QUICK_FROM, Calm, Quick

# Windows for which the signature must point the same way.
_CONFIRM = 1.6
_RELOCATE = 12.0
_RELEASE = 20.0

_PULSATION_WEIGHT = 2.0


@dataclass
class Detector(Record):
    """The verdict, and the evidence that is gathering for another."""

    phase: Real = signal("", "0 none, 1 a, 2 b, 3 c")
    axis: Vec = vector("", "Unit vector of that phase; zero when healthy")
    changed: Real = signal("", "1 in the round in which the verdict changes")
    moved: Real = signal("", "1 in the round in which it changes from one phase to another")
    suspect: Real = signal("", "The verdict that the signature points to")
    evidence: Real = signal("", "Windows for which it has done so")
    alarm_level: Real = signal("S^2", "Square of the smallest admittance that raised the alarm")
    quiet: Real = signal("", "1 if the models may learn from this step")


def _likeliest_phase(admittance: Vec, pulsation: Vec, omega_e: Real, cal: Calibration) -> Real:
    """`admittance` is the short's, turned by the angle of its phase's axis.

    A short is a resistor and an inductor, so its own angle lags by 0 to 90 degrees, and the
    more so the larger it is. The 120-degree sectors are centred on the lag to expect.
    In the first part of a turn that angle has not settled, but `pulsation`, the axis along
    which the new residual swings, is right from the first sample.
    """
    size = admittance.abs()
    tangent = minimum(0.25 + absolute(omega_e) * cal.l_loop * size, 1.0)
    turned = admittance * Vec(1.0, where(omega_e < 0, -tangent, tangent))
    turned = turned + pulsation * (_PULSATION_WEIGHT * size)
    a, b, c = (turned.dot(axis) for axis in PHASE_AXES)
    return where(a >= maximum(b, c), 1.0, where(b >= c, 2.0, 3.0))


def detect(
    last: Detector,
    signature: Signature,
    seen: Phasors,
    quick: Quick,
    calm: Calm,
    left: Residual,
    terms: Interval,
    cal: Calibration,
) -> Detector:
    """Change the verdict once the signature has pointed to another one for long enough."""
    per_volt = admittance_per_volt(left, seen.u_p, cal)
    faulty, settled = last.phase > 0, quick.age >= CALM_FROM
    calm_size = signature.calm.abs2()
    by_calm = both(settled, calm_size > signature.calm_limit)
    by_quick = both(quick.age >= QUICK_FROM, signature.quick.abs2() > signature.quick_limit)
    above = either(by_quick, by_calm)
    admittance = where(by_quick, signature.quick, signature.calm).conj() * per_volt
    # A swing along the axis m has sequences whose product points to m^2, which is conj(m).
    product = ((seen.error_p - calm.error_p) * signature.quick).conj()
    pulsation = product * where(by_quick, 1 / (signature.quick.abs2() + TINY), 0.0)
    # A short that is merely out of sight at this speed must not count as cleared.
    gone = both(settled, (calm_size + calm.unrest) * per_volt.abs2() < 0.3 * last.alarm_level)
    suspect = where(
        above,
        _likeliest_phase(admittance, pulsation, terms.omega_e, cal),
        where(gone, 0.0, last.phase),
    )
    pending = both(suspect != last.phase, suspect == last.suspect)
    # The calm view's errors last longer, so its word counts for less; a wide margin, for more.
    margin = clip(signature.quick.abs2() / (signature.quick_limit + TINY) - 1, 1.0, 2.0)
    weight = where(faulty, 1.0, where(by_quick, margin, 0.4))
    evidence = where(pending, last.evidence + weight * terms.slot_rate, 0.0)
    changed = evidence >= where(faulty, where(suspect > 0, _RELOCATE, _RELEASE), _CONFIRM)
    phase = where(changed, suspect, last.phase)
    axis = ZERO
    for number, unit in enumerate(PHASE_AXES, start=1):
        axis = where(phase == number, unit, axis)
    # Learning stops earlier than the alarm starts: a short's onset raises the unrest too.
    stirred = either(above, signature.quick.abs2() + quick.unrest > signature.quick_limit)
    level = minimum(signature.steady_limit * per_volt.abs2(), admittance.abs2())
    return Detector(
        phase=phase,
        axis=axis,
        changed=changed,
        moved=both(changed, both(faulty, phase > 0)),
        suspect=suspect,
        evidence=evidence,
        alarm_level=where(faulty, last.alarm_level, level),
        quiet=both(both(quick.age >= QUICK_FROM, negate(changed)), either(faulty, negate(stirred))),
    )


def learn_baseline(
    last: Baseline,
    signature: Signature,
    verdict: Detector,
    quick: Quick,
    calm: Calm,
    terms: Interval,
) -> Baseline:
    """Learn the healthy negative sequence, but only while the drive looks healthy."""
    healthy = both(verdict.quiet, verdict.phase == 0)
    return correct_baseline(last, signature, quick, calm, terms, healthy)
