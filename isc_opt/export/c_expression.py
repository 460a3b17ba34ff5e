"""CasADi expressions as single-precision C99.

CasADi's own generator keeps double constants and calls `sin` and `sqrt`, which would link
software double arithmetic on a float-only FPU.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain, count
from typing import NamedTuple

import casadi as ca
import numpy as np

from isc_opt.blocks.records import FLAG

_SELECT = -1
# Characters of an expression that is written in place: once, and more than once.
_MAX_INLINE, _MAX_REPEATED = 88, 36
# Names that Python allows, and that C or its maths library has taken.
_RESERVED = {
    *("auto", "case", "char", "const", "default", "do", "double", "enum", "extern", "goto"),
    *("inline", "long", "register", "restrict", "short", "signed", "static", "struct", "switch"),
    *("union", "unsigned", "void", "volatile", "exp", "floor", "index", "log", "round", "y0", "y1"),
}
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
    ca.OP_FLOOR: "isc_floor",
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
    c_type: str = "float"  # of an input

    @property
    def is_bool(self) -> bool:
        return self.op in _COMPARISONS or self.op in _LOGIC or self.c_type == FLAG


def literal(value: float) -> str:
    """The shortest C literal that gives the nearest float32."""
    single = np.float32(value)
    if not np.isfinite(single):
        raise ValueError(f"{value} does not fit a float")
    return f"{single!s}f"


class _Graph:
    """The operations of a function, each stored once, in an order that can be executed."""

    def __init__(self, inputs: ca.SX, names: Sequence[tuple[str, str]], outputs: ca.SX) -> None:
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
                work[targets[0]] = self._add(_Node(op, (), *names[sources[1]]))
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
        if yes != no and self.nodes[yes].is_bool and self.nodes[no].is_bool:
            otherwise = self._add(_Node(ca.OP_AND, (self._add(_Node(ca.OP_NOT, (test,))), no)))
            return self._add(_Node(ca.OP_OR, (self._add(_Node(ca.OP_AND, (test, yes))), otherwise)))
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

    def bits(self, index: int) -> list[tuple[int, int]]:
        """A sum of conditions times powers of two, as (condition, power)."""
        op, args, *_ = self.nodes[index]
        if op == ca.OP_ADD:
            return self.bits(args[0]) + self.bits(args[1])
        if op == ca.OP_MUL:
            size, bit = sorted(args, key=lambda arg: self.nodes[arg].op != ca.OP_CONST)
            return [(bit, round(float(self.nodes[size].text.removesuffix("f"))))]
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


def _bare(text: str) -> str:
    """An expression without its outer brackets. Every compound one has them."""
    return text[1:-1] if text.startswith("(") and text.endswith(")") else text


def _text(node: _Node, real: Callable[[int], str], truth: Callable[[int], str]) -> str:
    """A node, with its arguments spelt as numbers by `real` or as conditions by `truth`."""
    if node.text:
        forms = {"float": "{}", FLAG: "({} != 0u)"}
        return forms.get(node.c_type, "((float){})").format(node.text)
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


def _unique(name: str, taken: set[str]) -> str:
    choices = chain(
        [name, f"{name}_value"][: 1 + (name in _RESERVED)], (f"{name}_{k}" for k in count(2))
    )
    free = next(choice for choice in choices if choice not in taken)
    taken.add(free)
    return free


def statements(
    inputs: ca.SX,
    names: Sequence[tuple[str, str]],
    outputs: ca.SX,
    targets: Sequence[tuple[str, str]],
    named: Sequence[tuple[str, ca.SX]] = (),
) -> list[str]:
    """C that computes `outputs` from the named `inputs`, and stores them in (place, C type).

    Each of the `named` values that is needed becomes a variable of that name. Any other variable
    is called after the value that it is a part of. Every input is read before the first store, so
    a block may update its own record.
    """
    # A field that a block leaves as it is needs no store.
    unchanged = dict(zip((name for name, _ in names), ca.vertsplit(inputs), strict=True))
    changed = [
        k
        for k, (place, _) in enumerate(targets)
        if place not in unchanged or not ca.is_equal(outputs[k], unchanged[place])
    ]
    graph = _Graph(inputs, names, ca.vertcat(outputs[changed], *(value for _, value in named)))
    nodes, targets = graph.nodes, [targets[k] for k in changed]
    results, others = graph.outputs[: len(changed)], graph.outputs[len(changed) :]
    places = {place for place, _ in targets}
    bits = {
        index: graph.bits(index)
        for index, (_, c_type) in zip(results, targets, strict=True)
        if c_type == "uint32_t"
    }
    needed = [k for index in results for k, _ in bits.get(index, [(index, 0)])]
    uses = graph.uses(needed)

    labels = {
        index: "new_" + place.partition("->")[2].replace(".", "_")
        for index, (place, _) in zip(results, targets, strict=True)
        if nodes[index].args or nodes[index].text in places
    }
    for index, (name, _) in reversed(list(zip(others, named, strict=True))):
        if nodes[index].args:
            labels[index] = name
    order = graph.in_order([index for index in (*others, *needed) if uses[index]])

    texts: dict[int, str] = {}
    lines: list[str] = []
    taken = {name.partition("->")[0] for name, _ in names} | _RESERVED

    def real(index: int) -> str:
        return f"({texts[index]} ? 1.0f : 0.0f)" if nodes[index].is_bool else texts[index]

    def truth(index: int) -> str:
        return texts[index] if nodes[index].is_bool else f"({texts[index]} != 0.0f)"

    def unsigned(index: int) -> str:
        node = nodes[index]
        if node.op == ca.OP_CONST:
            return f"{float(node.text[:-1]):.0f}u"
        if node.c_type == FLAG and node.text not in places:
            return node.text  # 0 or 1 already, which saves a comparison
        return f"isc_flag({_bare(truth(index))})"

    for position, index in enumerate(order):
        node = nodes[index]
        text = texts[index] = _text(node, real, truth)
        longest = _MAX_INLINE if uses[index] == 1 else _MAX_REPEATED
        if index in labels or (node.args and len(text) > longest):
            whole = next((labels[k] for k in order[position:] if k in labels), "flags")
            part = re.sub("_(re|im)$", "", whole) + "_part"
            texts[index] = _unique(labels.get(index, part), taken)
            lines.append(
                f"const {'bool' if node.is_bool else 'float'} {texts[index]} = {_bare(text)};"
            )
    for index, (place, c_type) in zip(results, targets, strict=True):
        if c_type == "uint32_t":
            terms = [f"({unsigned(bit)} * {size}u)" for bit, size in bits[index]]
            value = "\n    | ".join(terms)
        elif c_type == FLAG:
            value = unsigned(index)
        else:
            value = _bare(real(index)) if c_type == "float" else f"({c_type}){real(index)}"
        lines += f"{place} = {value};".splitlines()
    return lines
