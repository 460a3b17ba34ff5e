"""Which verdict all the evidence on the residual points to."""

from dataclasses import dataclass

from isc_opt._maths import Real, both, either, negate, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.diagnosis.alarm import Alarm
from isc_opt.control.diagnosis.blocking import Blocking
from isc_opt.control.diagnosis.classification import Classification
from isc_opt.control.interface import FaultKind
from isc_opt.control.records.diagnosis import ConstantPart, Probe, Signature, Verdict, verdict_code
from isc_opt.control.tuning import Tuning


@dataclass
class Suspect(Record):
    """The verdict that the evidence points to at this moment, as 4 kind + location."""

    code: Real = signal("", "That verdict")
    first_guess: Real = signal("", "What to call it if it is the first")
    testable: Real = flag("1 if the signature has settled, so that this may confirm a verdict")


def pick_suspect(
    verdict: Verdict,
    alarm: Alarm,
    classification: Classification,
    blocking: Blocking,
    constant: ConstantPart,
    signature: Signature,
    probe: Probe,
    tune: Tuning,
) -> Suspect:
    """A short cannot wait, so a first alarm names one unless something plainly says otherwise.

    Once the signature has settled, a constant part over half_wave_ratio of it means an open switch
    or a sensor's offset. Any other signature is the classification's to judge.
    """
    present, faulty = verdict.code, verdict.kind > 0
    pulsating2 = 0.5 * (signature.slow.abs2() + signature.fast.abs2())
    one_sided = constant.change.abs2() > tune.half_wave_ratio**2 * pulsating2
    fitted = where(both(constant.significant, one_sided), constant.code, classification.code)
    is_blocked = blocking.blocked > 0
    open_switch = verdict_code(FaultKind.OPEN_SWITCH, blocking.blocked)
    shorted = verdict_code(FaultKind.SHORT, alarm.location)
    early = where(faulty, where(is_blocked, open_switch, present), shorted)

    provisional = both(faulty, negate(verdict.confirmed))
    gone = either(alarm.gone, both(alarm.fading, provisional))
    pulsating = either(alarm.raised, both(provisional, negate(gone)))
    offset = constant.excess > where(present == constant.code, tune.release_level, 1.0)
    settled = verdict.age >= tune.fast_settling
    code = where(
        pulsating,
        where(settled, fitted, early),
        where(offset, constant.code, where(gone, 0.0, present)),
    )
    # Without load, the current of least loss all but cancels that of a short in its phase.
    explained = both(verdict.confirmed, present == verdict_code(FaultKind.SHORT, blocking.location))
    is_open = both(blocking.is_open, negate(explained))
    code = where(is_open, verdict_code(FaultKind.OPEN_PHASE, blocking.location), code)

    guess = where(alarm.passive, shorted, verdict_code(FaultKind.UNKNOWN, 0))
    # To mitigate another fault as a short would do harm, so that waits for the probe's word.
    waiting = both(probe.awaited, code < verdict_code(FaultKind.CONNECTION, 0))
    return Suspect(
        code=code,
        first_guess=where(code == shorted, where(is_blocked, open_switch, guess), code),
        testable=both(settled, negate(waiting)),
    )
