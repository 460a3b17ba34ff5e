"""A delta, from its motor file to the compiled C."""

import pytest
from loops import short
from motors import DELTA, DELTA_FILE, MOTORS, TABLES, in_delta, variant
from pytest import approx

import isc_opt
from isc_opt.machine.fault import Fault, severity, winding_label, winding_name
from isc_opt.machine.motor_file import parse_motor
from isc_opt.machine.motor_text import format_motor
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.experiment import is_paper_motor

STAR = MOTORS["paper"]
PAPER = in_delta(STAR)
SALIENT = variant("paper", motor={"l_d": 0.84e-3, "l_q": 2.52e-3})
GUARDED = in_delta(variant("paper", limits={"i_peak_max": 7, "p_segment_max": 14}))


def in_c(motor, omega_e, torque, fault, **keys):
    keys |= {"mode": "torque", "omega_e": omega_e, "torque": torque, "controller": "c"}
    return isc_opt.simulate(motor, keys | {"duration": 0.5, "fault": [fault | {"t": 0.2}]}).final


def test_file_names_the_connection_and_a_star_keeps_its_hash():
    named = {word: variant("paper", motor={"connection": word}) for word in ("Y", "star", "Delta")}
    assert (named["Y"], named["star"].hash, named["Delta"]) == (STAR, STAR.hash, PAPER)
    assert PAPER.hash != STAR.hash
    assert (is_paper_motor(STAR), is_paper_motor(PAPER)) == (True, False)
    assert parse_motor(format_motor(DELTA).encode(), "delta.toml") == DELTA
    assert "up to sigma = 0.4" in DELTA.assumptions[-1]
    assert [winding_name(PAPER, phase) for phase in "abc"] == ["a-b", "b-c", "c-a"]
    assert (winding_label(STAR, "b"), winding_label(PAPER, "b")) == ("phase b", "winding b-c")


@pytest.mark.parametrize("value", ["triangle", 3, ["delta"]])
def test_another_connection_is_refused(value):
    data = TABLES["paper"] | {"motor": TABLES["paper"]["motor"] | {"connection": value}}
    with pytest.raises(isc_opt.InputError, match=r'connection.*"star" or "delta"'):
        isc_opt.load_motor(data)


@pytest.mark.heavy
def test_design_passes_and_names_the_windings(cli, tmp_path, compiler):
    done = cli("design", DELTA_FILE, "--out", tmp_path, "--json")
    assert (done.status, done.json["c_verified"], done.json["connection"]) == (0, True, "delta")
    assert "a-b, b-c or c-a" in done.err
    assert "a-b, b-c and c-a" in (tmp_path / "firmware/include/isc_control.h").read_text()
    assert "a short in winding a-b" in (tmp_path / "report.html").read_text()


def test_console_names_the_winding(cli):
    fault = "--sigma", 0.2, "--r-sc", 0.02, "--phase", "c"
    done = cli("simulate", DELTA_FILE, "--omega-e", 1500, "--duration", 0.1, *fault)
    assert (done.out.count("short c-a"), "Winding c-a located" in done.out) == (2, True)


@pytest.mark.parametrize("motor", [PAPER, in_delta(SALIENT)], ids=["round", "salient"])
@pytest.mark.parametrize(("phase", "speed"), [("a", 0.7), ("b", -0.7), ("c", 0.5)])
def test_c_locates_identifies_and_mitigates_each_winding(motor, phase, speed, compiler):
    omega_e, torque, fault = speed * motor.omega_b, 0.3 * motor.torque_rated, Fault(0.24, 0.05)
    final = in_c(motor, omega_e, torque, short(0, fault.sigma, fault.r_sc, phase))
    best = derive_cases(motor).optimum(omega_e, torque, fault)
    assert (final.fault_location, final.false_verdict) == ("abc".index(phase) + 1, False)
    assert final.g_f == approx(final.g_f_true, rel=0.02)
    assert final.sigma_hat == approx(severity(motor, fault), rel=0.02)
    assert final.p_res == approx(best.p_res[0], rel=0.01)
    assert (final.i_d_h, final.i_q_h) == approx((best.i_d_h[0], best.i_q_h[0]), abs=0.03)


@pytest.mark.parametrize(("phase", "omega_e"), [("a", 1400), ("b", -1400), ("c", 1000)])
def test_c_shapes_i_d_in_step_with_the_shorted_winding(phase, omega_e, compiler):
    final = in_c(PAPER, omega_e, 1.0, short(0, 0.24, 0.05, phase), strategy="harmonic")
    plain, shaped = (
        isc_opt.operating_point(PAPER, omega_e=omega_e, torque=1, sigma=0.24, r_sc=0.05, strategy=s)
        for s in ("isc-aware", "harmonic")
    )
    assert final.p_res == approx(shaped.p_res, abs=0.15 * (plain.p_res - shaped.p_res))
    assert final.p_segment == approx(shaped.p_segment, rel=0.02)
    assert final.i_peak_settled == approx(shaped.i_peak, rel=0.02)


@pytest.mark.parametrize(
    ("omega_e", "torque", "sigma", "r_sc"),
    [(500, 3, 1.0, 0.0), (2000, 3, 0.24, 0.05), (1400, -3, 0.24, 0.0), (-900, -3, 0.8, 0.9)],
)
def test_c_holds_the_hardware_limits(omega_e, torque, sigma, r_sc, compiler):
    finals = (in_c(m, omega_e, torque, short(0, sigma, r_sc, "b")) for m in (GUARDED, PAPER))
    guarded, plain = (max(final.i_peak_settled / 7, final.p_segment / 14) for final in finals)
    assert 0.9 < guarded <= 1 < plain


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "connection", "phase": "b", "resistance": 0.63},
        {"kind": "open_phase", "phase": "c"},
        {"kind": "open_switch", "phase": "a"},
        {"kind": "current_sensor", "phase": "b", "gain": -0.1},
    ],
    ids=lambda fault: fault["kind"],
)
def test_c_finds_other_faults_in_the_lines(fault, compiler):
    final = in_c(PAPER, 1200, 1.2, fault, imperfections=NON_IDEAL_DRIVE)
    assert final.fault_kind.name.lower() == fault["kind"]
    assert final.fault_location == "abc".index(fault["phase"]) + 1
