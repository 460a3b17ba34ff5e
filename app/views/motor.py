"""Choose a motor: bundled, from a file, or from a datasheet."""

import math

import streamlit as st

from isc_opt import InputError, Motor, load_motor
from isc_opt._maths import ZERO
from isc_opt.machine.fault import winding_names
from isc_opt.machine.motor_file import bundled_motors, parse_motor
from isc_opt.machine.motor_text import format_motor

from ..shared import current_motor, plain

# For each field of the form: its table, its possible keys with their labels, and an example.
_FIELDS = [
    ("motor", "Resistance", {"r_ll": "line to line", "r_s": "per phase"}, "1.5 ohm"),
    ("motor", "Inductance", {"l_ll": "line to line", "l_eq": "per phase", "l_d": "L_d"}, "2.1 mH"),
    ("motor", "L_q (with L_d only)", {"l_q": ""}, "3 mH"),
    (
        "motor",
        "Magnet",
        {"ke": "Ke", "kv": "Kv (rpm/V)", "kt": "Kt", "lambda_pm": "flux"},
        "2.7 V RMS line/krpm",
    ),
    ("motor", "Pole count", {"poles": "poles", "pole_pairs": "pole pairs"}, "8"),
    ("drive", "Current limit (peak, or add RMS)", {"i_max": ""}, "2.5 A RMS"),
    ("drive", "DC link", {"u_dc": ""}, "24 V"),
    ("drive", "Control period", {"t_s": ""}, "50 us"),
    ("drive", "Top speed (optional)", {"rpm_max": ""}, "6000 rpm"),
    ("motor", "Inertia (optional)", {"inertia": ""}, "24 g cm^2"),
    ("motor", "Coils in series in a branch (optional)", {"n_s": ""}, "2"),
    ("motor", "Parallel branches (optional)", {"n_p": ""}, "1"),
    ("motor", "Zero-sequence inductance (optional)", {"l_0": ""}, "0.5 mH"),
]


def _from_datasheet() -> Motor | None:
    data: dict[str, dict[str, str]] = {"motor": {}, "drive": {}}
    with st.form("datasheet"):
        data["motor"]["name"] = st.text_input("Name", "my motor")
        data["motor"]["connection"] = st.radio(
            "Connection",
            ["star", "delta"],
            horizontal=True,
            help="For a delta, give line-to-line values, or those of the equivalent star.",
        )
        for table, label, forms, example in _FIELDS:
            left, right = (
                st.columns([3, 2], vertical_alignment="bottom") if len(forms) > 1 else (st, st)
            )
            value, key = left.text_input(label, placeholder=f"such as {example}"), next(iter(forms))
            if len(forms) > 1:
                key = right.selectbox(
                    f"{label} given as", list(forms), format_func=forms.__getitem__
                )
            if value.strip():
                data[table][key] = value
        return load_motor(data) if st.form_submit_button("Use this motor", type="primary") else None


def _choose() -> Motor | None:
    bundled, upload, datasheet = st.tabs(["Bundled", "Upload a file", "Type a datasheet"])
    with bundled:
        name = st.selectbox("Bundled motor", sorted(bundled_motors(), key="paper".__ne__))
        chosen = load_motor(name) if st.button("Use the bundled motor") else None
    # An error in one tab must leave the others, and what was typed, in place.
    with upload:
        file = st.file_uploader("Motor file (TOML, up to 1 MiB)")
        flux_map = st.file_uploader("Its flux map, if it names one (CSV, xlsx, NPZ or MAT)")
        uploads = [item.file_id for item in (file, flux_map) if item]
        try:
            if file and st.session_state.get("motor upload") != uploads:
                maps = {flux_map.name: flux_map.getvalue()} if flux_map else {}
                chosen = parse_motor(file.getvalue(), file.name, maps)
                st.session_state["motor upload"] = uploads
        except InputError as error:
            st.error(plain(str(error)))
    with datasheet:
        try:
            chosen = _from_datasheet() or chosen
        except InputError as error:
            st.error(plain(str(error)))
    return chosen


def _describe(motor: Motor) -> None:
    rpm = 30 / (math.pi * motor.pole_pairs)
    no_load = motor.u_max / motor.lambda_pm
    per = "of the equivalent star" if motor.connection == "delta" else "per phase"
    values = {
        "Connection": f"{motor.connection}, with windings {', '.join(winding_names(motor))}",
        f"R_s, {per}": f"{motor.r_s:.4g} ohm",
        f"L_d and L_q, {per}": f"{1e3 * motor.l_d:.4g} and {1e3 * motor.l_q:.4g} mH",
        "Magnet flux, peak": f"{1e3 * motor.lambda_pm:.4g} mWb",
        "Kt": f"{motor.k_t:.4g} Nm/A peak",
        "Torque at the current limit": f"{motor.torque_rated:.4g} Nm at {motor.i_max:.4g} A peak",
        "Base speed": f"{motor.omega_b * rpm:.0f} rpm ({motor.omega_b:.0f} rad/s)",
        "No-load speed": f"{no_load * rpm:.0f} rpm ({no_load:.0f} rad/s)",
        "Loss limit": f"{motor.p_res_max:.4g} W",
        "Short-circuit current": f"{motor.lambda_pm / motor.l_d:.4g} A peak",
    }
    if motor.flux_map:
        i_sc = -float(motor.magnetics.current(ZERO).re)
        beyond = " (extrapolated)" if i_sc > motor.i_max else ""
        values["Short-circuit current"] = f"{i_sc:.4g} A peak{beyond}"
    st.text(f"In use: {motor.name}")
    st.caption(
        "Compare these with the datasheet. A factor of 2, 1.41 or 1.73 is a slip of convention."
    )
    st.table({"value": values})
    for assumption in motor.assumptions:
        st.caption(plain(assumption))
    st.download_button("Download the motor file", format_motor(motor), "motor.toml")


def show() -> None:
    left, right = st.columns(2, gap="large")
    with left:
        st.session_state["motor"] = _choose() or current_motor()
    with right:
        _describe(current_motor())
