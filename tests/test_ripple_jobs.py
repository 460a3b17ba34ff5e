"""torque_ripple_max in the motor file, and in each job that gives references."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from motors import variant
from pytest import approx

import isc_opt
from isc_opt.export.sheets import parse_sheet
from isc_opt.machine.fault import Fault
from isc_opt.machine.motor_file import parse_motor
from isc_opt.machine.motor_text import blank_motor, format_motor
from isc_opt.references.heated import held_for_good
from isc_opt.report.ripple import ripple_section

BOLTED = {"omega_e": 1400, "torque": 2.0, "sigma": 1.0, "r_sc": 0.0}


def one_coil(**limits):
    return variant("paper", motor={"n_s": 1}, limits=limits)


PLAIN, RIPPLE = one_coil(), one_coil(torque_ripple_max="30 %", i_peak_max=8.8)


@pytest.mark.parametrize(
    ("given", "value"),
    [(0, 0.0), (0.25, 0.25), ("250 mNm", 0.25), ("0.25 Nm", 0.25), ("10 %", 0.22806), ("0%", 0.0)],
)
def test_the_key_takes_a_torque_or_a_percentage(given, value):
    motor = one_coil(torque_ripple_max=given)
    assert motor.torque_ripple_max == approx(value) and motor.hash != PLAIN.hash
    assert parse_motor(format_motor(motor).encode(), "motor.toml") == motor


@pytest.mark.parametrize("given", [-0.1, "-5 %", "3 A", "lots", True, [1], float("nan"), 1e9])
def test_a_wrong_limit_is_refused_by_name(given):
    with pytest.raises(isc_opt.InputError, match="torque_ripple_max"):
        one_coil(torque_ripple_max=given)


def test_a_key_that_is_left_out_is_not_written_back():
    assert "torque_ripple_max" not in format_motor(PLAIN)
    assert "# torque_ripple_max" in blank_motor("new")
    assert one_coil(torque_ripple_max="") == PLAIN


def test_point_has_the_independent_answer():
    best = isc_opt.operating_point(RIPPLE, **BOLTED)
    assert (best.torque, best.torque_ripple, best.p_res) == approx((1.128, 0.6842, 45.41), rel=1e-3)
    assert best.active_limits == ("peak", "ripple")
    assert isc_opt.operating_point(RIPPLE, **BOLTED, firmware=True) == best
    assert RIPPLE.k_t * np.hypot(best.i_n_d, best.i_n_q) == approx(best.torque_ripple)


def test_without_the_key_point_stays_balanced_and_says_what_the_firmware_does(cli, tmp_path):
    best = isc_opt.operating_point(PLAIN, **BOLTED)
    assert best.torque_ripple == 0 and best.i_peak > 15
    aim = isc_opt.operating_point(PLAIN, **BOLTED, firmware=True)
    assert (aim.torque, aim.i_peak) == approx((0.4475, 8.8), rel=1e-3)
    light = "--omega-e", 1400, "--torque", 0.5, "--sigma", 0.1, "--r-sc", 0.1
    assert "firmware" not in cli("point", "paper", *light).out

    (path := tmp_path / "motor.toml").write_text(format_motor(one_coil(p_res_max=18)))
    options = "--omega-e", 2000, "--torque", 1, "--sigma", 0.3, "--r-sc", 0
    answer = cli("point", path, *options, "--json").json
    assert answer["torque"] < -0.01 or answer["status"] == "infeasible"
    assert answer["torque_ripple"] == 0 < answer["firmware"]["torque_ripple"]
    before, after = cli("point", path, *options).out.split("The firmware aims for this instead")
    assert "ripple" not in before and "ripple" in after


def test_a_request_within_reach_keeps_the_papers_answer():
    point = {"omega_e": [600, 1400], "torque": [[0.2], [2.2]], "sigma": 0.24, "r_sc": 0.0161}
    motor = one_coil(torque_ripple_max=1)
    old = isc_opt.operating_points(PLAIN, **point)
    new, fast = (isc_opt.operating_points(motor, **point, solver=s) for s in ("nlp", "closed-form"))
    assert all((new[name][0] == old[name][0]).all() for name in old)
    assert (new.torque[1] > old.torque[1] + 0.05).all()
    assert fast.torque == approx(new.torque, abs=1e-3)


@pytest.mark.parametrize("strategy", ["mtpa", "mtpv", "harmonic"])
def test_the_other_strategies_spend_no_ripple_on_torque(strategy):
    best = isc_opt.operating_point(one_coil(torque_ripple_max=1), **BOLTED, strategy=strategy)
    assert best.torque_ripple == 0


def test_harmonic_takes_the_unbalanced_answer_where_its_own_is_not_admissible():
    point = {"omega_e": 2000, "torque": 1, "sigma": 0.3, "r_sc": 0}
    own = isc_opt.operating_point(one_coil(p_res_max=16), **point, strategy="harmonic")
    motor = one_coil(p_res_max=16, torque_ripple_max=1)
    best = isc_opt.operating_point(motor, **point, strategy="harmonic")
    assert own.status == "infeasible" or own.torque < 0
    assert best.torque == approx(isc_opt.operating_point(motor, **point).torque) and best.torque > 0


def test_the_tables_gain_columns_and_keep_the_others(tmp_path, compiler):
    plain = one_coil(i_peak_max=8.8)
    old, new = isc_opt.reference_tables(plain), isc_opt.reference_tables(RIPPLE)
    assert not any("unbalanced" in name for name in old)
    assert all(np.array_equal(old[name], new[name]) for name in old)
    node = {"omega_e": float(new.omega_e[4, 9]), "g_f": float(new.g_f[4, 9])}
    for end, torque in (("min", -9), ("max", 9)):
        best = isc_opt.operating_point(RIPPLE, torque=torque, **node)
        assert best.torque_ripple > 0.05
        assert new[f"unbalanced_torque_{end}"][4, 9] == approx(best.torque, abs=1e-3)
        assert new[f"unbalanced_i_n_q_at_{end}"][4, 9] == approx(best.i_n_q, abs=0.02)

    isc_opt.export_firmware(RIPPLE, tmp_path, prefix="fan")
    folder, name = tmp_path / "tables", "unbalanced_torque_max"
    sheet = parse_sheet((folder / "fan_tables.csv").read_text(), 1, "tables")
    assert sheet.columns[name] == approx(new[name].ravel())
    assert np.array_equal(np.load(folder / "fan_tables.npz")[name], new[name])
    (folder / "use.c").write_text(
        '#include <stdio.h>\n#include "fan_tables_unbalanced.h"\n'
        f'int main(void) {{ printf("%.9g", fan_table_{name}[4][9]); return 0; }}\n'
    )
    command = [*compiler, "-std=c99", "-Wall", "-Werror", folder / "use.c", "-o", folder / "use"]
    subprocess.run(command, check=True)
    assert float(subprocess.check_output([folder / "use"])) == approx(new[name][4, 9])


def test_regress_sees_the_limit_move(tmp_path):
    motor = one_coil(torque_ripple_max=0.3)
    isc_opt.regress(motor, baseline=tmp_path, update=True)
    assert isc_opt.regress(motor, baseline=tmp_path).passed
    moved = isc_opt.regress(replace(motor, torque_ripple_max=0.31), baseline=tmp_path).moved
    assert moved and all(line.startswith("unbalanced: ") for line in moved)
    without = isc_opt.regress(PLAIN, baseline=tmp_path)
    assert without.passed and "unbalanced.csv was not compared" in without.notes[0]


def hot(ripple):
    heat = {"r_th": 1.8, "c_th": 3, "tau_hot": 2.5, "t_coolant": 40, "t_max": 148}
    return variant("paper", limits={"torque_ripple_max": ripple, "i_peak_max": 8.8}, thermal=heat)


def test_limp_goes_as_fast_as_the_ripple_lets_it_for_good(tmp_path):
    motor, trip = hot("10 %"), {"sigma": 0.08, "r_sc": 0, "duration": 200, "load": 0.85}
    best = isc_opt.limp(motor, **trip, replay="none", out=tmp_path)
    plain = isc_opt.limp(hot(0), **trip, replay="none")
    assert (
        best.balanced_share == approx(plain.rpm_mean / best.rpm_mean) and best.balanced_share < 0.8
    )
    assert plain.balanced_share is None and "torque_ripple" not in plain.profile
    assert "no ripple" in best.describe()

    profile = parse_sheet((tmp_path / "profile.csv").read_text(), 1, "profile").columns
    assert profile["torque_ripple"].max() == approx(motor.torque_ripple_max, rel=1e-4)
    middle = np.searchsorted(profile["t"], 100)
    held = held_for_good(motor, Fault(0.08), profile["omega_e"][middle : middle + 1])
    assert held.torque[0] == approx(0.85, rel=0.01)


def test_limp_spends_no_ripple_that_buys_nothing():
    best = isc_opt.limp(hot(1), sigma=0.04, r_sc=1, duration=5, load=0.1, replay="none")
    assert best.balanced_share == 1 and not best.profile["torque_ripple"].any()


def test_the_report_says_what_ripple_buys():
    plain, allowed = (ripple_section(motor, [Fault(1.0)], 1400.0) for motor in (PLAIN, RIPPLE))
    cells = re.findall(r'<td class="number">(.*?)</td>', plain)
    assert cells[:2] == ["20 %", "30 % (10 %)"] and cells[2].startswith("65 % (")
    assert "<img" in allowed and "<img" not in plain


def test_a_profile_with_ripple_is_replayed(compiler):
    best = isc_opt.limp(hot("30 %"), sigma=0.08, r_sc=0, duration=10, load=1.0)
    assert best.confirmed and best.balanced_share < 0.9
