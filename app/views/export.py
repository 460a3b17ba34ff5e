"""The tables, their verification, and the firmware as a zip."""

import numpy as np
import streamlit as st

from isc_opt import Motor
from isc_opt.export.prefix import DEFAULT_PREFIX, check_prefix
from isc_opt.jobs.studies import Package, design_package
from isc_opt.references.tables import UNITS, Tables, build_tables

from ..background import background, computed
from ..charts import heat_map
from ..forms import Form, row
from ..shared import offer_package, sentence, show_checks, strategy_choice
from ..workspace import current_motor, workspace

_REFERENCE_HELP = "Whether the firmware looks its currents up, or computes them in each period."
_PREFIX_HELP = (
    "Starts the names of the C symbols and files, so that two motors can share a program."
)


def _prefix(text: str) -> str:
    check_prefix(text)
    return text


def _show_result(package: Package) -> None:
    result = package.result
    cautions = "".join(f"\n- {sentence(item['text'])}" for item in result.summary["cautions"])
    if result.verdict == "fail":
        failures = "".join(
            f"\n- {sentence(f'{check.title}. {check.detail} What to change: {check.advice}')}"
            for check in result.checks
            if not check.passed
        )
        st.error(f"**Fail.** Verification FAILED. Do not flash this firmware.\n{failures}")
        if cautions:
            st.warning(f"**Cautions**\n{cautions}")
    elif result.verdict == "caution":
        st.warning(f"**Caution.** Passed with these cautions. Read them first.\n{cautions}")
    else:
        count = len(result.checks)
        st.success(f"**Pass.** All {count} checks passed, with the compiled C in the loop.")
    offer_package(package, "isc_firmware.zip", "the tables, the firmware and the report")
    show_checks(result.checks)
    lookup = next(check for check in result.checks if check.key == "table_error")
    st.caption(sentence(f"Table error: {lookup.detail}"))


def _show_tables(motor: Motor, tables: Tables) -> None:
    st.caption(
        f"{len(tables.g_f)} values of G_f by {len(tables.omega_e)} speeds, {tables.size:,} bytes. "
        "Blank: no current meets all limits."
    )
    rows = np.arange(len(tables.g_f))  # evenly spaced, as most lie close to zero
    labelled = rows[:: -(len(rows) // 8 + 1)]
    ticks = {"tickvals": labelled, "ticktext": [f"{g_f:.3g}" for g_f in tables.g_f[labelled]]}
    for cell, name in zip(st.columns(3), ("i_d_ref", "i_q_max", "torque_max"), strict=True):
        values = np.where(tables.columns["feasible"], tables.columns[name], np.nan)
        labels = "G_f of the row (1)", f"{name} ({UNITS[name]})"
        chart = heat_map(motor, tables.omega_e, rows, values, *labels)
        chart.update_traces(hovertemplate="%{z:.4g} at %{x} rpm")
        cell.plotly_chart(chart.update_yaxes(**ticks))


def show() -> None:
    motor, form = current_motor(), Form()
    with row():
        strategy = strategy_choice(form, motor)
        options = {
            "strategy": strategy,
            "reference": form.choice(
                "reference", "References from", _REFERENCE_HELP, ["table", "closed-form"]
            ),
            "prefix": form.parsed(
                "prefix", "Prefix of the C names", _PREFIX_HELP, DEFAULT_PREFIX, _prefix
            ),
        }
    package = background(
        form, "Verify and export", design_package, motor, workspace().maps, options
    )
    with st.container():
        if package:
            _show_result(package)
    st.subheader("Tables")
    _show_tables(motor, computed("Building the tables", build_tables, motor, strategy))
