"""The firmware over production tolerances."""

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from isc_opt.campaigns.plan import Tolerances
from isc_opt.campaigns.statistics import SPREADS, values_of
from isc_opt.jobs.studies import MAX_APP_CASES, Package, campaign_package
from isc_opt.references.problem import strategies_of
from isc_opt.report import palette
from isc_opt.report.campaign import VERDICTS, by_verdict

from ..charts import LEGEND, SPEED
from ..shared import current_motor, kept, progress_bar, show_checks

_LABELS = {
    "r_s": "R_s (%)",
    "l_eq": "Inductance (%)",
    "lambda_pm": "Flux (%)",
    "current_noise": "Current noise (% of I_max)",
    "current_gain": "Sensor gain (%)",
    "dead_time": "Dead time (% of the period)",
}


def _show_result(package: Package) -> None:
    result = package.result
    outcomes, notice = list(result.outcomes), st.success if result.passed else st.error
    count = f"{len(outcomes):,} cases" if outcomes[1:] else "1 case"
    notice(f"{'Passed' if result.passed else 'FAILED'} over {count}.")
    for warning in result.summary["warnings"]:
        st.warning(warning)
    show_checks(result.checks, details=True)
    shorts = go.Figure(layout={"yaxis": {"type": "log", "dtick": "D2"}, "legend": LEGEND})
    for name, (x, y) in by_verdict(outcomes).items():
        marker = {"color": VERDICTS[name][0], "symbol": VERDICTS[name][2]}
        shorts.add_scatter(x=x, y=y, name=name, mode="markers", marker=marker)
    charts = [(shorts, SPEED, "severity (% of a coil)")]
    for key, (title, unit, factor) in SPREADS.items():
        bars = go.Histogram(
            x=factor * np.array(values_of(outcomes, key)), marker_color=palette.BLUE
        )
        charts.append((go.Figure(bars), f"{title.lower()} ({unit})", "cases"))
    for cell, (chart, x_label, y_label) in zip(
        [*st.columns(2), *st.columns(2)], charts, strict=True
    ):
        layout = {
            "xaxis_title": x_label,
            "yaxis_title": y_label,
            "height": 300,
            "margin": {"t": 30},
        }
        cell.plotly_chart(chart.update_layout(**layout))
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
        st.caption("Tolerances")
        tolerances = {
            key: f"{st.number_input(label, 0.0, 50.0, 100 * getattr(Tolerances(), key)):g}%"
            for key, label in _LABELS.items()
        }
    with right:
        if run:
            with progress_bar() as progress:
                store["package"] = campaign_package(motor, options, tolerances, progress)
        if "package" in store:
            _show_result(store["package"])
        else:
            st.info("Run the exported controller over random tolerances, shorts and loads.")
