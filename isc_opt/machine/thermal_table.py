"""The motor file's [thermal] table."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from isc_opt._documents import Table
from isc_opt._units import unit
from isc_opt.machine.parameters import Motor
from isc_opt.machine.thermal import Thermal


class ThermalTable(Table):
    r_th: Annotated[float, Field(gt=0), unit("K/W")]
    c_th: Annotated[float, Field(gt=0), unit("J/K")]
    tau_hot: Annotated[float, Field(gt=0), unit("s")]
    t_coolant: Annotated[float, unit("degC")]
    t_max: Annotated[float, unit("degC")]


def with_thermal(motor: Motor, table: ThermalTable, label: str) -> Motor:
    """The motor with its thermal model, and with whatever that assumes."""
    return replace(motor, thermal=Thermal(**dict(table)))


def thermal_lines(motor: Motor) -> list[str]:
    """The table as a motor file has it."""
    if not motor.thermal:
        return []
    return ["", "[thermal]", *(f"{key} = {value!r}" for key, value in vars(motor.thermal).items())]
