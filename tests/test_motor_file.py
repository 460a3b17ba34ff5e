import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from motors import MOTORS, TABLES, variant

from isc_opt import InputError, load_motor

TEXT = (ROOT / "isc_opt" / "machine" / "motors" / "paper.toml").read_text()


def load_changed(tmp_path, old, new):
    assert old in TEXT
    (tmp_path / "m.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    return load_motor(tmp_path / "m.toml")


def test_the_hash_is_stable_and_follows_the_numbers_alone():
    assert load_motor("paper").hash == MOTORS["paper"].hash == "e3d11c1d8451acfd"
    assert variant("paper", motor={"r_s": 0.631}).hash != MOTORS["paper"].hash


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("r_s = 0.63", 'R_S = "630 mΩ"'),
        ("r_s = 0.63", 'r_s = "630mOhm"'),
        ("l_d = 1.68e-3", 'l_d = "1680 µH"'),
        ("lambda_pm = 9.05e-3", 'lambda_pm = "9.05 mVs"'),
        ("inertia = 1e-3", 'inertia = "10 kg·cm²"'),
        ("inertia = 1e-3", 'inertia = "1e-3 kgm2"'),
        ("t_s = 100e-6", 't_s = "100 us"'),
        ("format_version = 1", ""),
        ("u_dc = 60.0", "u_dc\xa0=\xa060.0"),
    ],
)
def test_other_spellings_give_the_same_motor(old, new, tmp_path):
    assert load_changed(tmp_path, old, new) == load_motor("paper")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends_change_nothing(encoding, tmp_path):
    (tmp_path / "m.toml").write_bytes(("# 100 µs\n" + TEXT).replace("\n", "\r\n").encode(encoding))
    assert load_motor(tmp_path / "m.toml") == load_motor("paper")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r_s = 0.63", "rs = 0.63", "did you mean 'r_s'"),
        ("r_s = 0.63", "", "r_s.*missing"),
        ("r_s = 0.63", "r_s = -1", "motor.r_s"),
        ("r_s = 0.63", "r_s = nan", "r_s: must be finite"),
        ("r_s = 0.63", "r_s = true", "r_s: expected a number"),
        ("r_s = 0.63", "r_s = 630", "r_s = 630 ohm is implausible"),
        ("r_s = 0.63", 'r_s = "0.63 mH"', "r_s: the unit .* ohm"),
        ("r_s = 0.63", 'r_s = "0,63 ohm"', "decimal mark"),
        ("r_s = 0.63", 'r_s = "9 ohm**9**9**9"', "r_s"),
        ("r_s = 0.63", "r_s = 0.63 ohm", "needs quotes"),
        ("1.68e-3", "1.68", "inductance.*implausible"),
        ("pole_pairs = 21", "pole_pairs = 2.5", "pole_pairs"),
        ("t_s = 100e-6", "t_s = 100", "t_s = 100 s is implausible"),
        ("t_s = 100e-6", "t_s = 1e-3", "fewer than four"),
        ("[drive]", "l_eq = 1e-3\n[drive]", "contradicts"),
        ("format_version = 1", "format_version = 2", "upgrade"),
        ("format_version = 1", "r_s = 1", r"belongs under \[motor\]"),
    ],
)
def test_bad_values_are_named(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_changed(tmp_path, old, new)


def test_what_is_left_out_is_listed_as_assumed():
    data = TABLES["paper"]
    optional = ("l_0", "n_p", "n_s", "inertia", "omega_e_max")
    motor = load_motor({t: {k: v for k, v in data[t].items() if k not in optional} for t in data})
    assert [line.split()[0] for line in motor.assumptions] == list(optional)


@given(
    st.sampled_from([(table, key) for table, keys in TABLES["paper"].items() for key in keys]),
    st.floats() | st.integers() | st.text(max_size=12) | st.lists(st.integers(), max_size=2),
)
def test_any_value_gives_a_usable_motor_or_a_message(place, value):
    try:
        motor = variant("paper", **{place[0]: {place[1]: value}})
    except InputError as error:
        assert str(error).startswith("motor data: ")
    else:
        assert 0 < motor.omega_scale <= motor.omega_e_max
