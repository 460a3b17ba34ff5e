"""What each strategy can do against speed, and how much a short takes away."""

import numpy as np
import streamlit as st

from isc_opt.references.solvers.choice import strategies_of
from isc_opt.references.trajectories import derating_map, speed_limit, top_torque
from isc_opt.report import palette

from ..charts import SPEED, Line, heat_map, panels
from ..shared import current_motor, short_sliders

_LABELS = {
    "torque": "torque (Nm)",
    "i_f": "fault current (A)",
    "p_res": "resistive loss (W)",
    "p_segment": "loss in the shorted coil (W)",
    "i_d_h": "i_d (A)",
    "i_peak": "peak phase current (A)",
}
_DASHES = {"isc-aware": "solid", "harmonic": "dot", "mtpa": "dash", "mtpv": "dashdot"}


def show() -> None:
    motor = current_motor()
    left, right = st.columns([1, 3], gap="large")
    with left:
        fault = short_sliders(motor)
    omega_e = np.linspace(0, motor.omega_e_max, 201)
    lines = {
        palette.STRATEGY_NAMES[name]: Line(
            omega_e,
            top_torque(motor, fault, omega_e, name),
            palette.STRATEGY_COLOURS[name],
            _DASHES[name],
        )
        for name in strategies_of(motor)
    }
    fastest = speed_limit(motor, fault)
    limit = {"p_res": np.full_like(omega_e, motor.p_res_max)}
    lines["loss limit"] = Line(omega_e, limit, palette.GREY, "dot")
    with right:
        st.caption(
            "Each strategy at the most torque that it allows. MTPA and MTPV ignore the loss limit."
        )
        if fastest < motor.omega_e_max:
            st.warning(
                f"Above {fastest:.0f} rad/s, no current meets all limits with this "
                "short, so the ISC-aware curves end there."
            )
        st.plotly_chart(panels(SPEED, _LABELS, lines, columns=2))
        st.subheader("Derating map")
        st.caption(
            "Severity is the sigma of an equal short with R_sc = 0. Blank: nothing is feasible."
        )
        severities = np.geomspace(1e-3, 1, 40)
        shares = 100 * derating_map(motor, severities, omega_e[::2])
        chart = heat_map(
            omega_e[::2], severities, shares, "severity (share of a coil)", "torque (% of healthy)"
        )
        st.plotly_chart(chart.update_yaxes(type="log", range=[-3, 0], dtick=1))
