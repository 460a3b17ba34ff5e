"""The limits, each as its cost in the next step of an instance."""

from dataclasses import replace
from functools import reduce
from typing import Any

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
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.mode.peak import Peak
from isc_opt.control.records.loops import DrivingLoad
from isc_opt.control.references.limits import conditions_at, squared_loss_current
from isc_opt.control.references.query import Query
from isc_opt.control.references.reluctance import FaultTorque
from isc_opt.control.references.unbalanced.circuit import Circuit, line_currents
from isc_opt.control.references.unbalanced.instances import (
    MET,
    SMOOTHING,
    Instance,
    InstanceTangent,
    Near,
    Trial,
    cost_of,
    with_cost,
)
from isc_opt.control.references.unbalanced.newton import NOTHING, PAIRS, Local, push, pushed
from isc_opt.control.thermal.limits import HeatLimits
from isc_opt.control.thermal.losses import across_weight
from isc_opt.control.tuning import Tuning
from isc_opt.references.constraints import CURRENT, LOSS, PEAK, SEGMENT, VOLTAGE, constraints_of
from isc_opt.references.limits import Limits
from isc_opt.references.problem import minimises_loss

_BEYOND = 3.0  # of the rated torque: a request that no current reaches


def _limit(instance: Instance, name: str, excess: Local, cap: Real, tune: Tuning) -> Instance:
    """Add a limit, which holds where its `excess` is at most 0."""
    multiplier, *strength = push(excess.value, getattr(instance, name), cap, tune)
    cost = pushed(cost_of(instance), excess, *strength)
    return replace(with_cost(instance, cost), **{name: multiplier})


def _loss_limit(instance: Instance, name: str, size: Local, tune: Tuning) -> Instance:
    """Far over such a limit, only its relative change counts, or it would outweigh the peak."""
    limited = _limit(instance, name, size.less(1.0), tune.loss_cap / maximum(size.value, 1.0), tune)
    return replace(limited, overload=maximum(instance.overload, size.value - 1))


def weigh_voltage(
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
    near, omega_e = Near(last, tangent, cal, build), query.omega_e
    # In amperes, as the other limits are, so that the caps compare.
    unit = cal.i_max * Vec(cal.r_s, omega_e * cal.l_eq).abs()
    u_p = near.size(lambda at: at.u_p(omega_e, cal).abs2(), unit)
    u_n = near.size(lambda at: at.u_n(omega_e, cal).abs2(), unit)
    excess = u_p.plus(u_n).less(query.u_max / unit + SMOOTHING)
    limited = _limit(last, "voltage", excess, tune.voltage_cap, tune)
    binds = excess.value > -MET * query.u_max / unit
    return replace(limited, overload=excess.value, on_voltage_limit=binds)


def weigh_peak(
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
    near = Near(last, tangent, cal, build)

    def x(at: Trial) -> Vec:
        return circuit.admittance * circuit.driving(at.a, at.flux_p, at.flux_n, build)

    def lines(at: Trial) -> list[Vec]:
        return line_currents(at.i_p, at.i_n, x(at), build.motor.connection)

    third = near.unbalance().times(near.third)
    if build.cancels_ripple:
        third = third.plus(near.size(lambda at: x(at).abs2(), cal.i_max), circuit.third)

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
        on_peak_limit=highest > -MET,
        over_peak_limit=both(both(capped, last.on_voltage_limit), highest > MET),
    )


def weigh_loss(
    last: Instance,
    circuit: Circuit,
    limits: Limits,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: InstanceTangent | None = None,
    heat: HeatLimits | None = None,
) -> Instance:
    """Eq. (15) with both sequences. As in the tables, its limit is one of the squared current.

    p_res = 1.5 R_s (|i_p|^2 + |i_n|^2) + conductance |u_a|^2 / 2
    """
    near, kept = Near(last, tangent, cal, build), constraints_of(build.motor, build.strategy)

    def current(at: Trial) -> Real:
        return at.i_p.abs2() + at.flux_n.abs2() * (near.per_flux**2 + near.third**2)

    def loss(at: Trial) -> Real:
        u_a = circuit.driving(at.a, at.flux_p, at.flux_n, build)
        return current(at) + circuit.conductance / (3 * circuit.r_s) * u_a.abs2()

    size = near.size(loss if LOSS in kept else current, cal.i_max)
    last = with_cost(last, cost_of(last).plus(size, tune.loss_price))
    if LOSS in kept:
        allowed = maximum(squared_loss_current(limits, cal, build), (MET * cal.i_max) ** 2)
        per_square = 1 / allowed
        if heat is not None:  # once the short is starved, the winding is hotter than its turns
            per_square = maximum(per_square, 1.5 * circuit.r_s * heat.per_watt)
        last = _loss_limit(last, "loss", size.times(cal.i_max * sqrt(per_square)), tune)
    if LOSS not in kept or build.limits_heat or not build.loss_implies_current:
        last = _loss_limit(last, "current", near.size(current, limits.i_max), tune)
    return last


def weigh_heat(
    last: Instance,
    heat: HeatLimits,
    circuit: Circuit,
    query: Query,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: InstanceTangent | None = None,
) -> Instance:
    """The shorted turns carry a, and have u_a across them. The rest of the winding has b too.

    usage = form(a, u_a) + across (|b|^2 - |a|^2)
    """
    near, omega_e = Near(last, tangent, cal, build), query.omega_e

    across = across_weight(circuit.r_s, cal) * heat.per_watt

    def steady(at: Trial) -> Real:
        u_a = at.u_a(omega_e, cal)
        return heat.steady.at(at.a, u_a) - 4 * across * at.i_p.dot(at.i_n)

    def hot(at: Trial) -> Real:
        return heat.hot.at(at.a, at.u_a(omega_e, cal))

    for name, usage in ("heat", steady), ("hot_spot", hot):
        square = near.local(usage)
        # Rounding can take a square of large terms below zero.
        size = square._replace(value=maximum(square.value, SMOOTHING**2)).root()
        last = _loss_limit(last, name, size, tune)
    return last


def weigh_others(
    last: Instance,
    query: Query,
    limits: Limits,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: InstanceTangent | None = None,
) -> Instance:
    """The shorted coil's loss, Eq. (25) at a; and any further constraint, all along the ripple.

    usage(i_p) + |d usage / d i_p| |i_n| <= 1
    """
    near, omega_e = Near(last, tangent, cal, build), query.omega_e
    conditions, rows = conditions_at(query, limits, cal, build), []
    for item in other_constraints(build):
        if item is SEGMENT:

            def usage(at: Trial) -> Real:
                return SEGMENT.usage(conditions.at(at.a, at.u_a(omega_e, cal)))

            square = near.local(usage)
            size = square._replace(value=maximum(square.value, SMOOTHING**2)).root()
            last = _loss_limit(last, "segment", size, tune)
            continue

        def terms(at: Trial, item: Any = item) -> list[Real]:
            return list(item.terms(conditions.at(at.i_p, at.u_p(omega_e, cal))))

        for k in range(len(terms(near.after()))):
            mean = near.local(lambda at, k=k: terms(at)[k])  # type: ignore[misc]
            swing = cal.i_max * Vec(*mean.slope[:2]).abs() * (near.per_flux + near.third)
            rows.append(mean.plus(near.unbalance().less(SMOOTHING), swing))
    return _loss_limit(last, "others", reduce(_higher, rows), tune) if rows else last


def _higher(a: Local, b: Local) -> Local:
    first = a.value >= b.value
    return a.times(where(first, 1.0, 0.0)).plus(b, where(first, 0.0, 1.0))


def other_constraints(build: Build) -> list[Any]:
    kept = constraints_of(build.motor, build.strategy)
    return [item for item in kept if item not in (CURRENT, VOLTAGE, LOSS, PEAK)]


def allowed_ripple(omega_e: Real, cal: Calibration, tune: Tuning) -> Real:
    """Nm. It could stall a slow, light rotor: the speed swings by p ripple / (2 J omega_e)."""
    inertia = cal.speed_gain * cal.t_s / cal.speed_rate  # J / p
    return minimum(cal.torque_ripple_max, 2 * tune.speed_swing * inertia * omega_e * omega_e)


def weigh_torque(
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
    near, per_rated = Near(last, tangent, cal, build), 1 / cal.torque_rated
    gradient = near.magnetics.torque_gradient(last.i_p)
    per_flux = near.inductance.current_change(gradient).abs() * cal.l_eq
    allowed = allowed_ripple(query.omega_e, cal, tune) / (per_flux * cal.i_max + TINY)
    allowed, unbalance = allowed if minimises_loss(build.strategy) else 0.0, near.unbalance()
    excess = unbalance.less(allowed + 1.2 * SMOOTHING)
    last = with_cost(last, cost_of(last).plus(unbalance, tune.ripple_price))
    last = _limit(last, "ripple", excess, tune.ripple_cap, tune)

    own = 0.0 if fault is None else fault.mean * per_rated
    torque = near.magnetics.torque(last.i_p) * per_rated + own
    request = clip(query.torque * per_rated + own, -_BEYOND, _BEYOND)
    request = where(last.side == 0, request, _BEYOND * last.side)
    sign, back = where(request < 0, -1.0, 1.0), where(query.omega_e > 0, -1.0, 1.0)
    holding = minimum(load.torque * per_rated, back * request)
    bounds = {  # each is direction (bound - torque) <= 0
        "load": (back, where(holding > 0, back * holding, -_BEYOND * back), tune.load_cap),
        "reversal": (sign, where(request == 0, -_BEYOND, 0.0), tune.reversal_cap),
        "more": (1.0, request, 1.0),
        "less": (-1.0, request, 1.0),
    }
    force, stiffness, multipliers = 0.0, 0.0, {}
    for name, (direction, bound, cap) in bounds.items():
        result = push(direction * (bound - torque), getattr(last, name), cap, tune)
        multipliers[name] = result.multiplier
        force, stiffness = force - direction * result.force, stiffness + result.stiffness
    slope = [gradient.re * per_rated, gradient.im * per_rated, 0.0, 0.0]
    cost = pushed(cost_of(last), NOTHING._replace(slope=slope), force, stiffness)
    if build.motor.salient:  # the reluctance torque is a saddle; this bounds its curvature
        bend = 1.5 * cal.pole_pairs * absolute(cal.l_d - cal.l_q) * per_rated
        diagonal = [float(row == col < 2) for row, col in PAIRS]
        cost = cost.plus(NOTHING._replace(curvature=diagonal), bend * absolute(force))
    return replace(with_cost(last, cost), **multipliers, over_ripple_limit=excess.value > MET)
