"""The firmware over production tolerances."""

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from isc_opt import InputError
from isc_opt._documents import validate
from isc_opt.campaigns.faults import KINDS
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.statistics import SPREADS, values_of
from isc_opt.campaigns.tables import TextTable, text_tables
from isc_opt.campaigns.tolerances import Tolerances
from isc_opt.jobs._arguments import whole_number
from isc_opt.jobs.studies import Package, campaign_package
from isc_opt.report import palette
from isc_opt.report.campaign import STYLES, Scatter, scatters

from ..background import background
from ..charts import LEGEND, SPEED, speed_ticks
from ..forms import Form, row
from ..messages import rpm_per_rad_s
from ..shared import offer_package, sentence, show_checks, strategy_choice
from ..workspace import current_motor, workspace

_MAX_CASES = 10_000  # each is a point in the browser
# Plotly's own would label both 0.2 and 20 as 2.
_LOG_TICKS = [float(f"{digit}e{power}") for power in range(-3, 5) for digit in (1, 3)]
_TOLERANCES = {
    "r_s": ("R_s (%)", "The largest deviation of the resistance, either way."),
    "l_eq": ("Inductance (%)", "The largest deviation of L_d and L_q together, either way."),
    "lambda_pm": ("Flux (%)", "The largest deviation of the magnet's flux, either way."),
    "current_noise": ("Current noise (%)", "The largest standard deviation, of the current limit."),
    "current_gain": ("Sensor gain (%)", "The largest gain error of each current sensor."),
    "dead_time": ("Dead time (%)", "The longest dead time, of the control period."),
}


def _show_table(table: TextTable) -> None:
    st.subheader(table.title)
    st.caption(sentence(table.note))
    st.table(
        {
            name: {
                line[0]: f"**{line[column]}**" if (number, column) in table.right else line[column]
                for number, line in enumerate(table.rows)
            }
            for column, name in enumerate(table.header[1:], start=1)
        }
    )


def _scatter(plot: Scatter) -> go.Figure:
    chart = go.Figure(layout={"legend": LEGEND, "xaxis_title": plot.x_label})
    for name, points in plot.groups.items():
        x, y = np.reshape(points, (-1, 2)).T
        marker = {"color": STYLES[name][0], "symbol": STYLES[name][2]}
        chart.add_scatter(x=x, y=y, name=name, mode="markers", marker=marker)
    if "rad/s" in plot.x_label and "rpm" not in plot.x_label:
        motor = current_motor()
        chart.for_each_trace(lambda trace: trace.update(x=trace.x * rpm_per_rad_s(motor)))
        ticks = speed_ticks(motor, np.concatenate([trace.x for trace in chart.data]))
        chart.update_xaxes(title=SPEED, **ticks)
    x, y = np.reshape(plot.bound, (-1, 2)).T
    line = {"color": palette.GREY, "dash": "dash", "width": 1}
    chart.add_scatter(x=x, y=y, mode="lines", line=line, showlegend=False, hoverinfo="skip")
    return chart.update_yaxes(type="log", tickvals=_LOG_TICKS) if plot.log_y else chart


def _show_charts(outcomes: list[Outcome]) -> None:
    charts = [(_scatter(plot), plot.y_label) for plot in scatters(outcomes)]
    for key, (title, unit, factor) in SPREADS.items():
        if values := values_of(outcomes, key):
            bars = go.Histogram(x=factor * np.array(values), marker_color=palette.BLUE)
            charts.append((go.Figure(bars, {"xaxis_title": f"{title.lower()} ({unit})"}), "cases"))
    cells = st.columns(2)
    for number, (chart, y_label) in enumerate(charts):
        chart.update_layout(yaxis_title=y_label, height=300, margin={"t": 30})
        cells[number % 2].plotly_chart(chart)


def _show_result(package: Package) -> None:
    result = package.result
    outcomes, notice = list(result.outcomes), st.success if result.passed else st.error
    count = f"{len(outcomes):,} cases" if outcomes[1:] else "1 case"
    notice(f"{'Passed' if result.passed else 'FAILED'} over {count}.")
    for warning in result.summary["warnings"]:
        st.warning(sentence(warning))
    show_checks(result.checks, details=True)
    for table in text_tables(result.summary):
        _show_table(table)
    _show_charts(outcomes)
    offer_package(package, "isc_campaign.zip", "the report, every case, and the worst as scenarios")


def _ask_for_tolerances(form: Form) -> dict[str, str]:
    typed = {
        key: form.text(key, *words, f"{100 * getattr(Tolerances(), key):g}")
        for key, words in _TOLERANCES.items()
    }
    tolerances = {key: text.rstrip("% ") + "%" for key, text in typed.items()}
    try:
        validate(Tolerances, tolerances, "tolerances")
    except InputError as error:
        form.blame(str(error), "tolerances")
    return tolerances


def show() -> None:
    motor, form = current_motor(), Form()
    with row():
        options = {
            "cases": form.parsed(
                "cases",
                "Cases",
                f"How many drives to draw and simulate, up to {_MAX_CASES:,}.",
                "200",
                lambda text: whole_number("Cases", text, 1, _MAX_CASES),
            ),
            "seed": form.parsed(
                "seed",
                "Seed",
                "The same seed draws the same cases.",
                "0",
                lambda text: whole_number("Seed", text, 0, 2**31),
            ),
            "strategy": strategy_choice(form, motor),
        }
        words = {kind: kind.replace("_", " ") for kind in KINDS}
        kinds = form.several("kinds", "Kinds", "The kinds of case to draw.", words, "All") or [
            *KINDS
        ]
    st.caption("Tolerances")
    with row():
        tolerances = _ask_for_tolerances(form)
    form.reset_button()
    arguments = motor, workspace().maps, options, tolerances, kinds
    invitation = "Run the exported controller over random tolerances, faults and loads."
    if package := background(form, "Run", campaign_package, *arguments, invitation=invitation):
        _show_result(package)
