"""What each strategy can do against speed, and how much a short takes away."""

import numpy as np
import streamlit as st

from isc_opt import Motor
from isc_opt.jobs.studies import Envelope, derating, envelope, what_ripple_buys
from isc_opt.machine.fault import Fault
from isc_opt.report import palette

from ..background import computed
from ..charts import SPEED, Line, heat_map, panels, speed_ticks
from ..forms import Form, row
from ..messages import rpm_per_rad_s, speed_text
from ..shared import firmware_limits, short_sliders
from ..workspace import current_motor

_LABELS = {
    "torque": "torque (Nm)",
    "i_f": "fault current (A)",
    "p_res": "resistive loss (W)",
    "p_segment": "shorted coil (W)",
    "i_d_h": "i_d (A)",
    "i_peak": "peak current (A)",
}
_RIPPLE_LABELS = {
    "torque": "torque (Nm)",
    "torque_ripple": "its ripple (Nm)",
    "p_res": "resistive loss (W)",
    "i_peak": "peak current (A)",
}
_DASHES = {"isc-aware": "solid", "harmonic": "dot", "mtpa": "longdash", "mtpv": "dashdot"}


def _show_curves(motor: Motor, found: Envelope) -> None:
    rpm = found.omega_e * rpm_per_rad_s(motor)
    lines = {
        palette.STRATEGY_NAMES[name]: Line(
            rpm, values, palette.STRATEGY_COLOURS[name], _DASHES[name]
        )
        for name, values in found.curves.items()
    }
    limit = {"p_res": np.full_like(rpm, motor.p_res_max)}
    lines["loss limit"] = Line(rpm, limit, palette.GREY, "dot")
    notices = st.container()
    notices.caption(
        "Each strategy at the most torque that it allows with no ripple. MTPA and MTPV ignore the "
        "loss limit."
    )
    if found.speed_limit < motor.omega_e_max:
        notices.warning(
            f"Above {speed_text(motor, found.speed_limit)}, no balanced current meets all limits "
            "with this short, so the ISC-aware curves end there."
        )
    chart = panels(SPEED, _LABELS, lines, columns=2, height=200)
    st.plotly_chart(chart.update_xaxes(**speed_ticks(motor, rpm)))


def _show_ripple(motor: Motor, fault: Fault) -> None:
    st.subheader("What ripple buys")
    st.caption(
        f"The firmware's most torque {firmware_limits(motor)}. With no ripple allowed, it spends "
        "only what keeps the limits and avoids braking. Set the limit on the Motor page."
    )
    omega_e, found = computed("Computing the ripple", what_ripple_buys, motor, fault)
    rpm, styles = omega_e * rpm_per_rad_s(motor), ("dash", "solid", "dot")
    lines = {
        name: Line(rpm, {key: getattr(found, key)[k] for key in _RIPPLE_LABELS}, colour, styles[k])
        for k, (name, colour) in enumerate(zip(found.names, palette.RIPPLE_COLOURS, strict=True))
    }
    chart = panels(SPEED, _RIPPLE_LABELS, lines, columns=2, height=200)
    chart.update_xaxes(**speed_ticks(motor, rpm))
    st.plotly_chart(chart.update_yaxes(rangemode="tozero"))


def show() -> None:
    motor = current_motor()
    with row():
        fault = short_sliders(Form(width=290), motor)
    _show_curves(motor, computed("Computing the curves", envelope, motor, fault))
    _show_ripple(motor, fault)
    st.subheader("Derating map")
    st.caption(
        "With no ripple. Severity is the sigma of an equal short with R_sc = 0. Blank: nothing is "
        "feasible."
    )
    omega_e, severities, shares = computed("Computing the map", derating, motor)
    labels = "severity (share of a coil)", "torque (% of healthy)"
    chart = heat_map(motor, omega_e, severities, 100 * shares, *labels)
    st.plotly_chart(chart.update_yaxes(type="log", range=[-3, 0], dtick=1))
