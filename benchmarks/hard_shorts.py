"""Hard shorts in closed loop, from one bolted turn to a whole coil, against what `point` promises.

Usage: python benchmarks/hard_shorts.py [FIRST_SEED] [MOTORS] [CASES]
It lists each case that falls short, and then the shares. On the non-ideal drive, `point` is given
the motor as it is simulated. Its winding is hot, so the loss limit may be read as the motor file's
watts, or as the loss at I_max: anything between the two answers counts as met.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from many_drives import random_motor

from isc_opt import Motor, operating_point
from isc_opt._maths import Vec
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import initial
from isc_opt.control.calibration import planned_u_dc
from isc_opt.control.interface import Flag, has_flag
from isc_opt.control.law import table_controller
from isc_opt.control.tuning import Tuning
from isc_opt.simulation.drive import true_motor
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import NON_IDEAL_DRIVE, Scenario, load_scenario
from isc_opt.verification.cases import derive_cases

SALIENCIES = (1.0, 1.5, 3.0)
SIGMAS = (0.02, 0.1, 0.24, 0.5, 1.0)
TOLERANCE, PEAK_MARGIN, PEAK_AIM = 0.05, 1.15, initial(Tuning).peak_aim


def scenarios(motor: Motor, seed: int, count: int) -> Iterator[Scenario]:
    """Every other one is on the non-ideal drive."""
    random, hold = np.random.default_rng(seed), derive_cases(motor).hold
    for number in range(count):
        speed = random.uniform(0.25, 1.1) * random.choice([-1, 1])
        torque = random.choice([0.2, 0.5, 1.2]) * random.choice([-1, 1])
        span = hold * max(0.6 / abs(speed), 1.0)
        short = {
            "t": span * random.uniform(0.9, 1.0),
            "phase": str(random.choice(list("abc"))),
            "sigma": SIGMAS[number // 2 % len(SIGMAS)],
            "r_sc": motor.r_s * random.choice([0.0, 0.0, 0.05]),
        }
        keys = {"omega_e": speed * motor.omega_scale, "torque": torque * motor.torque_rated}
        keys |= {"imperfections": NON_IDEAL_DRIVE} if number % 2 else {}
        yield load_scenario({"duration": 4 * span, "mode": "torque", "fault": [short], **keys})


class Result(NamedTuple):
    status: str  # of `point`
    loss: float  # error, over the promised loss, or a tenth of the limit if that is more
    torque: float  # error, of the rated torque
    swing: float  # of the reference's mean over a turn, of I_max: a limit cycle
    ripple: float  # at 2 omega_e, of the rated torque
    peak: float  # over the larger of I_max and the peak without mitigation
    flags: Flag  # that stand for most of the last quarter
    tripped: bool
    tripped_early: bool  # before mitigation could start
    located: bool
    held_back: bool  # by the supervisor, from an optimum whose peak is over its aim

    @property
    def shortfalls(self) -> list[str]:
        if self.tripped:
            return [] if self.tripped_early and self.status == "infeasible" else ["trip"]
        feasible = self.status != "infeasible"
        promised = feasible and not self.held_back
        found = {
            "not located": not self.located,
            "loss": promised and abs(self.loss) > TOLERANCE,
            "torque": promised and abs(self.torque) > TOLERANCE,
            "silent": not feasible and not self.flags & Flag.INFEASIBLE,
            "unsettled": self.swing > TOLERANCE,
            "peak": self.peak > PEAK_MARGIN,
        }
        return [name for name, failed in found.items() if failed]


def _outside(value: float, *ends: float) -> float:
    return value - float(np.clip(value, min(ends), max(ends)))


def judge(motor: Motor, scenario: Scenario, law: Law) -> Result:
    chunks = list(run(motor, scenario, law, native=True))
    whole, real, (short,) = measure(chunks), true_motor(motor, scenario), scenario.fault
    final, (_, request) = whole.final, (scenario.torque or ())[0]
    plain = measure(run(motor, scenario.model_copy(update={"mitigation": False}), law, True)).final
    # Wrong parameters make a wrong torque on a healthy motor too, which no mitigation is to mend.
    if abs(request) < motor.torque_rated:
        healthy = operating_point(motor, omega_e=final.omega_e, torque=request)
        request = real.magnetics.torque(Vec(healthy.i_d, healthy.i_q))
    best, cold = (
        operating_point(
            replace(real, p_res_limit=limit),
            omega_e=final.omega_e,
            torque=request,
            sigma=short.sigma,
            r_sc=short.r_sc,
            u_dc=planned_u_dc(motor, motor.u_dc, final.omega_e),
        )
        for limit in (real.p_res_max, motor.p_res_max)
    )
    settled = round(0.25 * (final.t_end - final.t_start) / motor.t_s)
    i_d, i_q, flags = (
        np.concatenate([chunk[name] for chunk in chunks])[-settled:]
        for name in ("i_d_ref", "i_q_ref", "flags")
    )
    turn = round(2 * np.pi / abs(final.omega_e * motor.t_s))
    means = np.convolve(i_d + 1j * i_q, np.ones(turn) / turn, "valid")
    return Result(
        status=best.status,
        loss=_outside(final.p_res, best.p_res, cold.p_res) / max(best.p_res, 0.1 * real.p_res_max),
        torque=_outside(final.torque, best.torque, cold.torque) / motor.torque_rated,
        swing=np.abs(means - means.mean()).max() / motor.i_max,
        ripple=final.torque_ripple / motor.torque_rated,
        peak=final.i_peak_true / max(plain.i_peak_true, motor.i_max),
        flags=Flag(sum(bit for bit in Flag if has_flag(flags, bit).mean() > 0.5)),
        tripped=whole.t_stop is not None,
        tripped_early=final.time_to_mitigate is None
        or (whole.t_stop or np.inf) < final.t_start + final.time_to_mitigate,
        located=final.time_to_locate is not None,
        held_back=best.i_peak > PEAK_AIM * max(plain.i_peak_true, motor.i_max)
        and bool(has_flag(flags, Flag.PEAK_LIMITED | Flag.WITHDRAWN).mean() > 0.5),
    )


def describe(motor: Motor, scenario: Scenario, result: Result) -> str:
    (short,), speed = scenario.fault, scenario.omega_e[0][1] / motor.omega_scale
    request = (scenario.torque or ())[0][1] / motor.torque_rated
    return (
        f"sigma {short.sigma:4} speed {speed:+.2f} request {request:+.1f} {result.status:10}"
        f" loss {result.loss:+.3f} torque {result.torque:+.3f} swing {result.swing:.3f}"
        f" ripple {result.ripple:.3f} peak {result.peak:.2f} flags {result.flags:d}"
        f" {' '.join(result.shortfalls)}"
    )


def main() -> None:
    given = [int(word) for word in sys.argv[1:]]
    first, motors, count = *given, *(4000, 18, 20)[len(given) :]
    tally: dict[str, Counter[str]] = {}
    for seed in range(first, first + motors):
        motor = random_motor(seed, SALIENCIES[seed % len(SALIENCIES)])
        law = table_controller(motor)
        for number, scenario in enumerate(scenarios(motor, seed, count)):
            result = judge(motor, scenario, law)
            group = f"L_q / L_d {motor.l_q / motor.l_d:.1f}, {'non-' * (number % 2)}ideal"
            group += ", infeasible" if result.status == "infeasible" else ", feasible"
            notes = {"early trip": result.tripped, "held back": result.held_back, "met": True}
            marks = result.shortfalls or [next(name for name, given in notes.items() if given)]
            tally.setdefault(group, Counter()).update(["cases", *marks])
            if result.shortfalls:
                print(f"{seed} n_s {motor.n_s} case {number:2} {describe(motor, scenario, result)}")
    for group, counts in sorted(tally.items()):
        print(group, dict(counts))


if __name__ == "__main__":
    main()
