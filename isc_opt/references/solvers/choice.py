"""The one place that picks a solver. Each solver says for itself which problems it takes."""

from collections.abc import Callable
from typing import NamedTuple

from isc_opt._errors import InputError, SolverError
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import STRATEGIES, Requests, Solutions, Strategy, check_choice
from isc_opt.references.solvers import closed_form, nlp, search


class Solver(NamedTuple):
    name: str
    refusal: Callable[[Motor, Strategy], str]  # why it does not take a problem; empty if it does
    solve: Callable[[Motor, Requests, Strategy], Solutions]  # raises that as an InputError


CLOSED_FORM = Solver("closed form", closed_form.refusal, closed_form.solve)
SEARCH = Solver("search", search.refusal, search.solve)
NLP = Solver("NLP", nlp.refusal, nlp.solve)


def _first_to_take(motor: Motor, strategy: Strategy, *solvers: Solver) -> Solver:
    for solver in solvers:
        if not (refusal := solver.refusal(motor, strategy)):
            return solver
    raise InputError(refusal)


def fast_solver(motor: Motor, strategy: Strategy = "isc-aware") -> Solver:
    """The one that fills the tables, and whose method the firmware runs."""
    return _first_to_take(motor, strategy, CLOSED_FORM, SEARCH)


def exact_solver(motor: Motor, strategy: Strategy = "isc-aware") -> Solver:
    """The quickest that models all of the short. The search leaves out the harmonics of L_f."""
    # The harmonic strategy is the firmware's rule, and only a round rotor has it.
    return _first_to_take(motor, strategy, CLOSED_FORM, SEARCH if strategy == "harmonic" else NLP)


def solve_fast(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    return fast_solver(motor, strategy).solve(motor, requests, strategy)


def solve_exactly(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    """For work that one point without a certified optimum must not end."""
    try:
        return exact_solver(motor, strategy).solve(motor, requests, strategy)
    except SolverError:
        return solve_fast(motor, requests, strategy)


def strategies_of(motor: Motor) -> list[Strategy]:
    return [name for name in STRATEGIES if not NLP.refusal(motor, name)]


def check_strategy(motor: Motor, strategy: Strategy, closed_form: bool = False) -> None:
    """Refuse a strategy, or its closed form, that does not apply to the motor."""
    check_choice("strategy", strategy, STRATEGIES)
    exact_solver(motor, strategy)
    if closed_form and (refusal := CLOSED_FORM.refusal(motor, strategy)):
        raise InputError(f"{refusal}; use the NLP and its tables")
