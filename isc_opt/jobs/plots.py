"""The standard plots. Each is a Matplotlib figure of its own, which pyplot does not hold."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from isc_opt._errors import InputError
from isc_opt._native import COMPILE_FROM_STEPS, one_at_a_time
from isc_opt.export.host import controller_for
from isc_opt.jobs._arguments import MotorLike, Place, short
from isc_opt.jobs.campaign import Campaign
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.tables import build_tables
from isc_opt.report import figures
from isc_opt.report.campaign import spread
from isc_opt.simulation.response import respond
from isc_opt.simulation.runner import run, stages
from isc_opt.simulation.scenario import Scenario, load_scenario
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.experiment import Comparison

_MOST_COLUMNS = 4


@one_at_a_time
def plot_constraints(
    motor: MotorLike, *, sigma: float | None = None, r_sc: float | None = None
) -> Figure:
    """The limits and the reference's path in the dq plane, at three speeds.

    With no short given, it shows the mildest and the worst of those that `design` tries.
    """
    cases, fault = derive_cases(load_motor(motor)), short(sigma, r_sc)
    if sigma is not None:
        cases = cases._replace(sigma=fault.sigma, r_sc=(fault.r_sc,))
    return figures.constraint_curves(cases)


@one_at_a_time
def plot_trajectories(motor: MotorLike, *, sigma: float, r_sc: float) -> Figure:
    """Each strategy at its most torque against speed, with a short of `r_sc` ohm."""
    return figures.trajectories(load_motor(motor), short(sigma, r_sc))


@one_at_a_time
def plot_tables(motor: MotorLike, *, strategy: Strategy = "isc-aware") -> Figure:
    """The lookup tables over speed and G_f."""
    motor = load_motor(motor)
    return figures.table_maps(motor, build_tables(motor, strategy))


def _comparison(motor: Motor, scenario: Scenario, native: bool) -> Comparison:
    law = controller_for(motor, scenario)
    both = (scenario.model_copy(update={"mitigation": on}) for on in (False, True))
    off, on = (respond(motor, each, run(motor, each, law, native)) for each in both)
    torque = scenario.torque or scenario.load or ((0.0, 0.0),)
    return Comparison(scenario.omega_e[-1][1], torque[-1][1], off, on)


@one_at_a_time
def plot_response(motor: MotorLike, *scenarios: Scenario | Place | Mapping[str, Any]) -> Figure:
    """Run each scenario with mitigation off and on, and plot it from just before its first fault.

    Each has a column, headed by its last speed and load.
    """
    motor = load_motor(motor)
    loaded = [load_scenario(each, motor) for each in scenarios]
    if not 1 <= len(loaded) <= _MOST_COLUMNS:
        raise InputError(f"give from 1 to {_MOST_COLUMNS} scenarios, got {len(loaded)}")
    if not all(each.fault for each in loaded):
        raise InputError("a scenario with no fault has no response to plot")
    native = 2 * sum(stages(motor, each)[-1].end for each in loaded) >= COMPILE_FROM_STEPS
    return figures.stepped_response(motor, [_comparison(motor, each, native) for each in loaded])


@one_at_a_time
def plot_campaign(result: Campaign) -> Figure:
    """The plots of campaign.html: shorts by verdict, peak currents, and histograms."""
    if not isinstance(result, Campaign):
        raise InputError(f"plot_campaign takes what campaign returns, got {result!r:.60}")
    if (figure := spread(list(result.outcomes), result.summary["pole_pairs"])) is None:
        raise InputError("none of this campaign's cases has a figure to plot")
    return figure
