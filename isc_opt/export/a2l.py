"""What the A2L file says of each value: its limits, and whether changing it acts on isc_step."""

from typing import Any, NamedTuple

from isc_opt.blocks.dataflow import Field
from isc_opt.blocks.records import Record, flatten, leaves, members
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.entries import control_entry
from isc_opt.control.interface import Flag, Input, Output
from isc_opt.control.references.lookup import CORNERS, FETCHED
from isc_opt.machine.parameters import Motor

_DATA_TYPES = {"float": "FLOAT32_IEEE", "int32_t": "SLONG", "uint32_t": "ULONG"}
_ROOM = 10.0  # factor from a value, or from the size of its unit, to its limits
_ANY_SIZE = 100.0  # in a unit that the motor does not scale, such as a ratio or a temperature


class Item(NamedTuple):
    name: str
    doc: str
    unit: str
    low: float
    high: float
    acts: bool = False
    data_type: str = ""
    enumeration: str = ""


def _size(motor: Motor, unit: str) -> float:
    """What is large for this motor, in `unit`."""
    sizes = {
        "A": motor.i_max,
        "A^2": motor.i_max**2,
        "V": motor.u_dc,
        "W": motor.u_dc * motor.i_max,
        "Nm": motor.torque_rated,
        "rad/s": 1 / motor.t_s,
        "ohm": motor.r_s,
        "S": 1 / motor.r_s,
        "H": motor.l_eq,
    }
    return sizes.get(unit, _ANY_SIZE)


def _setting(name: str, meta: Any, value: float, motor: Motor, acts: bool) -> Item:
    """Zero is within the limits only where it has a meaning, since the law divides by many."""
    far = _ROOM * (value or _size(motor, meta["unit"]))
    near = 0.0 if "; 0 " in meta["doc"] else value / _ROOM
    low, high = sorted((near, far))
    return Item(name, meta["doc"], meta["unit"], low, high, acts)


def _signals(kind: type[Record], motor: Motor) -> list[Item]:
    items = []
    for name, meta in members(kind):
        high = _ROOM * _size(motor, meta["unit"])
        low, high = {
            "float": (-high, high),
            "int32_t": (0, 2**31 - 1),
            "uint32_t": (0, sum(Flag)),
        }[meta["c_type"]]
        values = meta.get("options")
        item = Item(name, meta["doc"], meta["unit"], low, high, False, _DATA_TYPES[meta["c_type"]])
        items.append(
            item._replace(high=max(values), enumeration=values.__name__) if values else item
        )
    return items


def _maps(build: Build, acting: set[Field]) -> list[Item]:
    """The tables that isc_step reads. The linker drops the others."""
    if not (tables := build.tables):
        return []
    items = []
    for block in control_entry(build).blocks:
        for name in FETCHED.get(block.function, ()):
            if any((block.owns, f"{name}_{corner}") in acting for corner in CORNERS):
                unit, largest = tables.units[name], float(abs(tables.columns[name]).max())
                high = 2 * max(largest, _size(build.motor, unit))
                items.append(Item(name, "Table over speed and G_f", unit, -high, high, acts=True))
    return items


def describe(build: Build, acting: set[Field]) -> dict[str, Any]:
    """`acting` are the fields that the output of isc_step depends on."""
    motor = build.motor
    public = *leaves(Input), *leaves(Output)
    values = zip(members(Calibration), flatten(calibrate(motor)), strict=True)
    return {
        "settings": [
            _setting(name, meta, value, motor, (Calibration, name) in acting)
            for (name, meta), value in values
        ],
        "maps": _maps(build, acting),
        "signals": {"input": _signals(Input, motor), "output": _signals(Output, motor)},
        "enumerations": {x.options.__name__: list(x.options) for x in public if x.options},
    }
