"""The speed and current that take a shorted motor furthest."""

from functools import partial
from typing import Any

import streamlit as st

from isc_opt import Motor
from isc_opt._units import to_si
from isc_opt.jobs._arguments import Progress, number
from isc_opt.jobs.limp import UNMEASURED, Limp, limp, load_curve, profile_csv
from isc_opt.machine.speeds import to_rpm
from isc_opt.machine.thermal_table import celsius
from isc_opt.report import palette
from isc_opt.report.limp import RUN_COLOURS

from ..background import background
from ..charts import Line, over_time
from ..forms import Form, row
from ..messages import plain
from ..shared import sentence, short_sliders
from ..workspace import current_motor

_LABELS = {
    "omega_e": "speed",
    "torque": "torque (Nm)",
    "i_d": "i_d (A)",
    "i_q": "i_q (A)",
    "t_hot_spot": "hot spot (°C)",
    "t_winding": "winding (°C)",
}
_GOALS = {
    "duration": ("Duration (s)", 'The time to go furthest in, such as "10 min".', "60", "s"),
    "revolutions": ("Revolutions", "Of the shaft, to be covered soonest.", "1000", ""),
}
_LOADS = {  # with the default's share of the rated torque
    "load": ("Constant load (Nm)", "It also acts at rest, as a slope does.", 0.1),
    "viscous": ("Viscous load (Nm)", "It rises with the speed, to this at the load's speed.", 0.0),
    "quadratic": ("Quadratic load (Nm)", "It rises with the speed's square, as a fan's does.", 0.4),
}
_REPLAYS = {"auto": "2 million periods", "all": "The whole trip", "none": "None"}


def plan_trip(motor: Motor, keys: dict[str, Any], progress: Progress) -> Limp:
    return limp(motor, **keys, progress=progress)


def _ask_for_trip(form: Form, motor: Motor) -> dict[str, Any]:
    fault = short_sliders(form, motor)
    goals = {"duration": "Furthest in a time", "revolutions": "A distance soonest"}
    goal = form.choice("goal", "Goal", "What the profile is best at.", goals)
    label, help, default, unit = _GOALS[goal]
    size = form.parsed(goal, label, help, default, lambda text: number(goal, text, unit, 0.01))
    return {"sigma": fault.sigma, "r_sc": fault.r_sc, goal: size}


def _ask_for_load(form: Form, motor: Motor) -> dict[str, Any]:
    keys: dict[str, Any] = {
        key: form.parsed(
            key, label, help, f"{share * motor.torque_rated:.3g}", partial(to_si, si_unit="Nm")
        )
        for key, (label, help, share) in _LOADS.items()
    }
    help = "At which the viscous and the quadratic load have their values."
    speed = form.speed("load_rpm", "The load's speed", help, motor.omega_scale)
    help = 'Added to the rest, such as "0:0.2, 1500:0.5". The last speed is not passed.'
    points = form.parsed(
        "points", "Load points (rpm:Nm)", help, "", lambda text: load_curve(motor, text) and text
    )
    return keys | {"load_rpm": speed and to_rpm(speed, motor.pole_pairs), "load_points": points}


def _ask_for_start(form: Form, t_coolant: float) -> dict[str, Any]:
    winding = form.parsed("t_winding", "Winding (°C)", "At the start.", f"{t_coolant:g}", celsius)
    same = f"{t_coolant if winding is None else winding:g}"
    help = "How much of the trip the profile and the firmware are run for, in closed loop."
    return {
        "t_winding": winding,
        "t_hot_spot": form.parsed("t_hot_spot", "Hot spot (°C)", "At the start.", same, celsius),
        "omega_e": form.speed("start", "Starting speed", "With no current.", 0.0),
        "replay": form.choice("replay", "Replay", help, _REPLAYS),
    }


def _show_result(motor: Motor, best: Limp) -> None:
    if best.confirmed is False:
        st.error("The replay in closed loop does not confirm this profile.")
    st.table({"result": {subject: plain(text) for subject, text in best.describe().items()}})
    for note in best.notes:
        st.warning(sentence(note))
    lines = {"optimum": Line(best.profile["t"], best.profile, palette.BLUE)}
    if "torque_ripple" in best.profile:
        band = [best.profile["torque"] + sign * best.profile["torque_ripple"] for sign in (-1, 1)]
        lines["its ripple"] = Line(best.profile["t"], {"torque": band}, palette.BLUE)
    for (name, trace), colour in zip(best.traces.items(), RUN_COLOURS, strict=False):
        lines[name] = Line(trace["t"], trace, colour, "dash")
    st.plotly_chart(over_time(motor, _LABELS, lines, height=150))
    text = profile_csv(motor, best)
    st.download_button("Download the profile", text, "profile.csv", on_click="ignore")


def show() -> None:
    motor, form = current_motor(), Form()
    if motor.thermal is None:
        st.info("Limp home needs the thermal model. Give the motor's heat on the Motor page.")
        return
    with row():
        keys = _ask_for_trip(form, motor)
    with row():
        keys |= _ask_for_load(form, motor)
    with row():
        keys |= _ask_for_start(form, motor.thermal.t_coolant)
    form.reset_button()
    st.caption(f"The hot spot is held under {motor.thermal.t_max:g} °C. {UNMEASURED}")
    invitation = "Find the best profile, replay it, and run the firmware at full speed beside it."
    if best := background(form, "Run", plan_trip, motor, keys, invitation=invitation):
        _show_result(motor, best)
