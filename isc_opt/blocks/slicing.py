"""Cutting the slow side's work into slices, so that no period of a single rate pays for much."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from isc_opt.blocks.records import Record, column, symbolic
from isc_opt.blocks.schedule import ROUND, ROUNDS, SLOTS
from isc_opt.blocks.wiring import Block

# Instructions for each operation, where that is not one. Fitted to the blocks on a Cortex-M4F.
_INSTRUCTIONS = {
    **dict.fromkeys((ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST), 0.7),
    **dict.fromkeys((ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE), 2.0),
    **dict.fromkeys((ca.OP_AND, ca.OP_OR, ca.OP_NOT, ca.OP_IF_ELSE_ZERO, ca.OP_COPYSIGN), 0.0),
    **dict.fromkeys((ca.OP_FMIN, ca.OP_FMAX), 4.0),
    **dict.fromkeys((ca.OP_SIN, ca.OP_COS), 25.0),
    ca.OP_CALL: 120.0,  # finds a table's cell
}
_CALL = 5.0
HAND_OVER = 0.6  # for each word of a record: only those that are read, and several at a time

_known: dict[tuple[Any, ...], float] = {}


def estimate(item: Block, fixed: dict[type, Any]) -> float:
    """About how many instructions a block takes. It gets the `fixed` values as they are."""
    given = [fixed[kind] for kind in item.reads.values() if kind in fixed]
    # Records and tasks change its numbers, but not its operations.
    shared = all(isinstance(value, Record | tuple) for value in given)
    if (key := (item.function, *item.reads)) in _known:
        return _known[key]
    kinds = dict.fromkeys((item.owns, *item.reads.values()))
    records: dict[type, Any] = {kind: symbolic(kind) for kind in kinds if kind not in fixed}
    old, new = (ca.vertsplit(column(r)) for r in (records[item.owns], item.run(records | fixed)))
    changed = ca.vertcat(
        ca.SX(0, 1), *(b for a, b in zip(old, new, strict=True) if not ca.is_equal(a, b))
    )
    f = ca.Function("block", [column(*records.values())], [ca.densify(changed)], {"cse": True})
    total = _CALL + sum(
        _INSTRUCTIONS.get(f.instruction_id(k), 1) for k in range(f.n_instructions())
    )
    if shared:
        _known[key] = total
    return total


def _fill(totals: NDArray[Any], room: NDArray[Any]) -> NDArray[Any]:
    """The edges of the slices, if each period takes all that fits. A row for each row of `room`."""
    edges = [np.zeros(len(room), int)]
    for slot in range(SLOTS):
        most = totals[edges[-1]] + room[:, slot]
        edges.append(np.maximum(np.searchsorted(totals, most, "right") - 1, edges[-1]))
    return np.transpose(edges)


def cut(
    fast: ArrayLike, slow: Sequence[ArrayLike], background: Sequence[float]
) -> tuple[list[slice], list[slice]]:
    """The 4 slices of the slow list and the 16 of the background, with the least worst period.

    `fast` is the cost of each slot, and the others that of each item of their list. A slow item
    has one for each of the four rounds.
    """
    inner = combinations_with_replacement(range(len(slow) + 1), ROUND - 1)
    choices = np.array([(0, *edges, len(slow)) for edges in inner])
    by_round = np.diff(np.cumsum([np.zeros(ROUNDS), *slow], axis=0)[choices], axis=1)
    loads = by_round.transpose(0, 2, 1).reshape(-1, SLOTS) + np.asarray(fast)
    totals = np.cumsum([0, *background])
    low, high = loads.max(axis=1).min() - 1, loads.max(axis=1).min() + totals[-1] + 1
    while high - low > 0.5:
        middle = 0.5 * (low + high)
        fits = (loads.max(axis=1) <= middle) & (
            _fill(totals, middle - loads)[:, -1] == len(background)
        )
        if fits.any():
            high, choices, loads = middle, choices[fits], loads[fits]
        else:
            low = middle
    best = int(loads.max(axis=1).argmin())
    of_slow, of_background = (
        [slice(*pair) for pair in pairwise(edges.tolist())]
        for edges in (choices[best], _fill(totals, high - loads)[best])
    )
    return of_slow, of_background
