"""The feasible region of a motor with a short, in the dq plane."""

import plotly.graph_objects as go
import streamlit as st

import isc_opt
from isc_opt.machine.motor_file import bundled_motors
from isc_opt.references.region import region
from isc_opt.report import palette

st.set_page_config(page_title="isc-opt", layout="wide")
st.title("Feasible region")
with st.sidebar:
    motor = isc_opt.load_motor(st.selectbox("Motor", bundled_motors()))
    top, most = motor.omega_e_max, 1.2 * motor.torque_rated
    omega_e = st.slider("Speed (electrical rad/s)", -top, top, 0.5 * top, top / 200)
    torque = st.slider("Torque (Nm)", -most, most, 0.4 * most, most / 200)
    sigma = st.slider("Shorted share of a coil, sigma", 0.0, 1.0, 0.24)
    r_sc = st.slider("Resistance of the short (mOhm)", 0.0, 1e3 * motor.r_s, 25 * motor.r_s) / 1e3

best = isc_opt.operating_point(motor, omega_e=omega_e, torque=torque, sigma=sigma, r_sc=r_sc)
curves = region(motor, best.g_f, omega_e)
chart = go.Figure()
chart.add_scatter(
    x=curves.feasible[:, 0], y=curves.feasible[:, 1], fill="toself", name="feasible", mode="none"
)
for name, curve in curves.limits.items():
    chart.add_scatter(
        x=curve[:, 0], y=curve[:, 1], name=f"{name} limit", line_color=palette.LIMIT_COLOURS[name]
    )
chart.add_scatter(
    x=[best.i_d], y=[best.i_q], name="optimum", marker={"size": 12, "color": palette.BLUE}
)
span = [-1.2 * motor.i_max, 1.2 * motor.i_max]
chart.update_xaxes(title="i_d (A)", range=span)
chart.update_yaxes(title="i_q (A)", range=span, scaleanchor="x")
st.write(
    f"**{best.status}**: {best.torque:.3g} Nm and {best.p_res:.3g} W at G_f = {best.g_f:.3g}. "
    f"Active limits: {', '.join(best.active_limits) or 'none'}."
)
st.plotly_chart(chart.update_layout(height=650))
