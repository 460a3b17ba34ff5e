"""What a campaign loses without each optional term of the diagnosis.

Usage: python benchmarks/ablation.py [NAME...]
False alarms are too rare to count, so the healthy runs have their thresholds lowered to 70 %.
It takes about 25 s for each term, on two cores.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
from many_drives import random_motor

from isc_opt import load_motor
from isc_opt.blocks.assembly import Law, assemble
from isc_opt.blocks.records import flatten, initial
from isc_opt.control.build import Build
from isc_opt.control.calibration import calibrate
from isc_opt.control.entries import control_entry
from isc_opt.control.tuning import Tuning
from isc_opt.jobs.campaign import campaign_plan
from isc_opt.references.tables import build_tables
from isc_opt.simulation.metrics import Metrics, measure
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import Scenario

# The value at which each has no effect. The other constants are rates and times, which must exist.
WITHOUT = {
    **dict.fromkeys(("noise_clip", "relearn_speed", "worst_misfit", "least_signature"), 1e6),
    **dict.fromkeys(("aliased_dead_time", "active_cosine", "probe_variance", "growth_margin"), 1e6),
    **dict.fromkeys(("most_weight", "slow_weight"), 1.0),
    **dict.fromkeys(("fast_leakage", "slow_leakage", "impedance_error", "resolution"), 0.0),
    **dict.fromkeys(("load_change_error", "reversal_leakage", "harmless_loss"), 0.0),
    **dict.fromkeys(("clamping", "aliasing", "high_aliasing", "baseline_error"), 0.0),
    **dict.fromkeys(("baseline_leakage", "baseline_outlier", "creep_margin", "beat_leakage"), 0.0),
    **dict.fromkeys(("onset_decay", "saliency_swing", "strayed_flux"), 0.0),
    **dict.fromkeys(("pulsation_weight", "short_preference", "angle_leakage"), 0.0),
    **dict.fromkeys(("resolver_offset", "admittance_floor", "ripple_weight"), 0.0),
    **dict.fromkeys(("offset_ripple", "across_variance", "saliency_leakage"), 0.0),
    "still_alias": 1e-6,
}
MOTORS = [load_motor("paper"), load_motor("salient"), *map(random_motor, range(300, 314))]
FAULTED, HEALTHY = 30, 60  # cases on each motor


@cache
def _law(salient: bool) -> Law:
    """All round motors share one, since the calibration and the tuning are its parameters."""
    motor = MOTORS[salient]
    build = Build(motor, tables=build_tables(motor) if salient else None)
    return assemble(control_entry(build), [build], [calibrate(motor), initial(Tuning)])


@cache
def _scenarios(number: int) -> list[Scenario]:
    plan = campaign_plan(MOTORS[number], seed=number)
    return [plan.scenario(case) for case in range(HEALTHY)]


def _tally(number: int, changes: dict[str, float]) -> list[float]:
    motor, tuning = MOTORS[number], replace(initial(Tuning), **changes)

    def results(scenarios: list[Scenario], threshold_scale: float) -> list[Metrics]:
        values = flatten(replace(calibrate(motor), threshold_scale=threshold_scale))
        law = replace(_law(motor.salient), calibration=np.array(values + flatten(tuning)))
        return [measure(run(motor, scenario, law, native=True)) for scenario in scenarios]

    starts = [
        s.model_copy(update={"fault": (), "duration": 0.4 * s.duration}) for s in _scenarios(number)
    ]
    faulted = [s for s in _scenarios(number) if s.fault and not s.fault[0].period][:FAULTED]
    ends = [result.final for result in results(faulted, 1.0)]
    shorts = [end for end in ends if end.sigma and end.time_to_locate]
    return [
        sum(result.final.false_alarm for result in results(starts, 0.7)),
        sum(end.time_to_locate is None for end in ends),
        sum(end.false_verdict for end in ends),
        sum(np.log(end.time_to_locate or 1) for end in shorts) / len(shorts) / len(MOTORS),
        sum(abs(end.g_f / end.g_f_true - 1) for end in shorts) / len(shorts) / len(MOTORS),
    ]


def main() -> None:
    pool = ProcessPoolExecutor()
    print(f"Of {len(MOTORS) * HEALTHY} healthy and {len(MOTORS) * FAULTED} faulted cases:")
    print(f"{'without':20} near alarms  not located  wrongly a short  time, ms  G_f error, %")
    for name in ["", *(sys.argv[1:] or WITHOUT)]:
        changes = [{name: WITHOUT[name]} if name else {}] * len(MOTORS)
        near, lost, wrong, time, g_f = np.sum(
            list(pool.map(_tally, range(len(MOTORS)), changes)), 0
        )
        figures = (
            f"{near:11.0f} {lost:12.0f} {wrong:16.0f} {1e3 * np.exp(time):9.2f} {100 * g_f:13.2f}"
        )
        print(f"{name or 'nothing':20} {figures}", flush=True)


if __name__ == "__main__":
    main()
