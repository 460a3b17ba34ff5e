"""A CasADi function as a graph of the operations that its C will have."""

from collections import Counter
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import TINY
from isc_opt.blocks.records import FLAG, Leaf

SELECT, OVER_ROOT, SHRINK = -1, -2, -3  # operations that CasADi does not have
COMPARISONS = {ca.OP_LT: "<", ca.OP_LE: "<=", ca.OP_EQ: "==", ca.OP_NE: "!="}
LOGIC = {ca.OP_AND: "({} && {})", ca.OP_OR: "({} || {})", ca.OP_NOT: "(!{})"}
_SUMS = {ca.OP_ADD: 1, ca.OP_SUB: -1}  # the sign of the second argument


class Node(NamedTuple):
    op: int
    args: tuple[int, ...] = ()
    text: str = ""  # of an input or a constant
    c_type: str = "float"  # of an input
    options: type[IntEnum] | None = None  # of an input

    @property
    def is_bool(self) -> bool:
        return self.op in COMPARISONS or self.op in LOGIC or self.c_type == FLAG

    @property
    def number(self) -> float:
        """Of a constant."""
        return float(self.text.strip("(f)"))


def literal(value: float) -> str:
    """The shortest C literal that gives the nearest float32."""
    single = np.float32(value)
    if not np.isfinite(single):
        raise ValueError(f"{value} does not fit a float")
    return f"{single!s}f"


class Graph:
    """The operations of a function, each stored once, in an order that can be executed."""

    def __init__(self, inputs: ca.SX, names: Sequence[Leaf], outputs: ca.SX) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Node, int] = {}
        function = ca.Function("block", [inputs], [ca.densify(outputs)])
        results: dict[int, int] = {}
        work: dict[int, int] = {}
        for k in range(function.n_instructions()):
            op = function.instruction_id(k)
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if op == ca.OP_OUTPUT:
                results[targets[1]] = work[sources[0]]
            elif op == ca.OP_INPUT:
                leaf = names[sources[1]]
                work[targets[0]] = self._add(Node(op, (), leaf.path, leaf.c_type, leaf.options))
            elif op == ca.OP_CONST:
                work[targets[0]] = self._constant(function.instruction_constant(k))
            else:
                work[targets[0]] = self._operation(op, tuple(work[s] for s in sources))
        self.outputs = [results[k] for k in range(outputs.numel())]

    def _add(self, node: Node) -> int:
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def _constant(self, value: float) -> int:
        text = literal(value + 0.0)
        return self._add(Node(ca.OP_CONST, text=f"({text})" if value < 0 else text))

    def _select(self, test: int, yes: int, no: int) -> int:
        if yes != no and self.nodes[yes].is_bool and self.nodes[no].is_bool:
            otherwise = self._add(Node(ca.OP_AND, (self._add(Node(ca.OP_NOT, (test,))), no)))
            return self._add(Node(ca.OP_OR, (self._add(Node(ca.OP_AND, (test, yes))), otherwise)))
        return yes if yes == no else self._add(Node(SELECT, (test, yes, no)))

    def _operation(self, op: int, args: tuple[int, ...]) -> int:
        zero = self._constant(0.0)
        if op == ca.OP_COPYSIGN and args[0] == args[1]:
            return args[0]
        if op == ca.OP_IF_ELSE_ZERO:
            condition = self.nodes[args[0]]
            if condition.op == ca.OP_NOT:
                return self._select(condition.args[0], zero, args[1])
            return self._select(args[0], args[1], zero)
        # CasADi writes a choice as the sum of its two masked branches.
        if op == ca.OP_ADD and all(self.nodes[arg].op == SELECT for arg in args):
            (test, yes, no), (other, other_yes, other_no) = (self.nodes[arg].args for arg in args)
            if test == other and no == other_yes == zero:
                return self._select(test, yes, other_no)
            if test == other and yes == other_no == zero:
                return self._select(test, other_yes, no)
        return self._add(Node(op, args))

    def take_skip(self, places: Sequence[str]) -> str:
        """The flag, if there is one, under which each of the first outputs stays as it is.

        Those outputs then become the values for when it is 0, so that the C can skip them all.
        """
        chosen = [self.nodes[k] for k in self.outputs[: len(places)]]
        if {node.op for node in chosen} != {SELECT} or len({n.args[0] for n in chosen}) > 1:
            return ""
        test = self.nodes[chosen[0].args[0]]
        if test.c_type != FLAG or [self.nodes[node.args[1]].text for node in chosen] != places:
            return ""
        self.outputs[: len(places)] = [node.args[2] for node in chosen]
        return test.text

    def chain_products(self, count: int) -> None:
        """Turn x + (a b + c d) into (x + a b) + c d: two multiply-adds in place of three steps.

        The first `count` outputs are the results. The others have names, and so stay whole.
        """
        uses, named = self.uses(self.outputs[:count]), set(self.outputs[count:])
        moved: list[int] = []

        def products(index: int, sign: int) -> list[tuple[int, int]]:
            """With their signs, if it is a sum of nothing else and has no other use."""
            op, args, *_ = self.nodes[index]
            if uses[index] == 1 and op in (ca.OP_MUL, ca.OP_SQ):
                return [(moved[index], sign)]
            if uses[index] != 1 or index in named or op not in _SUMS:
                return []
            first, second = products(args[0], sign), products(args[1], sign * _SUMS[op])
            return first + second if first and second else []

        for node in list(self.nodes):
            new = node._replace(args=tuple(moved[k] for k in node.args))
            if node.op in _SUMS:
                first, second = products(node.args[0], 1), products(node.args[1], _SUMS[node.op])
                rest: list[tuple[int, int]] = []
                if len(second) > 1 and len(first) != 1:
                    new, rest = self.nodes[new.args[0]], second
                elif len(first) > 1 and not second:
                    new, rest = Node(node.op, (first[0][0], new.args[1])), first[1:]
                for product, sign in rest:
                    new = Node(ca.OP_ADD if sign > 0 else ca.OP_SUB, (self._add(new), product))
            moved.append(self._add(new))
        self.outputs = [moved[k] for k in self.outputs]

    def _limited(self, top: int, bottom: int) -> int | None:
        """x, if this is the factor of `Vec.limited`: top / max(sqrt(x), top + TINY)."""
        if self.nodes[bottom].op == ca.OP_FMAX:
            root, guard = (self.nodes[arg] for arg in self.nodes[bottom].args)
            guarded = guard.op == ca.OP_ADD and set(guard.args) == {top, self._constant(TINY)}
            if guarded and root.op == ca.OP_SQRT:
                return root.args[0]
        return None

    def spare_divisions(self, results: list[int]) -> set[int]:
        """Multiply by the reciprocal of a constant, and of whatever `results` divide by twice.

        A compiler may not, since it moves the rounding. Gives the reciprocals that are shared.
        """
        uses = self.uses(results)
        divisions = (
            n for k, n in enumerate(self.nodes) if n.op in (ca.OP_DIV, ca.OP_INV) and uses[k]
        )
        divisors = Counter(node.args[-1] for node in divisions)
        known: list[bool] = []  # to the compiler: literals, macros and what is made of them
        moved: list[int] = []
        shared = set()
        for node in list(self.nodes):
            known.append(all(known[k] for k in node.args) and "->" not in node.text)
            new = node._replace(args=tuple(moved[k] for k in node.args))
            if node.op == ca.OP_DIV and not known[-1]:
                top, bottom = new.args
                if (size2 := self._limited(top, bottom)) is not None:
                    new = Node(SHRINK, (size2, top))
                elif self.nodes[bottom].op == ca.OP_CONST:
                    new = Node(ca.OP_MUL, (self._constant(1 / self.nodes[bottom].number), top))
                elif known[node.args[1]] or divisors[node.args[1]] > 1:
                    reciprocal = self._add(Node(ca.OP_INV, (bottom,)))
                    shared |= set() if known[node.args[1]] else {reciprocal}
                    new = Node(ca.OP_MUL, (top, reciprocal))
                elif self.nodes[bottom].op == ca.OP_SQRT:
                    new = Node(OVER_ROOT, (top, *self.nodes[bottom].args))
            moved.append(self._add(new))
        self.outputs = [moved[k] for k in self.outputs]
        return shared

    def bits(self, index: int) -> list[tuple[int, int]]:
        """A sum of conditions times powers of two, as (condition, power)."""
        op, args, *_ = self.nodes[index]
        if op == ca.OP_ADD:
            return self.bits(args[0]) + self.bits(args[1])
        if op == ca.OP_MUL:
            size, bit = sorted(args, key=lambda arg: self.nodes[arg].op != ca.OP_CONST)
            return [(bit, round(self.nodes[size].number))]
        return [(args[0], 2)] if op == ca.OP_TWICE else [(index, 1)]

    def uses(self, results: list[int]) -> Counter[int]:
        """How often each node is needed on the way to `results`."""
        uses = Counter(results)
        for index in reversed(range(len(self.nodes))):
            if uses[index]:
                uses.update(self.nodes[index].args)
        return uses

    def in_order(self, wanted: list[int]) -> list[int]:
        """Each of `wanted` in turn, after whatever it needs."""
        order: dict[int, None] = {}

        def visit(index: int) -> None:
            if index not in order:
                for arg in self.nodes[index].args:
                    visit(arg)
                order[index] = None

        for index in wanted:
            visit(index)
        return list(order)
