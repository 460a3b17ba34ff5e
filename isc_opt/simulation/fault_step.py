"""A [[fault]] table of a scenario: what is wrong with the drive from one time on."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from isc_opt._documents import Table
from isc_opt._units import unit
from isc_opt.machine.fault import PHASES, Fault

LOWER = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)

Kind = Literal["short", "connection", "open_phase", "open_switch", "current_sensor"]
KEYS: dict[Kind, tuple[str, ...]] = {
    "short": ("sigma", "r_sc", "r_sc_end", "ramp", "period", "on_time"),
    "connection": ("resistance",),
    "open_phase": (),
    "open_switch": ("switch",),
    "current_sensor": ("gain", "offset", "lost"),
}
_OWNERS = {key: kind for kind, keys in KEYS.items() for key in keys}
_REQUIRED = ("sigma", "r_sc", "resistance")
_Time = Annotated[float | None, Field(gt=0), unit("s")]


class FaultStep(Table):
    """The fault from time `t` on. sigma = 0 clears it."""

    t: Annotated[float, Field(ge=0), unit("s")] = 0.0
    kind: Annotated[Kind, LOWER] = "short"
    phase: Annotated[Literal["a", "b", "c"], LOWER] = "a"
    sigma: Annotated[float, Field(ge=0, le=1), unit("")] = 0.0
    r_sc: Annotated[float, Field(ge=0, le=1e12), unit("ohm")] = 0.0
    r_sc_end: Annotated[float | None, Field(ge=0, le=1e12), unit("ohm")] = None
    ramp: _Time = None
    period: _Time = None
    on_time: _Time = None
    resistance: Annotated[float, Field(ge=0, le=1e6), unit("ohm")] = 0.0
    switch: Annotated[Literal["upper", "lower"], LOWER] = "upper"
    gain: Annotated[float, Field(ge=-2, le=2), unit("")] = 0.0  # its error
    offset: Annotated[float, Field(ge=-5, le=5), unit("")] = 0.0  # of I_max
    lost: StrictBool = False

    @field_validator(*_OWNERS)
    @classmethod
    def _belongs(cls, value: Any, info: ValidationInfo) -> Any:
        owner = _OWNERS[str(info.field_name)]
        if (kind := info.data.get("kind", owner)) != owner:
            raise ValueError(f'belongs to kind = "{owner}", and this is "{kind}"')
        return value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        keys, given = KEYS[self.kind], self.model_fields_set
        if missing := [key for key in keys if key in _REQUIRED and key not in given]:
            raise ValueError("; ".join(f"{key} is missing" for key in missing))
        for first, second in (("r_sc_end", "ramp"), ("period", "on_time")):
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                raise ValueError(f"{first} and {second} go together")
        if self.period and self.on_time and self.on_time >= self.period:
            raise ValueError("on_time must be shorter than period")
        if self.kind == "current_sensor" and given.isdisjoint(keys):
            raise ValueError("a current_sensor fault needs gain, offset or lost = true")
        if self.lost and (self.gain or self.offset):
            raise ValueError("a lost sensor reads 0, so it takes no gain or offset")
        return self

    @property
    def fault(self) -> Fault:
        """The short as it starts. Other kinds have sigma = 0."""
        return Fault(self.sigma, self.r_sc, self.phase)

    @property
    def opens(self) -> bool:
        """Whether it can leave a terminal floating."""
        return self.kind in ("open_phase", "open_switch")

    @property
    def healthy(self) -> bool:
        return not any((self.opens, self.sigma, self.resistance, self.gain, self.offset, self.lost))

    @property
    def location(self) -> int:
        """1, 2 or 3 for the phase, as the firmware counts; 0 if healthy."""
        return 0 if self.healthy else PHASES.index(self.phase) + 1

    def by_phase(self, value: float, others: float = 0.0) -> tuple[float, ...]:
        """`value` in the faulted phase, and `others` in the other two."""
        return tuple(value if phase == self.phase else others for phase in PHASES)


NO_FAULT = FaultStep(sigma=0.0, r_sc=0.0)
