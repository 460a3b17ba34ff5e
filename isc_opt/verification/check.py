"""A figure beside its threshold."""

import math
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Check:
    key: str
    title: str
    value: float
    relation: Literal["<=", ">="]
    threshold: float
    unit: str = ""
    detail: str = ""

    @property
    def passed(self) -> bool:
        """False for a NaN, so that a figure that could not be measured never passes."""
        if self.relation == "<=":
            return bool(self.value <= self.threshold)
        return bool(self.value >= self.threshold)

    @property
    def figure(self) -> str:
        if not math.isfinite(self.value):
            return "not reached"
        digits = f"{self.value:,.0f}" if abs(self.value) >= 1000 else f"{self.value:.4g}"
        return f"{digits} {self.unit}".strip()

    @property
    def bound(self) -> str:
        if math.isinf(self.threshold):
            return "no threshold"
        return f"{self.relation} {self.threshold:,g} {self.unit}".strip()

    def to_dict(self) -> dict[str, Any]:
        value = float(self.value) if math.isfinite(self.value) else None
        return {**vars(self), "value": value, "passed": self.passed}
