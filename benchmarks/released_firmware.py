"""Release 0.2.0's firmware, as a controller for the working tree's simulated drive."""

import ctypes
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import casadi as ca
import numpy as np

from isc_opt import InputError, Motor
from isc_opt._native import build_library, find_compiler
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import leaves
from isc_opt.control.interface import Input, Output
from isc_opt.machine.motor_text import format_motor

VERSION, COMMIT = "0.2.0", "a46a893"
_ROOT = Path(__file__).parent.parent
_EXPORT = """
import sys, isc_opt
site, motor, out = sys.argv[1:]
assert isc_opt.__file__.startswith(site), f"{isc_opt.__file__} is not the release"
isc_opt.export_firmware(motor, out)
"""
# An external function of CasADi: (state, input, no calibration) -> (state, output).
_SHIM = """
#include <string.h>
#include "isc_control.h"

static const long long shapes[][3] = {
    { (sizeof(isc_state_t) + 7) / 8, 1, 1 }, { %(inputs)d, 1, 1 },
    { 0, 1, 1 }, { %(outputs)d, 1, 1 }
};
long long Released_n_in(void) { return 3; }
long long Released_n_out(void) { return 2; }
const long long *Released_sparsity_in(long long i) { return shapes[i]; }
const long long *Released_sparsity_out(long long i) { return shapes[3 * i]; }
void Released_start(isc_state_t *state) { isc_init(state); }

int Released(const double **arg, double **res, long long *iw, double *w, int mem)
{
    isc_input_t in = { 0 };
    isc_output_t out = { 0 };
    isc_state_t state;
    memcpy(&state, arg[0], sizeof state);
    %(read)s
    isc_step(&state, &in, &out);
    if (res[0]) {
        memcpy(res[0], &state, sizeof state);
    }
    %(write)s
    return 0;
}
"""


def _run(what: str, *command: str | Path, cwd: Path, path: Path | None = None) -> None:
    variables = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    try:
        done = subprocess.run(command, cwd=cwd, env=variables, capture_output=True, text=True)
    except OSError as error:
        raise InputError(f"cannot {what}: {error}") from None
    if done.returncode:
        raise InputError(f"cannot {what}: {done.stderr.strip()[-500:]}")


def install(site: Path) -> None:
    """Put the release into a folder, from this repository's history, unless it is there."""
    if (site / "isc_opt").is_dir():
        return
    site.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=site.parent) as name:
        archive, target = (Path(name).absolute() / part for part in ("release.tar.gz", "site"))
        options = "--prefix=release/", "-o", archive, COMMIT
        _run(f"read commit {COMMIT} from git", "git", "archive", *options, cwd=_ROOT)
        pip = sys.executable, "-m", "uv", "pip", "install", "--python", sys.executable
        alone = "--no-deps", "--no-build-isolation", "--no-cache", "--target", target
        _run(f"install release {VERSION}", *pip, *alone, archive, cwd=site.parent)
        target.rename(site)


def export(motor: Motor, site: Path, folder: Path) -> None:
    """Nothing else of the release runs, and this only in a process of its own."""
    (file := folder / "motor.toml").write_text(format_motor(motor), encoding="utf-8")
    command = sys.executable, "-c", _EXPORT, site.absolute(), file.name, "."
    _run(f"export {motor.name} with release {VERSION}", *command, cwd=folder, path=site.absolute())


def _members(header: str, struct: str) -> set[str]:
    (body,) = re.findall(rf"typedef struct \{{([^}}]*)\}} {struct};", header)
    return set(re.findall(r"(?m)^\s*\w+ (\w+);", body))


def controller(folder: Path) -> Law:
    """An export's isc_step, by its public header. Outputs that it lacks read 0."""
    if not (compiler := find_compiler()):
        raise InputError("this needs a C compiler: install gcc or clang, or set CC")
    files = (path for part in ("src", "include") for path in (folder / "firmware" / part).iterdir())
    sources = {path.name: path.read_text(encoding="utf-8") for path in files}
    takes, gives = (_members(sources["isc_control.h"], f"isc_{s}_t") for s in ("input", "output"))
    inputs, outputs = ([leaf.path for leaf in leaves(kind)] for kind in (Input, Output))
    read = (f"in.{name} = arg[1][{k}];" for k, name in enumerate(inputs) if name in takes)
    write = (f"res[1][{k}] = {f'out.{n}' if n in gives else 0};" for k, n in enumerate(outputs))
    sizes = {"inputs": len(inputs), "outputs": len(outputs)}
    sources["Released.c"] = _SHIM % {"read": " ".join(read), "write": " ".join(write), **sizes}
    library = build_library(compiler, sources)
    step = ca.external("Released", str(library))
    state = np.zeros(step.numel_in(0))
    ctypes.CDLL(str(library)).Released_start(ctypes.c_void_p(state.ctypes.data))
    return Law(step, state, np.zeros(0), library=library)
