"""Choose a motor: bundled, from a file, or from a datasheet."""

from importlib.resources import files
from typing import Any

import streamlit as st

from isc_opt import InputError, Motor
from isc_opt._documents import read_text
from isc_opt._maths import ZERO
from isc_opt.machine.fault import winding_names
from isc_opt.machine.motor_file import bundled_motors, parse_motor
from isc_opt.machine.motor_text import format_motor

from ..background import computed
from ..forms import Form, row
from ..messages import plain, speed_text
from ..shared import sentence
from ..workspace import Upload, current_motor, workspace
from .motor_form import MAP, NAMED_MAP, ask_for_motor, edits_of, settings

_FORM, _SOURCE = "Motor file", "motor.toml"
_USE = "use"  # among the page's edits: the form is to become the motor as soon as it can


def _bundled(name: str) -> dict[str, Any]:
    folder = files("isc_opt.machine") / "motors"
    edits = edits_of((folder / f"{name}.toml").read_text(encoding="utf-8"), name)
    if named := edits.get(NAMED_MAP):
        edits[MAP] = Upload(named, (folder / named).read_bytes())
    return edits


def _uploaded(file: Upload, flux_map: Upload | None) -> dict[str, Any]:
    try:
        edits = edits_of(read_text(file.path), file.name)
    except InputError as error:
        raise InputError(str(error).replace(str(file.path), file.name)) from None
    return edits | ({MAP: flux_map} if flux_map and flux_map.name == edits.get(NAMED_MAP) else {})


def _fill(page: Form, form: Form) -> None:
    """The ways to replace the whole form."""
    with st.container(horizontal=True, vertical_alignment="bottom"):
        names = sorted(bundled_motors(), key="paper".__ne__)
        name = page.choice("bundled", "Bundled motor", "Examples to start from.", names)
        if st.button("Use the bundled motor"):
            form.replace(_bundled(name))
            page.edits[_USE] = True
        if st.button("Type a datasheet", help="Empties the form."):
            form.replace({})
    help = "It fills the form below, where you can correct it."
    with st.container():
        if file := page.take_upload("file", "Motor file (TOML)", help):
            try:
                form.replace(_uploaded(file, form.edits.get(MAP)))
                page.edits[_USE] = True
            except InputError as error:
                page.error("file", str(error))


def _read(form: Form, text: str, complete: bool) -> tuple[Motor, dict[str, bytes]] | None:
    """Errors go beside their fields. An empty one counts only if the form must be `complete`."""
    file: Upload | None = form.edits.get(MAP)
    maps = {file.name: file.path.read_bytes()} if file else {}
    arguments = text.encode(), _SOURCE, maps
    try:
        motor = (
            computed("Fitting the flux map", parse_motor, *arguments)
            if maps
            else parse_motor(*arguments)
        )
    except InputError as error:
        form.blame(str(error), _SOURCE, unless="" if complete else "is missing")
        return None
    return motor, maps


def has_unused_edits() -> bool:
    work = workspace()
    return settings(work.edits.get(_FORM, {})) != settings(work.motor_edits)


def _describe(motor: Motor) -> None:
    no_load = motor.u_max / motor.lambda_pm
    per = "of the equivalent star" if motor.connection == "delta" else "per phase"
    values = {
        "Connection": f"{motor.connection}, with windings {', '.join(winding_names(motor))}",
        f"R_s, {per}": f"{motor.r_s:.4g} ohm",
        f"L_d and L_q, {per}": f"{1e3 * motor.l_d:.4g} and {1e3 * motor.l_q:.4g} mH",
        "Magnet flux, peak": f"{1e3 * motor.lambda_pm:.4g} mWb",
        "Kt": f"{motor.k_t:.4g} Nm/A peak",
        "Torque at the current limit": f"{motor.torque_rated:.4g} Nm at {motor.i_max:.4g} A peak",
        "Base speed": speed_text(motor, motor.omega_b),
        "No-load speed": speed_text(motor, no_load),
        "Top speed": speed_text(motor, motor.omega_e_max),
        "Loss limit": f"{motor.p_res_max:.4g} W",
        "Short-circuit current": f"{motor.lambda_pm / motor.l_d:.4g} A peak",
    }
    if motor.p_segment_max:
        values["Limit in the shorted coil"] = f"{motor.p_segment_max:.4g} W"
    if motor.i_peak_max:
        values["Limit on the peak current"] = f"{motor.i_peak_max:.4g} A"
    if motor.torque_ripple_max is not None:
        values["Limit on the torque ripple"] = f"{motor.torque_ripple_max:.4g} Nm"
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
        st.caption(sentence(assumption))
    st.download_button("Download the motor file", format_motor(motor), _SOURCE, on_click="ignore")
    for name, content in workspace().maps.items():
        st.download_button("Download its flux map", content, name, on_click="ignore")


def _use(page: Form, form: Form, text: str, notices: list[Any]) -> None:
    work, asked = workspace(), page.edits.get(_USE, False)
    found = _read(form, text, asked) if form.valid else None
    if asked and found:
        (work.motor, work.maps), work.motor_edits = found, dict(form.edits)
    # A file that waits for its flux map is used once that arrives.
    page.edits[_USE] = asked and NAMED_MAP in form.edits and MAP not in form.edits
    for notice in notices:
        if asked and found:
            notice.success(plain(f"{work.motor.name} is now in use."))
        elif asked:
            notice.error("The motor was not changed. Correct the errors beside the fields.")


def show() -> None:
    work, page, form = workspace(), Form(), Form(_FORM)
    if not work.motor_edits:
        work.motor_edits = _bundled("paper")
        form.replace(work.motor_edits)
    left, right = st.columns([2, 1], gap="medium")
    with left:
        _fill(page, form)
        above = st.container()
        with st.container():
            text = ask_for_motor(form)
        buttons, below = row(), st.container()
        if buttons.button("Use this motor", type="primary"):
            page.edits[_USE] = True
        _use(page, form, text, [above, below])
        if has_unused_edits() and buttons.button("Discard the edits"):
            form.replace(work.motor_edits)
            st.rerun()
    with right:
        if has_unused_edits():
            st.warning('The form differs from the motor in use, until you press "Use this motor".')
        _describe(current_motor())
