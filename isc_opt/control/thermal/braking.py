"""Braking under the limits of heat: a load that drives the motor, and a speed that is too high."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import (
    Real,
    Vec,
    absolute,
    both,
    clip,
    either,
    maximum,
    minimum,
    negate,
    sqrt,
    where,
)
from isc_opt.blocks.records import Record, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.foc.sampling import Command
from isc_opt.control.references.circles import Reference
from isc_opt.control.thermal.limits import Allowance
from isc_opt.control.thermal.losses import HeatSources
from isc_opt.references.solvers.chords import shared_span
from isc_opt.references.solvers.quadratics import Problem

if TYPE_CHECKING:
    from isc_opt.control.foc.speed_loop import SpeedLoop
    from isc_opt.control.references.speed_limit import SpeedLimit

_MOST = 0.95  # of the current that is allowed at rest: for more, no lower speed would help
_BRAKING, _FOR_LOAD = 0.7, 0.4  # of the rated torque and the load: the rest of I_max is for i_d
_OVER_LOAD, _CREEP, _DEEP = 1.1, 1.01, 0.3
_STEP, _LEAP = 1.1, 0.6  # the second while most of the torque is lacking
_LEAST_WEIGHT = 1e-7  # p_hot can be a million times what a hot motor allows


@dataclass
class BrakingLoad(Record):
    """A current that holds back a load which drives the motor, as at a positive speed."""

    i_d_h: Real = signal("A", "That of the reference")
    i_q_h: Real = signal("A", "Zero for a load that slows the motor by itself")

    def can_be_held(self, problem: Problem) -> Real:
        """Whether some current meets all constraints, on the tangent to that of constant torque."""
        i_h = Vec(self.i_d_h, self.i_q_h)
        gradient = problem.conditions.machine.magnetics.torque_gradient(i_h)
        tangent = problem.along(Vec(1.0, -gradient.re / gradient.im) * problem.i_base, i_h)
        return shared_span(problem.quadratics, problem.at(i_h), tangent).is_open


def find_braking_load(
    speed: SpeedLoop,
    target: Reference,
    command: Command,
    allowance: Allowance,
    sources: HeatSources,
    cal: Calibration,
    build: Build,
) -> BrakingLoad:
    """Less torque would let such a load run away, so the speed must come down first.

    torque = min(load sign(omega_e), 0), in speed mode
    """
    load = where(command.speed_mode, where(speed.omega_e < 0, -speed.load, speed.load), 0.0)
    i_d_h = clip(target.i_h.re, cal.i_d_min, cal.i_d_max)
    i_q_h = build.machine(cal).magnetics.i_q_for(load, i_d_h)
    at_rest = minimum(
        allowance.steady_ahead / sources.steady_ratio, allowance.hot_ahead / sources.hot_ratio
    )
    most = _MOST * minimum(sqrt(at_rest / (1.5 * sources.r_s)), cal.i_max)
    return BrakingLoad(i_d_h, clip(i_q_h, -most, 0.0))


@dataclass
class Relief(Record):
    """How far the limits of heat give way, so that a speed loop can brake."""

    weight: Real = signal("", "Factor on their usage", start=1.0)
    hot: Real = signal("W", "The allowance of p_hot at the last run", start=1.0)


def relieve_for_braking(
    last: Relief,
    speed: SpeedLoop,
    allowance: Allowance,
    limit: SpeedLimit,
    target: Reference,
    diagnosis: Diagnosis,
    command: Command,
    cal: Calibration,
) -> Relief:
    """Past the speed limit, braking is what cools the turns.

    It gets no more room than it needs: the search would take the rest off i_d, and heat them.

    weight /= step while braking torque is lacking, and *= step otherwise
    """
    back = where(speed.omega_e < 0, 1.0, -1.0)
    load = maximum(back * speed.load, 0.0)
    too_fast = absolute(speed.omega_e) > limit.omega_e
    # With a short, a load that is let go only brings more heat, before the limit has come down.
    holding = where(diagnosis.shorted, _OVER_LOAD * load, 0.0)
    enough = where(too_fast, _BRAKING * cal.torque_rated + _FOR_LOAD * load, holding)
    wanted = where(command.speed_mode, minimum(back * speed.torque, enough), 0.0)
    reach = maximum(back * target.torque_min, back * target.torque_max)
    lacking = both(wanted > 0, either(reach < wanted, both(too_fast, negate(target.feasible))))
    # Near the edge of the feasible set, a whole step back would drop the load.
    strained = either(too_fast, last.weight < _DEEP)
    closing = where(both(strained, both(wanted > 0, load > 0)), _CREEP, _STEP)
    step = where(lacking, where(reach < 0.4 * wanted, _LEAP, 1 / _STEP), closing)
    # The allowance can fall a thousandfold faster than those steps, and the load would run away.
    fall = where(wanted > 0, minimum(_STEP**2 * allowance.hot / last.hot, 1.0), 1.0)
    return Relief(clip(last.weight * step * fall, _LEAST_WEIGHT, 1.0), allowance.hot)
