"""The judging of cases, on results that are made up to deserve each verdict."""

from types import SimpleNamespace

import pytest
from motors import MOTORS
from pytest import approx

from isc_opt.campaigns import harm
from isc_opt.campaigns.faults import KINDS
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.statistics import Thresholds, figures, judge, worst_cases
from isc_opt.campaigns.tables import text_tables
from isc_opt.control.interface import FaultKind
from isc_opt.references.problem import Status
from isc_opt.simulation.scenario import load_scenario

MOTOR = MOTORS["paper"]
SPEED = 0.5 * MOTOR.omega_b


def outcome(kind, **changes):
    """A case that went well, but for `changes`."""
    verdict = KINDS[kind].verdict
    good = Outcome(0, SPEED, 1.0, 0.0, False, False, False, False, None, None, None, kind)
    if verdict:
        good = good._replace(location=2, fault_kind=verdict, fault_location=2, peak=1.0)
    if verdict == FaultKind.SHORT:
        good = good._replace(sigma_hat=0.1, fault_loss=5.0, fault_loss_share=0.1)
    return good._replace(request=0.5)._replace(**changes)


def failed(outcomes, **thresholds):
    return {c.key for c in judge(figures(outcomes), Thresholds(**thresholds)) if not c.passed}


@pytest.mark.parametrize(
    ("kind", "changes", "checks", "worst"),
    [
        ("healthy", {"false_alarm": True}, {"false_alarm_rate"}, {"false_alarm"}),
        ("short", {"missed": True}, {"severe_miss_rate"}, {"missed", "severe_miss"}),
        ("short", {"missed": True, "fault_loss_share": 0.099}, set(), {"missed"}),
        ("connection", {"fault_location": 0}, {"right_kind_rate"}, {"wrong_kind_or_place"}),
        ("open_phase", {"fault_kind": 6}, {"right_kind_rate"}, {"wrong_kind_or_place"}),
        (
            "sensor_gain",
            {"fault_kind": 1},
            {"right_kind_rate", "false_short_rate"},
            {"wrong_kind_or_place", "false_short"},
        ),
        ("short", {"peak": 1.16, "peak_unmitigated": 0.5}, {"overcurrent_cases"}, {"overcurrent"}),
        ("short", {"peak": 2.4, "peak_unmitigated": 2.0}, {"overcurrent_cases"}, {"overcurrent"}),
        ("short", {"peak": 2.2, "peak_unmitigated": 2.0}, set(), set()),
        ("short", {"peak": 1.14, "peak_unmitigated": 0.5}, set(), set()),
        ("short", {"reversal_cause": "unexpected"}, {"reversed_torque_cases"}, {"reversed_torque"}),
        ("short", {"reversal_cause": "limits"}, set(), set()),
        ("sensor_loss", {"stopped": True, "stop_cause": "reaction"}, set(), {"stopped"}),
        ("short", {"stopped": True, "stop_cause": "unmitigated_too"}, set(), {"stopped"}),
        ("short", {"stopped": True}, {"unexpected_stop_rate"}, {"stopped", "unexpected_stop"}),
    ],
)
def test_each_check_fails_on_what_deserves_it_and_keeps_the_case(kind, changes, checks, worst):
    good = [outcome(name) for name in KINDS] * 4
    assert failed(good) == set()
    outcomes = [*good, outcome(kind, case=7, **changes)]
    assert failed(outcomes) == checks
    assert worst_cases(outcomes) == {name: [7] for name in worst}


def test_thresholds_move_the_verdicts():
    outcomes = [outcome("connection")] * 49 + [outcome("connection", fault_location=1)]
    assert failed(outcomes) == set()
    assert failed(outcomes, right_kind_rate="99 %") == {"right_kind_rate"}
    assert failed([outcome("short", peak=2.0)], overcurrent_cases="1") == set()
    stop = outcome("sensor_loss", stopped=True, stop_cause="reaction")
    assert failed([stop], stop_rate="1 %") == {"stop_rate"}


def test_one_kind_does_not_fill_the_worst_cases():
    kinds = ["connection"] * 4 + ["open_switch"]
    outcomes = [outcome(kind, case=n, fault_kind=6) for n, kind in enumerate(kinds)]
    assert worst_cases(outcomes) == {"wrong_kind_or_place": [0, 4, 1]}


def test_the_matrix_and_the_bands_count_each_case_once():
    gone = {"fault_kind": 0, "fault_location": 0}
    found = figures(
        [
            outcome("healthy"),
            outcome("connection"),
            outcome("connection", fault_location=0),
            outcome("connection", fault_location=3),
            outcome("connection", fault_kind=1),
            outcome("intermittent_short", **gone),
            outcome("intermittent_short", missed=True, request=0.0, fault_loss=4.0, **gone),
            outcome("hard_short", fault_loss=5000.0, fault_loss_share=3.0),
        ]
    )
    matrix = found["confusion_matrix"]
    assert {kind: {v: n for v, n in row.items() if n} for kind, row in matrix.items()} == {
        "healthy": {"none": 1},
        "hard_short": {"short": 1},
        "intermittent_short": {"none": 1, "short": 1},
        "connection": {"connection": 1, "wrong_place": 2, "short": 1},
    }
    kinds, watts, shares = text_tables(found)
    assert [kinds.header[column] for _, column in sorted(kinds.right)] == [
        *("none", "short", "short", "connection")
    ]
    assert watts.rows == [
        ["3 to 10 W", "2", "1", "50.0 %", "1 of 1", "4 W"],
        ["from 3,000 W", "1", "0", "0.0 %", "0 of 0", "none"],
    ]
    assert [row[0] for row in shares.rows] == ["10 to 20 %", "from 100 %"]


def metrics(
    torque=0.5, peak=1.0, t_stop=None, start_peak=1.0, omega_e=SPEED, fault_kind=5, loss=0.5
):
    """Of a run with a fault at 0.5 s. Torque, peaks and loss are per unit."""
    first = SimpleNamespace(kind=None, false_alarm=False, i_peak_true=start_peak * MOTOR.i_max)
    final = SimpleNamespace(
        **{"kind": "current_sensor", "fault_kind": fault_kind, "t_start": 0.5},
        **{"sigma": 0.0, "r_sc": 0.0, "omega_e": omega_e},
        torque=torque * MOTOR.torque_rated,
        i_peak_true=peak * MOTOR.i_max,
        p_res=loss * MOTOR.p_res_max,
    )
    return SimpleNamespace(stages=(first, final), final=final, t_stop=t_stop)


def assess(on, off=None, sensors=3, mode="torque"):
    """With no `off`, a run without mitigation is an error; with one, a second is."""
    scenario = {
        "duration": 1,
        "mode": mode,
        "omega_e": SPEED,
        "torque" if mode == "torque" else "load": 0.5 * MOTOR.torque_rated,
        "fault": [{"t": 0.5, "kind": "current_sensor", "lost": True}],
        "imperfections": {"current_sensors": sensors},
    }
    return harm.assess_harm(MOTOR, load_scenario(scenario), on, ([off] if off else []).pop)


def test_the_run_without_mitigation_is_made_only_where_it_matters():
    assert assess(metrics(peak=1.14, start_peak=3))[:2] == (approx(1.14), None)
    raised = assess(metrics(peak=1.5, start_peak=3), metrics(peak=0.9, start_peak=3))
    assert raised[:2] == approx((1.5, 0.9))


def test_a_false_alarm_answers_for_the_peak_that_follows_it():
    on = metrics(start_peak=2)
    on.stages[0].false_alarm = True
    assert assess(on, metrics())[:2] == approx((2, 1))


def test_stops_are_told_apart():
    stopped, running = metrics(t_stop=0.6), metrics()
    assert assess(running).stop_cause is None
    assert assess(stopped, sensors=2).stop_cause == "reaction"
    assert assess(stopped, running).stop_cause == "unexpected"
    assert assess(stopped, stopped).stop_cause == "unmitigated_too"
    assert assess(metrics(t_stop=0.6, fault_kind=1), running, 2).stop_cause == "unexpected"
    assert assess(metrics(t_stop=0.4), stopped, 2).stop_cause == "unexpected"


def test_reversed_torques_are_told_apart():
    assert assess(metrics(-0.01))[2:4] == (0, None)
    assert assess(metrics(-0.3), metrics(0.4))[2:4] == (approx(0.3), "unexpected")
    assert assess(metrics(-0.3), metrics(-0.1)).reversal_cause == "unexpected"
    assert assess(metrics(-0.3), metrics(-0.29)).reversal_cause == "unmitigated_too"
    assert assess(metrics(-0.3, t_stop=0.6), sensors=2).reversal_cause == "stopped"
    for loss, plain, cause in ((1.5, 3, "loss"), (0.9, 3, "unexpected"), (3, 2, "unexpected")):
        assert assess(metrics(-0.3, loss=loss), metrics(loss=plain)).reversal_cause == cause
    too_fast, too_slow = (metrics(-0.3, omega_e=share * SPEED) for share in (1.1, 0.9))
    assert assess(too_fast, mode="speed").reversal_cause is None
    assert assess(too_slow, metrics(), mode="speed").reversal_cause == "unexpected"


def test_the_limits_excuse_no_more_than_the_optimum(monkeypatch):
    best = SimpleNamespace(status=[Status.DERATED], torque=[-0.1 * MOTOR.torque_rated])
    monkeypatch.setattr(harm, "optimum", lambda *_: best)
    assert assess(metrics(-0.12)).reversal_cause == "limits"
    assert assess(metrics(-0.3), metrics()).reversal_cause == "unexpected"
    best.status = [Status.INFEASIBLE]
    assert assess(metrics(-0.3, omega_e=0.9 * SPEED), mode="speed").reversal_cause == "limits"
