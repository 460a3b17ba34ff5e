"""What the reading of a log has to tell its user."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)  # what was checked, found or assumed
    warnings: list[str] = field(default_factory=list)  # reasons not to trust the result
