"""A connection or a sensor's error whose signature has gone with the load.

What is left of it would fit a short, whose mitigation then drives a current that keeps it up.
"""

from dataclasses import dataclass

from isc_opt._maths import Real, both, either, maximum, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.diagnosis.pattern import Pattern
from isc_opt.control.interface import FaultKind
from isc_opt.control.records.diagnosis import Signature, Verdict
from isc_opt.control.tuning import Tuning


@dataclass
class Fading(Record):
    """The most that was seen since such a verdict was confirmed."""

    signature2: Real = signal("V^2", "Of the signature")
    i2: Real = signal("A^2", "Of the current")
    faded: Real = flag("1 while both are far below that")


def watch_fading(
    last: Fading, verdict: Verdict, signature: Signature, pattern: Pattern, tune: Tuning
) -> Fading:
    """Both must fall: a short's signature falls with the speed, but not with the current.

    faded = |signature| < faded_share max |signature|, and |i| < faded_share max |i|
    """
    in_series = either(
        verdict.kind == float(FaultKind.CONNECTION), verdict.kind == float(FaultKind.CURRENT_SENSOR)
    )
    known, share2 = both(in_series, verdict.confirmed), tune.faded_share**2
    present = signature.slow.abs2()
    signature2 = where(known, maximum(last.signature2, present), 0.0)
    i2 = where(known, maximum(last.i2, pattern.i2), 0.0)
    faded = both(present < share2 * signature2, pattern.i2 < share2 * i2)
    return Fading(signature2=signature2, i2=i2, faded=faded)
