"""A caller's own constraints and objective, as rows of the NLP."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

import casadi as ca

from isc_opt._errors import InputError
from isc_opt._maths import TINY, Real
from isc_opt.machine.parameters import Motor
from isc_opt.references.constraints import CONSTRAINTS, Constraint, Point

_PROBES = ((1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0), (-0.6, 0.8))  # currents, of I_max
_COMPARISONS = (ca.OP_LE, ca.OP_LT)  # CasADi stores a >= b as b <= a
_STEPS = (*_COMPARISONS, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
_EXAMPLE = "lambda at: at.i_d >= -2"


@dataclass(frozen=True)
class Symbols:
    """A steady operating point as CasADi symbols, for a constraint or an objective of one's own."""

    i_d: ca.SX  # A, of the fault-free current
    i_q: ca.SX  # A
    u_d: ca.SX  # V
    u_q: ca.SX  # V
    torque: ca.SX  # Nm
    p_res: ca.SX  # W, with the short's share
    omega_e: ca.SX  # rad/s
    u_max: ca.SX  # V


Term = Callable[[Symbols], Real]
_NAMES = [item.name for item in fields(Symbols)]
_GIVEN = {"omega_e", "u_max"}  # the solver cannot move these


class Additions(NamedTuple):
    constraints: tuple[Constraint, ...] = ()
    objective: Constraint | None = None
    on_torque: tuple[Constraint, ...] = ()  # those constraints that leave i_d free at one torque


NO_ADDITIONS = Additions()


def _holds_nan(value: ca.SX) -> bool:
    """The math module takes a symbol for NaN, without an error."""
    steps = ca.Function("steps", ca.symvar(value), [value])
    constants = (k for k in range(steps.n_instructions()) if steps.instruction_id(k) == ca.OP_CONST)
    return any(math.isnan(steps.instruction_constant(k)) for k in constants)


def _expression(what: str, term: Term, at: Symbols) -> ca.SX:
    if not callable(term):
        raise InputError(f"{what} must be a function of the operating point, such as {_EXAMPLE}")
    try:
        value = term(at)
    except Exception as error:  # the caller's own code, whose traceback stays attached
        raise InputError(
            f"{what} failed on the symbols {', '.join(_NAMES)}. Use arithmetic and CasADi's "
            f"functions, with no if, and, or chained comparison. {type(error).__name__}: {error}"
        ) from error
    if not isinstance(value, ca.SX) or not value.is_scalar() or _holds_nan(value):
        raise InputError(
            f"{what} must give one CasADi expression with no NaN in it, got {value!r:.60}. Use "
            "CasADi's functions, not those of math"
        )
    return value


def _function(what: str, value: ca.SX, at: Symbols) -> tuple[ca.Function, set[str]]:
    """With the names of the symbols that it reads."""
    read = {name for name in _NAMES if ca.depends_on(value, getattr(at, name))}
    function = ca.Function("term", list(vars(at).values()), [value], {"allow_free": True})
    if function.has_free():
        raise InputError(f"{what} has symbols of its own: {', '.join(function.get_free())}")
    if read <= _GIVEN:
        raise InputError(f"{what} does not depend on the current")
    return function, read


def _per_unit(function: ca.Function, at: Point) -> Real:
    """Over how far it moves within I_max, so that the solver's tolerances suit any unit."""
    current = ca.vertcat(*ca.symvar(ca.vertcat(at.i_h.re, at.i_h.im)))
    parts = at.i_h.re, at.i_h.im, at.u.re, at.u.im, at.torque, at.p_res, at.omega_e, at.u_max
    value = function(*parts)
    centre, *others = (ca.substitute(value, current, ca.SX(ca.DM(x))) for x in ((0, 0), *_PROBES))
    span = ca.SX(TINY)
    for other in others:
        change = ca.fabs(other - centre)
        span = ca.if_else(change < ca.inf, ca.fmax(span, change), span)
    return value / ca.if_else(span > TINY, span, 1.0)


def _constraint(name: str, term: Term, at: Symbols) -> tuple[Constraint, set[str]]:
    taken = [*(item.name for item in CONSTRAINTS), "total_loss"]
    if not isinstance(name, str) or not name.isidentifier() or name in taken:
        raise InputError(
            f"a constraint's name must be one word other than {', '.join(taken)}; got {name!r:.60}"
        )
    what = f"the constraint {name!r}"
    value = _expression(what, term, at)
    if value.op() not in _COMPARISONS:
        raise InputError(f"{what} must be one inequality, such as {_EXAMPLE}")
    function, read = _function(what, value.dep(0) - value.dep(1), at)
    return Constraint(name, lambda point: 1 + _per_unit(function, point)), read


def _objective(term: Term, at: Symbols) -> Constraint:
    value = _expression("the objective", term, at)
    if value.op() in _STEPS:
        raise InputError("the objective must be a quantity to minimise, not a comparison")
    function = _function("the objective", value, at)[0]
    return Constraint("own objective", lambda point: _per_unit(function, point))


def additions_of(
    motor: Motor, constraints: Mapping[str, Term] | None, objective: Term | None
) -> Additions:
    """Call each function once, on symbols, and refuse what the NLP cannot take."""
    if constraints is not None and not isinstance(constraints, Mapping):
        raise InputError(f'constraints go by name, such as {{"magnets": {_EXAMPLE}}}')
    at = Symbols(*map(ca.SX.sym, _NAMES))
    found = [_constraint(name, term, at) for name, term in (constraints or {}).items()]
    with_torque = _GIVEN | ({"torque"} if motor.salient else {"torque", "i_q"})
    return Additions(
        tuple(item for item, _ in found),
        None if objective is None else _objective(objective, at),
        tuple(item for item, read in found if read <= with_torque),
    )
