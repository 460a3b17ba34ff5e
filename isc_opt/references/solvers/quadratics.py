"""The problem as the search sees it: each usage as a quadratic in the current and the voltage.

CasADi differentiates the constraints, so none of them is written a second time.
"""

from collections import namedtuple
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import ONE, ZERO, Array, Real, Vec
from isc_opt._native import evaluate_many
from isc_opt.blocks.records import flatten, symbolic
from isc_opt.machine import steady
from isc_opt.machine.parameters import Machine, Motor
from isc_opt.machine.thermal import LossForm
from isc_opt.references.constraints import (
    Conditions,
    Constraint,
    conditions_of,
    constraints_of,
    objective_of,
)
from isc_opt.references.limits import Limits
from isc_opt.references.problem import Requests, Strategy


class Phasors(NamedTuple):
    """An operating point, or a step from one."""

    i: Vec  # A, dq
    u: Vec  # V, dq


class Quadratic(NamedTuple):
    """A usage, by its value and derivatives at i = u = 0. A part that is always zero is None.

    usage = value + gradient . i + (ii |i|^2 + uu |u|^2) / 2 + Re(ui u conj(i))
            + (skew.re i_d + skew.im i_q / 2) i_q

    The products of i and u are the same for all constraints, which keeps the firmware short.
    """

    value: Real
    ii: Real
    uu: Real
    gradient: Vec | None
    ui: Vec | None
    skew: Vec | None
    straight: bool  # whether there can be a line along which it has no curvature

    @staticmethod
    def of(form: LossForm) -> "Quadratic":
        return Quadratic(0.0, 2 * form.ii, 2 * form.uu, None, form.ui, None, straight=False)

    def curvature(self, a: Phasors, b: Phasors) -> Real:
        """The second derivative along two steps."""
        total = self.ii * a.i.dot(b.i) + self.uu * a.u.dot(b.u)
        if self.ui is not None:
            total = total + (self.ui * (a.u * b.i.conj() + b.u * a.i.conj())).re
        if self.skew is not None:
            total = total + self.skew.dot(Vec((a.i * b.i).im, a.i.im * b.i.im))
        return total

    def slope(self, at: Phasors, step: Phasors) -> Real:
        return self._linear(step) + self.curvature(at, step)

    def usage(self, at: Phasors) -> Real:
        return self.value + self._linear(at) + 0.5 * self.curvature(at, at)

    def _linear(self, at: Phasors) -> Real:
        return 0.0 if self.gradient is None else self.gradient.dot(at.i)


@dataclass(frozen=True)
class Problem:
    """The reference problem at one speed and fault."""

    conditions: Conditions
    i_base: Real  # A: the motor's I_max, in which the search measures its steps
    usage: Any  # a named tuple, with a list of quadratics for each constraint
    objective: Quadratic

    @property
    def quadratics(self) -> list[Quadratic]:
        return [quadratic for terms in self.usage for quadratic in terms]

    def at(self, i_h: Vec) -> Phasors:
        return Phasors(i_h, steady.voltage(self.conditions.machine, i_h, self.conditions.omega_e))

    def along(self, step: Vec, start: Vec = ZERO) -> Phasors:
        """The tangent at the current `start`, which matters only with a flux map."""
        machine = self.conditions.machine
        flux = machine.magnetics.inductance(start).flux_change(step)
        return Phasors(step, step * machine.r_s + flux.times_j() * self.conditions.omega_e)

    def hessian(self, term: Quadratic) -> Array:
        """Of a usage over the current, 1/A^2, shaped (request, 2, 2)."""
        axes = self.along(ONE), self.along(ONE.times_j())
        return np.array([[term.curvature(a, b) for b in axes] for a in axes]).T


class Expansion:
    """Constraints as quadratics, differentiated once and then evaluated at any conditions."""

    def __init__(
        self,
        constraints: Sequence[Constraint],
        machine: Machine,
        parameters: Sequence[ca.SX] = (),
        shaped: bool = False,
    ) -> None:
        """`parameters` are the symbols that `machine` is made of, if it has any."""
        x, given, limits = ca.SX.sym("x", 4), ca.SX.sym("given", 7), symbolic(Limits)
        omega_e, u_max, conductance, y_re, y_im, r_s_ratio, gain = ca.vertsplit(given)
        conditions = Conditions(
            machine,
            limits,
            omega_e,
            u_max,
            conductance,
            Vec(y_re, y_im),
            r_s_ratio,
            gain if shaped else None,
        )
        at = conditions.at(Vec(x[0], x[1]), Vec(x[2], x[3]))
        terms = [[_coefficients(term, x) for term in item.terms(at)] for item in constraints]
        self._zeros = [[[c.is_zero() for c in ca.vertsplit(t)] for t in group] for group in terms]
        inputs = ca.vertcat(given, *flatten(limits), *parameters)
        self._function = ca.Function(
            "expansion", [inputs], [ca.vertcat(*chain(*terms))], {"cse": True}
        )

    def on_arrays(self, conditions: Conditions) -> list[list[Quadratic]]:
        """For each constraint, a quadratic for each term of its usage."""
        inputs = np.column_stack(np.broadcast_arrays(*_values(conditions)))
        return self._split(np.ascontiguousarray(evaluate_many(self._function, inputs)[0].T))

    def on_symbols(
        self, conditions: Conditions, parameters: Sequence[Real]
    ) -> list[list[Quadratic]]:
        """The same, for the firmware."""
        return self._split(
            ca.vertsplit(self._function(ca.vertcat(*_values(conditions), *parameters)))
        )

    def _split(self, coefficients: Iterable[Real]) -> list[list[Quadratic]]:
        rest = iter(coefficients)

        def take(zeros: list[bool]) -> Quadratic:
            value, ii, uu, *parts = islice(rest, len(zeros))
            gradient, ui, skew = (
                None if all(zeros[3 + k : 5 + k]) else Vec(*parts[k : k + 2]) for k in (0, 2, 4)
            )
            straight = zeros[2] and (zeros[1] or skew is not None)
            return Quadratic(value, ii, uu, gradient, ui, skew, straight)

        return [list(map(take, group)) for group in self._zeros]


def _values(given: Conditions) -> list[Real]:
    short = given.conductance, given.admittance.re, given.admittance.im
    gain = 0.0 if given.gain is None else given.gain
    return [given.omega_e, given.u_max, *short, given.r_s_ratio, gain, *flatten(given.limits)]


def _coefficients(usage: ca.SX, x: ca.SX) -> ca.SX:
    """In the order of `Quadratic`, where x is (i_d, i_q, u_d, u_q)."""
    gradient = ca.gradient(usage, x)
    parts = ca.densify(ca.horzcat(ca.repmat(usage, 4), gradient, ca.jacobian(gradient, x)))
    parts = ca.cse(ca.substitute(parts, x, ca.SX.zeros(4)))
    value, g, h = parts[0, 0], parts[:, 1], parts[:, 2:]
    return ca.vertcat(value, h[0, 0], h[2, 2], g[:2], h[0, 2], h[1, 2], h[0, 1], h[1, 1] - h[0, 0])


def by_name(terms: Mapping[str, list[Quadratic]]) -> Any:
    """A named tuple and not a dict, so that the C's variables carry the constraints' names."""
    return _named_tuple(tuple(terms))(**terms)


@lru_cache(maxsize=16)
def _named_tuple(names: tuple[str, ...]) -> Any:
    return namedtuple("Usage", names)


@lru_cache(maxsize=64)
def _expansion(motor: Motor, *constraints: Constraint, shaped: bool = False) -> Expansion:
    return Expansion(constraints, motor, shaped=shaped)


def pose(motor: Motor, requests: Requests, strategy: Strategy = "isc-aware") -> Problem:
    constraints, conditions = constraints_of(motor, strategy), conditions_of(motor, requests)
    shaped = requests.shaping is not None
    expansion = _expansion(motor, *constraints, objective_of(motor, strategy), shaped=shaped)
    *terms, (objective,) = expansion.on_arrays(conditions)
    usage = by_name({item.name: term for item, term in zip(constraints, terms, strict=True)})
    return Problem(conditions, motor.i_max, usage, objective)


@lru_cache(maxsize=64)
def is_convex_quadratic(motor: Motor, constraint: Constraint) -> bool:
    """Whether a `Quadratic` is exact for it, and convex in the current.

    It is tried at seeded points: CasADi's own test takes a kink, as of abs or max, for a quadratic.
    """
    speed, severity, i_d, i_q = np.random.default_rng(0).uniform(-1, 1, (4, 256))
    conditions = conditions_of(motor, Requests.of(motor, speed * motor.omega_e_max, 0, severity**4))
    (terms,) = _expansion(motor, constraint).on_arrays(conditions)
    problem = Problem(conditions, motor.i_max, [terms], terms[0])
    at = problem.at(Vec(i_d, i_q) * motor.i_max)
    with np.errstate(all="ignore"):
        for term, exact in zip(terms, constraint.terms(conditions.at(*at)), strict=True):
            if not np.all(np.abs(term.usage(at) - exact) <= 1e-9 * (1 + np.abs(exact))):
                return False
            least, most = np.linalg.eigvalsh(problem.hessian(term)).T
            if np.any(least < -1e-9 * np.abs(most)):
                return False
    return True
