"""A campaign's plots and its campaign.html."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isc_opt.campaigns.harm import PEAK_EXCESS
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.statistics import COUNTS, SEVERE_LOSS, SPREADS, values_of
from isc_opt.campaigns.tables import text_tables
from isc_opt.machine.speeds import from_rpm, to_rpm
from isc_opt.report import palette
from isc_opt.report.html import render_page
from isc_opt.verification.check import Check

Points = list[tuple[float, float]]
_SPEED = "speed (electrical rad/s)"

# For each group of points: its colour, and its marker in Matplotlib and in Plotly.
STYLES = {
    "located": (palette.SKY, ".", "circle"),
    "wrong phase": (palette.ORANGE, "s", "square"),
    "missed": (palette.VERMILLION, "x", "x"),
    "within the bound": (palette.SKY, ".", "circle"),
    "over it": (palette.VERMILLION, "x", "x"),
}


class Scatter(NamedTuple):
    """A plot of cases, for the report and for the app."""

    x_label: str
    y_label: str
    groups: dict[str, Points]  # by the names in STYLES
    log_y: bool
    bound: Points  # the corners of a line


def _shorts(
    outcomes: list[Outcome], point: Callable[[Outcome], tuple[float, float]]
) -> dict[str, Points]:
    groups: dict[str, Points] = {"located": [], "wrong phase": [], "missed": []}
    for outcome in outcomes:
        name = "missed" if outcome.missed else "wrong phase" if outcome.wrong_phase else "located"
        groups[name].append(point(outcome))
    return groups


def _peaks(outcomes: list[Outcome]) -> Scatter:
    groups: dict[str, Points] = {"within the bound": [], "over it": []}
    for o in outcomes:
        if o.peak is not None and o.peak_unmitigated is not None:
            name = "over it" if COUNTS["overcurrent_cases"].failed(o) else "within the bound"
            groups[name].append((o.peak_unmitigated, o.peak))
    most = max([1.5, *values_of(outcomes, "peak_unmitigated")])
    bound = [(x, (1 + PEAK_EXCESS) * max(x, 1.0)) for x in (0.0, 1.0, most)]
    labels = "peak current without mitigation (I_max)", "peak current with it (I_max)"
    return Scatter(*labels, groups, False, bound)


def scatters(outcomes: list[Outcome]) -> list[Scatter]:
    """Those that have a case to show."""
    by_speed = _shorts(
        [o for o in outcomes if o.sigma_hat], lambda o: (abs(o.omega_e), 100 * o.sigma_hat)
    )
    by_load = _shorts(
        [o for o in outcomes if o.fault_loss_share],
        lambda o: (100 * abs(o.request or 0.0), 100 * (o.fault_loss_share or 0.0)),
    )
    tenth = [(x, 100 * SEVERE_LOSS) for x in (0.0, 110.0)]
    plots = [
        Scatter(_SPEED, "severity (% of a coil)", by_speed, True, []),
        Scatter("load (% of rated)", "short's loss (% of the limit)", by_load, True, tenth),
        _peaks(outcomes),
    ]
    return [plot for plot in plots if any(plot.groups.values())]


def _draw(axes: Axes, plot: Scatter, pole_pairs: int) -> None:
    for name, points in plot.groups.items():
        colour, marker, _ = STYLES[name]
        axes.plot(*np.reshape(points, (-1, 2)).T, marker, color=colour, ms=4, label=name)
    axes.plot(*np.reshape(plot.bound, (-1, 2)).T, "--", color=palette.GREY, lw=1)
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label, yscale="log" if plot.log_y else "linear")
    axes.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    if plot.x_label == _SPEED:
        scales = (lambda x: to_rpm(x, pole_pairs), lambda x: from_rpm(x, pole_pairs))
        axes.secondary_xaxis(-0.24, functions=scales).set_xlabel("speed of the shaft (rpm)")


def spread(outcomes: list[Outcome], pole_pairs: int) -> Figure | None:
    """None if no case has anything to show."""
    plots = scatters(outcomes)
    spreads = {key: values for key in SPREADS if (values := values_of(outcomes, key))}
    if not (rows := (len(plots) + len(spreads) + 1) // 2):
        return None
    figure = Figure(figsize=(10.5, 3.5 * rows), layout="constrained")
    for place, plot in enumerate(plots, start=1):
        _draw(figure.add_subplot(rows, 2, place), plot, pole_pairs)
    for place, (key, values) in enumerate(spreads.items(), start=len(plots) + 1):
        axes, (title, unit, factor) = figure.add_subplot(rows, 2, place), SPREADS[key]
        axes.hist(factor * np.array(values), bins=50, color=palette.BLUE, log=True)
        axes.set(xlabel=f"{title.lower()} ({unit})", ylabel="cases")
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    return figure


def render_campaign(summary: dict[str, Any], checks: list[Check], outcomes: list[Outcome]) -> str:
    parts = {"tables": text_tables(summary), "plots": spread(outcomes, summary["pole_pairs"])}
    return render_page("campaign.html", summary=summary, checks=checks, **parts)
