"""CasADi expressions as single-precision C99.

CasADi's own generator keeps double constants and calls `sin` and `sqrt`, which would link
software double arithmetic on a float-only FPU.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

_SELECT = -1
_MAX_INLINE = 64  # characters of an expression that is used in place
_ARITHMETIC = {
    ca.OP_ADD: "({} + {})",
    ca.OP_SUB: "({} - {})",
    ca.OP_MUL: "({} * {})",
    ca.OP_DIV: "({} / {})",
    ca.OP_NEG: "(-{})",
    ca.OP_TWICE: "(2.0f * {})",
    ca.OP_INV: "(1.0f / {})",
}
_CALLS = {
    ca.OP_SQ: "isc_square",
    ca.OP_SQRT: "sqrtf",
    ca.OP_FABS: "fabsf",
    ca.OP_SIN: "isc_sin",
    ca.OP_COS: "isc_cos",
    ca.OP_FMIN: "isc_min",
    ca.OP_FMAX: "isc_max",
}
_COMPARISONS = {ca.OP_LT: "<", ca.OP_LE: "<=", ca.OP_EQ: "==", ca.OP_NE: "!="}
_LOGIC = {ca.OP_AND: "({} && {})", ca.OP_OR: "({} || {})", ca.OP_NOT: "(!{})"}


class _Node(NamedTuple):
    op: int
    args: tuple[int, ...] = ()
    text: str = ""  # of an input or a constant

    @property
    def is_bool(self) -> bool:
        return self.op in _COMPARISONS or self.op in _LOGIC


def literal(value: float) -> str:
    """The shortest C literal that gives the nearest float32."""
    single = np.float32(value)
    if not np.isfinite(single):
        raise ValueError(f"{value} does not fit a float")
    return f"{single!s}f"


class _Graph:
    """The operations of a function, each stored once, in an order that can be executed."""

    def __init__(self, inputs: ca.SX, names: Sequence[str], outputs: ca.SX) -> None:
        self.nodes: list[_Node] = []
        self._known: dict[_Node, int] = {}
        function = ca.Function("block", [inputs], [ca.densify(outputs)])
        results: dict[int, int] = {}
        work: dict[int, int] = {}
        for k in range(function.n_instructions()):
            op = function.instruction_id(k)
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if op == ca.OP_OUTPUT:
                results[targets[1]] = work[sources[0]]
            elif op == ca.OP_INPUT:
                work[targets[0]] = self._add(_Node(op, text=names[sources[1]]))
            elif op == ca.OP_CONST:
                work[targets[0]] = self._constant(function.instruction_constant(k))
            else:
                work[targets[0]] = self._operation(op, tuple(work[s] for s in sources))
        self.outputs = [results[k] for k in range(outputs.numel())]

    def _add(self, node: _Node) -> int:
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def _constant(self, value: float) -> int:
        text = literal(value + 0.0)
        return self._add(_Node(ca.OP_CONST, text=f"({text})" if value < 0 else text))

    def _select(self, test: int, yes: int, no: int) -> int:
        return yes if yes == no else self._add(_Node(_SELECT, (test, yes, no)))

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
        if op == ca.OP_ADD and all(self.nodes[arg].op == _SELECT for arg in args):
            (test, yes, no), (other, other_yes, other_no) = (self.nodes[arg].args for arg in args)
            if test == other and no == other_yes == zero:
                return self._select(test, yes, other_no)
            if test == other and yes == other_no == zero:
                return self._select(test, other_yes, no)
        return self._add(_Node(op, args))

    def uses(self) -> Counter[int]:
        count = Counter(self.outputs)
        for index in reversed(range(len(self.nodes))):
            if count[index]:
                count.update(self.nodes[index].args)
        return count


def _bare(text: str) -> str:
    """An expression without its outer brackets. Every compound one has them."""
    return text[1:-1] if text.startswith("(") and text.endswith(")") else text


def statements(
    inputs: ca.SX, names: Sequence[str], outputs: ca.SX, targets: Sequence[tuple[str, str]]
) -> list[str]:
    """C that computes `outputs` from the named `inputs`, and stores them in (place, C type).

    Every input is read before the first store, so a block may update its own record.
    """
    # A field that a block leaves as it is needs no store.
    unchanged = dict(zip(names, ca.vertsplit(inputs), strict=True))
    changed = [
        k
        for k, (place, _) in enumerate(targets)
        if place not in unchanged or not ca.is_equal(outputs[k], unchanged[place])
    ]
    graph, targets = _Graph(inputs, names, outputs[changed]), [targets[k] for k in changed]
    uses, nodes = graph.uses(), graph.nodes
    texts: dict[int, str] = {}
    lines: list[str] = []
    places = {place for place, _ in targets}
    labels = {
        index: "new_" + place.partition("->")[2].replace(".", "_")
        for index, (place, _) in zip(graph.outputs, targets, strict=True)
    }

    def real(index: int) -> str:
        return f"({texts[index]} ? 1.0f : 0.0f)" if nodes[index].is_bool else texts[index]

    def truth(index: int) -> str:
        return texts[index] if nodes[index].is_bool else f"({texts[index]} != 0.0f)"

    def spell(node: _Node) -> str:
        if node.text:
            return node.text
        if node.op == _SELECT:
            return f"({truth(node.args[0])} ? {real(node.args[1])} : {real(node.args[2])})"
        if node.op in _LOGIC:
            return _LOGIC[node.op].format(*map(truth, node.args))
        values = [real(arg) for arg in node.args]
        if node.op in _COMPARISONS:
            return f"({values[0]} {_COMPARISONS[node.op]} {values[1]})"
        if node.op in _CALLS:
            return f"{_CALLS[node.op]}({', '.join(map(_bare, values))})"
        if node.op in _ARITHMETIC:
            return _ARITHMETIC[node.op].format(*values)
        raise NotImplementedError(f"no float32 C for CasADi operation {node.op}")

    for index, node in enumerate(nodes):
        if not uses[index]:
            continue
        text = spell(node)
        if node.text:
            in_place = not (index in labels and text in places)
        else:
            in_place = index not in labels and uses[index] == 1 and len(text) <= _MAX_INLINE
        texts[index] = text if in_place else labels.get(index, f"t{len(lines)}")
        if not in_place:
            kind = "bool" if node.is_bool else "float"
            lines.append(f"const {kind} {texts[index]} = {_bare(text)};")
    for index, (place, c_type) in zip(graph.outputs, targets, strict=True):
        value = _bare(real(index)) if c_type == "float" else f"({c_type}){real(index)}"
        lines.append(f"{place} = {value};")
    return lines
