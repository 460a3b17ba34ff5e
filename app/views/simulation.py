"""A scenario in closed loop, with mitigation off and on."""

import streamlit as st

from isc_opt import Metrics, Motor
from isc_opt.control.interface import FaultKind
from isc_opt.jobs.studies import Run, compare_mitigation
from isc_opt.logs.findings import TITLES
from isc_opt.machine.fault import PHASES, winding_label
from isc_opt.report import palette

from ..background import background
from ..charts import Line, over_time, panels
from ..messages import speed_text
from ..workspace import current_motor
from .scenario_form import ask_for_scenario

_LABELS = {
    "omega_e": "speed",
    "torque": "torque (Nm)",
    "g_f": "estimated G_f (1)",
    "i_d_h": "i_d (A)",
    "p_res": "resistive loss (W)",
    "p_segment": "shorted coil (W)",
}
_HEAT = {"t_winding": "winding (°C)", "t_hot_spot": "hot spot (°C)"}
_CLOSE_UP = {
    "torque": "torque (Nm)",
    "i_f": "fault current (A)",
    **{f"i_{phase}_true": f"i_{phase} (A)" for phase in PHASES},
}
_FINAL = {
    "torque": "torque (Nm)",
    "torque_ripple": "torque ripple, amplitude at twice the electrical frequency (Nm)",
    "i_peak_true_settled": "peak phase current (A)",
    "p_res": "resistive loss (W)",
    "p_segment": "loss in the shorted coil (W)",
}
_STYLES = {"off": (palette.ORANGE, "dash"), "on": (palette.BLUE, "solid")}


def _fault_text(motor: Motor, kind: FaultKind, phase: str | None) -> str:
    if kind == FaultKind.NONE:
        return "No fault"
    place = phase and (winding_label(motor, phase) if kind == FaultKind.SHORT else f"phase {phase}")
    return TITLES[kind] + (f" in {place}" if place else "")


def _show_verdicts(motor: Motor, metrics: Metrics) -> None:
    rows = {}
    for stage in metrics.stages:
        kind, time = FaultKind[(stage.kind or "none").upper()], stage.time_to_locate
        named = _fault_text(motor, stage.fault_kind, [None, *PHASES][stage.fault_location])
        rows[f"from {stage.t_start:g} s"] = {
            "simulated": _fault_text(motor, kind, stage.phase),
            "verdict, with mitigation on": named,
            "right from": "**never**" if time is None else f"{stage.t_start + time:.6g} s",
        }
    st.table(
        {name: {t: row[name] for t, row in rows.items()} for name in next(iter(rows.values()))}
    )


def _show_figures(motor: Motor, runs: dict[str, Run]) -> None:
    metrics = {name: item.response.metrics for name, item in runs.items()}
    if phase := metrics["on"].phase:
        st.info(
            f"{winding_label(motor, phase).capitalize()} was located at {metrics['on'].t_detect} s."
        )
    for name, item in metrics.items():
        if item.t_stop is not None:
            st.warning(
                f"With mitigation {name}, the protection stopped the drive at {item.t_stop} s."
            )
    _show_verdicts(motor, metrics["on"])
    st.table(
        {
            f"mitigation {name}, at the end": {"speed": speed_text(motor, item.final.omega_e)}
            | {label: f"{round(getattr(item.final, key), 6):.4g}" for key, label in _FINAL.items()}
            for name, item in metrics.items()
        }
    )


def _show_course(motor: Motor, runs: dict[str, Run]) -> None:
    st.subheader("The whole run")
    st.caption(
        "The lines are means. The bands span the torque's ripple, from its least to its most."
    )
    heat = {k: label for k, label in _HEAT.items() if motor.thermal and k in runs["on"].extremes}
    lines = {}
    for name, (response, extremes, _) in runs.items():
        t, trace, title = extremes["t"], response.trace, f"mitigation {name}"
        lines[f"ripple, {name}"] = Line(t, {"torque": extremes["torque"]}, *_STYLES[name], title)
        lines[title] = Line(trace["t"], trace, *_STYLES[name])
        lines[f"temperature, {name}"] = Line(
            t, {k: extremes[k][1] for k in heat}, *_STYLES[name], title
        )
    st.plotly_chart(over_time(motor, _LABELS | heat, lines, height=150))


def _show_close_up(runs: dict[str, Run]) -> None:
    st.subheader("The last electrical turns")
    st.caption("The true torque and currents in every control period.")
    lines = {
        f"mitigation {name}": Line(
            1e3 * (run.close_up["t"] - run.close_up["t"][-1]), run.close_up, *_STYLES[name]
        )
        for name, run in runs.items()
    }
    st.plotly_chart(panels("time to the end (ms)", _CLOSE_UP, lines, height=150))


def show() -> None:
    motor = current_motor()
    form, scenario = ask_for_scenario(motor)
    invitation = "Run the scenario with mitigation off and on."
    if runs := background(form, "Run", compare_mitigation, motor, scenario, invitation=invitation):
        _show_figures(motor, runs)
        left, right = st.columns(2, gap="medium")
        with left:
            _show_course(motor, runs)
        with right:
            _show_close_up(runs)
