"""Bolted shorts on the non-ideal drive, asked for more than the rated torque, against the optimum.

Usage: python benchmarks/hard_shorts.py [--seed N] [--motors N] [--cases N] [--kind KIND]
Each motor runs with one of three limits on the ripple, and with the default. The optimum is that of
the motor as it is simulated, with the limits that the firmware aims at. It lists each case that
falls short, and then the shares.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from loky import get_reusable_executor
from many_drives import CONNECTIONS, SEED_STRIDE, random_motor

from isc_opt import Motor, load_motor
from isc_opt.campaigns.optimum import last_request, ordered_optimum
from isc_opt.campaigns.plan import default_duration
from isc_opt.campaigns.tolerances import Tolerances, draw_drive, log_uniform
from isc_opt.export.host import exported_controller
from isc_opt.machine.fault import PHASES, Fault, largest_sigma
from isc_opt.references.problem import Status
from isc_opt.simulation.metrics import measure
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import Scenario, load_scenario

KINDS = ("round", "salient", "map")
RIPPLES: tuple[float, ...] = (1.0, 0.3, 0.1)  # of the rated torque
REACH = 0.9  # of the optimum's torque
PEAK, LOSS = 1.15, 1.1  # of I_max, and of the loss limit
RESOLUTION = 0.02  # of the rated torque: an angle offset alone gives as much


def drawn(kind: str, seed: int) -> Motor:
    if kind == "map":
        return replace(load_motor("saturating"), n_s=(8, 4, 2)[seed % 3])
    saliency = 1.0 if kind == "round" else (1.5, 3.0)[seed % 2]
    return random_motor(seed, saliency, CONNECTIONS[seed % len(CONNECTIONS)])


def scenarios(motor: Motor, seed: int, count: int) -> Iterator[Scenario]:
    """From a twentieth of a coil to a whole one, on a dynamometer, in all four quadrants."""
    random, duration = np.random.default_rng(seed), 1.5 * default_duration(motor)
    for number in range(count):
        off = draw_drive(motor, Tolerances(), random)
        speed = random.uniform(1 / 3, 1.0) * random.choice([-1, 1]) * motor.omega_scale
        request = 1.2 * random.choice([-1, 1]) * motor.torque_rated
        sigma = min(log_uniform(random, 0.05, 1.5), 1.0) * largest_sigma(motor)
        short = {"t": 0.3 * duration, "phase": PHASES[number % 3], "sigma": sigma, "r_sc": 0.0}
        keys = {"duration": duration, "mode": "torque", "omega_e": speed, "fault": [short]}
        keys |= {"u_dc": motor.u_dc * (1 + off.pop("u_dc")), "imperfections": off, "seed": number}
        # A change of load lets the winding be estimated, as in a drive that has run.
        yield load_scenario(keys | {"torque": [[0, 0], [0.15 * duration, request]]})


class Result(NamedTuple):
    """Torques are in the direction of the request, and over the rated one."""

    feasible: bool
    best: float
    torque: float
    loss: float  # over its limit
    peak: float  # settled, over I_max
    excess_ripple: float  # over what is allowed, or the optimum needs
    located: bool
    stopped: bool

    @property
    def shortfalls(self) -> list[str]:
        if self.stopped or not self.located:
            return ["stopped" if self.stopped else "not located"]
        found = {
            "torque": self.torque < min(REACH * self.best, self.best - RESOLUTION),
            "loss": self.loss > LOSS,
            "peak": self.peak > PEAK,
            "ripple": self.excess_ripple > RESOLUTION,
        }
        return [name for name, failed in found.items() if failed]


def judge(motor: Motor, scenario: Scenario) -> Result:
    whole = measure(run(motor, scenario, exported_controller(motor, "isc-aware"), native=True))
    final, rated, sign = whole.final, motor.torque_rated, np.sign(last_request(scenario)[1])
    best = ordered_optimum(motor, scenario, Fault(final.sigma), final.omega_e)
    allowed = max(motor.torque_ripple_max or 0.0, best.torque_ripple[0]) / REACH
    return Result(
        feasible=best.status[0] != Status.INFEASIBLE,
        best=sign * best.torque[0] / rated,
        torque=sign * final.torque / rated,
        loss=final.p_res / (motor.p_res_max * (1 + scenario.imperfections.r_s)),
        peak=final.i_peak_true_settled / motor.i_max,
        excess_ripple=(final.torque_ripple - allowed) / rated,
        located=final.time_to_locate is not None,
        stopped=whole.t_stop is not None,
    )


def with_ripple(motor: Motor, share: float | None) -> Motor:
    return replace(motor, torque_ripple_max=share and share * motor.torque_rated)


def _results(motor: Motor, seed: int, cases: int) -> list[Result]:
    return [judge(motor, scenario) for scenario in scenarios(motor, seed, cases)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="of the motors and of all cases")
    parser.add_argument("--motors", type=int, default=24)
    parser.add_argument("--cases", type=int, default=20, help="on each motor")
    parser.add_argument("--kind", choices=KINDS, default="round")
    parser.add_argument("--default", action="store_true", help="leave torque_ripple_max out")
    options = parser.parse_args()
    pool, futures, tally = get_reusable_executor(), {}, Counter[str]()
    for k in range(options.motors):
        seed, share = SEED_STRIDE * options.seed + k, RIPPLES[k // 3 % len(RIPPLES)]
        motor = with_ripple(drawn(options.kind, seed), None if options.default else share)
        futures[seed] = pool.submit(_results, motor, seed, options.cases)
    for seed, future in futures.items():
        for number, result in enumerate(future.result()):
            marks = (result.shortfalls or ["met"]) if result.feasible else []
            tally.update(["feasible" if result.feasible else "infeasible", *marks])
            if result.feasible and result.shortfalls:
                figures = ", ".join(f"{n} {getattr(result, n):.2f}" for n in Result._fields[1:6])
                print(f"{seed} case {number}: {figures}: {', '.join(marks)}")
    print(", ".join(f"{name} {count}" for name, count in tally.most_common()))


if __name__ == "__main__":
    main()
