"""The paper's experiment: stepped shorts in speed mode, with mitigation off and on."""

import math
from dataclasses import dataclass
from itertools import product

from isc_opt.blocks.assembly import Law
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.response import Response, respond
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import Imperfections, Scenario, load_scenario
from isc_opt.verification.cases import Cases, derive_cases

MEASURED_CUTS = {"p_e": (23, 36), "p_segment": (18, 27)}  # %, on the paper's bench
FITTED_DRAG = Imperfections(friction=0.05, iron_loss=0.04)  # by benchmarks/fit_bench_losses.py
_PAPER_SPEEDS, _PAPER_LOADS = (1400, 2000), (0.5, 1.0, 1.5)
_PAPER_REACH = 1.874  # Nm, at 1400 rad/s with the paper's worst short


@dataclass(frozen=True)
class Comparison:
    omega_e: float  # rad/s
    load: float  # Nm
    off: Response
    on: Response

    @property
    def equal_output(self) -> bool:
        """Whether both runs hold the speed to the end, so that their losses compare."""
        ends = self.off.metrics.final, self.on.metrics.final
        return all(abs(e.omega_e / self.omega_e - 1) < 0.005 and not e.derated for e in ends)

    def rise(self, name: str, mitigated: bool) -> float:
        """What the last short adds to a power, W."""
        stages = (self.on if mitigated else self.off).metrics.stages
        return float(getattr(stages[-1], name) - getattr(stages[0], name))

    def cut(self, name: str) -> float | None:
        """How much of that rise mitigation removes, %."""
        if not self.equal_output:
            return None
        return 100 * (1 - self.rise(name, True) / self.rise(name, False))


def is_paper_motor(motor: Motor) -> bool:
    """Whether the values that the paper states are this motor's."""
    paper = load_motor("paper")
    keys = (
        "r_s",
        "l_d",
        "l_q",
        "l_0",
        "lambda_pm",
        "pole_pairs",
        "n_p",
        "n_s",
        "i_max",
        "u_dc",
        "t_s",
    )
    same = all(math.isclose(getattr(motor, key), getattr(paper, key)) for key in keys)
    return same and not motor.r_fe and motor.connection == paper.connection


def _scenario(
    cases: Cases, column: int, load: float, on: bool, drag: Imperfections | None
) -> Scenario:
    if not is_paper_motor(cases.motor) or cases[1:] != derive_cases(load_motor("paper"))[1:]:
        load = float(f"{load * cases.reach(cases.speeds[0], 1) / _PAPER_REACH:.3g}")
    elif drag is None:
        return load_scenario(f"paper-{_PAPER_SPEEDS[column]}-{load}-{'on' if on else 'off'}")
    keys = {"omega_e": cases.speeds[column], "load": load, "mitigation": on}
    return cases.scenario("a", cases.r_sc, cases.speed_hold, imperfections=drag or {}, **keys)


def run_experiment(
    cases: Cases, controller: Law, drag: Imperfections | None = None
) -> list[Comparison]:
    """The paper's own scenarios for its motor, and their like for any other.

    With `drag`, each step is only as long as the speed loop needs.
    """
    comparisons = []
    for column, load in product((0, 1), _PAPER_LOADS):
        scenarios = [cases.steady(_scenario(cases, column, load, on, drag)) for on in (False, True)]
        off, on = (
            respond(cases.motor, s, run(cases.motor, s, controller, True)) for s in scenarios
        )
        assert scenarios[0].load is not None
        comparisons.append(Comparison(cases.speeds[column], scenarios[0].load[0][1], off, on))
    return comparisons
