"""The names of a block's variables in C."""

from collections.abc import Iterable, Iterator
from itertools import chain, count

import casadi as ca

from isc_opt.export.graph import SELECT, Node

# Names that Python allows, and that C or its maths library has taken.
_RESERVED = {
    *("auto", "case", "char", "const", "default", "do", "double", "enum", "extern", "goto"),
    *("inline", "long", "register", "restrict", "short", "signed", "static", "struct", "switch"),
    *("union", "unsigned", "void", "volatile", "exp", "floor", "index", "log", "round", "y0", "y1"),
    "state",  # a parameter of the blocks that are called
}
_ROLES = {
    ca.OP_ADD: "sum",
    ca.OP_SUB: "difference",
    ca.OP_MUL: "product",
    ca.OP_DIV: "ratio",
    ca.OP_INV: "reciprocal",
    ca.OP_SQ: "square",
    ca.OP_SQRT: "root",
    ca.OP_FMIN: "least",
    ca.OP_FMAX: "most",
    SELECT: "choice",
}


def _owner(user: str, label: str) -> str:
    """The words of a user's name that say more than the `label` does."""
    known = {"new", "next", "re", "im", *label.split("_")}
    return "_".join(word for word in user.split("_") if word not in known and not word.isdigit())


class Names:
    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {*taken, *_RESERVED}

    def _first_free(self, choices: list[str]) -> str:
        numbered: Iterator[str] = (f"{choices[0]}_{k}" for k in count(2))
        free = next(name for name in chain(choices, numbered) if name not in self._taken)
        self._taken.add(free)
        return free

    def of_value(self, label: str, field: str, users: list[str]) -> str:
        """A name that the law uses twice is told apart by the field or the `users` it goes to."""
        others = [f"{owner}_{label}" for user in users if (owner := _owner(user, label))]
        plain = [label, f"{label}_value"][: 1 + (label in _RESERVED)]
        return self._first_free([*plain, *[field] * bool(field), *others])

    def of_part(self, node: Node, users: list[str]) -> str:
        """What the law leaves unnamed is called after its operation, and the value it goes to."""
        role = "test" if node.is_bool else _ROLES.get(node.op, "factor")
        wholes = [user.removeprefix("new_") for user in users] or ["flags"]
        return self._first_free([f"{whole}_{role}" for whole in wholes])
