"""The limits in the dq plane, and the optimum between them."""

from dataclasses import replace
from typing import Any

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from isc_opt import Motor, OperatingPoint, operating_point
from isc_opt._maths import Vec
from isc_opt.machine.fault import Fault
from isc_opt.references.problem import Requests, Status, i_d_range
from isc_opt.references.region import region
from isc_opt.references.solvers.choice import CLOSED_FORM
from isc_opt.references.tables import g_f_range
from isc_opt.references.unbalanced.answer import Answer, firmware_answer
from isc_opt.references.unbalanced.envelope import ANY_RIPPLE
from isc_opt.references.unbalanced.waves import currents_of, in_dq
from isc_opt.report import palette

from ..charts import LEGEND
from ..forms import Form
from ..shared import firmware_limits, short_sliders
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


def _severity(point: dict[str, Any]) -> Fault | float:
    return point["g_f"] if "g_f" in point else Fault(point["sigma"], point["r_sc"])


def firmware_aims(motor: Motor, point: dict[str, Any], ripple_max: float) -> Answer:
    """The firmware's answers with no ripple allowed, with `ripple_max`, Nm, and with any."""
    limits, torques = [0.0, ripple_max, ANY_RIPPLE * motor.torque_rated], [point["torque"]] * 3
    requests = Requests.of(motor, point["omega_e"], torques, _severity(point), point["u_dc"])
    return firmware_answer(motor, requests, limits)


def _aims_in_words(motor: Motor, aims: Answer) -> str:
    torque, ripple = (np.round(values, 6) + 0.0 for values in (aims.torque, aims.torque_ripple))
    makes = [
        f"{mean:.3g} Nm" + f" ± {swing:.3g} Nm" * bool(swing)
        for mean, swing in zip(torque, ripple, strict=True)
    ]
    if aims.status[1] == Status.INFEASIBLE:
        return f"The firmware passes a limit here, whatever the ripple. It makes {makes[1]}."
    words = f"The firmware makes {makes[1]}, {firmware_limits(motor)}."
    for other, name in ((0, "no ripple allowed"), (2, "any ripple")):
        words += f" With {name}: {makes[other]}." * (makes[other] != makes[1])
    return words


def _draw_aim(chart: go.Figure, motor: Motor, aims: Answer) -> None:
    """An unbalanced current goes round its mean twice in a turn."""
    i_p, i_n = (Vec(part.re[1], part.im[1]) for part in (aims.i_p, aims.i_n))
    style = {"hovertemplate": _HOVER, "line": {"color": palette.BLUE}}
    dot = {"symbol": "diamond", "size": 7, "color": palette.BLUE}
    chart.add_scatter(x=[i_p.re], y=[i_p.im], name="firmware", mode="markers", marker=dot, **style)
    if aims.unbalanced[1]:
        path = [in_dq(currents_of(motor, i_p, i_n), theta) for theta in np.linspace(0, np.pi, 61)]
        x, y = np.transpose([(i.re, i.im) for i in path])
        chart.add_scatter(x=x, y=y, name="its path in a turn", mode="lines", **style)


def compute(motor: Motor, point: dict[str, Any]) -> tuple[OperatingPoint, go.Figure]:
    """The balanced answer and its chart. `point` holds the arguments of `operating_point`."""
    motor = replace(motor, torque_ripple_max=None)
    best = operating_point(motor, solver="nlp", **point)
    curves = region(motor, _severity(point), point["omega_e"], point["u_dc"])
    reach = 1.25 * motor.i_max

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


def _ask_for_point(motor: Motor) -> tuple[dict[str, Any], float]:
    """With the limit on the ripple, Nm."""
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
    help = "The amplitude that the firmware may spend on more torque. It starts at the motor's."
    start = min(motor.torque_ripple_max or 0.0, rated)
    ripple_max = form.slider("ripple", "Torque ripple allowed (Nm)", help, 0, rated, start)
    form.reset_button("Reset the sliders")
    return point, ripple_max


def show() -> None:
    motor = current_motor()
    left, right = st.columns([2, 5], gap="medium")
    with left:
        point, ripple_max = _ask_for_point(motor)
    (best, chart), aims = compute(motor, point), firmware_aims(motor, point, ripple_max)
    _draw_aim(chart, motor, aims)
    with right:
        notice = {"ok": st.success, "derated": st.warning, "infeasible": st.error}[best.status]
        notice(_in_words(best, point["torque"]))
        st.text(
            f"i_d {best.i_d:.3g} A,  i_q {best.i_q:.3g} A,  G_f {best.g_f:.3g},  "
            f"loss {best.p_res:.4g} of {motor.p_res_max:.4g} W,  voltage {best.u:.3g} V"
        )
        st.markdown(_aims_in_words(motor, aims))
        st.plotly_chart(chart)
        st.caption("The limits, and the verdict above them, are those of a balanced current.")
        if reason := CLOSED_FORM.refusal(motor, "isc-aware"):
            st.caption(f"{reason[0].upper()}{reason[1:]}.")
