import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from loops import short
from matio import save_to_mat
from matio.utils.matclass import MatlabOpaque
from pytest import approx
from scipy.io import savemat

import isc_opt
from isc_opt import InputError
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE

PLAIN = ("t", "i_a", "i_b", "i_c", "theta_e", "omega_e", "u_d", "u_q")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "trace.csv"
    keys = {"duration": 0.15, "omega_e": 1400, "load": 1, "fault": [short(0.1, phase="b")]}
    return path, isc_opt.simulate("paper", keys | {"imperfections": NON_IDEAL_DRIVE}, trace=path)


@pytest.fixture(scope="module")
def signals(simulated):
    """The simulated log in every form of its signals."""
    lines = [x for x in simulated[0].read_text().splitlines() if not x.startswith("#")]
    rows = np.genfromtxt(lines, delimiter=",", names=True)
    log = {name: rows[name] for name in (*PLAIN[:6], "u_a", "u_b", "u_c")}
    for x in "iu":
        vector = (
            2 / 3 * sum(log[f"{x}_{p}"] * np.exp(2j * np.pi * k / 3) for k, p in enumerate("abc"))
        )
        dq = vector * np.exp(-1j * log["theta_e"])
        log |= {
            f"{x}_alpha": vector.real,
            f"{x}_beta": vector.imag,
            f"{x}_d": dq.real,
            f"{x}_q": dq.imag,
        }
    return log | {"sin": np.sin(log["theta_e"]), "cos": np.cos(log["theta_e"])}


def text(columns, separator=",", decimal=".", end=""):
    rows = (
        [f"{v:.9g}".replace(".", decimal) for v in row]
        for row in zip(*columns.values(), strict=True)
    )
    return [separator.join(cells) + end for cells in (columns, *rows)]


@pytest.fixture
def save(tmp_path):
    def write(lines, encoding="utf-8", newline="\n"):
        lines = text(lines) if isinstance(lines, dict) else lines
        (tmp_path / "log.csv").write_bytes((newline.join(lines) + newline).encode(encoding))
        return tmp_path / "log.csv"

    return write


@pytest.fixture
def plain(signals):
    return {name: signals[name] for name in PLAIN}


@pytest.fixture
def same_verdict(simulated):
    def check(path, shift=0.0, warnings=0, **options):
        result = isc_opt.diagnose("paper", path, **options)
        (fault,) = result.faults
        assert (fault.phase, len(result.warnings)) == ("b", warnings)
        assert fault.t_detect == approx(simulated[1].t_detect + shift, abs=5e-4)
        assert fault.g_f == approx(simulated[1].final.g_f, rel=0.03)

    return check


def test_a_trace_gives_what_the_controller_saw(simulated, cli, tmp_path):
    path, metrics = simulated
    found = cli("diagnose", "paper", path, "--plot", tmp_path / "p.png", "--json").json
    assert (found["detected"], found["phase"], found["t_detect"]) == (
        True,
        "b",
        approx(metrics.t_detect),
    )
    assert found["g_f"] == approx(metrics.final.g_f, rel=0.01)
    best = isc_opt.operating_point("paper", omega_e=found["omega_e"], torque=9, g_f=found["g_f"])
    assert found["torque_max"] == approx(best.torque)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_measured_shorts_are_located_with_one_setting(shared):
    folder = shared / "recordings" / "usp"
    with (folder / "truth.csv").open() as stream:
        for row in csv.DictReader(stream):
            faults = isc_opt.diagnose(folder / "motor.toml", folder / row["file"]).faults
            assert all(fault.t_detect > float(row["t_short"]) for fault in faults)
            if float(row["shorted_fraction_of_branch"]) >= 0.07:
                assert [fault.phase for fault in faults] == [row["phase"]]
                assert faults[0].t_detect < float(row["t_cleared"]) < faults[0].t_release
                assert faults[0].t_detect < float(row["t_short"]) + 0.072


def test_the_published_file_equals_its_clean_twin(shared, cli):
    folder = shared / "recordings" / "usp"
    command = ("diagnose", folder / "motor.toml", folder / "as-published.csv", "--json")
    assert "i_a is ambiguous: '19-Ia_gen' or '20-Ia_grid'" in cli(*command).err
    names = ("i_a=19-Ia_gen", "i_b=21-Ib_gen", "i_c=23-Ic_gen", "theta_e=2-Ang_enc_cur")
    raw = cli(*command, *(f"--column={name}" for name in names), "--angle-offset", -np.pi / 2).json
    clean = cli(*command[:2], folder / "b_d03_d02_1.csv", "--json").json
    numbers = ("t_detect", "t_release", "g_f", "sigma_hat", "torque_max")
    assert (raw["phase"], len(raw["faults"])) == (clean["phase"], 1)
    assert [raw[key] for key in numbers] == approx([clean[key] for key in numbers], rel=1e-4)


@pytest.mark.parametrize(
    "names",
    [
        "t i_a i_c u_a u_b u_c theta_e",
        "t i_alpha i_beta u_alpha u_beta sin cos omega_e",
        "t i_d i_q u_d u_q theta_e omega_e",
    ],
)
def test_every_form_of_the_signals(names, signals, save, same_verdict):
    same_verdict(save({name: signals[name] for name in names.split()}))


@pytest.mark.parametrize(
    ("separator", "decimal", "encoding"),
    [
        (";", ",", "cp1252"),
        ("\t", ",", "utf-16"),
        ("\t", ".", "utf-8-sig"),
        ("  ", ".", "utf-8"),
        ("|", ".", "utf-8"),
    ],
)
def test_separators_marks_encodings_and_preambles(
    separator, decimal, encoding, plain, save, same_verdict
):
    header, *rows = text(plain, separator, decimal)
    lines = [
        "Prüfstand 3",
        f"Points{separator}1500",
        "",
        header,
        *rows[:700],
        header,
        *rows[700:],
        "",
    ]
    same_verdict(save(lines, encoding, "\r\n"))


def test_vesc_names_and_units(signals, save, same_verdict):
    log = {"ms_today": 1e3 * signals["t"] + 5e6, "erpm": signals["omega_e"] * 30 / np.pi}
    log |= {f"{x}_axis_current": signals[f"i_{x}"] for x in "dq"}
    log |= {f"{x}_axis_voltage": signals[f"u_{x}"] for x in "dq"}
    same_verdict(
        save(text(log | {"encoder_position": np.degrees(signals["theta_e"]) % 360}, ";", end=";")),
        5e3,
    )


def test_oscilloscope_with_an_index_and_probes(plain, save, same_verdict):
    channels = {
        f"CH{k}": v / (10 if k < 4 else 1) for k, v in enumerate(list(plain.values())[1:], start=1)
    }
    header, *rows = text({"X": np.arange(1500)} | channels, end=",")
    lines = [header + "Start,Increment,", "Sequence," + "Volt," * 7 + "-5e-02,1e-04,", *rows]
    columns = dict(zip(PLAIN[1:], channels, strict=True))
    with pytest.raises(InputError, match="'volt' is not a unit of current"):
        isc_opt.diagnose("paper", save(lines), columns=columns)
    units = dict.fromkeys(PLAIN[1:4], 10) | {"theta_e": "rad", "omega_e": "rad/s"}
    same_verdict(save(lines), -0.05, columns=columns, units=units)


def test_angle_offset_voltage_delay_and_mechanical_signals(signals, save, same_verdict):
    log = {"Time [us]": 1e6 * signals["t"], "Ia (mA)": 1e3 * signals["i_a"], "Ib": signals["i_b"]}
    log |= {"theta_m": (np.unwrap(signals["theta_e"]) - 1) / 21 % (2 * np.pi)}
    log |= {name: np.roll(signals[name], -1) for name in ("u_alpha", "u_beta")}
    same_verdict(save(log), angle_offset=1, voltage_delay=1)


def test_a_faster_log_and_missing_cells(signals, save, same_verdict):
    log = {
        name: np.repeat(signals[name], 3)
        for name in ("i_a", "i_b", "u_alpha", "u_beta", "theta_e", "omega_e")
    }
    log["i_a"][900:915] = np.nan
    same_verdict(save([line.replace("nan", "") for line in text(log)]), warnings=1, period=1e-4 / 3)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_dspace_mat_with_jitter(version, plain, tmp_path, same_verdict):
    t = plain.pop("t") + np.random.default_rng(0).uniform(-2e-5, 2e-5, 1500)
    x, y = (
        np.empty((1, 1), [("Data", object)]),
        np.empty((1, 7), [(k, object) for k in ("Name", "Data", "Unit")]),
    )
    x[0, 0] = (t[None],)
    for k, (name, values) in enumerate(plain.items()):
        scale, unit = (180 / np.pi, "deg") if name == "theta_e" else (1, "")
        y[0, k] = np.array([f"Model Root/{name}"]), scale * values[None], np.array([unit or "-"])
    record = np.empty((1, 1), [("X", object), ("Y", object)])
    record[0, 0] = x, y
    save_to_mat(str(tmp_path / "log.mat"), {"rec1": record}, version=version)
    same_verdict(tmp_path / "log.mat")


def test_mat_arrays_and_timeseries(signals, plain, tmp_path, same_verdict):
    savemat(tmp_path / "a.mat", {"log": plain, "gain": 3.0})
    same_verdict(tmp_path / "a.mat")
    parts = {
        "ialbt_meas": "i_alpha i_beta",
        "ualbt": "u_alpha u_beta",
        "SinCos": "sin cos",
        "we": "omega_e",
    }
    series = {
        name: MatlabOpaque(
            {
                "Data_": np.column_stack([signals[s] for s in names.split()]),
                "Time_": signals["t"][:, None],
            },
            "timeseries",
        )
        for name, names in parts.items()
    }
    save_to_mat(str(tmp_path / "b.mat"), series, version="v7")
    same_verdict(tmp_path / "b.mat")


def test_mdf_groups_at_different_rates(plain, tmp_path, same_verdict):
    from asammdf import MDF, Signal

    t, speed = plain.pop("t"), plain.pop("omega_e")
    slow = np.r_[0:1500:10, 1499]
    with MDF(version="4.10") as file:
        file.append([Signal(values, t, name=name) for name, values in plain.items()])
        file.append([Signal(speed[slow] / 21 * 30 / np.pi, t[slow], name="omega_m", unit="rpm")])
        file.save(tmp_path / "log.mf4")
    same_verdict(tmp_path / "log.mf4")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda log: {k: np.delete(v, slice(500, 520)) for k, v in log.items()},
            r"gap.* at t = 0.0499 s",
        ),
        (lambda log: {k: v[::2] for k, v in log.items()}, "5000 Hz, does not fit"),
        (lambda log: log | {"t": 1e3 * log["t"]}, "unit of t"),
        (lambda log: log | {"t": np.round(log["t"], 3)}, "does not advance"),
        (
            lambda log: {k: v[::7] * (1 + 75 * (k == "t")) for k, v in log.items()},
            "19 Hz.*too slow",
        ),
        (lambda log: log | {"i_b": np.nan * log["t"]}, "'i_b', for i_b, holds no values"),
        (lambda log: log | {"Ia": log["i_a"], "Ib": log["i_b"]}, "i_a is ambiguous"),
        (lambda log: {k: v for k, v in log.items() if k != "u_q"}, "found no voltage"),
        (
            lambda log: [*text(log)[:900], "0.0899,1,oops,1,1,1,1,1"],
            "line 901: 'oops' in column 'i_b'",
        ),
        (lambda log: ["just words"], "no rows"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(change, message, plain, save):
    with pytest.raises(InputError, match=message):
        isc_opt.diagnose("paper", save(change(plain)))


def test_a_log_that_cannot_show_a_short_says_so(plain, save):
    result = isc_opt.diagnose("paper", save({name: values[:100] for name, values in plain.items()}))
    assert not result.detected and "too short" in result.warnings[0]


@settings(max_examples=40)
@given(
    st.sampled_from([b"", b"MATLAB 5.0", b"t,i_a,i_b,u_d,u_q,theta_e\n" + b"1,2,3,4,5,6\n" * 3]),
    st.binary(),
)
def test_any_bytes_get_a_message(tmp_path_factory, start, rest):
    path = tmp_path_factory.mktemp("bytes") / "log"
    path.write_bytes(start + rest)
    with pytest.raises(InputError):
        isc_opt.diagnose("paper", path)
