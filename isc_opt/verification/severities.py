"""Bolted shorts, from the faintest that is found to a whole coil.

A hard one may rightly end derated, infeasible, withdrawn or stopped. What is checked is that it is
located, that mitigation is no worse than a plain FOC, and that the flags tell the truth.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from isc_opt.blocks.assembly import Law
from isc_opt.machine import steady
from isc_opt.machine.fault import PHASES, Fault, largest_sigma
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import to_rpm
from isc_opt.references.problem import Status, Strategy, minimises_loss
from isc_opt.simulation.metrics import Metrics
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Imperfections, Scenario, load_scenario
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check
from isc_opt.verification.non_ideal import Detectable, blind_spot
from isc_opt.verification.scope import FLAGGED, Run, Scope

_RUNGS = 6
_CLEAR = 1.5  # times the faintest short that was found, which other noise could hide
_LOAD_SHARE = 0.5  # of the rated torque, as in the search for the faintest short
_ENDS = {
    "stopped": "The drive stops",
    "infeasible": "No current meets the limits, so the drive must be slowed down",
    "withdrawn": "The drive withdraws its mitigation",
}
PEAK_MARGIN, LOSS_MARGIN = 115, 110  # %


def _sigmas(cases: Cases, found: list[Detectable], scope: Scope) -> list[float]:
    motor, top = cases.motor, largest_sigma(cases.motor)
    loaded = (point for point in found if point.torque)
    nearest = min(loaded, key=lambda point: abs(point.omega_e - cases.speeds[0]), default=None)
    least = _CLEAR * motor.n_s * nearest.sigma_hat if nearest else math.nan
    if not least < top:
        reason = "No milder bolted short was found on the non-ideal drive."
        scope.leave_out("severe_located", f"bolted shorts under sigma = {top:g}", reason)
        return [top]
    return [float(f"{sigma:.3g}") for sigma in np.geomspace(least, top, _RUNGS)]


def _scenarios(cases: Cases, sigmas: list[float]) -> Iterator[tuple[str, Scenario]]:
    """Motoring on the non-ideal drive, and on the exact one backwards, braking past the limits."""
    motor, hold, omega_e = cases.motor, cases.hold, cases.speeds[0]
    drives = {
        "non-ideal drive": (NON_IDEAL_DRIVE, omega_e, _LOAD_SHARE),
        "exact drive": (Imperfections(), -omega_e, 1.2),
    }
    for number, sigma in enumerate(sigmas):
        for name, (imperfections, speed, load) in drives.items():
            short = {"t": 2 * hold, "phase": PHASES[number % 3], "sigma": sigma, "r_sc": 0.0}
            keys = {"mode": "torque", "omega_e": speed, "torque": load * motor.torque_rated}
            keys |= {"duration": 6 * hold, "fault": [short], "imperfections": imperfections}
            label = f"sigma = {sigma:g} in phase {short['phase']}, {speed:g} rad/s, {name}"
            yield label, cases.steady(load_scenario(keys))


def _listed(cases: Cases, sigmas: list[float]) -> str:
    sizes = ", ".join(f"{sigma:g}" for sigma in dict.fromkeys(sigmas))
    rpm = to_rpm(cases.speeds[0], cases.motor.pole_pairs)
    return f"bolted shorts of sigma = {sizes}, at {rpm:,.0f} rpm"


def _in_blind_zone(motor: Motor, result: Run, found: list[Detectable]) -> bool:
    """The faintest short was sought while motoring, and braking leaves it less voltage."""
    final, blind = result.metrics.final, blind_spot(found)
    u = result.voltage[-1]
    wasted = steady.fault_loss(motor, Fault(final.sigma, final.r_sc), u, final.omega_e)
    return blind is not None and bool(wasted <= blind.unseen_loss)


def peak_over_plain(cases: Cases, mitigated: Metrics, plain: Metrics) -> float:
    """The true peak current in the last stage, over I_max or the peak of a plain FOC, %."""
    base = max(cases.motor.i_max, *(stage.i_peak_true for stage in plain.stages[1:]))
    return 100 * mitigated.final.i_peak_true / base


def severity_checks(
    cases: Cases, controller: Law, strategy: Strategy, found: list[Detectable], scope: Scope
) -> list[Check]:
    motor, sigmas = cases.motor, _sigmas(cases, found, scope)
    missed, unseen = list[str](), list[str]()
    stops, flagged, unmatched = [], defaultdict(list), []
    figures: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for label, scenario in _scenarios(cases, sigmas):
        result = scope.run(motor, scenario, controller)
        plain = scope.run(motor, scenario.model_copy(update={"mitigation": False}), controller)
        final, outcome = result.metrics.final, result.outcome()
        if outcome == "missed":
            (unseen if _in_blind_zone(motor, result, found) else missed).append(label)
        stops += [label] * (outcome == "stopped" and plain.metrics.t_stop is None)
        figures["peak"].append((peak_over_plain(cases, result.metrics, plain.metrics), label))
        if outcome in FLAGGED:
            flagged[outcome].append(final.sigma)
            continue
        # The limit is one of the current, so a warmer winding wastes more at it.
        limit = motor.p_res_max * (1 + scenario.imperfections.r_s)
        figures["loss"] += [(100 * final.p_res / limit, label)] * minimises_loss(strategy)
        if scenario.imperfections == Imperfections():
            request = scenario.torque[0][1] if scenario.torque else 0.0
            best = cases.optimum(final.omega_e, request, Fault(final.sigma, 0.0), strategy)
            # The baselines' answers know no peak, so there is nothing to hold a cut against.
            cut = outcome == "peak-limited" and not minimises_loss(strategy)
            if cut or best.status[0] == Status.INFEASIBLE:
                unmatched.append(final.sigma)
                continue
            error = 100 * abs(final.torque - best.torque[0]) / motor.torque_rated
            figures["torque"].append((float(error), label))

    for outcome, ended in flagged.items():
        reason = f"{_ENDS[outcome]}, and its flags say so."
        scope.leave_out("severe_loss", f"loss and torque with {_listed(cases, ended)}", reason)
    if unseen:
        reason = "It wastes less there than the blind zone has, and was not found."
        scope.leave_out("severe_located", f"a bolted short of {'; '.join(unseen)}", reason)
    if unmatched:
        reason = "The limits leave no optimum to compare with."
        scope.leave_out("severe_torque", f"the torque with {_listed(cases, unmatched)}", reason)

    tried = _listed(cases, sigmas)
    bounds = {
        "peak": ("peak current over I_max or that of a plain FOC", PEAK_MARGIN, "%"),
        "loss": ("loss over its limit, where no flag says that it is passed", LOSS_MARGIN, "%"),
        "torque": ("torque against the optimum", 6, "% of rated"),
    }
    return [
        Check.of_broken("severe_located", "Bolted shorts: not located", missed, tried),
        Check.of_broken(
            "severe_stops", "Bolted shorts: stops that a plain FOC has not", stops, tried
        ),
        *(
            Check.of_worst(f"severe_{key}", f"Bolted shorts: {title}", figures[key], most, unit)
            for key, (title, most, unit) in bounds.items()
            if figures[key]
        ),
    ]
