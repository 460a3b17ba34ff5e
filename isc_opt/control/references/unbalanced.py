"""The reference problem with the negative sequence in it, and its limits in their order.

1. The voltage
2. The phase peak
3. In speed mode, the torque that holds a load which drives the motor
4. Loss and heat, and the motor's other constraints
5. Torque that is not against the request
6. torque_ripple_max
7. The requested torque
8. The least ripple, and then the least loss

It is convex on a round rotor. Three instances take turns, with one Newton step each: for the
request, for the highest torque and for the lowest. Each block adds some limits to that step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, make_dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

from isc_opt._maths import (
    TINY,
    Real,
    Vec,
    absolute,
    both,
    clip,
    maximum,
    minimum,
    sqrt,
    where,
)
from isc_opt.blocks.records import Record, flag, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.mode.peak import Peak
from isc_opt.control.records.estimation import Tangent, TorqueRatio
from isc_opt.control.records.loops import DrivingLoad
from isc_opt.control.references import newton
from isc_opt.control.references.limits import conditions_at, squared_loss_current
from isc_opt.control.references.newton import NOTHING, PAIRS, SIZE, Local, expand, push, pushed
from isc_opt.control.references.query import Query
from isc_opt.control.references.reluctance import FaultTorque
from isc_opt.control.references.sequences import Circuit, current_per_flux, line_currents
from isc_opt.control.thermal.limits import HeatLimits
from isc_opt.control.tuning import Tuning
from isc_opt.references.constraints import CURRENT, LOSS, PEAK, SEGMENT, VOLTAGE, constraints_of
from isc_opt.references.limits import Limits

LIMITS = (
    *("voltage", "line_1", "line_2", "line_3", "load", "current", "loss", "heat", "hot_spot"),
    *("segment", "others", "reversal", "ripple", "more", "less"),
)
_BEYOND = 3.0  # of the rated torque: a request that no current reaches
_SMOOTHING = 0.005  # of I_max: rounds off the kink that a magnitude has at zero
_MET = 0.01  # by which a limit may be passed while the steps close in on it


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
    return replace(_with_cost(last, NOTHING), **vars(leaving), side=side)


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


class _Near:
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
        return self.local(square).times(1 / (unit * unit)).less(-(_SMOOTHING**2)).root()

    def unbalance(self) -> Local:
        """|flux_n| / I_max."""
        return self.size(lambda at: at.flux_n.abs2(), self._cal.i_max)


def _cost(instance: Instance) -> Local:
    return Local(0.0, *([getattr(instance, n) for n in names] for names in (_SLOPES, _CURVATURES)))


def _with_cost(instance: Instance, cost: Local) -> Instance:
    values = zip([*_SLOPES, *_CURVATURES], [*cost.slope, *cost.curvature], strict=True)
    return replace(instance, **dict(values))


def _limit(instance: Instance, name: str, excess: Local, cap: Real, tune: Tuning) -> Instance:
    """Add a limit, which holds where its `excess` is at most 0."""
    multiplier, *strength = push(excess.value, getattr(instance, name), cap, tune)
    cost = pushed(_cost(instance), excess, *strength)
    return replace(_with_cost(instance, cost), **{name: multiplier})


def _loss_limit(instance: Instance, name: str, size: Local, tune: Tuning) -> Instance:
    """Far over such a limit, only its relative change counts, or it would outweigh the peak."""
    limited = _limit(instance, name, size.less(1.0), tune.loss_cap / maximum(size.value, 1.0), tune)
    return replace(limited, overload=maximum(instance.overload, size.value - 1))


def limit_voltage(
    last: Instance,
    query: Query,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: InstanceTangent | None = None,
) -> Instance:
    """The two sequences line up twice in a turn.

    |u_p| + |u_n| <= u_max
    """
    near, omega_e = _Near(last, tangent, cal, build), query.omega_e
    # In amperes, as the other limits are, so that the caps compare.
    unit = cal.i_max * Vec(cal.r_s, omega_e * cal.l_eq).abs()
    u_p = near.size(lambda at: at.u_p(omega_e, cal).abs2(), unit)
    u_n = near.size(lambda at: at.u_n(omega_e, cal).abs2(), unit)
    excess = u_p.plus(u_n).less(query.u_max / unit + _SMOOTHING)
    limited = _limit(last, "voltage", excess, tune.voltage_cap, tune)
    binds = excess.value > -_MET * query.u_max / unit
    return replace(limited, overload=excess.value, on_voltage_limit=binds)


def limit_peak(
    last: Instance,
    circuit: Circuit,
    peak: Peak,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: InstanceTangent | None = None,
) -> Instance:
    """Each line carries the fault-free current and its part of the short's.

    |(a + Y u_a) cos g - j b sin g| <= limit
    """
    near = _Near(last, tangent, cal, build)
    third = near.unbalance().times(near.third)

    def lines(at: Trial) -> list[Vec]:
        x = circuit.admittance * circuit.u_a(at.a, at.flux_p, at.flux_n)
        return line_currents(at.i_p, at.i_n, x, build.motor.connection)

    excesses = []
    for k in range(3):
        line = near.size(lambda at, k=k: lines(at)[k].abs2(), cal.i_max)  # type: ignore[misc]
        excesses.append(line.plus(third).less(peak.limit / cal.i_max))
        last = _limit(last, f"line_{k + 1}", excesses[k], tune.peak_cap, tune)
    highest = reduce(maximum, (excess.value for excess in excesses))
    capped = maximum(maximum(last.line_1, last.line_2), last.line_3) >= tune.peak_cap
    return replace(
        last,
        overload=maximum(last.overload, highest),
        on_peak_limit=highest > -_MET,
        over_peak_limit=both(both(capped, last.on_voltage_limit), highest > _MET),
    )


def limit_loss(
    last: Instance,
    circuit: Circuit,
    limits: Limits,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: InstanceTangent | None = None,
) -> Instance:
    """Eq. (15) with both sequences. As in the tables, its limit is one of the squared current.

    p_res = 1.5 R_s (|i_p|^2 + |i_n|^2) + conductance |u_a|^2 / 2
    """
    near, kept = _Near(last, tangent, cal, build), constraints_of(build.motor, build.strategy)

    def current(at: Trial) -> Real:
        return at.i_p.abs2() + at.flux_n.abs2() * (near.per_flux**2 + near.third**2)

    def loss(at: Trial) -> Real:
        u_a = circuit.u_a(at.a, at.flux_p, at.flux_n)
        return current(at) + circuit.conductance / (3 * circuit.r_s) * u_a.abs2()

    size = near.size(loss if LOSS in kept else current, cal.i_max)
    last = _with_cost(last, _cost(last).plus(size, tune.loss_price))
    if LOSS in kept:
        allowed = maximum(squared_loss_current(limits, cal, build), (_MET * cal.i_max) ** 2)
        last = _loss_limit(last, "loss", size.times(cal.i_max / sqrt(allowed)), tune)
    if LOSS not in kept or build.limits_heat or not build.loss_implies_current:
        last = _loss_limit(last, "current", near.size(current, limits.i_max), tune)
    return last


def limit_heat(
    last: Instance,
    heat: HeatLimits,
    query: Query,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: InstanceTangent | None = None,
) -> Instance:
    """The shorted turns carry a, and have u_a across them. The rest of the winding has b too.

    usage = form(a, u_a) + across (|b|^2 - |a|^2)
    """
    near, omega_e = _Near(last, tangent, cal, build), query.omega_e

    def steady(at: Trial) -> Real:
        u_a = at.u_p(omega_e, cal) + at.u_n(omega_e, cal)
        return heat.steady.at(at.a, u_a) - 4 * heat.across * at.i_p.dot(at.i_n)

    def hot(at: Trial) -> Real:
        return heat.hot.at(at.a, at.u_p(omega_e, cal) + at.u_n(omega_e, cal))

    for name, usage in ("heat", steady), ("hot_spot", hot):
        square = near.local(usage)
        # Rounding can take a square of large terms below zero.
        size = square._replace(value=maximum(square.value, _SMOOTHING**2)).root()
        last = _loss_limit(last, name, size, tune)
    return last


def limit_others(
    last: Instance,
    query: Query,
    circuit: Circuit,
    limits: Limits,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: InstanceTangent | None = None,
) -> Instance:
    """The shorted coil's loss, Eq. (25) at a; and any further constraint, all along the ripple.

    usage(i_p) + |d usage / d i_p| |i_n| <= 1
    """
    near, omega_e = _Near(last, tangent, cal, build), query.omega_e
    conditions, rows = conditions_at(query, limits, cal, build), []
    for item in other_constraints(build):
        if item is SEGMENT:

            def usage(at: Trial) -> Real:
                return SEGMENT.usage(conditions.at(at.a, circuit.u_a(at.a, at.flux_p, at.flux_n)))

            square = near.local(usage)
            size = square._replace(value=maximum(square.value, _SMOOTHING**2)).root()
            last = _loss_limit(last, "segment", size, tune)
            continue

        def terms(at: Trial, item: Any = item) -> list[Real]:
            return list(item.terms(conditions.at(at.i_p, at.u_p(omega_e, cal))))

        for k in range(len(terms(near.after()))):
            mean = near.local(lambda at, k=k: terms(at)[k])  # type: ignore[misc]
            swing = cal.i_max * Vec(*mean.slope[:2]).abs() * (near.per_flux + near.third)
            rows.append(mean.plus(near.unbalance().less(_SMOOTHING), swing))
    return _loss_limit(last, "others", reduce(_higher, rows), tune) if rows else last


def _higher(a: Local, b: Local) -> Local:
    first = a.value >= b.value
    return a.times(where(first, 1.0, 0.0)).plus(b, where(first, 0.0, 1.0))


def other_constraints(build: Build) -> list[Any]:
    kept = constraints_of(build.motor, build.strategy)
    return [item for item in kept if item not in (CURRENT, VOLTAGE, LOSS, PEAK)]


def allowed_ripple(omega_e: Real, cal: Calibration, tune: Tuning) -> Real:
    """Nm. At low speed it would stall a light rotor: the speed swings by p ripple / (2 J omega_e)."""
    inertia = cal.speed_gain * cal.t_s / cal.speed_rate  # J / p
    return minimum(cal.torque_ripple_max, 2 * tune.speed_swing * inertia * omega_e * omega_e)


def limit_torque(
    last: Instance,
    query: Query,
    load: DrivingLoad,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: InstanceTangent | None = None,
    fault: FaultTorque | None = None,
) -> Instance:
    """The ripple, and the four bounds on the mean torque.

    ripple = |d torque / d psi| |psi_n|, which on a round rotor is k_t |i_n|
    """
    near, per_rated = _Near(last, tangent, cal, build), 1 / cal.torque_rated
    gradient = near.magnetics.torque_gradient(last.i_p)
    per_flux = near.inductance.current_change(gradient).abs() * cal.l_eq
    allowed = allowed_ripple(query.omega_e, cal, tune) / (per_flux * cal.i_max + TINY)
    unbalance = near.unbalance()
    excess = unbalance.less(allowed + 1.2 * _SMOOTHING)
    last = _with_cost(last, _cost(last).plus(unbalance, tune.ripple_price))
    last = _limit(last, "ripple", excess, tune.ripple_cap, tune)

    own = 0.0 if fault is None else fault.mean * per_rated
    torque = near.magnetics.torque(last.i_p) * per_rated + own
    request = clip(query.torque * per_rated + own, -_BEYOND, _BEYOND)
    request = where(last.side == 0, request, _BEYOND * last.side)
    sign, back = where(request < 0, -1.0, 1.0), where(query.omega_e > 0, -1.0, 1.0)
    holding = minimum(load.torque * per_rated, back * request)
    bounds = {  # each is direction (bound - torque) <= 0
        "load": (back, where(holding > 0, back * holding, -_BEYOND * back), tune.load_cap),
        "reversal": (sign, 0.0, tune.reversal_cap),
        "more": (1.0, request, 1.0),
        "less": (-1.0, request, 1.0),
    }
    force, stiffness, multipliers = 0.0, 0.0, {}
    for name, (direction, bound, cap) in bounds.items():
        result = push(direction * (bound - torque), getattr(last, name), cap, tune)
        multipliers[name] = result.multiplier
        force, stiffness = force - direction * result.force, stiffness + result.stiffness
    slope = [gradient.re * per_rated, gradient.im * per_rated, 0.0, 0.0]
    cost = pushed(_cost(last), NOTHING._replace(slope=slope), force, stiffness)
    if build.motor.salient:  # the reluctance torque is a saddle; this bounds its curvature
        bend = 1.5 * cal.pole_pairs * absolute(cal.l_d - cal.l_q) * per_rated
        diagonal = [float(row == col < 2) for row, col in PAIRS]
        cost = cost.plus(NOTHING._replace(curvature=diagonal), bend * absolute(force))
    return replace(_with_cost(last, cost), **multipliers, over_ripple_limit=excess.value > _MET)


def step_instance(last: Instance, cal: Calibration, tune: Tuning) -> Instance:
    """A step is kept short, since limits that are far off hardly push.

    step = -curvature^-1 slope
    """
    step = newton.newton_step(_cost(last))
    size, most = sqrt(sum(part * part for part in step)), tune.longest_step * cal.i_max
    step = [part * (most / maximum(size, most)) for part in step]
    i_p = last.i_p + Vec(*step[:2])
    i_p = Vec(minimum(i_p.re, cal.i_d_max), i_p.im)
    return replace(last, i_p=i_p, flux_n=last.flux_n + Vec(*step[2:]))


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
    namespace={
        "__doc__": "The optimum for the lowest torque, for the request and for the highest."
    },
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
    near = _Near(instance, tangent, cal, build)
    found = Solution(
        *near.after(),
        third=near.third * instance.flux_n.abs(),
        torque=near.magnetics.torque(instance.i_p),
        overloaded=instance.overload > _MET,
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
