"""Faults other than a short, on the non-ideal drive: each is named, and none is mitigated."""

from collections.abc import Iterator
from typing import Any

from isc_opt.blocks.assembly import Law
from isc_opt.control.interface import FaultKind
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Scenario, load_scenario
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check
from isc_opt.verification.scope import Adjustment, Scope

_LOAD_SHARE = 0.6  # of the torque within reach
_CONNECTION = 0.5  # of R_s
_LEAST_DROP = 0.05  # of U_max, across a connection: its third is four times a healthy asymmetry
_LOST_OF_TWO = "one of two sensors lost"


def _connection(cases: Cases) -> tuple[float, float]:
    """Ohm: the usual resistance, and the one that is tried."""
    motor = cases.motor
    usual = _CONNECTION * motor.r_s
    return usual, max(usual, _LEAST_DROP * motor.u_max / (_LOAD_SHARE * motor.i_max))


def fault_scenarios(cases: Cases) -> Iterator[tuple[str, Scenario]]:
    sensor, resistance = {"kind": "current_sensor"}, _connection(cases)[1]
    faults: dict[str, dict[str, Any]] = {
        "a connection": {"kind": "connection", "phase": "a", "resistance": resistance},
        "an open phase": {"kind": "open_phase", "phase": "b"},
        "an open upper switch": {"kind": "open_switch", "phase": "c"},
        "an open lower switch": {"kind": "open_switch", "phase": "a", "switch": "lower"},
        "a sensor's gain": {**sensor, "phase": "b", "gain": -0.1},
        "a sensor's offset": {**sensor, "phase": "c", "offset": 0.05},
        "one of three sensors lost": {**sensor, "phase": "a", "lost": True},
        _LOST_OF_TWO: {**sensor, "phase": "b", "lost": True},
    }
    for number, (name, fault) in enumerate(faults.items()):
        sign, sensors = (-1) ** number, {"current_sensors": 2 if name == _LOST_OF_TWO else 3}
        omega_e = sign * cases.speeds[0]
        keys = {
            "duration": 5 * cases.hold,
            "mode": "torque",
            "omega_e": omega_e,
            "torque": _LOAD_SHARE * cases.reach(omega_e, sign),
            "fault": [fault | {"t": 2 * cases.hold}],
            "imperfections": NON_IDEAL_DRIVE.model_copy(update=sensors),
        }
        yield name, load_scenario(keys | {"seed": number})


def fault_kinds_check(cases: Cases, controller: Law, scope: Scope) -> Check:
    broken, scenarios = [], dict(fault_scenarios(cases))
    for name, scenario in scenarios.items():
        metrics, (step,) = scope.run(cases.motor, scenario, controller).metrics, scenario.fault
        final, stopped = metrics.final, metrics.t_stop is not None
        named = final.fault_kind, final.fault_location
        if named != (FaultKind[step.kind.upper()], step.location):
            place = f"location {final.fault_location}"
            broken.append(f"{name} in phase {step.phase} is taken for {named[0].name}, {place}")
        if final.time_to_mitigate is not None:
            broken.append(f"{name} is mitigated as a short")
        if stopped != (name == _LOST_OF_TWO):
            broken.append(f"{name} {'stops' if stopped else 'does not stop'} the drive")
    usual, tried = _connection(cases)
    if tried > usual:
        subject, reason = (
            "The bad connection of the checks was enlarged",
            "A smaller one is within a healthy asymmetry.",
        )
        scope.adjustments.append(
            Adjustment("enlarged", "kinds", subject, reason, usual, tried, "ohm")
        )
    title = "Other faults: wrong verdicts and reactions"
    return Check.of_broken("kinds", title, broken, ", ".join(scenarios))
