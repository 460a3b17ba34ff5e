"""The fast solver for a motor: the closed form where it applies, and the search elsewhere."""

from isc_opt._maths import Array, Vec
from isc_opt.machine.parameters import Motor
from isc_opt.references import closed_form, search
from isc_opt.references.problem import Requests, Solutions, Strategy, needs_search


def solve(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Solutions:
    solver = search if needs_search(motor, strategy) else closed_form
    return solver.solve(motor, requests, strategy)


def usage(motor: Motor, requests: Requests, i_h: Vec, strategy: Strategy) -> Array:
    """How much of each limit a current takes: see `Solutions.usage`."""
    return (search if needs_search(motor, strategy) else closed_form).usage(motor, requests, i_h)
