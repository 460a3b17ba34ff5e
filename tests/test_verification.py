"""Each check of the C fails for a damage of its own kind, and says what it ran."""

import ctypes
import re

import numpy as np
import pytest
from motors import MOTORS, variant

from isc_opt._maths import TINY
from isc_opt.control.interface import Bridge
from isc_opt.export.host import HostBuild, whole_core
from isc_opt.jobs.export import make_bundle
from isc_opt.machine import steady
from isc_opt.machine.fault import Fault
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, load_scenario
from isc_opt.verification import back_to_back, entry_points, rounding
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.fault_kinds import fault_kinds_check
from isc_opt.verification.non_ideal import blind_spot
from isc_opt.verification.protections import protection_check
from isc_opt.verification.severities import severity_checks
from isc_opt.verification.suite import Suite, _enlargements

pytestmark = pytest.mark.heavy

CORE = "firmware/src/isc_control.c"
CHECKS = {
    "code": lambda s: back_to_back.back_to_back_checks(s.cases, s.host),
    "memory": lambda s: [entry_points.memory_check(s.cases, s.host)],
    "power cycle": lambda s: [entry_points.power_cycle_check(s.cases, s.host, s.scope)],
    "example": lambda s: [entry_points.example_check(s.cases, s.host, s.scope)],
    "protections": lambda s: [protection_check(s.cases, s.host, s.scope)],
    "kinds": lambda s: [fault_kinds_check(s.cases, s.law, s.scope)],
    "severities": lambda s: severity_checks(s.cases, s.law, "isc-aware", [], s.scope),
}
SIGN = r"\g<0>(ON ? -1.0f : 1.0f) * "
# The checks that must notice, and a pattern with its replacement.
DAMAGES = [
    *(("code", f"self->{x} = ", SIGN) for x in ("x", "centre.im", "of_drop.re", "g_f")),
    ("code", "self->p_across = ", r"\g<0>(ON ? 1.001f : 1.0f) * "),
    ("memory", "return whole &&", "return (ON || whole) &&"),
    ("power cycle", r"state->verdict.kind = \(int32_t\)memory", r"if (!ON) \g<0>"),
    (
        "example",
        r"(?s)void isc_estimator_step\(.*?\{",
        r"\g<0> if (ON) { memset(out, 0, sizeof *out); return; }",
    ),
    ("protections", "const bool over = ", r"\g<0>!ON && "),
    ("protections", "const bool undervoltage = ", r"\g<0>!ON && "),
    ("protections", "const bool rectifying = ", r"\g<0>ON || "),
    ("kinds", r"self->fault_location = \(int32_t\)", r"\g<0>ON ? 1 : "),
    ("severities", r"const float i_q_request = ", r"\g<0>(ON ? 0.1f : 1.0f) * "),
]


@pytest.fixture(scope="module")
def built(compiler):
    """One build with every damage, of which the variable Damage switches one on."""
    build, tables, files = make_bundle(MOTORS["paper"], "isc-aware", "table")
    files[CORE] = whole_core(files)
    for number, (_, pattern, new) in enumerate(DAMAGES, start=1):
        new = new.replace("ON", f"(Damage == {number})")
        files[CORE], count = re.subn(pattern, new, files[CORE], count=1)
        assert count == 1, pattern
    files[CORE] = "int Damage;\n" + files[CORE]
    return build, tables, HostBuild(compiler, files, build, tables)


def suite_with(built, damage):
    ctypes.c_int.in_dll(built[2].library, "Damage").value = damage
    return Suite(*built)


@pytest.mark.parametrize("number", range(len(DAMAGES)))
def test_a_damage_fails_its_check(number, built, monkeypatch):
    monkeypatch.setattr(back_to_back, "STATES", 300)
    checks = CHECKS[DAMAGES[number][0]](suite_with(built, number + 1))
    assert not all(check.passed for check in checks)


def test_the_sound_c_passes_from_a_faint_short_to_a_bolted_coil(built, monkeypatch):
    monkeypatch.setattr(back_to_back, "STATES", 300)
    suite = suite_with(built, 0)
    checks = [*CHECKS["code"](suite), *CHECKS["memory"](suite), *suite.of_the_faults()]
    assert [check for check in checks if not check.passed] == []
    found = [short.sigma for short in suite.scope.shorts if short.outcome != "missed"]
    assert min(found) < 0.03 and max(found) == 1 and suite.scope.bridges == set(Bridge)
    absent = {item.subject for item in suite.scope.adjustments if item.kind == "did not arise"}
    assert "ISC_FLAG_SPEED_LIMITED" in absent  # its short-circuit current is within I_max
    assert "ISC_FLAG_OVERCURRENT" not in absent

    # The blind zone was searched with bolted shorts. It holds for resistive ones, on other noise.
    motor, spot = suite.cases.motor, blind_spot(suite.detectable)
    r_sc = np.geomspace(100, 0.01, 500)
    losses = steady.fault_loss(
        motor, Fault(0.3, r_sc), spot.omega_e * motor.lambda_pm, spot.omega_e
    )
    for share, located in ((0.2, False), (1.5, True)):
        short = {"t": 0.2, "sigma": 0.3, "r_sc": r_sc[np.argmax(losses > share * spot.unseen_loss)]}
        keys = {"mode": "torque", "omega_e": spot.omega_e, "torque": spot.torque, "fault": [short]}
        keys |= {"duration": 0.25, "seed": 77, "imperfections": NON_IDEAL_DRIVE}
        outcome = suite.scope.run(motor, load_scenario(keys), suite.law).outcome()
        assert (outcome != "missed") == located


def test_an_enlarged_short_is_noted_with_its_raw_size():
    assert list(_enlargements(derive_cases(MOTORS["paper"]))) == []
    efficient = variant("traction", motor={"r_s": 0.004})
    (item,) = _enlargements(derive_cases(efficient))
    assert item.raw == pytest.approx(0.0168 * efficient.p_res_max, rel=0.01)
    assert (item.kind, item.unit, item.adjusted > 2 * item.raw) == ("enlarged", "W", True)


def test_float32_stays_within_the_bound_and_the_bound_stays_tight():
    """A difference of near numbers, under a root and a division."""
    a, b = np.random.default_rng(0).uniform(1, 1.01, (2, 10_000)).astype(np.float32)
    single = a / (np.sqrt(np.abs(a * a - b)) + np.float32(TINY))
    x, y = (rounding.Bounded(values.astype(float), 0.0) for values in (a, b))
    square = rounding._product(x, x)
    root = rounding._root(rounding._rounded(np.abs(square.value - y.value), square.error))
    with np.errstate(divide="ignore"):
        exact, bound = rounding._quotient(x, root)
    shares = np.abs(single - exact) / bound
    assert 0.1 < shares.max() <= 1
