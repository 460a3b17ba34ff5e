"""A scenario from controls, or from the text of its file."""

from functools import lru_cache
from typing import Any, NamedTuple

import streamlit as st
import tomlkit

from isc_opt import InputError, Motor
from isc_opt._documents import parse_toml, read_text
from isc_opt.machine.fault import PHASES, winding_names
from isc_opt.simulation.runner import stages
from isc_opt.simulation.scenario import FORMAT_VERSION, NON_IDEAL_DRIVE, Scenario, load_scenario
from isc_opt.verification.cases import derive_cases

from ..forms import Form, as_typed, row
from ..messages import plain, speed_text
from ..shared import R_SC_HELP, SIGMA_HELP, strategy_choice

CONTROLS, FILE = "Controls", "File (advanced)"


class _Kind(NamedTuple):
    fixed: dict[str, Any]  # keys of the [[fault]]
    asked: tuple[str, ...] = ()


_SHORT = ("sigma", "r_sc")
KINDS = {
    "Short": _Kind({"kind": "short"}, _SHORT),
    "Growing short": _Kind({"kind": "short"}, (*_SHORT, "r_sc_end", "ramp")),
    "Intermittent short": _Kind({"kind": "short"}, (*_SHORT, "period", "on_time")),
    "Resistive connection": _Kind({"kind": "connection"}, ("resistance",)),
    "Open phase": _Kind({"kind": "open_phase"}),
    "Open switch": _Kind({"kind": "open_switch"}, ("switch",)),
    "Current sensor error": _Kind({"kind": "current_sensor"}, ("gain", "offset")),
    "Lost current sensor": _Kind({"kind": "current_sensor", "lost": True}),
    "The fault clears": _Kind({"kind": "short", "sigma": 0, "r_sc": 0}),
}
_FIELDS = {
    "t": ("Starts at (s)", "From then on, this fault replaces the one before it."),
    "sigma": ("Shorted share, sigma", SIGMA_HELP),
    "r_sc": ("R_sc (ohm)", R_SC_HELP),
    "r_sc_end": ("R_sc at the end (ohm)", "R_sc moves to this geometrically, and stays there."),
    "ramp": ("Grows for (s)", "The time that R_sc takes to reach its end."),
    "period": ("Returns every (s)", "The time from one onset of the short to the next."),
    "on_time": ("Lasts for (s)", "How long the short is there each time."),
    "resistance": ("Added resistance (ohm)", "In series with that line, as of a loose terminal."),
    "gain": ("Gain error", "Such as -0.2 or -20 %, for a sensor that reads a fifth too little."),
    "offset": ("Offset", "As a share of the current limit, such as 0.1 or 10 %."),
}
_MODES = {"speed": "Speed control", "torque": "Torque control"}
_DRIVES = {"ideal": {}, "non-ideal": NON_IDEAL_DRIVE.model_dump(exclude_defaults=True)}


@lru_cache(maxsize=16)
def _defaults(motor: Motor) -> dict[str, float]:
    """Those of the motor's own verification."""
    cases = derive_cases(motor)
    hold, omega_e = 2 * cases.speed_hold, cases.speeds[0]
    return {
        "hold": hold,
        "omega_e": omega_e,
        "torque": 0.5 * cases.reach(omega_e, 1),
        "sigma": cases.sigma,
        "r_sc": cases.r_sc[-1],
        "r_sc_start": 10 * cases.r_sc[0],
        "r_sc_end": cases.r_sc[-1],
        "ramp": hold / 2,
        "period": hold / 2,
        "on_time": hold / 4,
        "resistance": 3 * motor.r_s,
        "gain": -0.2,
        "offset": 0.0,
    }


def _ask_for_fault(form: Form, motor: Motor, number: int) -> dict[str, Any]:
    path, defaults = f"fault[{number}]", _defaults(motor)
    kind = KINDS[form.choice(f"{path}.kind", f"Fault {number}", "What goes wrong.", list(KINDS))]
    defaults = defaults | {"t": number * defaults["hold"]}

    def ask(key: str) -> float | str:
        # A short that grows starts mild, so it has an R_sc of its own.
        name = "r_sc_start" if key == "r_sc" and "ramp" in kind.asked else key
        default = f"{defaults[name]:.3g}"
        return as_typed(form.text(f"{path}.{name}", *_FIELDS[key], default, keys=[f"{path}.{key}"]))

    fault: dict[str, Any] = {"t": ask("t"), **kind.fixed}
    if "sigma" not in kind.fixed:
        places = winding_names(motor) if "sigma" in kind.asked else PHASES
        help = "Where the fault lies. In a delta, a short lies in a winding between two lines."
        fault["phase"] = form.choice(
            f"{path}.phase", "Phase", help, dict(zip(PHASES, places, strict=True))
        )
    for key in kind.asked:
        if key == "switch":
            help = "The switch of that leg which never closes. Its diode still conducts."
            fault[key] = form.choice(f"{path}.switch", "Switch", help, ["upper", "lower"])
        else:
            fault[key] = ask(key)
    return fault


def _ask_with_controls(form: Form, motor: Motor) -> dict[str, Any]:
    defaults = _defaults(motor)
    with row():
        help = "In torque control, a dynamometer holds the speed."
        mode = form.choice("mode", "Mode", help, _MODES)
        omega_e = form.speed(
            "omega_e", "Speed", "The run starts at this speed.", defaults["omega_e"]
        )
        key, label = ("load", "Load (Nm)") if mode == "speed" else ("torque", "Torque request (Nm)")
        help = "Positive when the motor drives forward, and negative when it brakes."
        torque = form.text("torque", label, help, f"{defaults['torque']:.3g}", keys=["load"])
        strategy = strategy_choice(form, motor)
        help = "A non-ideal drive has parameter errors, dead time, and noisy sensors with offsets."
        drive = form.choice("drive", "Drive", help, list(_DRIVES))
        help = "With two, phases a and b are measured."
        sensors = form.choice("current_sensors", "Current sensors", help, [3, 2])
        help = "Each replaces the one before it."
        faults = form.choice("faults", "Number of faults", help, [1, 2, 3, 4, 0])
        default = f"{max(faults + 1, 2) * defaults['hold']:.3g}"
        duration = form.text("duration", "Duration (s)", "Of each of the two runs.", default)
    steps = []
    for number in range(1, faults + 1):
        with row(border=True):
            steps.append(_ask_for_fault(form, motor, number))
    return {
        "duration": as_typed(duration),
        "mode": mode,
        "omega_e": float(f"{omega_e or 0:.8g}"),
        key: as_typed(torque),
        "strategy": strategy,
        "fault": steps,
        "imperfections": _DRIVES[drive] | {"current_sensors": sensors},
    }


def _checked(motor: Motor, keys: dict[str, Any]) -> Scenario:
    scenario = load_scenario(keys, motor)
    stages(motor, scenario)
    return scenario


def _from_controls(form: Form, motor: Motor) -> tuple[Scenario | None, str]:
    keys = _ask_with_controls(form, motor)
    try:
        scenario = _checked(motor, keys)
    except InputError as error:
        form.blame(str(error).replace("[[fault]]", "fault"), "scenario")
        scenario = None
    return scenario, tomlkit.dumps({"format_version": FORMAT_VERSION} | keys)


def _from_file(form: Form, motor: Motor, default: str) -> tuple[Scenario | None, str]:
    help = "Such as one of a campaign's worst cases. It replaces the text below."
    if file := form.take_upload("file", "Load a scenario file", help):
        try:
            form.edits["text"] = read_text(file.path)
        except InputError as error:
            st.error(plain(str(error).replace(str(file.path), file.name)))
    help = (
        "The file also takes profiles over time and every imperfection. A bare number is SI. "
        "Mitigation is run both off and on, whatever the file says."
    )
    text = form.area("text", "Scenario (TOML)", help, default, height=360)
    try:
        scenario = _checked(motor, parse_toml(text, FORMAT_VERSION, "scenario"))
        speeds = sorted({level for _, level in scenario.omega_e})
        ends = dict.fromkeys(speed_text(motor, speeds[end]) for end in (0, -1))
        st.caption("Speed: " + " to ".join(ends))
    except InputError as error:
        form.error("text", str(error))
        scenario = None
    return scenario, text


def ask_for_scenario(motor: Motor) -> tuple[Form, Scenario | None]:
    """None if the form has errors. Until it is edited, the file follows the controls."""
    page = Form()
    source = page.switch("source", "Set the scenario with", [CONTROLS, FILE])
    form = Form(source, parent=page)
    with st.container():
        if source == CONTROLS:
            scenario, text = _from_controls(form, motor)
            page.edits["the controls as a file"] = text
        else:
            scenario, text = _from_file(form, motor, page.edits["the controls as a file"])
    with row():
        form.reset_button("Reset the fields" if source == CONTROLS else "Copy in the controls")
        if scenario:
            style: dict[str, Any] = {"type": "tertiary", "icon": ":material/download:"}
            st.download_button(
                "Download the scenario file", text, "scenario.toml", on_click="ignore", **style
            )
    return form, scenario
