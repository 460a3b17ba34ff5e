"""The tables, their verification, and the firmware as a zip."""

from typing import Any

import numpy as np
import streamlit as st

from isc_opt.jobs.studies import Package, design_package
from isc_opt.references.solvers.choice import strategies_of
from isc_opt.references.tables import UNITS, build_tables

from ..charts import heat_map
from ..shared import current_motor, kept, progress_bar, show_checks


def _show_result(package: Package) -> None:
    result = package.result
    if not result.passed:
        st.error("Verification FAILED. Do not flash this firmware.")
    elif result.c_verified:
        st.success(f"All {len(result.checks)} checks passed, with the compiled C in the loop.")
    for warning in result.summary["warnings"] + result.summary["hardware_warnings"]:
        st.warning(warning)
    st.download_button("Download the zip", package.archive, "isc_firmware.zip", on_click="ignore")
    st.caption(
        "It holds the tables, the firmware, the report and motor.toml. This writes them again:"
    )
    st.code(package.command, language="sh")
    show_checks(result.checks)


def show() -> None:
    motor, store = current_motor(), kept("export")
    first, second, third = st.columns(3)
    options: dict[str, Any] = {
        "strategy": first.selectbox("Strategy", strategies_of(motor)),
        "reference": second.selectbox("References from", ["table", "closed-form"]),
        "prefix": third.text_input("Prefix of the C names", "isc"),
    }
    tables = build_tables(motor, options["strategy"])
    st.caption(
        f"{len(tables.g_f)} values of G_f by {len(tables.omega_e)} speeds, {tables.size:,} bytes. "
        "Blank: no current meets all limits."
    )
    for cell, name in zip(st.columns(3), ("i_d_ref", "i_q_max", "torque_max"), strict=True):
        values = np.where(tables.columns["feasible"], tables.columns[name], np.nan)
        cell.plotly_chart(
            heat_map(tables.omega_e, tables.g_f, values, "G_f (1)", f"{name} ({UNITS[name]})")
        )
    if st.button("Verify and export", type="primary"):
        with progress_bar() as progress:
            store.update(package=design_package(motor, options, progress), options=options)
    if store.get("options") == options:
        _show_result(store["package"])
        lookup = next(c for c in store["package"].result.checks if c.key == "table_error")
        st.caption(f"Table error: {lookup.detail}")
