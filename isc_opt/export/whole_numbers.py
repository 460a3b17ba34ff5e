"""Which values of a block are integers in C, and of which enumeration. CasADi has only reals."""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum

import casadi as ca

from isc_opt.control.interface import FaultKind
from isc_opt.export.graph import COMPARISONS, SELECT, Node

Options = type[IntEnum] | None
_CLOSED = (SELECT, ca.OP_ADD, ca.OP_SUB, ca.OP_FMIN, ca.OP_FMAX)  # whole numbers in, and out


def snake(kind: type) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", kind.__name__).lower()


def stem(options: type[IntEnum]) -> str:
    """What the C names of its members begin with."""
    return f"ISC_{'FAULT' if options is FaultKind else snake(options).upper()}_"


def spelt(number: float, options: Options) -> str:
    if options and number in list(options):
        return stem(options) + options(int(number)).name
    return f"{number:.0f}" if number >= 0 else f"({number:.0f})"


def operands(node: Node) -> tuple[int, ...]:
    """Its arguments, less the condition of a choice."""
    return node.args[node.op == SELECT :]


class WholeNumbers:
    """A value is an integer if it is exactly whole, and comes from or goes to an integer field."""

    def __init__(self, nodes: Sequence[Node], stored: Mapping[int, Options]) -> None:
        self._nodes = nodes
        self.exact: set[int] = set()
        self.options: dict[int, Options] = {}  # of each integer
        for index, node in enumerate(nodes):
            if node.c_type == "int32_t":
                self.exact.add(index)
                self.options[index] = node.options
            elif node.op == ca.OP_CONST and node.number.is_integer() and abs(node.number) < 2**24:
                self.exact.add(index)
            elif node.op in _CLOSED and self.exact.issuperset(operands(node)):
                self.exact.add(index)
                if self.are_integers(operands(node)):
                    self.options[index] = self.common(operands(node)) if node.op == SELECT else None
        for index, options in stored.items():
            self._demand(index, options)
        for node in nodes:
            if node.op in COMPARISONS and self.are_integers(node.args):
                for arg in node.args:
                    self._demand(arg, self.common(node.args))
        for index in sorted(self.options):
            self._demand(index, None)

    def are_integers(self, indices: Sequence[int]) -> bool:
        return self.exact.issuperset(indices) and any(k in self.options for k in indices)

    def common(self, indices: Sequence[int]) -> Options:
        return next((options for k in indices if (options := self.options.get(k))), None)

    def _demand(self, index: int, options: Options) -> None:
        node = self._nodes[index]
        if index in self.exact and node.args:
            self.options[index] = options = self.options.get(index) or options
            for arg in operands(node):
                self._demand(arg, options if node.op == SELECT else None)
