"""What turns a pass into a caution, and the checks that only some motors get."""

from dataclasses import replace

import pytest
from motors import EXAMPLES, MOTORS, variant

from isc_opt import load_motor
from isc_opt.export.host import HostBuild, Upset, _default_core, exported_controller
from isc_opt.verification import non_ideal
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.cautions import cautions_of, verdict_of
from isc_opt.verification.check import Check
from isc_opt.verification.hardware import Exposure
from isc_opt.verification.hot_spot import hot_spot_checks
from isc_opt.verification.non_ideal import Detectable
from isc_opt.verification.scope import Adjustment, Scope
from isc_opt.verification.suite import Verification, _enlargements

GOOD, BAD = (Check("loss", "Loss", value, "<=", 2, "%") for value in (1.0, 2.1))
CLEAN = Verification(
    checks=[GOOD],
    c_warning=None,
    cases=derive_cases(MOTORS["paper"]),
    strategy="isc-aware",
    experiment=[],
    fitted=[],
    detectable=[Detectable(1400, 0, 0.1, 3, 3.5)],
    exposures=[Exposure(1, 0, 1e9, 8, 6, 8, 6)],
    torque_left=[],
    shorts=[],
    adjustments=[Adjustment("did not arise", "protections", "ISC_FLAG_INFEASIBLE", "")],
)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"c_warning": "No compiler."}, "No compiler."),
        ({"strategy": "mtpa"}, "keeps no limit"),
        ({"detectable": [Detectable(1400, 0, 0.1, 3, 7.0)]}, "7 W can go unseen, at 637 rpm"),
        ({"exposures": [Exposure(1, 0, 1e9, 9, 6, 9, 6)]}, "i_peak_max is not set"),
        ({"adjustments": [Adjustment("left out", "k", "this", "Why.")]}, "verified: this. Why."),
        ({"adjustments": [Adjustment("relaxed", "k", "A", "", 2, 6, "%")]}, "6 % in place of 2 %"),
    ],
)
def test_each_reservation_is_a_caution_that_passes(change, words):
    result = replace(CLEAN, **change)
    (caution,) = cautions_of(result)
    assert (verdict_of(CLEAN), verdict_of(result), result.passed) == ("pass", "caution", True)
    assert words in caution.text
    assert verdict_of(replace(result, checks=[GOOD, BAD])) == "fail"


def test_a_threshold_is_widened_only_where_needed_and_never_in_silence():
    scope = Scope()
    assert (scope.widen(GOOD, 3, "Why."), scope.adjustments) == (GOOD, [])
    assert scope.widen(BAD, 3, "Why.").passed and not scope.widen(BAD, 2.05, "Why.").passed
    assert all(figure in scope.adjustments[0].text for figure in ("2.1 %", "3 % in place of 2 %"))


@pytest.mark.heavy
def test_an_efficient_motor_is_warned_of_enlarged_shorts_and_its_blind_zone(compiler):
    motor = load_motor(EXAMPLES / "efficient.toml")
    cases, law = derive_cases(motor), exported_controller(motor, "isc-aware")
    idle = non_ideal._smallest(cases, law, cases.speeds[0], 0.0, 0, Scope())
    found = {"detectable": [idle], "adjustments": list(_enlargements(cases)), "exposures": []}
    blind, enlarged = cautions_of(replace(CLEAN, cases=cases, **found))
    assert idle.unseen_loss > motor.p_segment_rated
    assert "without load" in blind.text and "were enlarged" in enlarged.text


@pytest.mark.heavy
def test_the_hot_spot_check_fails_for_a_firmware_that_ignores_heat(compiler):
    thermal = {"i_continuous": 6, "tau_th": 20, "tau_hot": 1, "t_max": 155}
    motor = variant("paper", motor={"turns": 25}, thermal=thermal)
    host, cases = HostBuild(compiler, *_default_core(motor, "isc-aware")), derive_cases(motor)
    heedless = host.upset(Upset("fixed_limits", 1, 0, 10**7))
    for law, passes in ((host.controller(), True), (heedless, False)):
        (check,) = hot_spot_checks(cases, law, Scope())
        assert check.passed == passes
