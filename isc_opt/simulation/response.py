"""A run's metrics, with a trace that is short enough to plot."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from isc_opt._maths import Array
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.metrics import Metrics, measure
from isc_opt.simulation.runner import Chunk
from isc_opt.simulation.scenario import Scenario

_MEANS = ("t", "omega_e", "torque", "g_f", "sigma_hat", "i_d_h", "p_e", "p_res", "p_segment")
_TEMPERATURES = ("t_winding", "t_hot_spot", "t_winding_true", "t_hot_spot_true")
_POINTS = 1500


@dataclass(frozen=True)
class Response:
    metrics: Metrics
    trace: dict[str, Array]  # means over whole periods of the ripple, and "u", the peak voltage


def respond(motor: Motor, scenario: Scenario, chunks: Iterable[Chunk]) -> Response:
    """Gather the `chunks` of a run of `scenario`."""
    steps, turn = scenario.duration / motor.t_s, abs(scenario.omega_e[-1][1]) * motor.t_s
    ripple_period = np.pi / turn if turn * steps > 50 * np.pi else 1.0
    block = math.ceil(steps / _POINTS / ripple_period) * ripple_period
    size = int(steps / block) + 3
    names = (*_MEANS, *(_TEMPERATURES if motor.thermal else ()))
    counts, sums, peaks = np.zeros(size), np.zeros((len(names), size)), np.zeros(size)

    def recording() -> Iterator[Chunk]:
        for chunk in chunks:
            # A sample on the edge of two blocks is shared, so each block spans whole periods.
            place = (chunk.start + np.arange(len(chunk.t))) / block
            index = place.astype(int)
            spill = np.maximum((place - index - 1) * block + 1, 0.0)
            for at, weight in ((index, 1 - spill), (index + 1, spill)):
                counts[:] += np.bincount(at, weight, size)
                for row, name in zip(sums, names, strict=True):
                    row += np.bincount(at, weight * chunk[name], size)
            np.maximum.at(peaks, index, np.hypot(chunk["u_alpha"], chunk["u_beta"]))
            yield chunk

    metrics, full = measure(recording()), counts > 0.99 * block
    trace = dict(zip(names, sums[:, full] / counts[full], strict=True))
    return Response(metrics, trace | {"u": peaks[full]})
