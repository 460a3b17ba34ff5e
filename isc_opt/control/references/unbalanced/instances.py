"""The three instances of the problem, which take turns, and their steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, make_dataclass, replace
from typing import Any, NamedTuple

from isc_opt._maths import (
    Real,
    Vec,
    maximum,
    minimum,
    sqrt,
    where,
)
from isc_opt.blocks.records import Record, flag, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.records.estimation import Tangent, TorqueRatio
from isc_opt.control.references.unbalanced import newton
from isc_opt.control.references.unbalanced.circuit import current_per_flux
from isc_opt.control.references.unbalanced.newton import (
    NOTHING,
    PAIRS,
    SIZE,
    Local,
    expand,
)
from isc_opt.control.tuning import Tuning

LIMITS = (
    *("voltage", "line_1", "line_2", "line_3", "load", "current", "loss", "heat", "hot_spot"),
    *("segment", "others", "reversal", "ripple", "more", "less"),
)
SMOOTHING = 0.005  # of I_max: rounds off the kink that a magnitude has at zero
MET = 0.01  # by which a limit may be passed while the steps close in on it


def _instance(prefix: str = "") -> list[tuple[str, Any, Any]]:
    return [
        (f"{prefix}i_p", Vec, vector("A", "Positive sequence, dq")),
        (f"{prefix}flux_n", Vec, vector("A", "Flux of the negative sequence, over L_eq")),
        *((f"{prefix}{name}", Real, signal("", "Multiplier of that limit")) for name in LIMITS),
    ]


_STATE = [name for name, *_ in _instance()]
_SLOPES, _CURVATURES = [f"slope_{k}" for k in range(SIZE)], [f"curvature_{r}{c}" for r, c in PAIRS]
Instance: Any = make_dataclass(
    "Instance",
    [
        *_instance(),
        ("side", Real, signal("", "1 for the highest torque, -1 the lowest, 0 the request")),
        ("overload", Real, signal("", "Most by which a limit before the torque's sign is passed")),
        ("on_voltage_limit", Real, flag("1 if that limit binds")),
        ("on_peak_limit", Real, flag("1 if that limit binds")),
        ("over_peak_limit", Real, flag("1 if it has given way to the voltage")),
        ("over_ripple_limit", Real, flag("1 if that limit has given way")),
        *((name, Real, signal("1/A", "Of the cost")) for name in _SLOPES),
        *((name, Real, signal("1/A^2", "Of the cost")) for name in _CURVATURES),
    ],
    bases=(Record,),
    namespace={"__doc__": "The instance whose turn it is, and the cost of its limits so far."},
)
Waiting: Any = make_dataclass(
    "Waiting",
    [*_instance("next_"), *_instance("last_")],
    bases=(Record,),
    namespace={"__doc__": "The other two instances."},
)
Leaving: Any = make_dataclass(
    "Leaving", _instance(), bases=(Record,), namespace={"__doc__": "The instance that is next."}
)


def call_next(waiting: Waiting) -> Leaving:
    """The instances take turns.

    leaving = next
    """
    return Leaving(*(getattr(waiting, f"next_{name}") for name in _STATE))


def queue_instance(last: Waiting, done: Instance) -> Waiting:
    """That of the last turn goes to the back.

    next = last
    """
    moved = (getattr(last, f"last_{name}") for name in _STATE)
    return Waiting(*moved, *(getattr(done, name) for name in _STATE))


def take_turn(last: Instance, leaving: Leaving) -> Instance:
    """The next instance starts with no cost.

    side = -1, 0, 1 in turn
    """
    side = where(last.side > 0, -1.0, last.side + 1)
    return replace(with_cost(last, NOTHING), **vars(leaving), side=side)


@dataclass
class InstanceTangent(Tangent):
    """The flux map's tangent at the instance whose turn it is."""


def linearise_at_instance(
    instance: Instance, cal: Calibration, build: Build, ratio: TorqueRatio
) -> InstanceTangent:
    """Evaluate the map, whose coefficients stand here as numbers.

    psi = gradient of the co-energy at i_p, and L = its Hessian
    """
    return InstanceTangent.at(instance.i_p, ratio, cal, build)


class Trial(NamedTuple):
    """An instance after a step, in A."""

    i_p: Vec
    i_n: Vec
    flux_p: Vec
    flux_n: Vec

    @property
    def a(self) -> Vec:
        return self.i_p + self.i_n

    def u_p(self, omega_e: Real, cal: Calibration) -> Vec:
        """V, of the nominal motor."""
        flux = self.flux_p * cal.l_eq + Vec(cal.lambda_pm, 0.0)
        return self.i_p * cal.r_s + flux.times_j() * omega_e

    def u_n(self, omega_e: Real, cal: Calibration) -> Vec:
        return self.i_n * cal.r_s + self.flux_n.times_j() * (omega_e * cal.l_eq)

    def u_a(self, omega_e: Real, cal: Calibration) -> Vec:
        """V, along the short's axis. G_f and the heat's forms are referred to the nominal motor."""
        return self.u_p(omega_e, cal) + self.u_n(omega_e, cal)


class Near:
    """Functions of an instance's currents, near where it stands."""

    def __init__(
        self, instance: Instance, tangent: Tangent | None, cal: Calibration, build: Build
    ) -> None:
        self.instance, self._cal, self._salient = instance, cal, build.motor.salient
        self.magnetics = magnetics_near(tangent, cal, build)
        self.inductance = self.magnetics.inductance(instance.i_p)
        self.per_flux, self.third = current_per_flux(self.inductance, cal, build)

    def after(self, step: Sequence[Real] = (0.0,) * SIZE) -> Trial:
        cal, i_p = self._cal, self.instance.i_p + Vec(*step[:2])
        flux_p = (self.magnetics.flux(i_p) - Vec(cal.lambda_pm, 0.0)) * (1 / cal.l_eq)
        flux_n = self.instance.flux_n + Vec(*step[2:])
        return Trial(i_p, flux_n * self.per_flux, flux_p if self._salient else i_p, flux_n)

    def local(self, function: Callable[[Trial], Real]) -> Local:
        return expand(lambda step: function(self.after(step)))

    def size(self, square: Callable[[Trial], Real], unit: Real) -> Local:
        """The root of a square, over `unit`."""
        return self.local(square).times(1 / (unit * unit)).less(-(SMOOTHING**2)).root()

    def unbalance(self) -> Local:
        """|flux_n| / I_max."""
        return self.size(lambda at: at.flux_n.abs2(), self._cal.i_max)


def cost_of(instance: Instance) -> Local:
    return Local(0.0, *([getattr(instance, n) for n in names] for names in (_SLOPES, _CURVATURES)))


def with_cost(instance: Instance, cost: Local) -> Instance:
    values = zip([*_SLOPES, *_CURVATURES], [*cost.slope, *cost.curvature], strict=True)
    return replace(instance, **dict(values))


def step_instance(last: Instance, cal: Calibration, tune: Tuning) -> Instance:
    """A step is kept short, since limits that are far off hardly push.

    step = -curvature^-1 slope
    """
    step = newton.newton_step(cost_of(last))
    size, most = sqrt(sum(part * part for part in step)), tune.longest_step * cal.i_max
    step = [part * (most / maximum(size, most)) for part in step]
    i_p = last.i_p + Vec(*step[:2])
    i_p = Vec(minimum(i_p.re, cal.i_d_max), i_p.im)
    return replace(last, i_p=i_p, flux_n=last.flux_n + Vec(*step[2:]))
