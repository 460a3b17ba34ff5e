"""The torque that is left after a short, as the firmware gives it in closed loop."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from isc_opt.blocks.assembly import Law
from isc_opt.machine.fault import HEALTHY, Fault, largest_sigma
from isc_opt.references.problem import Strategy, minimises_loss
from isc_opt.simulation.scenario import load_scenario
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check
from isc_opt.verification.scope import FLAGGED, Outcome, Scope
from isc_opt.verification.severities import LOSS_MARGIN


class TorqueLeft(NamedTuple):
    """Where the exact drive settles when it is asked for more than the rated torque."""

    sigma: float
    r_sc: float  # ohm
    omega_e: float  # rad/s
    torque: float  # Nm
    p_res: float  # W
    omega_e_limit: float  # rad/s, the firmware's
    outcome: Outcome | None  # None for the healthy motor


def torque_left(cases: Cases, controller: Law, scope: Scope) -> list[TorqueLeft]:
    motor, hold, top = cases.motor, cases.hold, largest_sigma(cases.motor)
    shorts = dict.fromkeys([HEALTHY, cases.worst, cases.wasteful, Fault(top)])
    speeds = dict.fromkeys((cases.speeds[0] / 2, *cases.speeds))
    found = []
    for fault, omega_e in product(shorts, speeds):
        steps = [{"t": 2 * hold, "sigma": fault.sigma, "r_sc": fault.r_sc}] if fault.sigma else []
        keys = {"mode": "torque", "omega_e": omega_e, "torque": 1.2 * motor.torque_rated}
        scenario = load_scenario(keys | {"duration": (6 if steps else 2) * hold, "fault": steps})
        result = scope.run(motor, cases.steady(scenario), controller)
        end, outcome = result.metrics.final, result.outcome() if steps else None
        settled = end.torque, end.p_res, end.omega_e_limit
        found.append(TorqueLeft(fault.sigma, fault.r_sc, omega_e, *settled, outcome))
    return found


def full_torque_checks(
    cases: Cases, strategy: Strategy, found: list[TorqueLeft]
) -> Iterator[Check]:
    """A short that is missed belongs to the blind zone."""
    losses = [
        (
            100 * point.p_res / cases.motor.p_res_max,
            f"sigma = {point.sigma:g}, R_sc = {point.r_sc:g} ohm, {point.omega_e:g} rad/s",
        )
        for point in found
        if point.outcome not in (*FLAGGED, "missed")
    ]
    if losses and minimises_loss(strategy):
        title = "Full torque: loss over its limit, where no flag says that it is passed"
        yield Check.of_worst("full_torque", title, losses, LOSS_MARGIN, "%")
