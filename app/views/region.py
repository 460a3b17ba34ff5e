"""The limits in the dq plane, and the optimum between them."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from isc_opt import Motor, OperatingPoint, operating_point
from isc_opt.machine.fault import Fault
from isc_opt.references.problem import i_d_range
from isc_opt.references.region import region
from isc_opt.references.solvers.choice import CLOSED_FORM
from isc_opt.references.tables import g_f_range
from isc_opt.report import palette

from ..charts import LEGEND
from ..forms import Form
from ..shared import short_sliders
from ..workspace import current_motor

_HOVER = "i_d %{x:.3g} A, i_q %{y:.3g} A"
_DASHES = {"current": "dot", "voltage": "dash", "loss": "solid"}


def _in_words(best: OperatingPoint, request: float) -> str:
    limits = " and ".join(best.active_limits) + (" limits" if best.active_limits[1:] else " limit")
    if best.status == "infeasible":
        return (
            "No current meets all the limits: they share no point. The marker shows the "
            f"least harmful current, which reaches or passes the {limits}. Lower the speed."
        )
    if best.status == "derated":
        return f"Derated by the {limits}: {best.torque:.3g} Nm is the nearest to {request:.3g} Nm."
    if best.active_limits:
        return f"The torque is met, on the {limits}."
    return "The torque is met with the least loss, and no limit is active."


def _torque_line(motor: Motor, torque: float, reach: float) -> Any:
    i_d = np.linspace(*i_d_range(motor, reach), 61)
    return np.column_stack([i_d, motor.magnetics.i_q_for(torque, i_d)])


def compute(motor: Motor, point: dict[str, Any]) -> tuple[OperatingPoint, go.Figure]:
    """All that a move of a slider recomputes. `point` holds the arguments of `operating_point`."""
    best = operating_point(motor, solver="nlp", **point)
    severity = point["g_f"] if "g_f" in point else Fault(point["sigma"], point["r_sc"])
    curves, reach = region(motor, severity, point["omega_e"], point["u_dc"]), 1.25 * motor.i_max

    def curve(rows: Any, name: str, **style: Any) -> dict[str, Any]:
        x, y = np.reshape(rows, (-1, 2)).T
        return {"x": x, "y": y, "name": name, "mode": "lines", "hovertemplate": _HOVER, **style}

    shade = {"fill": "toself", "fillcolor": "rgba(0,158,115,0.22)", "line": {"width": 0}}
    traces = [curve(curves.feasible, "feasible", **shade)]
    for name, rows in curves.limits.items():
        line = {"color": palette.limit_colour(name), "dash": _DASHES.get(name, "dashdot")}
        traces.append(curve(rows, f"{name} limit", line=line))
    for torque in np.linspace(-1, 1, 5) * motor.torque_rated:
        rows = _torque_line(motor, torque, reach)
        shown = np.flatnonzero(np.abs(rows[:, 1]) < 0.9 * reach)
        label = {
            "mode": "lines+text",
            "text": [f"{torque:.3g} Nm" * (k in shown[:1]) for k in range(len(rows))],
            "textposition": "top right",
        }
        traces.append(
            curve(
                rows,
                "torque",
                showlegend=False,
                line={"color": "rgba(128,128,128,0.4)", "width": 1},
                **label,
            )
        )
    asked = _torque_line(motor, point["torque"], reach)
    traces.append(curve(asked, "torque request", line={"color": palette.PURPLE}))
    ring = {"symbol": "circle-open", "size": 18, "color": palette.BLUE, "line": {"width": 3}}
    traces.append(curve([best.i_d, best.i_q], "NLP", mode="markers", marker=ring))
    if not CLOSED_FORM.refusal(motor, "isc-aware"):
        exact = operating_point(motor, solver="closed-form", **point)
        cross = {"symbol": "x", "size": 9, "color": palette.ORANGE}
        traces.append(curve([exact.i_d, exact.i_q], "closed form", mode="markers", marker=cross))
    frame = {"range": [-reach, reach], "constrain": "domain", "showgrid": False, "zeroline": False}
    layout = {
        "xaxis": {"title": "i_d (A)", **frame},
        "yaxis": {"title": "i_q (A)", "scaleanchor": "x", **frame},
        "legend": LEGEND,
        "height": 600,
        "margin": {"t": 30},
    }
    return best, go.Figure(traces, layout)


def _ask_for_point(motor: Motor) -> dict[str, Any]:
    form, top, rated, u_dc = (
        Form(width="stretch"),
        motor.omega_e_max,
        motor.torque_rated,
        motor.u_dc,
    )
    help = "A negative torque brakes at a positive speed."
    point = {
        "omega_e": form.speed_slider("speed", "Speed", -top, top, 0.72 * motor.omega_scale),
        "torque": form.slider(
            "torque", "Torque request (Nm)", help, -1.2 * rated, 1.2 * rated, 0.5 * rated
        ),
        "u_dc": form.slider(
            "u_dc", "DC link (V)", "It sets the voltage limit.", 0.2 * u_dc, 1.5 * u_dc, u_dc
        ),
    }
    help = "G_f is the one figure of a short that the firmware estimates and its tables use."
    if form.toggle("by_g_f", "Short as G_f", help):
        most = g_f_range(motor)  # often hundreds of times that of a short that matters
        options = sorted({0.0, *(float(f"{g:.2g}") for g in np.geomspace(1e-4 * most, most, 97))})
        start = min(options, key=lambda g_f: abs(g_f - 0.2 * min(most, 1)))
        point["g_f"] = form.steps("g_f", "G_f", help, options, start)
    else:
        fault = short_sliders(form, motor)
        point |= {"sigma": fault.sigma, "r_sc": fault.r_sc}
    form.reset_button("Reset the sliders")
    return point


def show() -> None:
    motor = current_motor()
    left, right = st.columns([2, 5], gap="medium")
    with left:
        point = _ask_for_point(motor)
    best, chart = compute(motor, point)
    with right:
        notice = {"ok": st.success, "derated": st.warning, "infeasible": st.error}[best.status]
        notice(_in_words(best, point["torque"]))
        st.text(
            f"i_d {best.i_d:.3g} A,  i_q {best.i_q:.3g} A,  G_f {best.g_f:.3g},  "
            f"loss {best.p_res:.4g} of {motor.p_res_max:.4g} W,  voltage {best.u:.3g} V"
        )
        st.plotly_chart(chart)
        if reason := CLOSED_FORM.refusal(motor, "isc-aware"):
            st.caption(f"{reason[0].upper()}{reason[1:]}.")
