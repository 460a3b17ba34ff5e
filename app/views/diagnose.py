"""The estimator's verdict on an uploaded log, or on a simulated one."""

import math
from functools import lru_cache
from typing import Any

import streamlit as st

from isc_opt import Diagnosis, Motor
from isc_opt.jobs._arguments import number
from isc_opt.jobs.studies import diagnose_upload, log_columns, sample_log
from isc_opt.logs.signals import SIGNALS
from isc_opt.machine.fault import winding_label, winding_names
from isc_opt.report import palette
from isc_opt.report.diagnosis import PANELS, tick_labels

from ..background import background, computed
from ..charts import Line, over_time
from ..forms import Form, row
from ..messages import speed_text
from ..shared import sentence
from ..workspace import Upload, current_motor

_OWN, _SAMPLE = "My own log", "A sample log"
_LOG_HELP = (
    "It needs the currents, the voltages and the rotor's angle in every control period. The sample "
    "log shows one way to lay them out."
)


@lru_cache(maxsize=50)
def _as_upload(content: bytes) -> Upload:
    return Upload("sample.csv", content)


def _sample(motor: Motor) -> Upload:
    content, scenario = computed("Simulating the sample log", sample_log, motor)
    short = scenario.fault[0]
    st.caption(
        "It is simulated for the motor in use, with noise, dead time and parameter errors, at "
        f"{speed_text(motor, scenario.omega_e[0][1])}. At {short.t:g} s, {short.sigma:.0%} of a "
        f"coil in {winding_label(motor, short.phase)} is shorted through {short.r_sc:g} ohm. "
        "The estimates of its size carry the parameter errors, as a real drive's do."
    )
    st.download_button("Download the sample log", content, "sample.csv", on_click="ignore")
    return _as_upload(content)


def _ask_for_mapping(form: Form, names: list[str]) -> dict[str, Any]:
    choices, columns, units = {"": "automatic"} | {name: name for name in names}, {}, {}
    help = "Choose each signal whose column or unit is not recognised, and then set it below."
    signals = {signal: signal for signal in SIGNALS}
    chosen = form.several("signals", "Columns and units", help, signals, "All automatic")
    with row():
        for signal in chosen:
            with st.container(width="content"):
                help = f"The column of the log that holds {signal}."
                columns[signal] = form.choice(
                    f"column {signal}", f"Column of {signal}", help, choices
                )
                help = "Such as ms, mA, deg or rpm, or a factor to SI. Empty: as the log says."
                units[signal] = form.text(f"unit {signal}", f"Unit of {signal}", help)
    return {
        "columns": {signal: name for signal, name in columns.items() if name},
        "units": {signal: unit for signal, unit in units.items() if unit},
    }


def _ask_for_timing(form: Form) -> dict[str, Any]:
    """The options that are filled in."""
    fields = {
        "angle_offset": (
            "Angle offset",
            "Added to the electrical angle, to put zero on the magnet's axis. In rad, or 30 deg.",
            ("rad", -math.tau, math.tau),
        ),
        "voltage_delay": (
            "Voltage delay",
            "Control periods from a row's time until its voltage acts. Commands often need 1.",
            ("", -10, 10),
        ),
        "voltage_advance": (
            "Voltage advance",
            "Periods by which a dq voltage's angle leads its row's.",
            ("", -10, 10),
        ),
        "period": (
            "Time step",
            "Such as 100 us, for a log with no time column or a rounded one.",
            ("s", 1e-12, 1),
        ),
    }

    def ask(name: str, label: str, help: str, bounds: tuple[str, float, float]) -> float | None:
        return form.parsed(
            name, label, help, "", lambda text: number(label, text, *bounds) if text else None
        )

    with row():
        given = {name: ask(name, *field) for name, field in fields.items()}
    return {name: value for name, value in given.items() if value is not None}


def _show_verdict(motor: Motor, result: Diagnosis) -> None:
    for warning in result.warnings:
        st.warning(sentence(warning))
    for fault in result.faults[:20]:
        st.error(sentence(str(fault)))
    if more := result.faults[20:]:
        st.error(f"The log shows {len(more)} more faults.")
    if not result.detected:
        (st.info if result.warnings else st.success)("No short found, and no other fault.")
    if result.smallest_short and not result.detected:
        st.info(sentence(str(result.smallest_short)))
    for note in result.notes:
        st.info(sentence(note))
    st.text("Using " + ", ".join(f"{signal} = {name}" for signal, name in result.columns.items()))
    trace = result.trace
    lines = {
        "estimate": Line(trace["t"], trace, palette.BLUE),
        "threshold": Line(
            trace["t"], {"signature": trace["threshold"]}, palette.VERMILLION, "dash"
        ),
    }
    chart = over_time(motor, PANELS, lines)
    for name, labels in tick_labels(winding_names(motor)).items():
        ticks = {"tickvals": list(range(len(labels))), "ticktext": labels}
        chart.update_yaxes(
            **ticks, range=[-0.4, len(labels) - 0.6], row=1 + list(PANELS).index(name)
        )
    st.plotly_chart(chart)


def show() -> None:
    motor, page = current_motor(), Form()
    source = page.switch("source", "Log", [_OWN, _SAMPLE])
    with st.container():
        log = (
            _sample(motor)
            if source == _SAMPLE
            else page.upload("log", "A log of the motor in use", _LOG_HELP)
        )
    if not log:
        return
    form = Form(source, parent=page)
    names = computed("Reading the columns", log_columns, log.path, log.name)
    options = _ask_for_mapping(form, names) | _ask_for_timing(form)
    if result := background(form, "Diagnose", diagnose_upload, motor, log.path, log.name, options):
        _show_verdict(motor, result)
