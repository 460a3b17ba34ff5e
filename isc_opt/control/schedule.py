"""Narrow-band work takes turns, so that no single period pays for all of it."""

from dataclasses import dataclass

from isc_opt._maths import Real, where
from isc_opt.control.blocks import Record, signal

SLOTS = 4


@dataclass
class Schedule(Record):
    """Whose turn it is."""

    slot: Real = signal("", "0 to 3")


def next_slot(last: Schedule) -> Schedule:
    """Count round the slots."""
    return Schedule(slot=where(last.slot < SLOTS - 1, last.slot + 1, 0.0))
