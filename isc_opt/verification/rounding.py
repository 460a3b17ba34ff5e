"""How far float32 may rightly differ from the law in double precision, for each value of a step.

It is a running error analysis: every operation passes on the errors of its arguments, and adds its
own rounding. A comparison that those errors could turn is in doubt, and a choice that rests on it
may be off by the gap between its branches. So no tolerance has to be guessed for any field.
"""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import Array
from isc_opt._native import evaluate_many
from isc_opt.blocks.dataflow import Field, fields_of
from isc_opt.blocks.records import column, flatten, initial, unflatten
from isc_opt.blocks.schedule import Schedule, SlowStep
from isc_opt.blocks.wiring import Block
from isc_opt.control.calibration import Calibration
from isc_opt.control.tuning import Tuning
from isc_opt.export.entry_points import EntryPoint
from isc_opt.export.functions import Code

# Four times a correctly rounded operation's error: the C has its own root, and uses reciprocals.
_ROUNDING = 2.0**-22
_UNDERFLOW = 1e-44
_SHORT = 2.0**-4  # counters and temperatures are multiples of it
_SINE_ERROR, _SINE_RANGE = 4e-7, 1e6  # of isc_sin and isc_cos; rad


class Bounded(NamedTuple):
    """An infinite or NaN error is not known. A condition's is 1 if it is in doubt."""

    value: Any
    error: Any


def _rounded(value: Any, passed_on: Any, can_be_exact: Any = True) -> Bounded:
    single = np.float32(value)
    exact = (passed_on == 0) & np.where(can_be_exact, single == value, value == 0)
    error = passed_on + np.where(exact, 0.0, _ROUNDING * np.abs(value) + _UNDERFLOW)
    overflows = np.isinf(single)
    if overflows.any():
        return Bounded(np.where(overflows, single, value), np.where(overflows, np.inf, error))
    return Bounded(value, error)


def _sum(a: Bounded, b: Bounded) -> Bounded:
    """The C adds in an order of its own. Only short fractions are exact in every order."""
    short = (a.value % _SHORT == 0) & (b.value % _SHORT == 0)
    return _rounded(a.value + b.value, a.error + b.error, short | (a.value == 0) | (b.value == 0))


def _product(a: Bounded, b: Bounded) -> Bounded:
    passed_on = np.abs(a.value) * b.error + (np.abs(b.value) + b.error) * a.error
    return _rounded(a.value * b.value, passed_on)


def _quotient(a: Bounded, b: Bounded) -> Bounded:
    value, least = np.divide(a.value, b.value), np.maximum(np.abs(b.value) - b.error, 0.0)
    return _rounded(value, (a.error + np.abs(value) * b.error) / least, can_be_exact=False)


def _root(a: Bounded) -> Bounded:
    value = np.sqrt(np.maximum(a.value, 0.0))
    # The C takes a number below FLT_MIN for zero.
    error = a.error + np.where((a.value > 0) & (a.value < 1.2e-38), a.value, 0.0)
    passed_on = np.fmin(np.sqrt(error), error / value)
    return _rounded(value, np.where(a.value < 0, np.inf, passed_on), can_be_exact=False)


def _close(a: Bounded, b: Bounded) -> Any:
    """Whether the errors could turn the order of the two."""
    gap, error = np.abs(a.value - b.value), a.error + b.error
    return np.isfinite(gap) & (error != 0) & np.logical_not(gap > error)


def _comparison(relation: Callable[[Any, Any], Any]) -> Callable[[Bounded, Bounded], Bounded]:
    return lambda a, b: Bounded(1.0 * relation(a.value, b.value), 1.0 * _close(a, b))


def _extreme(relation: Callable[[Any, Any], Any]) -> Callable[[Bounded, Bounded], Bounded]:
    def pick(a: Bounded, b: Bounded) -> Bounded:
        first = relation(a.value, b.value)
        error = np.where(_close(a, b), a.error + b.error, np.where(first, a.error, b.error))
        return Bounded(np.where(first, a.value, b.value), error)

    return pick


def _in_doubt(a: Bounded) -> Any:
    """Whether the errors could make it zero, or other than zero."""
    return _close(a, Bounded(0.0, 0.0))


def _not(a: Bounded) -> Bounded:
    return Bounded(1.0 * (a.value == 0), 1.0 * _in_doubt(a))


def _and(a: Bounded, b: Bounded) -> Bounded:
    (yes_a, doubt_a), (yes_b, doubt_b) = ((x.value != 0, _in_doubt(x)) for x in (a, b))
    doubt = (doubt_a | doubt_b) & (yes_a | doubt_a) & (yes_b | doubt_b)
    return Bounded(1.0 * (yes_a & yes_b), 1.0 * doubt)


def _if_else_zero(condition: Bounded, a: Bounded) -> Bounded:
    yes = condition.value != 0
    error = np.where(_in_doubt(condition), np.abs(a.value) + a.error, np.where(yes, a.error, 0.0))
    return Bounded(np.where(yes, a.value, 0.0), error)


def _wave(function: Callable[[Any], Any]) -> Callable[[Bounded], Bounded]:
    def bounded(a: Bounded) -> Bounded:
        size = np.abs(a.value)
        own = np.where(size < _SINE_RANGE, _SINE_ERROR + _ROUNDING * size, np.inf)
        return Bounded(function(a.value), a.error + own)

    return bounded


def _floor(a: Bounded) -> Bounded:
    spread = np.floor(a.value + a.error) - np.floor(a.value - a.error)
    return Bounded(np.floor(a.value), np.where((a.value >= 0) & (a.value < 2**31), spread, np.inf))


_RULES: dict[int, Callable[..., Bounded]] = {
    ca.OP_ADD: _sum,
    ca.OP_SUB: lambda a, b: _sum(a, Bounded(-b.value, b.error)),
    ca.OP_MUL: _product,
    ca.OP_SQ: lambda a: _product(a, a),
    ca.OP_TWICE: lambda a: _rounded(2 * a.value, 2 * a.error),
    ca.OP_DIV: _quotient,
    ca.OP_INV: lambda a: _quotient(Bounded(1.0, 0.0), a),
    ca.OP_SQRT: _root,
    ca.OP_NEG: lambda a: Bounded(-a.value, a.error),
    ca.OP_FABS: lambda a: Bounded(np.abs(a.value), a.error),
    ca.OP_COPYSIGN: lambda a, _: a,  # only ever with its own sign
    ca.OP_FLOOR: _floor,
    ca.OP_SIN: _wave(np.sin),
    ca.OP_COS: _wave(np.cos),
    ca.OP_FMIN: _extreme(np.less),
    ca.OP_FMAX: _extreme(np.greater),
    ca.OP_LT: _comparison(np.less),
    ca.OP_LE: _comparison(np.less_equal),
    ca.OP_EQ: _comparison(np.equal),
    ca.OP_NE: _comparison(np.not_equal),
    ca.OP_NOT: _not,
    ca.OP_AND: _and,
    ca.OP_OR: lambda a, b: _not(_and(_not(a), _not(b))),
    ca.OP_IF_ELSE_ZERO: _if_else_zero,
}


def _constant(value: float) -> Bounded:
    return _rounded(np.float64(value), 0.0)


def _look_up(table: ca.Function, *point: Bounded) -> list[Bounded]:
    """A call reads a table, whose cell is in doubt if the point lies on its edge."""
    values, errors = (np.column_stack(np.broadcast_arrays(*x)) for x in zip(*point, strict=True))
    low, middle, high = (evaluate_many(table, values + k * errors)[0] for k in (-1, 0, 1))
    spread = np.maximum(np.abs(high - middle), np.abs(low - middle))
    return [_rounded(*pair) for pair in zip(middle.T, spread.T, strict=True)]


class _Program:
    """A block's operations, to run on arrays."""

    def __init__(self, code: Code, item: Block) -> None:
        records, result = code.evaluated(item)
        f = ca.Function("block", [column(*records.values())], [ca.densify(column(result))])
        self._reads, self._writes = fields_of(*records), fields_of(item.owns)
        self._steps: list[tuple[int, Any, Any, Any]] = []
        for k in range(f.n_instructions()):
            op, given = f.instruction_id(k), None
            if op == ca.OP_CONST:
                given = _constant(f.instruction_constant(k))
            elif op == ca.OP_CALL:
                given = f.instructions_sx()[k].which_function()
            self._steps.append((op, f.instruction_input(k), f.instruction_output(k), given))

    def run(self, read: Callable[[Field], Bounded]) -> dict[Field, Bounded]:
        work: dict[int, Bounded] = {}
        results = {}
        for op, sources, targets, given in self._steps:
            if op == ca.OP_OUTPUT:
                results[self._writes[targets[1]]] = work[sources[0]]
            elif op == ca.OP_INPUT:
                work[targets[0]] = read(self._reads[sources[1]])
            elif op == ca.OP_CONST:
                work[targets[0]] = given
            elif op == ca.OP_CALL:
                work.update(zip(targets, _look_up(given, *(work[k] for k in sources)), strict=True))
            else:
                work[targets[0]] = _RULES[op](*(work[k] for k in sources))
        return results


@cache
def _fresh(kind: Any) -> Mapping[Field, Bounded]:
    return dict(zip(fields_of(kind), map(_constant, flatten(initial(kind))), strict=True))


class Analysis:
    def __init__(self, code: Code) -> None:
        self._code, self._programs = code, dict[int, _Program]()

    def _program(self, item: Block) -> _Program:
        if (key := id(self._code.evaluated(item))) not in self._programs:
            self._programs[key] = _Program(self._code, item)
        return self._programs[key]

    def bounds(self, point: EntryPoint, states: Array, inputs: Array, calibration: Array) -> Array:
        """A row for each step, with the next state and then the output. All given is float32."""
        entry, count = point.entry, len(inputs)
        now: dict[Field, Bounded] = {}
        for kind in (Tuning, SlowStep, *entry.holds, entry.gives):
            now |= _fresh(kind)
        given = fields_of(*entry.keeps, entry.takes, Calibration)
        columns = *states.T.copy(), *inputs.T.copy(), *calibration
        now |= {field: Bounded(values, 0.0) for field, values in zip(given, columns, strict=True)}

        def whole(field: Field) -> Bounded:
            return Bounded(*(np.broadcast_to(part, count) for part in now[field]))

        def slot() -> Any:
            return unflatten(Schedule, (whole(field).value for field in fields_of(Schedule))).slot

        with np.errstate(all="ignore"):
            for task in entry.tasks:
                due: Any = task.period == 1 or task.is_due(slot())
                rows = slice(None) if due is True else np.flatnonzero(due)
                own: dict[Field, Bounded] = {}

                def read(
                    field: Field, rows: Any = rows, own: Any = own, task: Any = task
                ) -> Bounded:
                    field = task.seen(field[0]), field[1]
                    parts = (part[rows] if np.ndim(part) else part for part in now[field])
                    return own.get(field) or Bounded(*parts)

                for kind, copy in task.copies.items():
                    own |= {(copy, path): read((kind, path)) for _, path in fields_of(kind)}
                for item in task.blocks:
                    own |= self._program(item).run(read)
                for field, new in own.items():
                    now[field] = new if due is True else Bounded(*map(np.array, whole(field)))
                    if due is not True:
                        now[field].value[rows], now[field].error[rows] = new
        errors = [whole(field).error for field in fields_of(*entry.keeps, entry.gives)]
        return 2 * np.column_stack(errors)  # a choice that turns uses up its whole error


analysis_of = lru_cache(maxsize=1)(Analysis)
