"""The arguments of the jobs that read a log."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

from numpy.typing import NDArray

from isc_opt.jobs._arguments import Place, number
from isc_opt.logs.checks import Given
from isc_opt.logs.recording import Recording, read_log
from isc_opt.machine.parameters import Motor


class DataFrame(Protocol):
    @property
    def columns(self) -> Any: ...


LogLike: TypeAlias = Place | Mapping[str, Any] | DataFrame | NDArray[Any]


def _optional(name: str, value: float | None, unit: str, low: float, high: float) -> float | None:
    return None if value is None else number(name, value, unit, low, high)


def recording_of(
    log: LogLike,
    motor: Motor,
    columns: Mapping[str, str] | None,
    units: Mapping[str, str] | None,
    given: Given,
    period: float | None,
    progress: Callable[[float], None],
) -> Recording:
    return read_log(
        log,
        motor,
        columns=columns or {},
        units={signal: str(unit) for signal, unit in (units or {}).items()},
        given=Given(
            _optional("angle_offset", given.angle_offset, "rad", -math.tau, math.tau),
            _optional("voltage_delay", given.voltage_delay, "", -10, 10),
            _optional("voltage_advance", given.voltage_advance, "", -10, 10),
        ),
        period=_optional("period", period, "s", 1e-12, 1),
        progress=progress,
    )
