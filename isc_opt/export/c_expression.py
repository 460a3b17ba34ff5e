"""CasADi expressions as single-precision C99.

CasADi's own generator keeps double constants and calls `sin` and `sqrt`, which would link
software double arithmetic on a float-only FPU.
"""

import re
from collections.abc import Callable, Sequence
from itertools import chain, count

import casadi as ca

from isc_opt.blocks.records import FLAG
from isc_opt.export.graph import COMPARISONS, LOGIC, OVER_ROOT, SELECT, SHRINK, Graph, Node

# Characters of an expression that is written in place: once, and more than once.
_MAX_INLINE, _MAX_REPEATED = 88, 36
# Names that Python allows, and that C or its maths library has taken.
_RESERVED = {
    *("auto", "case", "char", "const", "default", "do", "double", "enum", "extern", "goto"),
    *("inline", "long", "register", "restrict", "short", "signed", "static", "struct", "switch"),
    *("union", "unsigned", "void", "volatile", "exp", "floor", "index", "log", "round", "y0", "y1"),
    "state",  # a parameter of the blocks that are called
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
_BITWISE = {ca.OP_AND: "({} & {})", ca.OP_OR: "({} | {})", ca.OP_NOT: "({} ^ 1u)"}
_CALLS = {
    ca.OP_SQ: "isc_square",
    ca.OP_SQRT: "isc_sqrt",
    OVER_ROOT: "isc_over_root",
    SHRINK: "isc_shrink",
    ca.OP_FABS: "isc_abs",
    ca.OP_FLOOR: "isc_floor",
    ca.OP_SIN: "isc_sin",
    ca.OP_COS: "isc_cos",
    ca.OP_FMIN: "isc_min",
    ca.OP_FMAX: "isc_max",
}


def _bare(text: str) -> str:
    """An expression without its outer brackets. Every compound one has them."""
    return text[1:-1] if text.startswith("(") and text.endswith(")") else text


def _text(node: Node, real: Callable[[int], str], truth: Callable[[int], str]) -> str:
    """A node, with its arguments spelt as numbers by `real` or as conditions by `truth`."""
    if node.text:
        forms = {"float": "{}", FLAG: "({} != 0u)"}
        return forms.get(node.c_type, "((float){})").format(node.text)
    if node.op == SELECT:
        return f"({truth(node.args[0])} ? {real(node.args[1])} : {real(node.args[2])})"
    if node.op == ca.OP_NOT and (flag := re.fullmatch(r"\((\S+) != 0u\)", truth(node.args[0]))):
        return f"({flag[1]} == 0u)"
    if node.op in LOGIC:
        return LOGIC[node.op].format(*map(truth, node.args))
    values = [real(arg) for arg in node.args]
    if node.op in COMPARISONS:
        return f"({values[0]} {COMPARISONS[node.op]} {values[1]})"
    if node.op in _CALLS:
        return f"{_CALLS[node.op]}({', '.join(map(_bare, values))})"
    if node.op in _ARITHMETIC:
        return _ARITHMETIC[node.op].format(*values)
    raise NotImplementedError(f"no float32 C for CasADi operation {node.op}")


def _whole_comparison(node: Node, nodes: Sequence[Node]) -> str | None:
    """Of an integer input with a whole number, which needs no conversion to a float."""
    if node.op not in (ca.OP_EQ, ca.OP_NE):
        return None
    given, number = sorted((nodes[arg] for arg in node.args), key=lambda x: x.op == ca.OP_CONST)
    if given.c_type == "int32_t" and number.op == ca.OP_CONST and number.number.is_integer():
        return f"({given.text} {COMPARISONS[node.op]} {number.number:.0f})"
    return None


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
    graph = Graph(inputs, names, ca.vertcat(outputs[changed], *(value for _, value in named)))
    reciprocals = graph.spare_divisions(graph.outputs[: len(changed)])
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
    for index in reciprocals - labels.keys():
        divisor = nodes[index].args[0]
        if name := labels.get(divisor) or nodes[divisor].text.partition("->")[2]:
            labels[index] = "per_" + name.replace(".", "_")
    order = graph.in_order([index for index in (*others, *needed) if uses[index]])

    texts: dict[int, str] = {}
    variables: set[int] = set()
    lines: list[str] = []
    taken = {name.partition("->")[0] for name, _ in names} | _RESERVED

    def real(index: int) -> str:
        return f"({texts[index]} ? 1.0f : 0.0f)" if nodes[index].is_bool else texts[index]

    def truth(index: int) -> str:
        return texts[index] if nodes[index].is_bool else f"({texts[index]} != 0.0f)"

    def is_stored_flag(index: int) -> bool:
        """Whether it is made of other records' flags alone, which are 0 or 1 already."""
        node = nodes[index]
        if node.op in LOGIC and index not in variables:
            return all(map(is_stored_flag, node.args))
        return node.c_type == FLAG and node.text not in places

    def unsigned(index: int) -> str:
        node = nodes[index]
        if node.op == ca.OP_CONST:
            return f"{node.number:.0f}u"
        if node.c_type == "uint32_t":  # bits that another block has joined
            return node.text
        if is_stored_flag(index):  # which saves the comparisons
            return node.text or _BITWISE[node.op].format(*map(unsigned, node.args))
        return f"isc_flag({_bare(truth(index))})"

    for position, index in enumerate(order):
        node = nodes[index]
        text = texts[index] = _whole_comparison(node, nodes) or _text(node, real, truth)
        longest = _MAX_INLINE if uses[index] == 1 else _MAX_REPEATED
        if index in labels or index in reciprocals or (node.args and len(text) > longest):
            whole = next((labels[k] for k in order[position:] if k in labels), "flags")
            part = re.sub("_(re|im)$", "", whole) + "_part"
            variables.add(index)
            texts[index] = _unique(labels.get(index, part), taken)
            lines.append(
                f"const {'bool' if node.is_bool else 'float'} {texts[index]} = {_bare(text)};"
            )
    for index, (place, c_type) in zip(results, targets, strict=True):
        if c_type == "uint32_t":
            terms = [
                unsigned(bit) if nodes[bit].c_type == c_type else f"({unsigned(bit)} * {size}u)"
                for bit, size in bits[index]
            ]
            value = "\n    | ".join(terms)
        elif c_type == FLAG:
            value = _bare(unsigned(index))
        elif nodes[index].c_type == c_type != "float" and index not in variables:
            value = nodes[index].text
        else:
            value = _bare(real(index)) if c_type == "float" else f"({c_type}){real(index)}"
        lines += f"{place} = {value};".splitlines()
    return lines
