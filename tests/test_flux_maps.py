"""Reading flux maps, and the model that is fitted to them."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from flux_maps import DRIVE, made_up_flux, made_up_grid, mapped, published
from scipy.io import savemat

from isc_opt import InputError, load_motor
from isc_opt._maths import Vec
from isc_opt.machine.motor_file import parse_motor
from isc_opt.machine.motor_text import format_motor
from isc_opt.machine.saturation import SaturatedMagnetics

I_D, I_Q, PSI_D, PSI_Q = made_up_grid()
D, Q = np.meshgrid(I_D, I_Q, indexing="ij")
ROWS = np.column_stack([part.ravel() for part in (D, Q, PSI_D, PSI_Q)])
HEADER = "i_d,i_q,psi_d,psi_q"


def text(rows=ROWS, header=HEADER, mark=","):
    return header + "\n" + "".join(mark.join(map(repr, row)) + "\n" for row in rows.tolist())


def written(folder, content=None, name="map.csv"):
    (folder / name).write_text(content or text(), encoding="utf-8")
    return folder / name


def grid(psi):
    return [["i_q \\ i_d", *I_D.tolist()], *np.column_stack([I_Q, psi.T]).tolist()]


def workbook(path, sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


SYRE = {"Id": Q, "Iq": -D, "Fd": PSI_Q, "Fq": -PSI_D, "T": D * Q}
BLOCKS = [["psi_d"], *grid(PSI_D), [], ["psi_q (Wb)"], *grid(PSI_Q)]
LAYOUTS = {
    "shuffled.csv": lambda p: p.write_text(text(ROWS[::-1, ::-1], "Psi_q,Psi_d,Iq,Id")),
    "german.csv": lambda p: p.write_text(
        "Flusskarte\n\n" + text(ROWS, "Id;Iq;Ψd;Ψq\nA;A;Vs;Vs", ";").replace(".", ","), "utf-16"
    ),
    "milli.txt": lambda p: p.write_text(
        text(ROWS * [1, 1, 1e3, 1e3], "id [A]\tiq [A]\tflux_d [mWb]\tflux_q_mWb", "\t")
    ),
    "rms.csv": lambda p: p.write_text(
        text(ROWS / 2**0.5, "Id (Arms),Iq (A RMS),psi_d (Wb rms),psi_q_rms")
    ),
    "grids.csv": lambda p: p.write_text("\n".join(",".join(map(str, row)) for row in BLOCKS)),
    "long.xlsx": lambda p: workbook(p, {"map": [["FEA"], HEADER.split(","), *ROWS.tolist()]}),
    "grids.xlsx": lambda p: workbook(p, {"Psi_d": grid(PSI_D), "Psi_q": grid(PSI_Q)}),
    "complex.npz": lambda p: np.savez(p, i_s_dq=D + 1j * Q, psi_s_dq=PSI_D + 1j * PSI_Q),
    "axes.npz": lambda p: np.savez(p, i_d=I_D, i_q=I_Q, psi_d=PSI_D.T, psi_q=PSI_Q.T),
    "syre.mat": lambda p: savemat(p, SYRE),
    "model.mat": lambda p: savemat(p, {"motorModel": {"FluxMap_dq": SYRE, "loss": {"Id": I_D}}}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_motor(tmp_path, name):
    LAYOUTS[name](tmp_path / name)
    assert mapped(tmp_path / name).hash == mapped(written(tmp_path)).hash


def test_rms_by_key_and_the_hash(tmp_path):
    plain = mapped(written(tmp_path))
    assert mapped(written(tmp_path, text(ROWS / 2**0.5)), flux_map_values="RMS").hash == plain.hash
    assert replace(plain, flux_map=replace(plain.flux_map, digest="0")).hash != plain.hash


def scattered():
    i_d, i_q = np.random.default_rng(1).uniform([-230, -230], [0, 0], (250, 2)).T
    return np.column_stack([i_d, i_q, *made_up_flux(i_d, i_q)])


@pytest.mark.parametrize(
    "rows",
    [scattered(), np.where(np.hypot(*ROWS.T[:2])[:, None] > 200, [1, 1, np.nan, np.nan], 1) * ROWS],
)
def test_a_partial_map_gives_the_formula_between_its_points(tmp_path, rows):
    model = mapped(written(tmp_path, text(rows))).magnetics
    i = np.outer(np.linspace(0, 200, 9), np.exp(1j * np.linspace(0.5, 1.5, 17) * np.pi))
    error = model.flux(Vec(i.real, i.imag)) - Vec(*made_up_flux(i.real, i.imag))
    assert error.abs().max() < 5e-4


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (text(header="i_d,i_q,psi_d,torque"), {}, "has no psi_q"),
        (text(ROWS * [0.7, 1, 1, 1]), {}, "does not cover i_max"),
        (text(ROWS[ROWS[:, 0] >= 0]), {}, "does not cover i_max"),
        (text(ROWS[np.hypot(ROWS[:, 0] + 110, abs(ROWS[:, 1]) - 110) > 85]), {}, "too few points"),
        (text(ROWS * [1, 1, 1, -1]), {}, "psi_q does not rise"),
        (text(ROWS - [0, 0, 0.2, 0]), {}, "the magnet must lie"),
        (text(ROWS[:5]), {}, "5 whole points"),
        (text() + "1,2,x,4\n", {}, "'x' is not a number"),
        (text() + "1,2,0,3,0,4\n", {}, "more values than"),
        (text(header="i_d,i_q,psi_d (pu),psi_q"), {}, "the unit must be"),
        (text(header="i_d (A rms),i_q (A rms),psi_d,psi_q"), {}, "only some of its labels"),
        (text(ROWS + np.outer(np.sin(ROWS[:, 1] / 9), [0, 0, 0, 0.04])), {}, "no reciprocal flux"),
        (text(), {"lambda_pm": 0.052}, "contradicts lambda_pm"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_is_no_flux_map_is_refused_by_name(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=message):
        mapped(written(tmp_path, content), **keys)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.xlsx", "a.pdf"])
def test_a_damaged_or_missing_file_is_named(tmp_path, name):
    for path in (tmp_path / "none" / name, written(tmp_path, "PK broken", name)):
        with pytest.raises(InputError, match=name):
            mapped(path)


def test_the_path_starts_at_the_motor_file_and_an_upload_reads_no_path(tmp_path):
    path, drive = written(tmp_path), "".join(f"{key} = {value}\n" for key, value in DRIVE.items())
    toml = f'[motor]\nflux_map = "map.csv"\nr_s = 0.025\npoles = 8\n[drive]\n{drive}'
    motor = load_motor(written(tmp_path, toml, "motor.toml"))
    again = format_motor(motor)
    assert load_motor(written(tmp_path, again, "again.toml")) == motor
    assert parse_motor(again.encode(), "m.toml", {"map.csv": path.read_bytes()}) == motor
    with pytest.raises(InputError, match="upload its flux_map"):
        parse_motor(again.encode(), "m.toml")


def test_the_published_maps(shared):
    baldor, brusa = (published(shared, name)[0].flux_map for name in ("baldor", "brusa"))
    assert baldor.max_error < 0.01 and baldor.torque_error < 0.003
    assert brusa.rms_error**2 - brusa.asymmetry**2 < 0.005**2
    assert "not symmetric" in brusa.summary and "not symmetric" not in baldor.summary
    older = mapped(shared / "flux_maps/baldor/ABB_400rpm_map.mat", {"i_max": 18}, pole_pairs=2)
    assert older.torque_rated == pytest.approx(49.06, rel=0.003)


def test_very_salient_motors_are_accepted(shared):
    assert load_motor(shared / "cases/motors/pm_syrm.toml").l_q == 0.11
    values = {"r_s": 0.63, "l_d": 0.017, "l_q": 0.141, "lambda_pm": 0.444, "pole_pairs": 2}
    assert load_motor({"motor": values, "drive": DRIVE | {"i_max": 18}}).salient


def test_the_model_is_reciprocal_and_invertible_far_off_the_map():
    model, x = load_motor("saturating").magnetics, ca.SX.sym("x", 2)
    flux, i_h = (
        model.flux(Vec(x[0], x[1])),
        Vec(*np.random.default_rng(0).uniform(-600, 600, (2, 200))),
    )
    slopes = ca.jacobian(ca.vertcat(flux.re, flux.im, model.torque(Vec(x[0], x[1]))), x)
    exact = ca.Function("slopes", [x], [ca.vec(slopes.T)])(np.array([i_h.re, i_h.im])).full()
    (l_dd, l_qq, l_dq), torque = model.inductance(i_h), model.torque_gradient(i_h)
    np.testing.assert_allclose([l_dd, l_dq, l_dq, l_qq, torque.re, torque.im], exact, atol=1e-12)
    assert np.all(l_dd * l_qq > l_dq**2) and np.all(l_dd > 0)
    assert (model.current(model.flux(i_h)) - i_h).abs().max() < 1e-7


def test_the_model_is_cheap_and_holds_in_float32():
    model, x = load_motor("saturating").magnetics, ca.SX.sym("x", 2 + 27)
    symbols = SaturatedMagnetics.of(ca.vertsplit(x[2:]), 4, 200)
    flux, inductance = symbols.flux_and_inductance(Vec(x[0], x[1]))
    function = ca.Function("f", [x], [ca.vertcat(flux.re, flux.im, *inductance)], {"cse": True})
    used = [function.instruction_id(k) for k in range(function.n_instructions())]
    arithmetic = {
        ca.OP_ADD,
        ca.OP_SUB,
        ca.OP_MUL,
        ca.OP_DIV,
        ca.OP_SQRT,
        ca.OP_SQ,
        ca.OP_INV,
        ca.OP_NEG,
    }
    assert set(used) <= arithmetic | {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}
    assert sum(op in arithmetic for op in used) < 270
    single = SaturatedMagnetics.of(np.float32(model.coefficients), 4, 200)
    assert (single.flux(Vec(*np.float32([D, Q]))) - model.flux(Vec(D, Q))).abs().max() < 2e-7
