"""The firmware over production tolerances."""

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from isc_opt.campaigns.faults import KINDS
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.statistics import SPREADS, values_of
from isc_opt.campaigns.tables import TextTable, text_tables
from isc_opt.campaigns.tolerances import Tolerances
from isc_opt.jobs.studies import MAX_APP_CASES, Package, campaign_package
from isc_opt.references.solvers.choice import strategies_of
from isc_opt.report import palette
from isc_opt.report.campaign import STYLES, Scatter, scatters

from ..charts import LEGEND
from ..shared import current_motor, kept, progress_bar, show_checks

# Plotly's own would label both 0.2 and 20 as 2.
_LOG_TICKS = [float(f"{digit}e{power}") for power in range(-3, 5) for digit in (1, 3)]
_LABELS = {
    "r_s": "R_s (%)",
    "l_eq": "Inductance (%)",
    "lambda_pm": "Flux (%)",
    "current_noise": "Current noise (% of I_max)",
    "current_gain": "Sensor gain (%)",
    "dead_time": "Dead time (% of the period)",
}


def _show_table(table: TextTable) -> None:
    st.subheader(table.title)
    st.caption(table.note)
    st.table(
        {
            name: {
                row[0]: f"**{row[column]}**" if (number, column) in table.right else row[column]
                for number, row in enumerate(table.rows)
            }
            for column, name in enumerate(table.header[1:], start=1)
        }
    )


def _scatter(plot: Scatter) -> go.Figure:
    chart = go.Figure(layout={"legend": LEGEND})
    for name, points in plot.groups.items():
        x, y = np.reshape(points, (-1, 2)).T
        marker = {"color": STYLES[name][0], "symbol": STYLES[name][2]}
        chart.add_scatter(x=x, y=y, name=name, mode="markers", marker=marker)
    x, y = np.reshape(plot.bound, (-1, 2)).T
    line = {"color": palette.GREY, "dash": "dash", "width": 1}
    chart.add_scatter(x=x, y=y, mode="lines", line=line, showlegend=False, hoverinfo="skip")
    return chart.update_yaxes(type="log", tickvals=_LOG_TICKS) if plot.log_y else chart


def _show_charts(outcomes: list[Outcome]) -> None:
    charts = [(_scatter(plot), plot.x_label, plot.y_label) for plot in scatters(outcomes)]
    for key, (title, unit, factor) in SPREADS.items():
        if values := values_of(outcomes, key):
            bars = go.Histogram(x=factor * np.array(values), marker_color=palette.BLUE)
            charts.append((go.Figure(bars), f"{title.lower()} ({unit})", "cases"))
    cells = st.columns(2)
    for number, (chart, x_label, y_label) in enumerate(charts):
        chart.update_layout(xaxis_title=x_label, yaxis_title=y_label, height=300, margin={"t": 30})
        cells[number % 2].plotly_chart(chart)


def _show_result(package: Package) -> None:
    result = package.result
    outcomes, notice = list(result.outcomes), st.success if result.passed else st.error
    count = f"{len(outcomes):,} cases" if outcomes[1:] else "1 case"
    notice(f"{'Passed' if result.passed else 'FAILED'} over {count}.")
    for warning in result.summary["warnings"]:
        st.warning(warning)
    show_checks(result.checks, details=True)
    for table in text_tables(result.summary):
        _show_table(table)
    _show_charts(outcomes)
    st.download_button("Download the zip", package.archive, "isc_campaign.zip", on_click="ignore")
    st.caption("It holds the report, every case, and the worst as scenarios. This repeats it:")
    st.code(package.command, language="sh")


def show() -> None:
    motor, store = current_motor(), kept("campaign")
    left, right = st.columns([1, 3], gap="large")
    with left, st.form("campaign", border=False):
        run = st.form_submit_button("Run", type="primary")
        options = {
            "cases": st.number_input("Cases", 1, MAX_APP_CASES, 200),
            "seed": st.number_input("Seed", 0, 2**31, 0),
            "strategy": st.selectbox("Strategy", strategies_of(motor)),
        }
        kinds = st.multiselect(
            "Kinds", list(KINDS), format_func=lambda kind: kind.replace("_", " "), placeholder="All"
        )
        st.caption("Tolerances")
        tolerances = {
            key: f"{st.number_input(label, 0.0, 50.0, 100 * getattr(Tolerances(), key)):g}%"
            for key, label in _LABELS.items()
        }
    with right:
        if run:
            with progress_bar() as progress:
                store["package"] = campaign_package(
                    motor, options, tolerances, kinds or list(KINDS), progress
                )
        if "package" in store:
            _show_result(store["package"])
        else:
            st.info("Run the exported controller over random tolerances, faults and loads.")
