import pytest
from hypothesis import given
from hypothesis import strategies as st
from motors import TABLES, variant
from pytest import approx

from isc_opt import InputError, load_motor, operating_point
from isc_opt.machine.motor_file import parse_motor
from isc_opt.machine.motor_text import format_motor

DRIVE = {"i_max": "2.5 A RMS", "u_dc": "24 V", "t_s": "50 us", "rpm_max": "6000 rpm"}
WINDING = {"r_ll": "1.50 ohm", "l_ll": "2.10 mH", "poles": 8}


def from_datasheet(**keys):
    return load_motor({"motor": WINDING | keys, "drive": DRIVE})


@pytest.mark.parametrize(
    ("keys", "milliweber"),
    [
        ({"ke": "2.7 V RMS line/krpm"}, 5.26),  # Anaheim BLY171D
        ({"ke": "3.8 Vpk line-to-line / krpm"}, 5.24),  # the same, from another source
        ({"ke": "4.64 V peak line/krpm"}, 6.40),  # Teknic 2310P
        ({"ke": "25.6 mV peak phase/(rad/s)"}, 6.40),
        ({"kv": "215.5 rpm/V"}, 6.40),
        ({"kt": "38.4 mNm/A peak"}, 6.40),
        ({"kt": "0.0543 Nm/Arms"}, 6.40),
        ({"ke": "4.64 V peak line/krpm", "kt": "0.054 Nm/A"}, 6.40),
    ],
)
def test_published_motors(keys, milliweber):
    motor = from_datasheet(**keys)
    assert (motor.r_s, motor.l_eq, motor.pole_pairs) == (0.75, 1.05e-3, 4)
    assert 1e3 * motor.lambda_pm == approx(milliweber, abs=0.006)
    assert (motor.i_max, motor.omega_e_max) == approx((3.5355, 2513.27), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ke": "4.64 V peak line/krpm", "kt": "0.274 Nm/A"}, "kt contradicts ke.* 0.0384 Nm/A"),
        ({"ke": "4.64 V/krpm"}, "ke: must say RMS or peak"),
        ({"ke": 0.02}, "ke: must say"),
        ({"kt": "0.05 Nm/A"}, "kt must say"),
        ({"kv": -3}, "kv: must be a positive"),
        ({"kv": 200, "poles": 7}, "did you mean pole_pairs"),
        ({"kv": 200, "pole_pairs": 8}, "poles contradicts pole_pairs"),
        ({"kv": 200, "r_s": 1.5}, "r_ll contradicts r_s"),
        ({}, "lambda_pm is missing"),
    ],
)
def test_unclear_or_contradictory_values_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        from_datasheet(**keys)


@given(st.text(min_size=1, max_size=30), st.sampled_from(list(TABLES)))
def test_a_written_motor_reads_back_whatever_its_name(name, which):
    optional = {"limits": {"voltage_margin": 0.04}, "verification": {"r_sc": [1, 0.5]}}
    motor = variant(which, motor={"name": name}, **optional)
    assert parse_motor(format_motor(motor).encode(), "m.toml") == motor


def test_assumptions_stay_assumptions_in_a_written_file():
    motor = from_datasheet(kv=200)
    again = parse_motor(format_motor(motor).encode(), "m.toml")
    assert (again, again.assumptions) == (motor, motor.assumptions)


def test_init_holds_no_other_motors_values(cli, tmp_path):
    path = tmp_path / "hub.toml"
    assert cli("init", path).status == 0
    with pytest.raises(InputError, match="i_max: is missing"):
        load_motor(path)
    text = path.read_text().replace("[motor]", "[motor]\nr_ll = 0.18\nl_ll = 46e-5\nkv = 9.5")
    for key, value in {"pole_pairs": 23, "i_max": 40, "u_dc": 48, "t_s": 50e-6}.items():
        text = text.replace(f'{key} = ""', f"{key} = {value}")
    path.write_text(text)
    best = operating_point(path, omega_e=800, torque=15, sigma=0.24, r_sc=0.02)
    assert (best.status, best.p_res) == ("infeasible", approx(249, abs=1))
    assert all(f"# {key} = " in text for key in ("r_th", "c_th", "tau_hot", "t_coolant", "t_max"))


def test_init_copies_a_motor_on_request_and_never_overwrites(cli, tmp_path):
    assert cli("init", tmp_path / "mine.toml", "--like", "paper").status == 0
    assert load_motor(tmp_path / "mine.toml").hash == load_motor("paper").hash
    (tmp_path / "mine.toml").write_text("edited")
    assert cli("init", tmp_path / "mine.toml").status == 2
    assert (tmp_path / "mine.toml").read_text() == "edited"
