"""A campaign's plots and its report.html."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isc_opt.campaigns.statistics import SPREADS, values_of
from isc_opt.campaigns.trial import Outcome
from isc_opt.report import palette
from isc_opt.report.html import render_page
from isc_opt.verification.check import Check

# For each verdict: its colour, and its marker in Matplotlib and in Plotly.
VERDICTS = {
    "located": (palette.SKY, ".", "circle"),
    "wrong phase": (palette.ORANGE, "s", "square"),
    "missed": (palette.VERMILLION, "x", "x"),
}


def by_verdict(outcomes: list[Outcome]) -> dict[str, tuple[list[float], list[float]]]:
    """The speeds (rad/s) and severities (% of a coil) of the shorted cases."""
    points: dict[str, tuple[list[float], list[float]]] = {name: ([], []) for name in VERDICTS}
    for outcome in (outcome for outcome in outcomes if outcome.sigma_hat):
        name = "missed" if outcome.missed else "wrong phase" if outcome.wrong_phase else "located"
        points[name][0].append(abs(outcome.omega_e))
        points[name][1].append(100 * outcome.sigma_hat)
    return points


def _plots(outcomes: list[Outcome]) -> Figure:
    figure = Figure(figsize=(10.5, 7), layout="constrained")
    shorts, *others = figure.subplots(2, 2).flat
    for name, points in by_verdict(outcomes).items():
        shorts.plot(*points, VERDICTS[name][1], color=VERDICTS[name][0], ms=4, label=name)
    shorts.set(xlabel=r"$|\omega_e|$ (rad/s)", ylabel=r"$\hat\sigma$ (% of a coil)")
    if any(outcome.sigma_hat for outcome in outcomes):
        shorts.set_yscale("log")
    shorts.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    for axes, (key, (title, unit, factor)) in zip(others, SPREADS.items(), strict=True):
        if values := values_of(outcomes, key):
            axes.hist(factor * np.array(values), bins=50, color=palette.BLUE, log=True)
        axes.set(xlabel=f"{title.lower()} ({unit})", ylabel="cases")
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    return figure


def render_campaign(summary: dict[str, Any], checks: list[Check], outcomes: list[Outcome]) -> str:
    return render_page("campaign.html", summary=summary, checks=checks, plots=_plots(outcomes))
