"""What one move of a slider on the feasible-region page costs, beside an empty chart."""

import time
from collections.abc import Callable

import numpy as np
import plotly.graph_objects as go
from isc_opt.app.views.region import compute, firmware_aims

from isc_opt import load_motor


def milliseconds(work: Callable[[float], object]) -> np.ndarray:
    times = []
    for share in np.linspace(-1, 1, 101):
        start = time.perf_counter()
        work(share)
        times.append(1e3 * (time.perf_counter() - start))
    return np.array(times[1:])  # the first call builds the solver


def main() -> None:
    motor, fixed = load_motor("paper"), {"sigma": 0.24, "r_sc": 0.02, "torque": 1.5, "u_dc": 60}
    ours = milliseconds(lambda x: compute(motor, {"omega_e": 4000 * x, **fixed})[1].to_json())
    aims = milliseconds(lambda x: firmware_aims(motor, {"omega_e": 4000 * x, **fixed}, 0.2))
    peer = milliseconds(lambda x: go.Figure(go.Scatter(x=[0, x], y=[0, 1])).to_json())
    print(f"both solvers and the chart: median {np.median(ours):.0f} ms, worst {ours.max():.0f} ms")
    print(f"the firmware's answers: median {np.median(aims):.0f} ms, worst {aims.max():.0f} ms")
    print(
        f"a one-line chart: {np.median(peer):.1f} ms; ratio {np.median(ours) / np.median(peer):.0f}"
    )


if __name__ == "__main__":
    main()
