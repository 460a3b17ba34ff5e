"""A figure beside its threshold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self


def figure_text(value: float, unit: str, digits: int = 4) -> str:
    """With no exponent on a large number, up to a billion."""
    number = f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return f"{number} {unit}".strip()


@dataclass(frozen=True)
class Check:
    key: str
    title: str
    value: float
    relation: Literal["<=", ">="]
    threshold: float
    unit: str = ""
    detail: str = ""
    advice: str = ""  # what to change if it fails

    @classmethod
    def of_broken(cls, key: str, title: str, broken: Sequence[str], tried: str) -> Self:
        """A count of promises that were not kept, which must be zero."""
        detail = f"Tried: {tried}." + (f" Wrong: {'; '.join(broken)}." if broken else "")
        return cls(key, title, len(broken), "<=", 0, "", detail)

    @classmethod
    def of_worst(
        cls, key: str, title: str, figures: Sequence[tuple[float, str]], most: float, unit: str
    ) -> Self:
        """The largest of (figure, case). A NaN counts as the largest."""
        value, case = max(figures, key=lambda item: (math.isnan(item[0]), item[0]))
        return cls(key, title, value, "<=", most, unit, f"Worst of {len(figures)}: {case}.")

    @property
    def passed(self) -> bool:
        """False for a NaN, so that a figure that could not be measured never passes."""
        if self.relation == "<=":
            return bool(self.value <= self.threshold)
        return bool(self.value >= self.threshold)

    @property
    def figure(self) -> str:
        return figure_text(self.value, self.unit) if math.isfinite(self.value) else "not reached"

    @property
    def bound(self) -> str:
        if math.isinf(self.threshold):
            return "no threshold"
        return f"{self.relation} {self.threshold:,g} {self.unit}".strip()

    def to_dict(self) -> dict[str, Any]:
        value = float(self.value) if math.isfinite(self.value) else None
        return {**vars(self), "value": value, "passed": self.passed}
