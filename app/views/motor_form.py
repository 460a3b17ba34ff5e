"""The motor file as a form. What has no field of its own stays TOML, under "Further keys"."""

from pathlib import PureWindowsPath
from typing import Any, NamedTuple

import streamlit as st
import tomlkit

from isc_opt import InputError
from isc_opt._documents import parse_toml
from isc_opt.machine.motor_file import FORMAT_VERSION

from ..forms import Form, as_typed, row

MAP, NAMED_MAP, FURTHER = "motor.flux_map", "named map", "further keys"


class _Field(NamedTuple):
    table: str
    keys: str | dict[str, str]  # one key, or the forms that it can be given in, with their words
    label: str
    example: str
    help: str

    @property
    def forms(self) -> dict[str, str]:
        return {self.keys: ""} if isinstance(self.keys, str) else self.keys

    @property
    def name(self) -> str:
        return f"{self.table}.{next(iter(self.forms))}"


_MOTOR = [
    _Field(
        "motor", "name", "Name", "my motor", "Goes into the report and the firmware's comments."
    ),
    _Field(
        "motor",
        {"r_ll": "line to line", "r_s": "per phase"},
        "Resistance (ohm)",
        "1.5 ohm",
        "Of the winding. A meter between two terminals reads the line-to-line value.",
    ),
    _Field(
        "motor",
        {"l_ll": "line to line", "l_eq": "per phase", "l_d": "L_d"},
        "Inductance (H)",
        "2.1 mH",
        "For a salient motor, choose L_d and fill in L_q. A flux map takes its place.",
    ),
    _Field("motor", "l_q", "L_q (H), with L_d only", "3 mH", "The q-axis inductance, per phase."),
    _Field(
        "motor",
        {"ke": "Ke", "kv": "Kv (rpm/V)", "kt": "Kt", "lambda_pm": "flux (Wb, peak)"},
        "Magnet",
        "2.7 V RMS line/krpm",
        "Ke must say RMS or peak, and line or phase. Kt must say RMS or peak, as in 0.1 Nm/A RMS.",
    ),
    _Field(
        "motor",
        {"poles": "poles", "pole_pairs": "pole pairs"},
        "Pole count",
        "8",
        "It links rpm to electrical speed.",
    ),
]
_WINDING = [
    _Field("motor", "n_s", "Coils in series", "2", "In one branch of a phase. Empty: 1."),
    _Field("motor", "n_p", "Parallel branches", "1", "In one phase. Empty: 1."),
    _Field("motor", "turns", "Turns in a coil", "40", "One turn is the smallest short."),
    _Field(
        "motor",
        "l_0",
        "Zero-sequence L_0 (H)",
        "0.5 mH",
        "Three times the inductance from the joined terminals to the star point. "
        "Empty: half the phase inductance.",
    ),
    _Field(
        "motor",
        "inertia",
        "Inertia (kg m²)",
        "24 g cm^2",
        "With the load. Empty: rated torque reaches base speed in 0.1 s.",
    ),
    _Field(
        "motor",
        "r_fe",
        "Iron loss, R_fe (ohm)",
        "200 ohm",
        "Across the air-gap voltage. Empty: no iron loss.",
    ),
]
_DRIVE = [
    _Field(
        "drive",
        "i_max",
        "Current limit (A)",
        "2.5 A RMS",
        "In one line. It is a peak value unless you add RMS.",
    ),
    _Field("drive", "u_dc", "DC link (V)", "24 V", "The inverter's supply voltage."),
    _Field("drive", "t_s", "Control period (s)", "50 us", "From one current sample to the next."),
    _Field(
        "drive",
        "delay",
        "Delay (optional)",
        "1",
        "Periods from a sample until its duties act, from 0 to 1. Empty: 1.",
    ),
    _Field(
        "drive",
        {"rpm_max": "rpm", "omega_e_max": "electrical rad/s"},
        "Top speed (optional)",
        "6000",
        "Where the tables end. Empty: twice base speed.",
    ),
]
_LIMITS = [
    _Field(
        "limits",
        "p_res_max",
        "Resistive loss (W)",
        "60 W",
        "The most loss in the whole winding, with the short's. "
        "Empty: the healthy motor's at the current limit.",
    ),
    _Field(
        "limits",
        "p_segment_max",
        "Shorted coil's loss (W)",
        "12 W",
        "In that coil and its short. It needs the right numbers of coils and branches. "
        "Empty: no limit.",
    ),
    _Field(
        "limits",
        "i_peak_max",
        "Peak phase current (A)",
        "8 A",
        "In any phase of the inverter, with the short's share. Empty: no limit of its own.",
    ),
    _Field(
        "limits",
        "torque_ripple_max",
        "Torque ripple (Nm or %)",
        "10 %",
        "The amplitude, at twice the electrical frequency, that may be spent on more torque after "
        "a short. A percentage is of the rated torque. Empty: none.",
    ),
    _Field(
        "limits",
        "voltage_margin",
        "Voltage margin",
        "5 %",
        "The share of the voltage that the references leave unused. Empty: 0.",
    ),
]
_HEAT = [
    _Field(
        "thermal", "r_th", "Thermal resistance (K/W)", "1.2", "From the winding to the coolant."
    ),
    _Field("thermal", "c_th", "Heat capacity (J/K)", "150", "Of the winding."),
    _Field(
        "thermal",
        "tau_hot",
        "Hot-spot time (s)",
        "5",
        "The time constant in which a few turns even out with the rest of the winding.",
    ),
    _Field(
        "thermal", "t_coolant", "Coolant (°C)", "40", "The temperature of the coolant or the air."
    ),
    _Field("thermal", "t_max", "Hottest allowed (°C)", "155", "What the insulation can bear."),
]
_SECTIONS = {
    "Motor": _MOTOR,
    "Drive": _DRIVE,
    "Winding and load (optional)": _WINDING,
    "Limits (optional)": _LIMITS,
    "Heat (optional)": _HEAT,
}
_CONNECTIONS = {"star": "star", "delta": "delta"}
_MAP_VALUES = {"": "as it is labelled", "peak": "peak", "rms": "RMS"}
_CHOICES = {"connection": _CONNECTIONS, "flux_map_values": _MAP_VALUES}


def _lowered(table: dict[str, Any]) -> dict[str, Any]:
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError("a key is given twice, in upper and in lower case")
    return lowered


def _tables(text: str, source: str) -> dict[str, Any]:
    data = _lowered(parse_toml(text, FORMAT_VERSION, source))
    return {name: _lowered(v) if isinstance(v, dict) else v for name, v in data.items()}


def edits_of(text: str, source: str) -> dict[str, Any]:
    """What the form holds for the text of a motor file."""
    data = _tables(text, source)
    edits: dict[str, Any] = {}

    def take(table: str, key: str) -> str:
        keys = data.get(table)
        if isinstance(keys, dict) and type(keys.get(key)) in (str, int, float) and keys[key] != "":
            return str(keys.pop(key))
        return ""

    for field in (field for fields in _SECTIONS.values() for field in fields):
        for key in field.forms:
            if value := take(field.table, key):
                edits |= {field.name: value, f"{field.name} given as": key}
                break
    for key in _CHOICES:
        if value := take("motor", key):
            edits[f"motor.{key}"] = value.lower()
    if value := take("motor", "flux_map"):
        edits[NAMED_MAP] = PureWindowsPath(value).name
    if rest := {name: table for name, table in data.items() if table != {}}:
        edits[FURTHER] = tomlkit.dumps(rest)
    return {"motor.name": PureWindowsPath(source).stem} | edits


def settings(edits: dict[str, Any]) -> dict[str, Any]:
    """The edits that differ from an empty form."""
    fields = [field for fields in _SECTIONS.values() for field in fields]
    empty = {f"{field.name} given as": next(iter(field.forms)) for field in fields}
    empty |= {f"motor.{key}": next(iter(options)) for key, options in _CHOICES.items()}
    return {name: value for name, value in edits.items() if value != empty.get(name, "")}


def _ask(form: Form, field: _Field, data: dict[str, Any]) -> None:
    forms = field.forms
    help = f"{field.help} In a motor file, it is {' or '.join(f'`{key}`' for key in forms)}."
    paths = [f"{field.table}.{key}" for key in forms]
    with st.container(width="content", gap=None):
        text = form.text(
            field.name, field.label, help, example=f"such as {field.example}", keys=paths
        )
        key = next(iter(forms))
        if len(forms) > 1:
            key = form.choice(f"{field.name} given as", f"{field.label} given as", "", forms)
    if text:
        data.setdefault(field.table, {})[key] = text if key == "name" else as_typed(text)


def _choose(form: Form, key: str, label: str, help: str, data: dict[str, Any]) -> None:
    """A file's own word, such as wye, stays among the options."""
    options = _CHOICES[key]
    if given := form.edits.get(f"motor.{key}"):
        options = options | {given: options.get(given, given)}
    if (value := form.choice(f"motor.{key}", label, help, options)) != next(iter(options)):
        data["motor"][key] = value


def _ask_for_map(form: Form, data: dict[str, Any]) -> None:
    st.markdown("**Flux map (optional)**")
    help = (
        "For a motor that saturates. It takes the place of the inductances and the magnet. The "
        "plain form is CSV with the columns `i_d, i_q, psi_d, psi_q`, in A and Wb."
    )
    if file := form.upload(MAP, "Flux map (CSV, xlsx, NPZ or MAT)", help):
        data["motor"]["flux_map"] = file.name
        help = "Whether its currents and fluxes are peak or RMS. With no label, they are peak."
        _choose(form, "flux_map_values", "The map's values", help, data)
    elif named := form.edits.get(NAMED_MAP):
        form.error(MAP, f"The motor file names the flux map {named}. Upload it here.")
        if st.button("Do without a flux map"):
            del form.edits[NAMED_MAP]
            st.rerun()


def _add_further_keys(form: Form, data: dict[str, Any]) -> None:
    help = "Any other table or key of a motor file, such as `[control]` or `[diagnostics]`."
    text = form.area(FURTHER, "Further keys (TOML, advanced)", help, "", height=100)
    try:
        for name, table in _tables(text, FURTHER).items():
            if name not in data:
                data[name] = table
            elif not isinstance(table, dict):
                raise InputError(f"{name} must be a table of keys")
            elif twice := table.keys() & data[name].keys():
                raise InputError(f"{min(twice)} is also given in its field above")
            else:
                data[name] |= table
    except InputError as error:
        form.error(FURTHER, str(error))


def ask_for_motor(form: Form) -> str:
    """Draws the form, and gives the text of its motor file."""
    data: dict[str, Any] = {"motor": {}, "drive": {}}
    for title, fields in _SECTIONS.items():
        st.markdown(f"**{title}**")
        with row():
            for field in fields:
                _ask(form, field, data)
                if field.keys == "name":
                    help = "For a delta, give line-to-line values, or those of the equivalent star."
                    _choose(form, "connection", "Connection", help, data)
    _ask_for_map(form, data)
    _add_further_keys(form, data)
    return tomlkit.dumps(data)
