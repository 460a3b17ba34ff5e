"""With a thermal model: the firmware holds the shorted turns under t_max, in closed loop."""

import math
from collections.abc import Iterator
from typing import Any

from isc_opt.blocks.assembly import Law
from isc_opt.control.calibration import calibrate
from isc_opt.control.interface import Flag, has_flag
from isc_opt.machine.fault import largest_sigma
from isc_opt.machine.thermal import Thermal
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Scenario, load_scenario
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check
from isc_opt.verification.scope import Adjustment, Scope

_TIME_CONSTANTS = 2.0  # of tau_hot
_MOST_STEPS = 400_000
_LOAD_SHARE = 0.25  # of the continuous torque
_SIGMA_SHARE = 0.15  # of the hardest short
_OVERSHOOT = 2.0  # K


def _scenarios(cases: Cases, thermal: Thermal, duration: float) -> Iterator[tuple[str, Scenario]]:
    """On a dynamometer the torque must give way, and in speed mode the speed."""
    motor = cases.motor
    # A winding takes too long to warm up in a run, so it starts where the firmware would hold it.
    heating = {"t_winding": calibrate(motor).t_aim, "winding_sensor": True}
    hot_loss = motor.p_res_rated * thermal.r_s_ratio(thermal.t_max)
    continuous = motor.torque_rated * min(math.sqrt(thermal.p_continuous / hot_loss), 1.0)
    bolted = _SIGMA_SHARE * largest_sigma(motor)
    runs: dict[str, tuple[dict[str, Any], float, float]] = {
        "at full torque": (
            {"mode": "torque", "torque": motor.torque_rated, "omega_e": 0.5 * cases.speeds[0]},
            *(cases.sigma, cases.r_sc[-1]),
        ),
        "in speed mode": (
            {"load": _LOAD_SHARE * continuous, "omega_e": cases.speeds[0]},
            bolted,
            0,
        ),
    }
    for name, (keys, sigma, r_sc) in runs.items():
        keys |= {"duration": 2 * cases.speed_hold + duration, "imperfections": NON_IDEAL_DRIVE}
        keys["fault"] = [{"t": 2 * cases.speed_hold, "sigma": sigma, "r_sc": r_sc}]
        keys["thermal"] = heating
        yield f"sigma = {sigma:g} and R_sc = {r_sc:g} ohm {name}", load_scenario(keys)


def hot_spot_checks(cases: Cases, controller: Law, scope: Scope) -> Iterator[Check]:
    """These runs are long, so their chunks are not kept."""
    motor = cases.motor
    if not (thermal := motor.thermal):
        return
    needed, peaks = _TIME_CONSTANTS * thermal.tau_hot, []
    duration, most = min(needed, _MOST_STEPS * motor.t_s), thermal.t_max + _OVERSHOOT
    if duration < 0.99 * needed:
        subject, reason = "Length of the runs that hold the hot spot", "Longer ones are too slow."
        scope.adjustments.append(
            Adjustment("relaxed", "hot_spot", subject, reason, needed, duration, "s")
        )
    for label, scenario in _scenarios(cases, thermal, duration):
        peak = -math.inf
        for chunk in run(motor, scenario, controller, native=True):
            peak = max(float(chunk["t_hot_spot_true"].max()), peak)
            scope.note(chunk)
        plain = run(motor, scenario.model_copy(update={"mitigation": False}), controller, True)
        if scenario.torque and has_flag(chunk["flags"], Flag.INFEASIBLE)[-1]:
            reason = "No current holds it at that speed, and the flags say so."
            scope.leave_out("hot_spot", f"the hot spot with {label}", reason)
        elif not peak <= most or any(c["t_hot_spot_true"].max() > most for c in plain):
            peaks.append((peak - thermal.t_max, f"{label}, for {duration:.3g} s"))
    if peaks:
        title = "Hot spot over t_max, where a plain FOC overheats it"
        yield Check.of_worst("hot_spot", title, peaks, _OVERSHOOT, "K")
    else:
        reason = "No run both overheated it with a plain FOC and left a current that holds it."
        scope.leave_out("hot_spot", "that the hot spot is held", reason)
