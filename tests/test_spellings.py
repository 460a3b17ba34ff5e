"""Quantities as datasheets print them, against conversions worked by hand."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from isc_opt import InputError, load_motor, operating_point
from isc_opt._units import to_si
from isc_opt.machine.motor_file import parse_motor
from isc_opt.machine.motor_text import format_motor

MOTOR = {"r_s": 0.394, "l_eq": 0.19e-3, "pole_pairs": 4}
DRIVE = {"i_max": 6.6, "u_dc": 48, "t_s": 50e-6}
FLUX = 3.26 * math.sqrt(2 / 3) / (4000 * math.pi / 30)  # Wb: 3.26 V RMS between lines at 1000 rpm
TEXT = (
    '[motor]\nname = "{}"\nr_s = "394 m{}"\nl_eq = 0.19e-3\nkv = 217\npole_pairs = 4\n'
    "[drive]\ni_max = 6.6\nu_dc = 48\nt_s = 50e-6\n"
)


def motor_with(drive=(), **keys):
    return load_motor({"motor": MOTOR | keys, "drive": DRIVE | dict(drive)})


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("lambda_pm", "0.03994 V/Hz"),
        ("lambda_pm", "39.94 mVpk/Hz"),
        ("lambda_pm", "6.355 mV s/rad"),
        ("lambda_pm", "6.355 mV/(rad/s)"),
        ("lambda_pm", "6.355 mWb-turns"),
        ("lambda_pm", "4.494 mWb RMS"),
        ("ke", "3.26 V RMS phase phase/krpm"),
        ("ke", "3.26 Volts RMS ph-ph /kRPM"),
        ("ke", "3.26 Vrms phase-to-phase per 1000 rpm"),
        ("ke", "3.26 Vrms/krpm (phase/phase)"),
        ("ke", "3.26 Vrms (L-L) / 1,000 r/min"),
        ("ke", "3.26 V_rms,LL/(1000 min⁻¹)"),
        ("ke", "3.26 mVrms/(r/min), line \u2013 line"),
        ("ke", "3.26 V r.m.s. line line @ 1000 RPM"),
        ("ke", "1.882 V RMS line-to-neutral/krpm"),
        ("ke", "1.882 Vrms/krpm per phase"),
        ("ke", "1.882 Vrms/phase/krpm"),
        ("ke", "2.662 Vp L-N/krpm"),
        ("ke", "4.610 V 0-pk lead to lead/krpm"),
        ("ke", "9.221 V pk-pk line/krpm"),
        ("ke", "0.04403 Vpk ll s/rad"),
        ("ke", "44.03 millivolts peak line/rad/sec"),
        ("kv", "216.9KV"),
        ("kv", "KV216.9"),
        ("kv", "216.9 min-1/V"),
        ("kv", "216.9 RPM per volt"),
        ("kt", "5.4 oz-in/A peak"),
        ("kt", "7.636 in-oz/Amp (RMS)"),
        ("kt", "0.4773 lb-in/Arms"),
        ("kt", "0.03813 N-m/Apk"),
        ("kt", "3.813 Ncm/A peak"),
        ("kt", "0.3888 kg·cm/A peak"),
        ("kt", "0.05392 N m per A rms"),
    ],
)
def test_every_spelling_of_the_magnet_gives_one_flux(key, text):
    assert motor_with(**{key: text}).lambda_pm == approx(FLUX, rel=1e-3)


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("lambda_pm", "2.66 V/krpm", "give it as ke"),
        ("lambda_pm", "2.66 mV min/rev", "give it as ke"),
        ("lambda_pm", "0.038 Nm/A", "give it as kt"),
        ("lambda_pm", "5.4 oz-in/A", "give it as kt"),
        ("ke", "0.04 V peak phase/Hz", "give it as lambda_pm"),
        ("ke", "9.2 Vp-p line/krpm", "must say"),
        ("ke", "3.26 V RMS line phase/krpm", "contradict"),
        ("ke", "3.26 furlongs RMS ph-ph/krpm", "'3.26 furlongs RMS ph-ph/krpm'"),
        ("kt", "0.04 Nm/A/rad peak", "cannot be converted"),
        ("r_s", "0.788 ohm ph-ph", "give it as r_ll"),
        ("l_ll", "0.19 mH per phase", "give it as l_eq"),
        ("l_eq", "1.2 mohm/Hz", "cannot be converted"),
    ],
)
def test_what_could_be_misread_is_refused_in_the_users_words(key, text, message):
    with pytest.raises(InputError, match=f"motor.{key}: .*{re.escape(message)}"):
        motor_with(**{"kv": 217, key: text})


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("100 Hz", "rad/s", 200 * math.pi),
        ("1.5 kHz", "rad/s", 3000 * math.pi),
        ("3000 erpm", "rad/s", 100 * math.pi),
        ("3000 r/min", "rpm", 3000),
        ("3000 1/min", "rpm", 3000),
        ("3000 min⁻¹", "rpm", 3000),
        ("3 kRPM", "rpm", 3000),
        ("50 rev/s", "rpm", 3000),
        ("90°", "rad", math.pi / 2),
        ("0.24 kgcm2", "kg m^2", 2.4e-5),
        ("0.24 \u00d7 10⁻⁴ kg·m²", "kg m^2", 2.4e-5),
        ("1 oz-in-sec^2", "kg m^2", 7.06155e-3),
        ("1 lb-in²", "kg m^2", 2.92640e-4),
        ("2 Nm s^2/rad", "kg m^2", 2),
        ("50 uS", "s", 5e-5),
        ("155 °C", "degC", 155),
        ("155 degC", "degC", 155),
        ("300 K", "degC", 26.85),
        ("1.2 °C/W", "K/W", 1.2),
        ("1.2 K/W", "K/W", 1.2),
        ("0.4 kJ/K", "J/K", 400),
    ],
)
def test_units(text, unit, value):
    assert to_si(text, unit) == approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("3000 rpm", "rad/s"),
        ("50 1/s", "rad/s"),
        ("50 Hz", "rpm"),
        ("50 rad/s", "rpm"),
        ("5 %", "rad"),
        ("5 deg", ""),
        ("5 W/Hz", "Nm"),
        ("5 rpm^-1", "s"),
    ],
)
def test_an_angle_is_never_dropped_or_made_up(text, unit):
    with pytest.raises(ValueError, match=re.escape(text)):
        to_si(text, unit)


def test_the_drive_and_winding_as_printed():
    printed = {"u_dc": "48 VDC", "t_s": "20 kHz", "i_max": "6.6 Amps (peak)"}
    same = motor_with(printed, kv=217, r_ll="0.788 Ohms ph-ph", l_eq="0.19 mH/phase")
    assert same.hash == motor_with(kv=217).hash


def test_each_speed_may_be_in_rpm_and_is_written_with_it():
    speeds = {"diagnostics": {"rpm_min": 300}, "verification": {"rpm": "1500 r/min"}}
    motor = load_motor({"motor": MOTOR | {"kv": 217}, "drive": DRIVE | {"rpm_max": 6000}} | speeds)
    found = motor.overrides.omega_e_min, motor.overrides.omega_e, motor.omega_e_max
    assert found == approx(np.array([40, 200, 800]) * np.pi)
    assert re.findall(r"# (\d+) rpm", format_motor(motor)) == ["6000", "300", "1500"]
    assert parse_motor(format_motor(motor).encode(), "m.toml") == motor


def test_point_takes_and_shows_rpm(cli):
    done = cli("point", "paper", "--rpm", 1000, "--torque", 1)
    assert "speed     2199.1 rad/s (1000 rpm)" in done.out
    by_rpm = operating_point("paper", rpm=1000, torque=1)
    assert by_rpm.u == approx(operating_point("paper", omega_e="350 Hz", torque=1).u)
    for speeds in ((), ("--rpm", 1, "--omega-e", 1)):
        assert "give the speed once" in cli("point", "paper", "--torque", 1, *speeds).err


def test_shift_jis_is_read_and_another_code_page_is_named():
    motor = parse_motor(TEXT.format("表示ソフト", "Ω").encode("cp932"), "m.toml")
    assert (motor.name, motor.r_s) == ("表示ソフト", 0.394) and "cp932" in motor.assumptions[-1]
    assert parse_motor(TEXT.format("Lüfter “A”", "ohm").encode("cp1252"), "m").name == "Lüfter “A”"
    with pytest.raises(InputError, match="encoding is not UTF-8"):
        parse_motor(TEXT.format("电机", "Ω").encode("gbk"), "m.toml")


def test_a_pm_assisted_reluctance_motor_is_plausible():
    motor = {"r_s": 0.63, "l_d": 18e-3, "l_q": 110e-3, "lambda_pm": 0.47, "pole_pairs": 2}
    drive = {"i_max": "17.6 A RMS", "u_dc": 540, "t_s": 250e-6}
    assert load_motor({"motor": motor, "drive": drive}).salient


@pytest.mark.parametrize("part", ["a", '"a"', " 'a' "])
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{{} = 1}}"])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(form, part):
    with pytest.raises(InputError, match="line 2 has a key of over 16 dotted parts"):
        parse_motor(("\n" + form.format(".".join([part] * 2000))).encode(), "m.toml")


@pytest.mark.parametrize(
    "change",
    [
        {"r_s": -1},
        {"l_d": math.nan},
        {"t_s": 0},
        {"u_dc": "48 V"},
        {"inertia": math.inf},
        {"i_max": None},
        {"n_s": 0},
        {"pole_pairs": 2.5},
        {"turns": True},
        {"delay": 2},
        {"p_res_limit": 0},
        {"connection": "zigzag"},
        {"flux_map": "map.csv"},
    ],
)
def test_replace_refuses_what_no_motor_can_have(change):
    with pytest.raises(InputError, match=next(iter(change))):
        replace(load_motor("paper"), **change)


def test_a_replaced_motor_is_checked_like_a_file_where_it_is_used():
    paper = load_motor("paper")
    assert replace(paper, u_dc=60, n_s=np.int64(3)).hash == paper.hash
    with pytest.raises(InputError, match="r_s = 630 ohm is implausible"):
        operating_point(replace(paper, r_s=630), omega_e=100, torque=1)
    with pytest.raises(InputError, match="l_q is set by flux_map"):
        load_motor(replace(load_motor("saturating"), l_q=1e-3))
    with pytest.raises(InputError, match="xi must be"):
        replace(paper.overrides, xi=-1.0)
