"""Fit friction and iron loss to what the paper measured, and show what the fit explains.

The paper gives ranges of the two cuts over its five points that did not derate, and says that the
sixth, 2000 rad/s at 1.5 Nm, did. Each pair of values on a grid is simulated in closed loop.
"""

from itertools import product

import numpy as np

from isc_opt import load_motor
from isc_opt.control.build import Build
from isc_opt.control.law import controller
from isc_opt.simulation.scenario import Imperfections
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.experiment import MEASURED_CUTS, run_experiment


def main() -> None:
    motor = load_motor("paper")
    cases, law = derive_cases(motor), controller(Build(motor))
    rows = []
    for friction, iron_loss in product(np.arange(0, 0.16, 0.05), np.arange(0, 0.21, 0.02)):
        drag = Imperfections(friction=friction, iron_loss=iron_loss)
        pairs = run_experiment(cases, law, drag)
        derates = [pair.on.metrics.final.derated for pair in pairs]
        cuts = {
            name: [c for p in pairs if (c := p.cut(name)) is not None] for name in MEASURED_CUTS
        }
        spans = {name: (min(values), max(values)) for name, values in cuts.items()}
        misses = [np.subtract(spans[name], span) for name, span in MEASURED_CUTS.items()]
        rows.append(
            (derates != [False] * 5 + [True], np.sqrt(np.mean(np.square(misses))), drag, spans)
        )
    print("friction  iron_loss  derates as measured  cut in p_e (%)  in segment (%)  rms miss")
    for wrong, miss, drag, spans in sorted(rows, key=lambda row: row[:2]):
        ranges = "  ".join(f"{low:6.1f} to {high:4.1f}" for low, high in spans.values())
        print(
            f"{drag.friction:8.2f}  {drag.iron_loss:9.2f}  {not wrong!s:>19}  {ranges}  {miss:8.1f}"
        )


if __name__ == "__main__":
    main()
