"""A scenario in closed loop, with mitigation off and on."""

import streamlit as st

from isc_opt.jobs.studies import compare_mitigation, example_scenario
from isc_opt.machine.fault import winding_label
from isc_opt.report import palette

from ..charts import Line, panels
from ..shared import current_motor, kept, progress_bar

_LABELS = {
    "omega_e": "speed (rad/s)",
    "torque": "torque (Nm)",
    "g_f": "estimated G_f (1)",
    "i_d_h": "i_d (A)",
    "p_res": "resistive loss (W)",
    "p_segment": "shorted coil (W)",
}
_FINAL = {
    "omega_e": "speed (rad/s)",
    "torque_ripple": "torque ripple (Nm)",
    "p_res": "resistive loss (W)",
    "p_segment": "shorted coil (W)",
}


def show() -> None:
    motor, store = current_motor(), kept("simulation")
    left, right = st.columns([1, 3], gap="large")
    with left, st.form("scenario", border=False):
        run = st.form_submit_button("Run", type="primary")
        text = st.text_area(
            "Scenario (TOML, SI units)", store.get("text") or example_scenario(motor), height=520
        )
    with right:
        if run:
            store.update(text=text, runs=None)
            with progress_bar() as progress:
                store["runs"] = compare_mitigation(motor, text, progress)
        if not (runs := store.get("runs")):
            st.info("Edit the scenario, then run it with mitigation off and on.")
            return
        metrics = runs["on"].metrics
        place = metrics.phase and winding_label(motor, metrics.phase).capitalize()
        st.info(f"{place} was located at {metrics.t_detect} s." if place else "No short was found.")
        if metrics.t_stop is not None:
            st.warning(f"The protection stopped the drive at {metrics.t_stop} s.")
        finals = {
            f"mitigation {name}, at the end": item.metrics.final for name, item in runs.items()
        }
        st.table(
            {
                label: {n: f"{round(getattr(f, key), 6):.4g}" for n, f in finals.items()}
                for key, label in _FINAL.items()
            }
        )
        styles = {"off": (palette.ORANGE, "dash"), "on": (palette.BLUE, "solid")}
        lines = {
            f"mitigation {n}": Line(r.trace["t"], r.trace, *styles[n]) for n, r in runs.items()
        }
        st.plotly_chart(panels("time (s)", _LABELS, lines, columns=2))
