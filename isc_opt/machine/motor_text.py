"""A motor written out as a commented motor file."""

import json
from collections.abc import Mapping

from isc_opt.machine.motor_file import FORMAT_VERSION, OPTIONAL_TABLES, RPM_KEYS
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import to_rpm
from isc_opt.machine.thermal_table import thermal_lines

_COMMENTS = {
    "motor": {
        "connection": "star, or delta (windings a-b, b-c, c-a): give the equivalent star's values",
        "r_s": "ohm, per phase. Or r_ll, line to line",
        "l_d": "H, per phase. Or l_eq for both, or l_ll, line to line",
        "l_q": "H, per phase",
        "l_0": "H, zero sequence",
        "lambda_pm": 'Wb, peak. Or ke = "2.7 V RMS line/krpm", kv = 920 or kt = "0.1 Nm/A RMS"',
        "pole_pairs": "or poles",
        "n_p": "parallel branches in a phase",
        "n_s": "coils in series in a branch",
        "turns": "in one coil",
        "inertia": "kg m^2, with the load",
        "r_fe": "ohm, for the iron loss: 1.5 (air-gap voltage)^2 / r_fe",
    },
    "drive": {
        "i_max": 'A, peak. Or "5.6 A RMS"',
        "u_dc": "V",
        "t_s": 's, the control period. Or "10 kHz"',
        "omega_e_max": "electrical rad/s, the range of the tables. Or rpm_max, of the shaft",
        "delay": "periods from a sample until its duties act",
    },
}
_REQUIRED = ("r_s", "l_d", "l_q", "lambda_pm", "pole_pairs", "i_max", "u_dc", "t_s")
_EXTRAS = {
    "limits": {
        "p_res_max": "W, of resistive loss; by default, that at i_max",
        "i_peak_max": "A, in the inverter's phases, with a short's share",
        "p_segment_max": "W, in the shorted coil",
        "torque_ripple_max": 'Nm at 2 omega_e, to spend on more torque after a short. Or "10 %"',
    },
    "thermal": {
        "r_th": "K/W, from the winding to the coolant",
        "c_th": "J/K, of the winding",
        "tau_hot": "s, in which a few turns even out with the rest",
        "t_coolant": "degrees Celsius",
        "t_max": "degrees Celsius, the most that the winding may reach",
    },
}
_HEAD = (
    '# A bare number is SI, and a string carries a unit: l_d = "1.68 mH".',
    f"format_version = {FORMAT_VERSION}",
)


def _quoted(text: str) -> str:
    """TOML takes JSON's escapes, but no surrogate pairs and no raw DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(key: str, value: object, comment: str, active: bool) -> str:
    setting = f"{'' if active else '# '}{key} = {json.dumps(value)}"
    return f"{setting:<24} # {comment}" if comment else setting


def _in_rpm(motor: Motor, key: str, value: float) -> str:
    return f"{to_rpm(value, motor.pole_pairs):.6g} rpm" if key in RPM_KEYS else ""


def blank_motor(name: str) -> str:
    """A file to fill in. It holds no values, so none can be left in by mistake."""
    lines = ["# Fill in each empty value. The keys behind a # are optional.", *_HEAD]
    for table, comments in (_COMMENTS | _EXTRAS).items():
        lines += ["", f"{'# ' * (table in _EXTRAS)}[{table}]"]
        lines += [f"name = {_quoted(name)}"] * (table == "motor")
        lines += [_line(key, "", comment, key in _REQUIRED) for key, comment in comments.items()]
    return "\n".join(lines) + "\n"


def format_motor(motor: Motor, remarks: Mapping[str, str] | None = None) -> str:
    """Loading the text gives the same motor. What was assumed stays a comment.

    `remarks` replace the comments of their keys.
    """
    assumed = {line.split()[0] for line in motor.assumptions if " is not given" in line}
    head = [f"name = {_quoted(motor.name)}"]
    if motor.flux_map:
        assumed |= set(motor.flux_map.linear_values)
        head.append(f"flux_map = {_quoted(motor.flux_map.file)}")
        if motor.flux_map.amplitude:
            head.append(f"flux_map_values = {_quoted(motor.flux_map.amplitude)}")
    lines = list(_HEAD)
    for table, comments in _COMMENTS.items():
        lines += ["", f"[{table}]", *(head if table == "motor" else [])]
        for key, comment in comments.items():
            if (value := getattr(motor, key)) is not None:
                parts = _in_rpm(motor, key, value), (remarks or {}).get(key, comment)
                lines.append(_line(key, value, "; ".join(filter(None, parts)), key not in assumed))
    values = vars(motor.overrides) | {
        "p_res_max": motor.p_res_limit,
        "voltage_margin": motor.voltage_margin or None,
        "i_peak_max": motor.i_peak_max,
        "p_segment_max": motor.p_segment_max,
        "torque_ripple_max": motor.torque_ripple_max,
    }
    for table, keys in OPTIONAL_TABLES.items():
        if given := [
            _line(key, values[key], _in_rpm(motor, key, values[key]), True)
            for key in keys
            if values[key] is not None
        ]:
            lines += ["", f"[{table}]", *given]
    return "\n".join([*lines, *thermal_lines(motor)]) + "\n"
