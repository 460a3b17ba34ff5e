"""The exported C, compiled for this computer and wrapped so that CasADi can call it."""

import ctypes
import hashlib
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import InputError
from isc_opt._native import CompileError, build_library, find_compiler, one_at_a_time
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import leaves
from isc_opt.control.build import Build
from isc_opt.control.entries import control_entry, reference_entry
from isc_opt.control.law import table_controller
from isc_opt.export.firmware import firmware_files
from isc_opt.export.templates import render
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.tables import Tables, build_tables
from isc_opt.simulation.scenario import Scenario


class HostBuild:
    """The core among an export's `files`. Raises CompileError if it does not build."""

    def __init__(
        self,
        compiler: tuple[str, ...],
        files: Mapping[str, str | bytes],
        build: Build,
        tables: Tables,
    ) -> None:
        entries = {"step": control_entry(build), "reference": reference_entry(build)}
        ports = {
            name: (list(leaves(entry.takes)), list(leaves(entry.gives)))
            for name, entry in entries.items()
        }
        sources = {
            PurePosixPath(name).name: text
            for name, text in files.items()
            if name.startswith(("firmware/src/", "firmware/include/")) and isinstance(text, str)
        }
        sources["host_shim.c"] = render("host/host_shim.c", tables, ports=ports)
        self._path = str(build_library(compiler, sources))
        try:
            self._library = ctypes.CDLL(self._path)
        except OSError as error:  # a shared library links even with a symbol missing
            raise CompileError(str(error).replace(self._path, "firmware")) from None
        self._tables = tables

    def controller(self) -> Law:
        """isc_step, from the state that isc_init leaves."""
        step = ca.external("host_step", self._path)
        state = np.zeros(step.numel_in(0))
        self._library.host_init(ctypes.c_void_p(state.ctypes.data))
        return Law(step, state, np.zeros(0), library=Path(self._path))

    def reference(self) -> Law:
        """isc_reference."""
        return Law(ca.external("host_reference", self._path), np.zeros(0), np.zeros(0))

    def table_arrays(self) -> dict[str, NDArray[Any]]:
        """The axes and tables as they lie in the library."""
        like: dict[str, Any] = {
            "g_f": self._tables.g_f,
            "omega_e": self._tables.omega_e,
            **self._tables.columns,
        }
        return {
            name: np.array(
                type(np.ctypeslib.as_ctypes(array)).in_dll(self._library, f"isc_table_{name}")
            )
            for name, array in like.items()
        }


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
    code = files["firmware/src/isc_control.c"] + files["firmware/src/isc_calibration.c"]
    words = re.sub(r"(?s)/\*.*?\*/", "", code).split()
    return hashlib.sha256(" ".join(words).encode()).hexdigest()[:16]


@lru_cache(maxsize=4)
def exported_controller(motor: Motor, strategy: Strategy) -> Law:
    """The C that `export` writes by default, compiled."""
    if not (compiler := find_compiler()):
        raise InputError('controller = "c" needs a C compiler: install gcc or clang, or set CC')
    return HostBuild(compiler, *_default_core(motor, strategy)).controller()


def controller_for(motor: Motor, scenario: Scenario) -> Law:
    make = exported_controller if scenario.controller == "c" else table_controller
    return make(motor, scenario.strategy)
