"""Closed-loop checks of a controller on the abc circuit, with exact parameters."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, product
from operator import itemgetter
from typing import Any

import numpy as np

from isc_opt._maths import Vec
from isc_opt.blocks.assembly import Law
from isc_opt.control.calibration import planned_u_dc
from isc_opt.control.foc.speed_loop import SPEED_MARGIN
from isc_opt.control.interface import Flag
from isc_opt.control.references.harmonic import resolved_share
from isc_opt.machine import admittance, steady
from isc_opt.machine.fault import PHASES, Fault, winding_label
from isc_opt.machine.parameters import Motor
from isc_opt.references.constraints import constraints_of
from isc_opt.references.problem import Status, Strategy, minimises_loss
from isc_opt.references.unbalanced.merge import uses_ripple
from isc_opt.simulation.metrics import Metrics, StageMetrics, measure
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import Scenario
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check
from isc_opt.verification.references import COARSE_TABLES
from isc_opt.verification.scope import Adjustment, Scope

_LOCATE_WITHIN = 0.02  # s
_LOCATE_ANGLE = 5.0  # rad: on a slow machine, the sequences need this much of a turn
_NEAR = 2  # %, of the optimum
_LOAD_SHARE = 0.55  # of the torque within reach
_DC_LINK_SHARES = (0.8, 1.2)


def _time_to_locate(cases: Cases) -> int:
    """The most that is allowed, ms."""
    return math.ceil(1e3 * max(_LOCATE_WITHIN, _LOCATE_ANGLE / cases.speeds[0]))


def _own_ripple(motor: Motor, stage: StageMetrics) -> float:
    """Nm: of the fault current's reluctance torque."""
    u = steady.voltage(motor, Vec(stage.i_d_h, stage.i_q_h), stage.omega_e)
    short = admittance.of_fault(motor, Fault(stage.sigma, stage.r_sc), stage.omega_e)
    return float(admittance.loop_ripple(motor, *admittance.loop_currents(motor, short, u)))


def _ripple_out_of_reach(motor: Motor, stage: StageMetrics) -> float:
    """Nm: of the fault current's reluctance torque, what the voltage or the sample rate leaves."""
    i_h, omega_e, magnetics = Vec(stage.i_d_h, stage.i_q_h), stage.omega_e, motor.magnetics
    u, own = steady.voltage(motor, i_h, omega_e), _own_ripple(motor, stage)
    gradient, inductance = magnetics.torque_gradient(i_h), magnetics.inductance(i_h)
    per_flux = math.hypot(gradient.re / inductance.d, gradient.im / inductance.q)
    spare = max(motor.voltage_gain * planned_u_dc(motor, motor.u_dc, omega_e) - u.abs(), 0.0)
    reach = per_flux * spare / math.hypot(motor.r_s / motor.l_eq, 3 * omega_e)
    return float(own - min(own * resolved_share(omega_e * motor.t_s), reach))


class _Trials:
    """Runs the scenarios, and keeps every figure with the case that gave it."""

    def __init__(self, cases: Cases, controller: Law, strategy: Strategy, scope: Scope) -> None:
        self.cases, self.controller, self.strategy = cases, controller, strategy
        self.scope = scope
        self.figures: dict[str, list[tuple[float, str]]] = defaultdict(list)
        self.held: list[StageMetrics] = []  # whose torque the limit of the peak cuts

    def run(self, scenario: Scenario, label: str) -> Metrics:
        motor, scenario = self.cases.motor, self.cases.steady(scenario)
        chunks, metrics = self.scope.run(motor, scenario, self.controller)
        last_flags = {chunk.stage.start: int(chunk["flags"][-1]) for chunk in chunks}
        if held := [
            stage
            for stage, flags in zip(metrics.stages, last_flags.values(), strict=True)
            if flags & Flag.PEAK_LIMITED and stage.i_peak_true_settled > motor.i_max
        ]:
            self.held += held
            off = scenario.model_copy(update={"mitigation": False})
            plain = measure(run(motor, off, self.controller, native=True))
            peak, bound = (max(s.i_peak_true for s in m.stages[1:]) for m in (metrics, plain))
            self.note("supervised", 100 * peak / max(bound, motor.i_max), label)
        self.note("false", sum(stage.false_verdict for stage in metrics.stages), label)
        if scenario.fault:
            self.note("stops", metrics.t_stop is not None, label)
            delay = metrics.stages[1].time_to_locate
            self.note("locate", math.inf if delay is None else 1e3 * delay, label)
        return metrics

    def note(self, key: str, value: float, label: str) -> None:
        self.figures[key].append((float(value), label))

    def compare(
        self, stage: StageMetrics, torque: float, key: str, label: str, u_dc: float | None = None
    ) -> None:
        """Note how far a settled stage is from the optimum."""
        fault = Fault(stage.sigma, stage.r_sc)
        best = self.cases.optimum(stage.omega_e, torque, fault, self.strategy, u_dc)
        label = f"{label}, R_sc = {stage.r_sc:g} ohm"
        self.note("g_f", 100 * abs(stage.g_f / stage.g_f_true - 1), label)
        motor, loss = self.cases.motor, stage.p_res / best.p_res[0] - 1
        error = (stage.torque - best.torque[0]) / motor.torque_rated
        if stage in self.held:
            self.note("withheld", 100 * abs(error), label)
            self.note(f"raw {key}", 100 * abs(loss), label)
            self.note("raw torque", 100 * abs(error), label)
            loss, error = max(loss, 0.0), max(error * np.sign(best.torque[0]), 0.0)
        self.note(key, 100 * abs(loss), label)
        self.note("torque", 100 * abs(error), label)
        allowed = max(motor.torque_ripple_max or 0.0, best.torque_ripple[0])
        excess = stage.torque_ripple - _own_ripple(motor, stage) - allowed
        self.note("ripple_limit", 100 * max(excess, 0.0) / motor.torque_rated, label)
        self.note("peak", 100 * stage.i_peak_settled / (motor.i_peak_max or math.inf), label)
        self.note("segment", 100 * stage.p_segment / (motor.p_segment_max or math.inf), label)
        if self.strategy == "harmonic" and not stage.derated:
            plain = self.cases.balanced(stage.omega_e, stage.torque, fault, "isc-aware", u_dc)
            if plain.status[0] == Status.OK:
                self.note("shaped", 100 * stage.p_res / plain.p_res[0], label)

    def speed_limit(self, stage: StageMetrics, label: str) -> None:
        """Note how much of a limit is needed at the top speed that the firmware allows."""
        fault = Fault(stage.sigma, stage.r_sc)
        fastest = min((1 - SPEED_MARGIN) * stage.omega_e_limit, self.cases.motor.omega_e_max)
        best = self.cases.optimum(fastest, 0.0, fault, self.strategy)
        kept = constraints_of(self.cases.motor, self.strategy)
        usage = max(best.usage[item.name][0] for item in kept)
        self.note("soa", 100 * max(usage - 1, 0.0), f"{label}, at {fastest:.0f} rad/s")

    def dynamometer(self, phase: str, r_sc: tuple[float, ...], label: str, **keys: Any) -> Metrics:
        scenario = self.cases.scenario(phase, r_sc, self.cases.hold, mode="torque", **keys)
        return self.run(scenario, label)

    def quadrant(self, phase: str, omega_e: float, sign: float) -> None:
        cases = self.cases
        place = winding_label(cases.motor, phase)
        label = f"{place}, {omega_e:g} rad/s, {'motoring' if sign * omega_e > 0 else 'braking'}"
        torque = _LOAD_SHARE * cases.reach(omega_e, sign)
        on, off = (
            self.dynamometer(
                phase, cases.r_sc, label, omega_e=omega_e, torque=torque, mitigation=switch
            ).stages
            for switch in (True, False)
        )
        for stage, plain in zip(on[1:], off[1:], strict=True):
            self.compare(stage, torque, "loss", label)
            left = _ripple_out_of_reach(cases.motor, stage)
            self.note("left", 100 * left / cases.motor.torque_rated, label)
            for key, spared in (("ripple", left), ("raw ripple", 0.0)):
                share = max(stage.torque_ripple - spared, 0.0) / max(plain.torque_ripple, 1e-300)
                self.note(key, 100 * (1 - share), f"{label}, R_sc = {stage.r_sc:g} ohm")
        for before, after in pairwise(on):
            # The floor spares a step that happens to straddle the peak of G_f.
            change = after.g_f_true - before.g_f_true
            error = abs(after.g_f - before.g_f - change) / max(abs(change), 0.01 * after.g_f_true)
            self.note("steps", 100 * error, f"{label}, R_sc = {after.r_sc:g} ohm")

        beyond = 1.2 * sign * cases.motor.torque_rated
        derated = self.dynamometer(phase, cases.r_sc[-1:], label, omega_e=omega_e, torque=beyond)
        self.compare(derated.final, beyond, "derating", label)
        self.speed_limit(derated.final, label)

    def other_dc_link(self, share: float) -> None:
        cases, u_dc = self.cases, share * self.cases.motor.u_dc
        # A sagging DC link is tried at a speed that sags with it, so that a solution exists.
        omega_e, label = cases.speeds[1] * min(share, 1.0), f"DC link {u_dc:g} V"
        for torque in (_LOAD_SHARE * cases.reach(omega_e, 1, u_dc), 1.2 * cases.motor.torque_rated):
            keys = {"omega_e": omega_e, "torque": torque, "u_dc": u_dc}
            final = self.dynamometer("b", cases.r_sc[-1:], label, **keys).final
            self.compare(final, torque, "link", label, u_dc)

    def speed_mode(self, omega_e: float) -> None:
        cases, label = self.cases, f"speed mode, {omega_e:g} rad/s"
        load = _LOAD_SHARE * cases.reach(omega_e, math.copysign(1, omega_e))
        keys = {"omega_e": omega_e, "load": load}
        final = self.run(
            cases.scenario("c", cases.r_sc[-1:], cases.speed_hold, **keys), label
        ).final
        # The iron's drag comes on top of the load, and so does the last of the acceleration.
        self.compare(final, final.torque, "loss", label)
        error = 100 * abs(final.omega_e / omega_e - 1)
        self.note("speed", 0.0 if final in self.held else error, label)
        if final in self.held:
            self.note("raw speed", error, label)

    def healthy(self) -> None:
        """A flying start, a reversal through standstill up to top speed, and torque steps."""
        motor, hold = self.cases.motor, self.cases.hold
        speeds = np.array([1, 1, 0, 0, -1, -1]) * motor.omega_e_max
        levels = np.resize([1, 0, -1, 0.3, 1, -1, -0.2], 24) * motor.torque_rated
        edges = np.repeat(np.linspace(0, 10 * hold, len(levels) + 1), 2)[1:-1]
        keys = {
            "omega_e": np.column_stack([np.linspace(0, 10 * hold, len(speeds)), speeds]).tolist(),
            "torque": np.column_stack([edges, np.repeat(levels, 2)]).tolist(),
        }
        self.run(self.cases.scenario("a", (), 10 * hold, mode="torque", **keys), "healthy motor")


def _relaxations(trials: _Trials, checks: list[Check]) -> Iterator[Adjustment]:
    """Each figure that something was taken out of."""
    spared = {
        "ripple": "Ripple that the voltage or the sample rate cannot cancel is left out.",
    }
    withheld = "Torque that is given up for the measured peak current is no error."
    for check in checks:
        key, unit = check.key, check.unit
        worst = min if check.relation == ">=" else max
        raw, case = worst([(check.value, ""), *trials.figures[f"raw {key}"]], key=itemgetter(0))
        if case:
            reason = f"{spared.get(key, withheld)} Worst: {case}."
            yield Adjustment("relaxed", key, check.title, reason, raw, check.value, unit)


def _wider_thresholds(cases: Cases, strategy: Strategy) -> dict[str, tuple[float, str]]:
    """What this motor may have if it needs it, and why."""
    motor, wider = cases.motor, dict[str, tuple[float, str]]()
    if (allowed := _time_to_locate(cases)) > 1e3 * _LOCATE_WITHIN:
        reason = f"A short takes {_LOCATE_ANGLE:g} rad of travel to locate on a slow motor."
        wider["locate"] = allowed, reason
    against_the_optimum = "loss", "derating", "link", "torque"
    if motor.flux_map:
        wider |= dict.fromkeys(against_the_optimum, (5, COARSE_TABLES))
    if minimises_loss(strategy) and motor.salient and (motor.i_peak_max or motor.p_segment_max):
        reason = "The hardware limits of a salient motor rest on a cautious bound."
        wider |= dict.fromkeys(against_the_optimum, (6, reason))
    return wider


def closed_loop_checks(
    cases: Cases, controller: Law, strategy: Strategy, scope: Scope
) -> list[Check]:
    trials = _Trials(cases, controller, strategy, scope)
    for phase, speed, direction, sign in product(PHASES, cases.speeds, (1, -1), (1, -1)):
        trials.quadrant(phase, direction * speed, sign)
    for share in _DC_LINK_SHARES:
        trials.other_dc_link(share)
    for direction in (1, -1):
        trials.speed_mode(direction * cases.speeds[0])
    trials.healthy()

    remarks = {}
    if left := [value for value, _ in trials.figures["left"] if value > 0]:
        remarks["ripple"] = (
            f" In {len(left)} of them, the voltage or the sample rate does not suffice to cancel"
            f" the fault current's reluctance torque: up to {max(left):.2g} % of the rated torque"
            " is left out."
        )

    if withheld := [value for value, _ in trials.figures["withheld"]]:
        remarks["supervised"] = remarks["torque"] = (
            f" In {len(withheld)} cases the firmware holds the peak current, with up to"
            f" {max(withheld):.2g} % of the rated torque less than the optimum. There, only too"
            " much loss or torque counts as an error."
        )

    def worst(key: str, title: str, threshold: float, unit: str, at_least: bool = False) -> Check:
        values, labels = zip(*trials.figures[key], strict=True)
        at = int(np.argmin(values) if at_least else np.argmax(values))  # both pick a NaN first
        detail = f"Worst of {len(values)}" + (f": {labels[at]}." if values[at] else ".")
        detail += remarks.get(key, "")
        return Check(key, title, values[at], ">=" if at_least else "<=", threshold, unit, detail)

    motor, limited = cases.motor, minimises_loss(strategy)
    optional = [
        (
            uses_ripple(motor, strategy),
            "ripple_limit",
            "Ripple over torque_ripple_max, of rated",
            _NEAR,
        ),
        (strategy == "harmonic", "shaped", "Loss over the isc-aware optimum", 100.5),
        (limited and motor.i_peak_max, "peak", "Peak phase current over i_peak_max", 100),
        (limited and motor.p_segment_max, "segment", "Coil loss over p_segment_max", 100),
        (
            withheld,
            "supervised",
            "Peak current where its limit cuts the torque, over I_max or plain FOC",
            115,
        ),
    ]
    checks = [
        worst("locate", "Time to locate a short", 1e3 * _LOCATE_WITHIN, "ms"),
        worst("false", "False alarms and wrong phases", 0, ""),
        worst("stops", "Stops by the protection", 0, ""),
        worst("g_f", "Error of the G_f estimate", 3, "%"),
        worst("steps", "Part of an R_sc step that G_f does not follow", 25, "%"),
        worst("loss", "Loss against the optimum", _NEAR, "%"),
        worst("derating", "Loss against its limit, when derated", _NEAR, "%"),
        worst("link", "Loss against the optimum at 0.8 and 1.2 times the DC link", _NEAR, "%"),
        worst("torque", "Torque against the optimum", _NEAR, "% of rated"),
        worst("ripple", "Cut in the 2 omega_e torque ripple", 90, "%", at_least=True),
        worst("speed", "Speed error in speed mode", 0.5, "%"),
        worst("soa", "Limits passed at the firmware's speed limit", 3, "%"),
        *(worst(key, title, most, "%") for applies, key, title, most in optional if applies),
    ]
    scope.adjustments += _relaxations(trials, checks)
    wider = _wider_thresholds(cases, strategy)
    return [scope.widen(c, *wider[c.key]) if c.key in wider else c for c in checks]
