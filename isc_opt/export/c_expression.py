"""CasADi expressions as single-precision C99.

CasADi's own generator keeps double constants and calls `sin` and `sqrt`, which would link
software double arithmetic on a float-only FPU.
"""

import re
import textwrap
from collections.abc import Sequence

import casadi as ca

from isc_opt.blocks.records import FLAG, Leaf
from isc_opt.export.c_names import Names
from isc_opt.export.graph import COMPARISONS, LOGIC, OVER_ROOT, SELECT, SHRINK, Graph, Node
from isc_opt.export.law_names import Notes
from isc_opt.export.whole_numbers import Options, WholeNumbers, operands, spelt

# Characters of an expression that is written in place: once, and more than once.
_MAX_INLINE, _MAX_REPEATED = 200, 40
_WIDTH = 96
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


def _wrapped(statement: str) -> list[str]:
    """Broken before the operator that is in the fewest brackets."""
    indent = len(statement) - len(statement.lstrip())
    breaks = [
        found.start()
        for found in re.finditer(r" (?:[-+*/?:|<]|&&|\|\||<=) ", statement)
        if indent + 24 < found.start() <= _WIDTH
    ]
    if len(statement) <= _WIDTH or not breaks:
        return [statement]
    at = min(breaks, key=lambda k: (statement.count("(", 0, k) - statement.count(")", 0, k), -k))
    return [statement[:at], *_wrapped("   " + statement[at:])]


def _commented(text: str) -> list[str]:
    lines = textwrap.wrap(text.replace("*/", "* /").replace("/*", "/ *"), _WIDTH - 6)
    return ("/* " + "\n * ".join(lines) + " */").splitlines()


class _Speller:
    """The text of each node, as a real, a condition, an integer or a flag."""

    def __init__(self, nodes: Sequence[Node], wholes: WholeNumbers, places: set[str]) -> None:
        self._nodes, self._wholes, self._places = nodes, wholes, places
        self.texts: dict[int, str] = {}
        self.variables: set[int] = set()

    def c_type(self, index: int) -> str:
        whole = "int32_t" if index in self._wholes.options else "float"
        return "bool" if self._nodes[index].is_bool else whole

    def real(self, index: int) -> str:
        forms = {"bool": "({} ? 1.0f : 0.0f)", "int32_t": "((float){})", "float": "{}"}
        return forms[self.c_type(index)].format(self.texts[index])

    def truth(self, index: int) -> str:
        forms = {"bool": "{}", "int32_t": "({} != 0)", "float": "({} != 0.0f)"}
        return forms[self.c_type(index)].format(self.texts[index])

    def whole(self, index: int, options: Options) -> str:
        node, text = self._nodes[index], self.texts[index]
        if node.op == ca.OP_CONST:
            return spelt(node.number, options)
        if node.is_bool:
            return f"({text} ? (int32_t){spelt(1, options)} : {spelt(0, options)})"
        return text if index in self._wholes.options else f"((int32_t){text})"

    def _is_stored_flag(self, index: int) -> bool:
        """Whether it is made of other records' flags alone, which are 0 or 1 already."""
        node = self._nodes[index]
        if node.op in LOGIC and index not in self.variables:
            return all(map(self._is_stored_flag, node.args))
        return node.c_type == FLAG and node.text not in self._places

    def unsigned(self, index: int) -> str:
        node = self._nodes[index]
        if node.op == ca.OP_CONST:
            return f"{node.number:.0f}u"
        if self._is_stored_flag(index):  # which saves the comparisons
            return node.text or _BITWISE[node.op].format(*map(self.unsigned, node.args))
        return f"isc_flag({_bare(self.truth(index))})"

    def bits(self, index: int, size: int) -> str:
        if self._nodes[index].c_type == "uint32_t":  # that another block has joined
            return self._nodes[index].text
        return f"({self.unsigned(index)} * {size}u)"

    def text(self, index: int) -> str:
        node, wholes = self._nodes[index], self._wholes
        if node.text:
            return {FLAG: "({} != 0u)", "uint32_t": "((float){})"}.get(node.c_type, "{}").format(
                node.text
            )
        if node.op == ca.OP_NOT and (
            equality := re.fullmatch(r"\(([\w.>-]+) ([!=])= (\w+)\)", self.truth(node.args[0]))
        ):
            return f"({equality[1]} {'!' if equality[2] == '=' else '='}= {equality[3]})"
        if node.op in LOGIC:
            return LOGIC[node.op].format(*map(self.truth, node.args))
        compares = node.op in COMPARISONS and wholes.are_integers(node.args)
        if compares or index in wholes.options:
            options = wholes.common(node.args if compares else [index])
            values = [self.whole(arg, options) for arg in operands(node)]
            if all(self._nodes[arg].op == ca.OP_CONST for arg in operands(node)):
                values[0] = f"(int32_t){values[0]}"  # MISRA takes a small literal for a char
        else:
            values = [self.real(arg) for arg in operands(node)]
        if node.op == SELECT:
            return f"({self.truth(node.args[0])} ? {values[0]} : {values[1]})"
        if node.op in COMPARISONS:
            return f"({values[0]} {COMPARISONS[node.op]} {values[1]})"
        if node.op in _CALLS:
            name = _CALLS[node.op] + "_whole" * (index in wholes.options)
            return f"{name}({', '.join(map(_bare, values))})"
        if node.op in _ARITHMETIC:
            return _ARITHMETIC[node.op].format(*values)
        raise NotImplementedError(f"no float32 C for CasADi operation {node.op}")


def _users(nodes: Sequence[Node], order: list[int], labels: dict[int, str]) -> dict[int, list[str]]:
    """For each node, the first few labelled values that depend on it."""
    found: dict[int, list[int]] = {index: [] for index in order}
    position = {index: k for k, index in enumerate(order)}
    for index in reversed(order):
        for arg in nodes[index].args:
            later = {*found[arg], *found[index], *[index] * (index in labels)}
            found[arg] = sorted(later, key=position.__getitem__)[:6]
    return {index: [labels[k] for k in later] for index, later in found.items()}


def statements(
    inputs: ca.SX, names: Sequence[Leaf], outputs: ca.SX, targets: Sequence[Leaf], notes: Notes
) -> list[str]:
    """C that computes `outputs` from `inputs`. The leaves' paths are their places in C.

    Each value in the `notes` that is needed becomes a variable, with its name and its comment.
    Every input is read before the first store, so a block may update its own record.
    """
    # A field that a block leaves as it is needs no store.
    unchanged = dict(zip((leaf.path for leaf in names), ca.vertsplit(inputs), strict=True))
    changed = [
        k
        for k, leaf in enumerate(targets)
        if leaf.path not in unchanged or not ca.is_equal(outputs[k], unchanged[leaf.path])
    ]
    noted = (value for _, value in (*notes.names, *notes.comments))
    graph = Graph(inputs, names, ca.vertcat(outputs[changed], *noted))
    skip = graph.take_skip([targets[k].path for k in changed])
    graph.chain_products(len(changed))
    reciprocals = graph.spare_divisions(graph.outputs[: len(changed)])
    nodes, rest = graph.nodes, iter(graph.outputs)
    stores = [(next(rest), targets[k]) for k in changed]
    named = [(next(rest), name) for name, _ in notes.names]
    comments = [(next(rest), text) for text, _ in notes.comments]
    places = {leaf.path for _, leaf in stores}
    bits = {index: graph.bits(index) for index, leaf in stores if leaf.c_type == "uint32_t"}
    needed = [k for index, _ in stores for k, _ in bits.get(index, [(index, 0)])]
    uses = graph.uses(needed)

    fields = {
        index: "new_" + leaf.path.partition("->")[2].replace(".", "_")
        for index, leaf in stores
        if nodes[index].args or nodes[index].text in places
    }
    labels = fields | {index: name for index, name in reversed(named) if nodes[index].args}
    for index in reciprocals - labels.keys():
        divisor = nodes[index].args[0]
        if name := labels.get(divisor) or nodes[divisor].text.partition("->")[2]:
            labels[index] = "per_" + name.replace(".", "_")
    order = graph.in_order([index for index in (*(k for k, _ in named), *needed) if uses[index]])

    wholes = WholeNumbers(
        nodes, {k: leaf.options for k, leaf in stores if leaf.c_type == "int32_t"}
    )
    spell, users = _Speller(nodes, wholes, places), _users(nodes, order, labels)
    variables, lines = Names(leaf.path.partition("->")[0] for leaf in names), list[str]()
    for index in order:
        node = nodes[index]
        text = spell.texts[index] = spell.text(index)
        longest = _MAX_INLINE if uses[index] == 1 else _MAX_REPEATED
        if index in labels:
            name = variables.of_value(labels[index], fields.get(index, ""), users[index])
        elif index in reciprocals or (node.args and len(text) > longest):
            name = variables.of_part(node, users[index])
        else:
            continue
        for comment in dict.fromkeys(said for k, said in comments if k == index):
            lines += _commented(comment)
            comments = [item for item in comments if item[1] != comment]
        spell.variables.add(index)
        spell.texts[index] = name
        lines += _wrapped(f"const {spell.c_type(index)} {name} = {_bare(text)};")
    for index, leaf in stores:
        if leaf.c_type == "uint32_t":
            value = "\n    | ".join(spell.bits(*bit) for bit in bits[index])
        elif leaf.c_type == FLAG:
            value = _bare(spell.unsigned(index))
        else:
            whole = leaf.c_type == "int32_t"
            value = _bare(spell.whole(index, leaf.options) if whole else spell.real(index))
        lines += f"{leaf.path} = {value};".splitlines()
    return [f"if ({skip} == 0u) {{", *(f"    {line}" for line in lines), "}"] if skip else lines
