"""The NLP against the closed form or the search, on seeded points over the whole range."""

from dataclasses import dataclass, replace

import numpy as np

from isc_opt._maths import Array
from isc_opt.blocks.records import flatten
from isc_opt.machine.fault import Fault, largest_g_f
from isc_opt.machine.parameters import Motor
from isc_opt.references.limits import Limits
from isc_opt.references.problem import Requests, Status, Strategy
from isc_opt.references.solvers import nlp
from isc_opt.references.solvers.choice import SEARCH, fast_solver, solve_fast


@dataclass(frozen=True)
class CrossCheck:
    points: int
    current_error: float  # largest distance between the two answers, over I_max
    status_mismatches: int
    limit_mismatches: int
    statuses: dict[str, int]  # how many points of each status were compared


def sample_requests(motor: Motor, count: int, seed: int = 0) -> list[Requests]:
    """Half the points as shorts and half as bare G_f, in four quadrants, with exact zeros."""
    random = np.random.default_rng(seed)
    half = (count + 1) // 2

    def some_zero(values: Array) -> Array:
        return np.where(random.random(half) < 0.03, 0.0, values)

    def decades(low: float, high: float) -> Array:
        return some_zero(10 ** random.uniform(low, high, half))

    def requests(severity: Fault | Array) -> Requests:
        omega_e = some_zero(random.uniform(-1, 1, half)) * motor.omega_e_max
        torque = some_zero(random.uniform(-1.2, 1.2, half)) * motor.torque_rated
        dc_link = np.where(random.random(half) < 0.5, 1.0, random.uniform(0.5, 1.3, half))
        return Requests.of(motor, omega_e, torque, severity, dc_link * motor.u_dc)

    shorts = Fault(np.minimum(decades(-3, 0.2), 1.0), motor.r_s * decades(-3, 1))
    g_f_max = motor.overrides.g_f_max or 2 * largest_g_f(motor, motor.omega_e_max)
    return [requests(shorts), requests(g_f_max * decades(-4, 0))]


def cross_check(motor: Motor, count: int, strategy: Strategy = "isc-aware") -> CrossCheck:
    """Raises SolverError if any NLP solve has no certified answer."""
    errors, statuses, status_mismatches, limit_mismatches = [], [], 0, 0
    solver = fast_solver(motor, strategy)
    # Only the NLP models the harmonics of L_f, so a salient motor is compared at given G_f.
    samples = (
        sample_requests(motor, 2 * count)[1:] if motor.salient else sample_requests(motor, count)
    )
    for requests in samples:
        numeric = nlp.solve(motor, requests, strategy)
        exact = solver.solve(motor, requests, strategy)
        # Where nothing is feasible, the search gives the fallback current, not an optimum.
        compared = (exact.status != Status.INFEASIBLE) | (solver is not SEARCH)
        errors.append(compared * (numeric.i_h - exact.i_h).abs() / motor.i_max)
        statuses.append(exact.status)
        status_mismatches += int(np.sum(numeric.status != exact.status))
        # A limit that sits on the very threshold of "active" may round either way.
        differs = [
            (numeric.active[name] != exact.active[name]) & (abs(numeric.usage[name] - usage) > 1e-7)
            for name, usage in exact.usage.items()
        ]
        limit_mismatches += int(np.sum(np.any(differs, axis=0) & compared))
    status = np.concatenate(statuses)
    return CrossCheck(
        points=len(status),
        current_error=float(np.concatenate(errors).max()),
        status_mismatches=status_mismatches,
        limit_mismatches=limit_mismatches,
        statuses={kind.name.lower(): int(np.sum(status == kind)) for kind in Status},
    )


def shaping_check(motor: Motor, count: int) -> tuple[float, int]:
    """The periodic NLP against the phasor solution, where no limit is active.

    Gives the largest difference in any current over I_max, and the number of such points.
    """
    requests = sample_requests(motor, 2 * count)[0]
    numeric = nlp.solve(motor, requests, "harmonic")
    loose = Limits(1e3 * motor.i_max, *(1e6 * value for value in flatten(requests.limits)[1:]))
    unlimited = replace(requests, u_max=1e3 * requests.u_max, limits=loose)
    exact = solve_fast(motor, unlimited, "harmonic")
    free = np.max(list(numeric.usage.values()), axis=0) < 0.999
    apart = np.maximum((numeric.i_h - exact.i_h).abs(), (numeric.shape - exact.shape).abs())[free]
    return float(apart.max() / motor.i_max) if free.any() else np.nan, int(free.sum())
