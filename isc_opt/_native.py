"""Running CasADi functions at native speed: zero-copy calls, and compiled code."""

import re
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import casadi as ca
import numpy as np

from isc_opt._compiler import CompileError as CompileError
from isc_opt._compiler import build_library, find_compiler
from isc_opt._maths import Array

_P = ParamSpec("_P")
_T = TypeVar("_T")
COMPILE_FROM_STEPS = 100_000  # below this, the compiler takes longer than it saves
_BATCH = 512  # rows
_LOCK = threading.RLock()


def one_at_a_time(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Hold the process-wide lock: CasADi and Matplotlib crash when threads share them."""

    @wraps(function)
    def locked(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with _LOCK:
            return function(*args, **kwargs)

    return locked


def evaluate(function: ca.Function, *inputs: Array) -> list[Array]:
    """Call a function on dense arrays. A NumPy row is a CasADi column."""
    arrays = [np.ascontiguousarray(array, dtype=float) for array in inputs]
    outputs = [np.empty(function.size_out(i)[::-1]) for i in range(function.n_out())]
    buffer, run = function.buffer()
    for index, array in enumerate(arrays):
        buffer.set_arg(index, array.data)
    for index, array in enumerate(outputs):
        buffer.set_res(index, array.data)
    run()
    return outputs


def evaluate_many(function: ca.Function, *inputs: Array) -> list[Array]:
    """Call a function once for each row of its inputs."""
    count = len(inputs[0])
    results = [np.empty((count, function.nnz_out(i))) for i in range(function.n_out())]
    mapped = cache(function.map)  # a long map takes as long to make as to run
    for first in range(0, count, _BATCH):
        rows = slice(first, min(first + _BATCH, count))
        outputs = evaluate(mapped(rows.stop - first), *(array[rows] for array in inputs))
        for result, output in zip(results, outputs, strict=True):
            result[rows] = output.reshape(result[rows].shape)
    return results


def library_of(function: ca.Function) -> Path:
    """A double-precision function in machine code. There must be a compiler."""
    compiler = find_compiler()
    assert compiler is not None
    return build_library(compiler, sources_of(function))


def sources_of(function: ca.Function) -> dict[str, str]:
    """What `library_of` compiles. Unlike this, `build_library` may run in any thread."""
    generator = ca.CodeGenerator("function.c")
    generator.add(function)
    # As CasADi writes them, its helpers and the library's fmin and fmax each cost a call.
    source = re.sub(r"(?m)^casadi_real casadi_\w+\(", r"static inline \g<0>", generator.dump())
    source = re.sub(r"return f(min|max)\(x, y\);", _as_comparison, source)
    # Every input is always given here, and the test for a missing one costs a tenth of the time.
    source = re.sub(r"arg\[\d+\]\? (arg\[\d+\]\[\d+\]) : 0", r"\1", source)
    source = source.replace("for (i=0; i<n; ++i) *y++ = *x++;", "memmove(y, x, n * sizeof *y);")
    return {"function.c": f"#include <string.h>\n{source}"}


def _as_comparison(call: re.Match[str]) -> str:
    return f"return x {'<' if call[1] == 'min' else '>'} y ? x : y;"


def compiled(function: ca.Function) -> ca.Function:
    """The same function in machine code, where there is a compiler."""
    return ca.external(function.name(), str(library_of(function))) if find_compiler() else function
