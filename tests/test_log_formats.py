"""Makers' layouts and damaged files. Each must give the signals that went into it."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import isc_opt
from isc_opt import InputError
from isc_opt.logs import checks, recording
from isc_opt.logs.checks import Given
from isc_opt.logs.source import unique_names

MOTOR = isc_opt.load_motor("paper")
T = 1e-4 * np.arange(300)
SHIFTS = dict(zip("abc", (0, -2 * np.pi / 3, 2 * np.pi / 3), strict=True))
LOG = {
    "t": T,
    **{f"i_{p}": 3 * np.cos(1400 * T + 1.5 + shift) for p, shift in SHIFTS.items()},
    **{f"u_{p}": 16 * np.cos(1400 * T + 2.1 + shift) for p, shift in SHIFTS.items()},
    "theta_e": 1400 * T % (2 * np.pi),
}
SIGNALS = list(LOG)[1:]
SCOPE = {signal: f"CH{k}" for k, signal in enumerate(SIGNALS, start=1)}


@pytest.fixture(autouse=True)
def without_the_physics(monkeypatch):
    """So that a misread cannot be mended afterwards."""
    monkeypatch.setattr(checks, "pick_windows", lambda *arguments: None)


def read(log, columns=(), units=()):
    options = {"given": Given(), "period": None, "progress": lambda share: None}
    return recording.read_log(log, MOTOR, columns=dict(columns), units=dict(units), **options)


def assert_same(log, columns=(), start=0.0, tolerance=1e-3):
    found = read(log, columns)
    t = T[: len(found.t)]
    assert len(t) >= len(T) - 1
    np.testing.assert_allclose(found.t, t + start, atol=1e-9)
    np.testing.assert_allclose(found.theta_e, 1400 * t, atol=tolerance)
    for vector, size, angle in ((found.i, 3, 1.5), (found.u, 16, 2.1)):
        wanted = size * np.exp(1j * (1400 * t + angle))
        np.testing.assert_allclose(vector.re + 1j * vector.im, wanted, rtol=tolerance)
    return found


def rows(log=LOG, separator=","):
    return [separator.join(f"{v:.7g}" for v in row) for row in zip(*log.values(), strict=True)]


@pytest.fixture
def save(tmp_path):
    def write(lines):
        (tmp_path / "log").write_text("\r\n".join(lines) + "\r\n", encoding="utf-8")
        return tmp_path / "log"

    return write


def each(label, value, separator=","):
    return separator.join([label, *[value] * 7])


def test_a_preamble_with_numbers_and_the_units_in_it(save):
    head = ["Model,MSO", each("Probe Attenuation", "10"), "Vertical Units,mA,mA,mA,V,V,V,V"]
    head += [each("Vertical Offset", "0"), each("Vertical Scale", "5"), "1,2,3,4,5"]
    milli = LOG | {name: 1e3 * LOG[name] for name in SIGNALS[:3]}
    assert_same(save([*head, "TIME," + ",".join(SCOPE.values()), *rows(milli)]), SCOPE)


@pytest.mark.parametrize("timed", [True, False])
def test_names_that_stand_in_the_preamble(timed, save):
    head = [each('"BlockNumber"', "1"), '"TraceName",' + ",".join(SCOPE.values())]
    head += [each('"BlockSize"', "300"), each('"HResolution"', "1E-04"), each('"HOffset"', "-2")]
    head += [each('"Date"', '"2024/01/02"'), each('"Time"', '"10:00:00.0"'), ""]
    data = rows() if timed else ["," + row.partition(",")[2] for row in rows()]
    assert_same(save(head + data), SCOPE, start=0 if timed else -2)


@pytest.mark.parametrize("timed", [True, False])
def test_labview_in_segments_with_a_decimal_comma(timed, save):
    def head(start):
        keys = {"Samples": "150", "Time": f"10:00:0{start}", "X0": start, "Delta_X": "0,000100"}
        names = "X_Value\tIa\tIb\tIc\tVa\tVb\tVc\ttheta\tComment"
        return [
            "",
            "Channels\t7",
            *(each(*item, "\t") for item in keys.items()),
            "***End***",
            names,
        ]

    data = [row.replace(".", ",") for row in rows(separator="\t")]
    data = data if timed else ["\t" + row.partition("\t")[2] for row in data]
    assert_same(
        save(["LabVIEW Measurement", *head("0,0"), *data[:150], *head("0,015"), *data[150:]])
    )


def test_a_row_of_dashes_or_of_settings_below_the_names(save):
    assert_same(save([",".join(LOG), each("-", "-"), each("Gain", "1"), *rows()]))


@pytest.mark.parametrize("cell", ["∞", "-∞", "+OVER", "Infinity", "9.9E37", "1.#INF", "#N/A"])
def test_a_value_out_of_range_is_one_missing_value(cell, save):
    data = rows()
    data[100] = ",".join([data[100].split(",")[0], cell, *data[100].split(",")[2:]])
    assert np.flatnonzero(np.isnan(read(save([",".join(LOG), *data])).i.re)).tolist() == [100]


@pytest.mark.parametrize(
    "names",
    [
        "Iu Iv Iw Vu Vv Vw",
        "I_L1 I_L2 I_L3 U_L1 U_L2 U_L3",
        "I1 I2 I3 V1 V2 V3",
        "Current_U Current_V Current_W Voltage_U Voltage_V Voltage_W",
        "ia ib ic Van Vbn Vcn",
    ],
)
def test_other_names_of_the_phases(names):
    assert_same(LOG | dict.fromkeys(("V1", "V2", "V3"), T))  # a plain name comes first
    assert_same(dict(zip(["Time", *names.split(), "theta"], LOG.values(), strict=True)))


@pytest.mark.parametrize("names", ["Vab Vbc Vca", "U_uv U_vw -", "- U23 U31", "u_ab - u_ca"])
def test_voltages_between_lines(names):
    log = dict(LOG)
    a, b, c = (log.pop(f"u_{p}") for p in "abc")
    assert_same(log | dict(zip(names.split(), (a - b, b - c, c - a), strict=True)))


@pytest.mark.parametrize(
    ("unit", "low", "high"), [("", 0, 1), (" [%]", 0, 100), ("", 0, 100), ("", -1, 1)]
)
def test_duties_and_a_dc_link_that_moves(unit, low, high):
    log = LOG | {"Vdc": 50 + 300 * T}
    for p in "abc":
        log[f"duty_{p}{unit}"] = low + (high - low) * (0.5 + log.pop(f"u_{p}") / log["Vdc"])
    assert_same(log)
    if not unit:
        with pytest.raises(InputError, match="--unit duty_a="):
            read(log | {f"duty_{p}": 4000 * log[f"duty_{p}"] for p in "abc"})


@pytest.mark.parametrize(
    "places", [np.arange(0, 300, 0.4), np.ravel(np.arange(300)[:, None] + [0, 0, 0.02, 0.3])]
)
def test_other_rates_and_variable_steps_are_resampled(places):
    log = {name: LOG[name][np.floor(places + 1e-9).astype(int)] for name in SIGNALS[3:6]}
    log |= {f"i_{p}": 3 * np.cos(0.14 * places + 1.5 + shift) for p, shift in SHIFTS.items()}
    found = assert_same(log | {"t": 1e-4 * places, "theta_e": 0.14 * places % (2 * np.pi)})
    assert "resampled" in found.remarks.notes[0]


def test_xlsx_behind_a_cover_sheet(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Bench 3"])
    sheet = book.create_sheet()
    for row in (["Run", 7], list(LOG), ["s", *"AAAVVV", "rad"], *zip(*LOG.values(), strict=True)):
        sheet.append(row)
    book.save(tmp_path / "log")
    assert_same(tmp_path / "log")


def test_tdms_waveforms(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    timing = {"wf_increment": 1e-4, "wf_start_offset": 3.0}
    with TdmsWriter(tmp_path / "log") as writer:
        for name in SIGNALS:
            scale, unit = (1e3, "mA") if name[0] == "i" else (1, "")
            properties = timing | {"unit_string": unit}
            writer.write_segment([ChannelObject("Log", name, scale * LOG[name], properties)])
    assert_same(tmp_path / "log", start=3.0)


def test_mat_4_with_a_start_and_an_interval(tmp_path):
    channels = dict(zip(SIGNALS, "ABCDEFG", strict=True))
    variables = {letter: LOG[signal] for signal, letter in channels.items()}
    savemat(tmp_path / "a.mat", variables | {"Tstart": -1.0, "Tinterval": 1e-4}, format="4")
    assert_same(tmp_path / "a.mat", channels, start=-1)


def test_simulink_structure_with_time(tmp_path):
    signals = np.empty(3, [("values", object), ("label", object)])
    for k, (label, names) in enumerate(
        {"Iabc": SIGNALS[:3], "<Vabc>": SIGNALS[3:6], "theta": SIGNALS[6:]}.items()
    ):
        signals[k] = np.column_stack([LOG[name] for name in names]), label
    savemat(tmp_path / "a.mat", {"ScopeData": {"time": T[:, None], "signals": signals}})
    assert_same(tmp_path / "a.mat")


def write_mdf(folder, version="4.10", **extra):
    from asammdf import MDF, Signal

    milli = {"a": 2.0, "b": 0.0, "unit": "mA"}
    with MDF(version=version) as file:
        unit = "mA" if version < "4" else ""  # the writer of MDF 3 puts it in the conversion
        currents = [Signal(500 * LOG[n], T, unit, n, milli) for n in SIGNALS[:3]]
        file.append(currents + [Signal(LOG[name], T, name=name) for name in SIGNALS[3:]])
        for name, (values, t) in extra.items():
            file.append([Signal(values, t, name=name)])
        return file.save(folder / "log.mf4")


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_units_in_the_conversion_and_a_slow_channel(version, tmp_path):
    found = assert_same(write_mdf(tmp_path, version, Udc=(np.array([58.0, 59.0]), T[[50, 150]])))
    assert (found.u_dc[0], found.u_dc[-1]) == (58, 59)


def test_an_empty_mdf_channel_is_named(tmp_path):
    path = write_mdf(tmp_path, Udc=(np.zeros(0), np.zeros(0)))
    assert "'Udc', for u_dc, holds no values" in assert_same(path).remarks.notes[0]
    with pytest.raises(InputError, match="'Udc', for u_a, holds no values"):
        read(path, {"u_a": "Udc"})


def test_a_damaged_mdf_gets_one_line(tmp_path, capfd):
    path, random, refused = write_mdf(tmp_path), np.random.default_rng(0), 0
    whole = path.read_bytes()
    for place in random.integers(64, len(whole), 4).tolist() + list(range(-2400, 0, 300)):
        path.write_bytes(whole[:place] + (b"\xff" * 64 + whole[place + 64 :]) * (place < 0))
        try:
            read(path)
        except InputError as error:
            refused += str(error).startswith(str(path))
    assert refused >= 4 and capfd.readouterr() == ("", "")


def test_names_are_told_apart_in_one_pass():
    class Name(str):
        compared = 0
        __hash__ = str.__hash__

        def __eq__(self, other):
            Name.compared += 1
            return str.__eq__(self, other)

    names = unique_names([Name(f"channel {k % 1999}") for k in range(2000)])
    assert len(set(names)) == 2000 and Name.compared < 10_000


def test_a_tail_of_zeros_is_not_held_in_memory(save):
    path = save([",".join(LOG), *rows()])
    with path.open("r+b") as stream:
        stream.seek(0, 2)
        stream.write(b"0.03,1,1,1,1,1,1,4.")  # the line in which the power failed
        stream.truncate(80 << 20)
    tracemalloc.start()
    try:
        assert len(assert_same(path).t) == len(T)
        assert tracemalloc.get_traced_memory()[1] < 40 << 20
    finally:
        tracemalloc.stop()


def test_logs_from_memory_are_read_and_left_alone():
    frame = pd.DataFrame(LOG | {"note": "text"})
    before, indexed = frame.copy(), frame.set_index("t")
    dated = indexed.set_axis(
        pd.Timestamp("2024-01-02", tz="UTC") + pd.to_timedelta(T, "s").round("us")
    )
    matrices = {f"{x}_abc": np.c_[tuple(LOG[f"{x}_{p}"] for p in "abc")] for x in "iu"}
    lists = {name: values.tolist() for name, values in LOG.items()}
    for log in (
        frame,
        indexed,
        dated,
        frame.to_records(),
        lists,
        matrices | {"t": T, "theta": LOG["theta_e"]},
    ):
        assert_same(log)
    assert frame.equals(before)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (np.zeros((99, 8)), "a mapping of arrays or a data frame"),
        (LOG | {"i_a": ["x"] * 300}, "'i_a' does not hold one number"),
        (LOG | {"i_a": 1.0}, "'i_a' does not hold one number"),
        (LOG | {"u_a": LOG["u_a"][1:]}, "u_a has 299 samples"),
        (LOG | {"u_a": []}, "holds no values"),
    ],
)
def test_bad_logs_from_memory_are_named(log, message):
    with pytest.raises(InputError, match=message):
        isc_opt.diagnose(MOTOR, log)
