"""The exported C, compiled for this computer and wrapped so that CasADi and NumPy can call it."""

import ctypes
import hashlib
import re
from collections.abc import Mapping
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import InputError
from isc_opt._maths import Array
from isc_opt._native import CompileError, build_library, find_compiler, one_at_a_time
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import Record, leaves
from isc_opt.control.build import Build
from isc_opt.control.law import table_controller
from isc_opt.export.entry_points import EntryPoint, entry_points
from isc_opt.export.firmware import bare_code, firmware_files
from isc_opt.export.prefix import DEFAULT_PREFIX, renamed
from isc_opt.export.templates import render
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.tables import Tables, build_tables
from isc_opt.simulation.scenario import Scenario

Words = NDArray[np.uint32]  # a struct as it lies in memory; a row each if there are several
POWER_CYCLE = "power cycle"  # in place of an input: isc_save, isc_init and isc_restore
_FOLDERS = tuple(f"firmware/{name}/" for name in ("src", "include", "selftest", "examples"))


class Upset(NamedTuple):
    """A value that the firmware reads in place of an input, for some steps."""

    input: str
    value: float
    first: int
    steps: int = 1


def _reals(*kinds: type[Record]) -> NDArray[np.bool_]:
    """Which words are floats. The others are whole numbers that fit an int32_t."""
    return np.array([leaf.c_type == "float" for kind in kinds for leaf in leaves(kind)])


def _packed(values: Array, *kinds: type[Record]) -> Words:
    words, wholes = values.astype(np.float32, order="C").view(np.int32), ~_reals(*kinds)
    words[:, wholes] = values[:, wholes]
    return words.view(np.uint32)


def _unpacked(words: Words, *kinds: type[Record]) -> Array:
    with np.errstate(invalid="ignore"):  # any bits may be there
        values, wholes = words.view(np.float32).astype(float), ~_reals(*kinds)
    values[:, wholes] = words.view(np.int32)[:, wholes]
    return values


def whole_core(files: Mapping[str, str | bytes]) -> str:
    """An export's isc_control.c, with the text of each source that it includes."""
    return re.sub(
        r'#include "(\w+\.c)"',
        lambda found: str(files[f"firmware/src/{found[1]}"]),
        str(files["firmware/src/isc_control.c"]),
    )


def host_sources(
    files: Mapping[str, str | bytes], build: Build, tables: Tables, prefix: str
) -> dict[str, str]:
    """The C among an export's `files`, and the shim, by file name."""
    sources = {
        PurePosixPath(name).name: text
        for name, text in files.items()
        if name.startswith(_FOLDERS) and isinstance(text, str) and not name.endswith("/main.c")
    }
    example = f"{prefix}_plain_foc.c" in sources
    values = {"points": entry_points(build), "leaves": leaves, "example": example}
    return sources | {"Shim.c": renamed(render("host/host_shim.c", tables, **values), prefix)}


class HostBuild:
    """The C among an export's `files`. Raises CompileError if it does not build.

    It builds nothing in CasADi until it is asked for a law, so another thread may make it.
    """

    def __init__(
        self,
        compiler: tuple[str, ...],
        files: Mapping[str, str | bytes],
        build: Build,
        tables: Tables,
        prefix: str = DEFAULT_PREFIX,
    ) -> None:
        self.points, self._tables, self._prefix = entry_points(build), tables, prefix
        self._path = str(build_library(compiler, host_sources(files, build, tables, prefix)))
        try:
            self.library = ctypes.CDLL(self._path)
        except OSError as error:  # a shared library links even with a symbol missing
            raise CompileError(str(error).replace(self._path, "firmware")) from None

    def call(self, function: str, *arguments: NDArray[Any] | None) -> int:
        """A function of the firmware whose arguments are all pointers, by its name less isc_."""
        return self._call(f"{self._prefix}_{function}", *arguments)

    def _call(self, name: str, *arguments: NDArray[Any] | int | None) -> int:
        given = (a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments)
        return int(getattr(self.library, name)(*map(ctypes.c_void_p, given)))

    def _array(self, name: str, like: NDArray[Any]) -> NDArray[Any]:
        return np.array(type(np.ctypeslib.as_ctypes(like)).in_dll(self.library, name))

    def _law(self, name: str, calibration: Array) -> Law:
        step = ca.external(f"Shim_{name}", self._path)
        state = np.zeros(step.numel_in(0))
        self._call(f"Shim_start_{name}", state)
        return Law(step, state, calibration, library=Path(self._path))

    def controller(self) -> Law:
        """isc_step, from the state that isc_init leaves."""
        return self._law("step", np.zeros(0))

    def upset(self, *upsets: Upset) -> Law:
        """The same, with things happening to it that the simulated drive knows nothing of."""
        columns = [POWER_CYCLE, *self.points.step.inputs]
        rows = [(columns.index(name) - 1, *rest) for name, *rest in upsets]
        return self._law("upset", np.r_[len(rows), np.ravel(rows)].astype(float))

    def example(self) -> Law:
        """The example's FOC, around isc_estimator_step and isc_reference."""
        return self._law("example", np.zeros(0))

    def reference(self) -> Law:
        """isc_reference."""
        return self._law("reference", np.zeros(0))

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Of the structs, in words."""
        words = self._array("Shim_words", np.zeros(2, np.uint32)).tolist()
        return dict(zip(("state", "memory"), words, strict=True))

    def held(self, point: EntryPoint) -> NDArray[np.bool_]:
        """Which fields of the law's state the C has. It hands over only those that are read."""
        return np.array(list(map(self.points.code.layout.holds, point.state)), bool)

    def _places(self, point: EntryPoint) -> NDArray[Any]:
        like = np.zeros(self.held(point).sum(), np.uint32)
        return self._array(f"Shim_places_{point.function}", like)

    def fields(self, point: EntryPoint, states: Words) -> Array:
        """The states as the law has them. A field that the C lacks is zero."""
        words = np.zeros((len(states), len(point.state)), np.uint32)
        words[:, self.held(point)] = states.take(self._places(point), axis=1)
        return _unpacked(words, *point.entry.keeps)

    def words(self, point: EntryPoint, states: Array) -> Words:
        """The inverse of `fields`."""
        words = np.zeros((len(states), self.sizes["state"]), np.uint32)
        words[:, self._places(point)] = _packed(states, *point.entry.keeps)[:, self.held(point)]
        return words

    def visit(self, point: EntryPoint, inputs: Array, stride: int) -> Array:
        """Run through `inputs` from power-up. Gives the state before every `stride`-th step."""
        states = np.zeros((-(-len(inputs) // stride), self.sizes["state"]), np.uint32)
        given = _packed(inputs, point.entry.takes)
        self._call(f"Shim_visit_{point.function}", states, given, len(inputs), stride)
        return self.fields(point, states)

    def step_each(self, point: EntryPoint, states: Array, inputs: Array) -> Array:
        """One step from each state. Gives a row with the next state, and then the output."""
        words = self.words(point, states) if point.state else None
        outputs = np.zeros((len(inputs), len(point.outputs)), np.uint32)
        given = _packed(inputs, point.entry.takes)
        self._call(f"Shim_each_{point.function}", words, given, outputs, len(inputs))
        after = states if words is None else self.fields(point, words)
        return np.hstack([after, _unpacked(outputs, point.entry.gives)])

    def table_arrays(self) -> dict[str, NDArray[Any]]:
        """The axes and tables as they lie in the library."""
        like = {"g_f": self._tables.g_f, "omega_e": self._tables.omega_e, **self._tables.columns}
        return {name: self._array(f"{self._prefix}_table_{name}", a) for name, a in like.items()}


@lru_cache(maxsize=4)
def _default_core(motor: Motor, strategy: Strategy) -> tuple[dict[str, str], Build, Tables]:
    tables = build_tables(motor, strategy)
    build = Build(motor, strategy, tables)
    files = firmware_files(build, tables, core_only=True)
    return {f"firmware/{name}": text for name, text in files.items()}, build, tables


@one_at_a_time
def firmware_hash(motor: Motor, strategy: Strategy) -> str:
    """Identifies the control law that `export` writes by default, whatever its comments say."""
    files = _default_core(motor, strategy)[0]
    code = whole_core(files) + files["firmware/src/isc_calibration.c"]
    ids = re.findall(r"_ID != 0x(\w+)u", code)  # these also follow the tool's version
    return hashlib.sha256(bare_code(re.sub("|".join(ids), "", code))).hexdigest()[:16]


@lru_cache(maxsize=4)
def exported_controller(motor: Motor, strategy: Strategy) -> Law:
    """The C that `export` writes by default, compiled."""
    if not (compiler := find_compiler()):
        raise InputError('controller = "c" needs a C compiler: install gcc or clang, or set CC')
    return HostBuild(compiler, *_default_core(motor, strategy)).controller()


def controller_for(motor: Motor, scenario: Scenario) -> Law:
    make = exported_controller if scenario.controller == "c" else table_controller
    return make(motor, scenario.strategy)
