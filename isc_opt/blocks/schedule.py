"""Narrow-band work takes turns, so that no single period pays for all of it."""

from dataclasses import dataclass

from isc_opt._maths import Real, where
from isc_opt.blocks.records import Record, signal

FAST_TASK, SLOW_TASK, BACKGROUND_TASK = 4, 8, 16  # periods from one run to the next
SLOTS = BACKGROUND_TASK


@dataclass
class Schedule(Record):
    """Whose turn it is."""

    slot: Real = signal("", "0 to 15")


def next_slot(last: Schedule) -> Schedule:
    """Count round the slots.

    slot = (slot + 1) mod 16
    """
    return Schedule(slot=where(last.slot < SLOTS - 1, last.slot + 1, 0.0))
