"""The rounds in which the fast side and the slow side of a law hand over to each other."""

from dataclasses import dataclass

from isc_opt._maths import Real, both, either, negate, where
from isc_opt.blocks.records import Record, counter, flag

ROUND = 4  # periods from one run of the slow list to the next
ROUNDS = 4  # rounds from one run of the background list to the next
SLOTS = ROUND * ROUNDS


@dataclass
class SlowStep(Record):
    """What the fast step finds of the slow one. With one rate, it is never busy."""

    busy: Real = flag("1 until it has finished with the last snapshot")


@dataclass
class Schedule(Record):
    """Where this period lies in the rounds."""

    phase: Real = counter("Period of the round, 0 to 3", start=ROUND - 1)
    quarter: Real = counter("Of the background list, that this round runs", start=ROUNDS - 1)
    hands_over: Real = flag("1 if this period adopts the results, and ends with a snapshot")
    after_snapshot: Real = flag("1 if the period before did")
    ready: Real = flag("1 once the first results have been adopted")
    late: Real = flag("1 through a round that began with the slow step still busy")

    @property
    def slot(self) -> Real:
        """0 to 15."""
        return ROUND * self.quarter + self.phase


def count_period(last: Schedule, slow: SlowStep) -> Schedule:
    """Hand over as a round begins. If the slow step is still busy, wait for the next round.

    phase = (phase + 1) mod 4
    """
    begins = last.phase == ROUND - 1
    hands_over = both(begins, negate(slow.busy))
    following = where(last.quarter == ROUNDS - 1, 0.0, last.quarter + 1)
    return Schedule(
        phase=where(begins, 0.0, last.phase + 1),
        quarter=where(hands_over, following, last.quarter),
        hands_over=hands_over,
        after_snapshot=last.hands_over,
        ready=either(last.ready, both(hands_over, last.quarter == 0)),
        late=where(begins, slow.busy, last.late),
    )
