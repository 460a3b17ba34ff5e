"""The estimator's verdict on an uploaded log."""

import tempfile
from pathlib import Path
from typing import Any

import streamlit as st

from isc_opt import Diagnosis, InputError, diagnose
from isc_opt.logs.recording import open_log
from isc_opt.logs.signals import SIGNALS
from isc_opt.machine.fault import winding_names
from isc_opt.report import palette
from isc_opt.report.diagnosis import PANELS, tick_labels

from ..charts import Line, panels
from ..shared import current_motor, kept, plain, progress_bar

_POINTS = 5000


def _ask_for_mapping(names: list[str]) -> dict[str, Any] | None:
    """The options of `diagnose`, once they are submitted."""
    columns, units = {}, {}
    with st.form("mapping", border=False):
        with st.expander("Columns and units: set only what is not recognised"):
            for index, signal in enumerate(SIGNALS):
                if index % 3 == 0:
                    cells = iter(st.columns([2, 1] * 3))
                columns[signal] = next(cells).selectbox(
                    signal, names, None, placeholder="automatic"
                )
                units[signal] = next(cells).text_input("unit or factor", key=f"unit {signal}")
        first, second, third = st.columns(3)
        options = {
            "angle_offset": first.number_input("Angle offset (rad)", value=0.0, format="%.4f"),
            "voltage_delay": second.number_input("Voltage delay (periods)", value=0.0, step=0.5),
            "period": third.text_input(
                "Time step, if the log has none", placeholder="such as 100 us"
            )
            or None,
            "columns": {signal: name for signal, name in columns.items() if name},
            "units": {signal: unit for signal, unit in units.items() if unit},
        }
        return options if st.form_submit_button("Diagnose", type="primary") else None


def _show_verdict(result: Diagnosis) -> None:
    for warning in result.warnings:
        st.warning(plain(warning))
    for fault in result.faults[:20]:
        st.error(str(fault))
    if not result.detected:
        (st.info if result.warnings else st.success)("No short found, and no other fault.")
    st.text("Using " + ", ".join(f"{signal} = {name}" for signal, name in result.columns.items()))
    trace = {key: values[:: len(values) // _POINTS + 1] for key, values in result.trace.items()}
    lines = {
        "estimate": Line(trace["t"], trace, palette.BLUE),
        "threshold": Line(
            trace["t"], {"signature": trace["threshold"]}, palette.VERMILLION, "dash"
        ),
    }
    chart = panels("time (s)", PANELS, lines, columns=1)
    for name, labels in tick_labels(winding_names(current_motor())).items():
        row = 1 + list(PANELS).index(name)
        chart.update_yaxes(tickvals=list(range(len(labels))), ticktext=labels, row=row)
    st.plotly_chart(chart)


def show() -> None:
    store = kept("diagnose")
    file = st.file_uploader(
        "A log of the chosen motor: CSV, MAT or MDF, with one row for each control period"
    )
    if file:
        if store.get("file") != file.file_id:
            # The folder goes when the session or the next upload drops it.
            store.update(
                file=file.file_id, folder=tempfile.TemporaryDirectory(), names=None, result=None
            )
            (Path(store["folder"].name) / "log").write_bytes(file.getbuffer())
        path = Path(store["folder"].name) / "log"
        try:
            store["names"] = store["names"] or list(open_log(path).units)
            if options := _ask_for_mapping(store["names"]):
                store["result"] = None
                with progress_bar() as progress:
                    store["result"] = diagnose(current_motor(), path, progress=progress, **options)
        except InputError as error:
            raise InputError(str(error).replace(str(path), file.name)) from None
    if store.get("result"):
        _show_verdict(store["result"])
