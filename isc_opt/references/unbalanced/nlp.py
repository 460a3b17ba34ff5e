"""The NLP: one certified solve for each limit in turn, on the flux and voltage at many angles."""

from functools import lru_cache

import casadi as ca
import numpy as np

from isc_opt._maths import Array
from isc_opt.references.solvers.program import Bounds, Program
from isc_opt.references.unbalanced.model import ANGLES
from isc_opt.references.unbalanced.problem import Given, Problem, Rank
from isc_opt.references.unbalanced.waves import from_samples, waves_of

_ROOM = 0.05  # per unit: a stage ends this far inside its limit, if it can


@lru_cache(maxsize=8)
def _program(problem: Problem) -> Program:
    """The last unknown is the excess that is allowed to the rank which a stage picks."""
    x, given, picked = ca.SX.sym("x", problem.size + 1), Given.symbols(), ca.SX.sym("picked")
    motor, (i_p, i_n) = problem.motor, problem.currents(x)
    waves = waves_of(motor, i_p, None) if i_n is None else from_samples(motor, i_p, i_n)
    # A round rotor's few rows leave room to come closer to the voltage's closed form.
    angles = ANGLES if motor.salient else 3 * ANGLES
    rows = {
        rank.name: ca.cse(ca.vertcat(*terms)) - (picked == int(rank)) * x[-1]
        for rank, terms in problem.rows(waves, given, angles).items()
    }
    return Program(x, ca.vertcat(*given.values, picked), rows | {"excess": x[-1]}, ("ipopt",))


def minimise(problem: Problem, given: Given) -> Array:
    """The unknowns, with a row for each request. Raises SolverError for an uncertified one."""
    program, count = _program(problem), len(given.omega_e)
    x, met = np.zeros((count, program.size)), np.ones(count, dtype=bool)
    bounds: Bounds = {"excess": (-_ROOM, np.inf)}
    for rank in (rank for rank in Rank if rank.name in program):
        points = np.column_stack([*given.values, np.full(count, int(rank))])
        x[:, -1] = 0.0
        x[:, -1] = program.values(x, points)[rank.name]
        todo = met & (x[:, -1] > 0)
        bounds[rank.name] = (-np.inf, 0.0)
        x[todo] = program.minimise(points[todo], x[todo], "excess", bounds)
        met &= x[:, -1] <= 0
    return x[:, :-1]
