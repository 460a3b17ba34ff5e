"""What is kept of the three instances."""

from dataclasses import field, make_dataclass, replace
from typing import Any, NamedTuple

from isc_opt._maths import (
    Real,
    Vec,
    where,
)
from isc_opt.blocks.records import Record, flag, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.references.unbalanced.instances import MET, Instance, InstanceTangent, Near


class Solution(NamedTuple):
    """What is kept of an instance."""

    i_p: Vec
    i_n: Vec
    flux_p: Vec
    flux_n: Vec
    third: Real
    torque: Real
    overloaded: Real
    over_ripple_limit: Real


_DOCS = {
    "i_p": vector("A", "Positive sequence, dq").metadata,
    "i_n": vector("A", "Conjugate of the negative sequence").metadata,
    "flux_p": vector("A", "The flux of i_p less the magnet's, over L_eq").metadata,
    "flux_n": vector("A", "The flux of i_n, over L_eq").metadata,
    "third": signal("A", "Third harmonic of the current").metadata,
    "torque": signal("Nm", "Of i_p").metadata,
    "overloaded": flag("1 if it passes the limit of the voltage, the peak or a loss").metadata,
    "over_ripple_limit": flag("1 if it passes that limit").metadata,
}
SIDES = {"lowest": -1.0, "request": 0.0, "highest": 1.0}
Optima: Any = make_dataclass(
    "Optima",
    [
        *(
            (f"{side}_{name}", Any, field(metadata=meta))
            for side in SIDES
            for name, meta in _DOCS.items()
        ),
        ("on_voltage_limit", Real, flag("1 if that limit binds the request's")),
        ("on_peak_limit", Real, flag("1 if that limit binds the request's")),
        ("over_peak_limit", Real, flag("1 if it has given way there")),
    ],
    bases=(Record,),
    namespace={"__doc__": "The optima for the lowest torque, the request and the highest."},
)


def solution(optima: Optima, side: str) -> Solution:
    return Solution(*(getattr(optima, f"{side}_{name}") for name in Solution._fields))


def keep_optimum(
    last: Optima,
    instance: Instance,
    cal: Calibration,
    build: Build,
    tangent: InstanceTangent | None = None,
) -> Optima:
    """Note where the instance has come to.

    torque = Eq. (7) at i_p
    """
    near = Near(instance, tangent, cal, build)
    found = Solution(
        *near.after(),
        third=near.third * instance.flux_n.abs(),
        torque=near.magnetics.torque(instance.i_p),
        overloaded=instance.overload > MET,
        over_ripple_limit=instance.over_ripple_limit,
    )
    changed = {
        f"{side}_{name}": where(instance.side == number, new, old)
        for side, number in SIDES.items()
        for name, new, old in zip(Solution._fields, found, solution(last, side), strict=True)
    }
    for name in "on_voltage_limit", "on_peak_limit", "over_peak_limit":
        changed[name] = where(instance.side == 0, getattr(instance, name), getattr(last, name))
    return replace(last, **changed)
