"""Running CasADi functions at native speed: zero-copy calls, and cached C builds."""

import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import casadi as ca
import numpy as np

from isc_opt._maths import Array

_P = ParamSpec("_P")
_T = TypeVar("_T")
COMPILE_FROM_STEPS = 100_000  # below this, the compiler takes longer than it saves
_BATCH = 512  # rows
_LOCK = threading.RLock()
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared")
_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")


class CompileError(RuntimeError):
    """The C compiler rejected its input."""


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


def find_compiler() -> tuple[str, ...] | None:
    """The command of a C compiler that works: $CC if that is set, else cc, gcc or clang."""
    return _first_working(os.environ.get("CC", ""), os.environ.get("PATH", ""))


@cache
def _first_working(chosen: str, search_path: str) -> tuple[str, ...] | None:
    probe = {"probe.c": "#include <math.h>\nfloat probe(float x) { return sinf(x); }\n"}
    for name in [chosen] if chosen.strip() else ["cc", "gcc", "clang"]:
        try:
            program, *options = shlex.split(name, posix=os.name != "nt")
            if found := shutil.which(program, path=search_path):
                with tempfile.TemporaryDirectory() as folder:
                    _compile((found, *options), probe, Path(folder))
                return (found, *options)
        except (CompileError, OSError, ValueError):
            continue
    return None


def _compile(compiler: tuple[str, ...], sources: Mapping[str, str], folder: Path) -> Path:
    for name, text in sources.items():
        (folder / name).write_text(text, encoding="utf-8")
    units = sorted(name for name in sources if name.endswith(".c"))
    command = [*compiler, *_FLAGS, *units, "-o", f"library{_SUFFIX}", "-lm"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode or not (folder / f"library{_SUFFIX}").exists():
        raise CompileError(done.stderr.strip()[:2000])
    return folder / f"library{_SUFFIX}"


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="isc-opt-", ignore_cleanup_errors=True)


def _cache_folder() -> Path:
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("ISC_OPT_CACHE") or user_cache_path("isc-opt"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(_private_folder().name)
    return folder if os.access(folder, os.W_OK) else Path(_private_folder().name)


def build_library(compiler: tuple[str, ...], sources: Mapping[str, str]) -> Path:
    """Compile {file name: text} into a shared library, cached by a hash of all its inputs."""
    from filelock import FileLock

    recipe = repr((compiler, _FLAGS, platform.machine(), sorted(sources.items())))
    library = _cache_folder() / (hashlib.sha256(recipe.encode()).hexdigest()[:32] + _SUFFIX)
    with FileLock(library.with_suffix(".lock")):
        if not library.exists():
            with tempfile.TemporaryDirectory(dir=library.parent) as folder:
                _compile(compiler, sources, Path(folder)).replace(library)
    return library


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
    return {"function.c": source}


def _as_comparison(call: re.Match[str]) -> str:
    return f"return x {'<' if call[1] == 'min' else '>'} y ? x : y;"


def compiled(function: ca.Function) -> ca.Function:
    """The same function in machine code, where there is a compiler."""
    return ca.external(function.name(), str(library_of(function))) if find_compiler() else function
