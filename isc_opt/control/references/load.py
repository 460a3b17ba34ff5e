"""A load that drives the motor. In speed mode, the torque that holds it comes before the loss."""

from isc_opt._maths import Real, Vec, absolute, clip, maximum, minimum, sqrt, where
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.speed_loop import SPEED_MARGIN
from isc_opt.control.records.fast import Command
from isc_opt.control.records.loops import DrivingLoad, SpeedLimit, SpeedLoop
from isc_opt.control.records.mitigation import Governed
from isc_opt.control.thermal.limits import Allowance
from isc_opt.control.thermal.losses import HeatSources
from isc_opt.control.tuning import Tuning
from isc_opt.references.solvers.chords import shared_span
from isc_opt.references.solvers.quadratics import Problem

_MOST = 0.95  # of the current that is allowed at rest: for more, no lower speed would help


def weigh_load(
    speed: SpeedLoop,
    limit: SpeedLimit,
    governed: Governed,
    command: Command,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    allowance: Allowance | None = None,
    sources: HeatSources | None = None,
) -> DrivingLoad:
    """With less torque the load would run away. Past the speed limit, braking is what cools.

    torque = load_margin load + braking torque_rated, the latter only past the speed limit
    """
    load = maximum(where(speed.omega_e > 0, -speed.load, speed.load), 0.0)
    load = where(command.speed_mode, load, 0.0)
    excess = (absolute(speed.omega_e) / limit.omega_e - 1) * (1 / SPEED_MARGIN)
    too_fast = where(command.speed_mode, clip(excess, 0.0, 1.0), 0.0)
    torque = tune.load_margin * load + tune.braking * cal.torque_rated * too_fast
    if not (allowance and sources):
        return DrivingLoad(torque, 0.0, 0.0)
    i_d_h = clip(governed.i_p.re, cal.i_d_min, cal.i_d_max)
    at_rest = minimum(
        allowance.steady_ahead / sources.steady_ratio, allowance.hot_ahead / sources.hot_ratio
    )
    most = _MOST * minimum(sqrt(at_rest / (1.5 * sources.r_s)), cal.i_max)
    i_q_h = maximum(build.machine(cal).magnetics.i_q_for(-load, i_d_h), -most)
    return DrivingLoad(torque, i_d_h, i_q_h)


def can_be_held(load: DrivingLoad, problem: Problem) -> Real:
    """Whether some current meets all constraints, on the tangent to that of the load's torque."""
    i_h = Vec(load.i_d_h, load.i_q_h)
    gradient = problem.conditions.machine.magnetics.torque_gradient(i_h)
    tangent = problem.along(Vec(1.0, -gradient.re / gradient.im) * problem.i_base, i_h)
    return shared_span(problem.quadratics, problem.at(i_h), tangent).is_open
