"""The compiled C against the CasADi functions that it was emitted from."""

import numpy as np

from isc_opt.control.law import Law
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import ROUGH_DRIVE, Scenario
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check


def _scenarios(cases: Cases) -> list[Scenario]:
    """On a rough drive, where every estimate has work to do."""
    (low, high), hold = cases.speeds, cases.hold
    rated, load = cases.motor.torque_rated, 0.5 * cases.reach(-low, -1)
    severe = (cases.r_sc[-1], cases.r_sc[-1] / 4)
    return [
        cases.scenario(
            "b",
            severe,
            2 * hold,
            mode="torque",
            omega_e=[[0, low], [3 * hold, low], [5 * hold, high]],
            torque=[[0, 0.3 * rated], [hold, 0.3 * rated], [hold, -0.6 * rated], [6 * hold, rated]],
            imperfections=ROUGH_DRIVE,
        ),
        cases.scenario(
            "c", severe[:1], cases.speed_hold, omega_e=-low, load=load, imperfections=ROUGH_DRIVE
        ),
    ]


def twin_check(cases: Cases, compiled: Law, source: Law) -> Check:
    """Run both in the same closed loops, with the same noise, and compare their outputs."""
    motor = cases.motor
    scales = {
        **dict.fromkeys(("duty_a", "duty_b", "duty_c", "fault_phase"), 1.0),
        **dict.fromkeys(("i_d_ref", "i_q_ref", "i_d_h", "i_q_h"), motor.i_max),
        **dict.fromkeys(("torque_min", "torque_max"), motor.torque_rated),
        **dict.fromkeys(("g_f", "r_s", "l_eq", "sigma_hat", "trace_p"), 0.0),  # their own size
    }
    worst = dict.fromkeys(scales, 0.0)
    for scenario in _scenarios(cases):
        gaps, sizes = dict.fromkeys(scales, 0.0), dict.fromkeys(scales, 1e-300)
        runs = (run(motor, scenario, law, native=True) for law in (compiled, source))
        for ours, theirs in zip(*runs, strict=True):
            for name, scale in scales.items():
                gap = ours[name] - theirs[name]
                if name.startswith("duty"):
                    # In speed mode the two rotors drift apart in angle, and the duties with them.
                    gap = gap * (scenario.mode == "torque")
                gaps[name] += np.abs(gap).sum()
                sizes[name] += scale * len(gap) or np.abs(theirs[name]).sum()
        worst = {name: np.maximum(worst[name], gaps[name] / sizes[name]) for name in scales}
    name = list(worst)[int(np.argmax(list(worst.values())))]
    return Check(
        "c_against_casadi",
        "Compiled C against CasADi: mean difference of an output",
        100 * float(worst[name]),
        "<=",
        0.2,
        "%",
        f"Worst of {len(scales)} outputs, in two closed loops on the rough drive: {name}.",
    )
