"""Finding the compiler, and a build cache that is damaged, full or not executable."""

import ctypes
import errno
import os
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from pytest import approx

import isc_opt
from isc_opt import _compiler
from isc_opt._compiler import CompileError, build_library, find_compiler

SOURCE = {"f.c": "#ifndef N\n#define N 42\n#endif\nint f(void) { return N; }\n"}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ISC_OPT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def answer(library):
    return ctypes.CDLL(str(library)).f()


def wrapper(path, compiler, version="1"):
    path.parent.mkdir(exist_ok=True)
    lines = f'[ "$1" = --version ] && exec echo {version}', f'exec {shlex.join(compiler)} "$@"'
    path.write_text("\n".join(["#!/bin/sh", *lines, ""]))
    path.chmod(0o755)
    return path


def test_a_whole_library_is_not_built_again(cache, compiler, monkeypatch):
    library = build_library(compiler, SOURCE)
    monkeypatch.delattr(_compiler, "_compile")
    assert build_library(compiler, SOURCE) == library
    assert sorted(path.suffix for path in cache.iterdir()) == sorted([".sha256", library.suffix])


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:2000], lambda b: b[:4096].ljust(len(b), b"\0")]
)
def test_a_damaged_library_is_built_again(cache, compiler, damage):
    library = build_library(compiler, SOURCE)
    whole = library.read_bytes()
    library.unlink()  # this process has it loaded
    library.write_bytes(damage(whole))
    assert build_library(compiler, SOURCE).read_bytes() == whole


def refuse(monkeypatch, owner, name, error, folder):
    """Make one call fail for paths in `folder`."""
    usual = getattr(owner, name)

    def call(path, *rest):
        if Path(path).is_relative_to(folder):
            raise error
        return usual(path, *rest)

    monkeypatch.setattr(owner, name, call)


FULL = Path, "write_bytes", OSError(errno.ENOSPC, "No space left on device")
NO_EXEC = ctypes, "CDLL", OSError("failed to map segment from shared object")


@pytest.mark.parametrize("mishap", [FULL, NO_EXEC])
def test_an_unusable_cache_is_named_and_passed_over(cache, compiler, monkeypatch, mishap):
    refuse(monkeypatch, *mishap, cache)
    with pytest.warns(isc_opt.Notice, match=f"build cache.*{mishap[2].args[-1]}"):
        assert answer(build_library(compiler, SOURCE)) == 42
    refuse(monkeypatch, *mishap, "/")
    with pytest.raises(isc_opt.InputError, match=f"{mishap[2].args[-1]}.*Set ISC_OPT_CACHE"):
        build_library(compiler, SOURCE | {"other.h": mishap[1]})


def test_a_cache_that_is_a_file_is_left_alone(cache, compiler):
    cache.write_text("mine")
    with pytest.warns(isc_opt.Notice, match="build cache"):
        assert answer(build_library(compiler, SOURCE)) == 42
    assert cache.read_text() == "mine"


def test_wrong_c_is_not_blamed_on_the_cache(cache, compiler):
    with pytest.raises(CompileError, match="error"):
        build_library(compiler, {"f.c": "int f(void) { return }"})
    assert build_library(compiler, {"f.c": "int g(void); int f(void) { return g(); }"}).exists()


def test_another_version_of_the_compiler_builds_anew(cache, compiler, tmp_path):
    libraries = set()
    for version in (1, 2):
        _compiler._version.cache_clear()  # as in a new process
        program = wrapper(tmp_path / "cc", (*compiler, f"-DN={version}"), version)
        libraries.add(build_library((str(program),), SOURCE))
    assert sorted(map(answer, libraries)) == [1, 2]


@pytest.mark.parametrize(
    ("form", "wanted"), [("{}", 42), ('"{}"', 42), ("{} -DN=7", 7), ('"{}" -DN=7', 7)]
)
def test_a_compiler_path_with_spaces(cache, compiler, tmp_path, monkeypatch, form, wanted):
    program = wrapper(tmp_path / "Program Files (x86)" / "my cc", compiler)
    monkeypatch.setenv("CC", form.format(program))
    assert answer(build_library(find_compiler(), SOURCE)) == wanted


@pytest.mark.parametrize("name", ["no such compiler", '"cc', "false"])
def test_a_compiler_that_does_not_work_is_none(monkeypatch, name):
    monkeypatch.setenv("CC", name)
    assert find_compiler() is None


def test_with_nothing_on_the_path_ziglang_is_taken(cache, compiler, tmp_path, monkeypatch):
    package = tmp_path / "ziglang"
    package.mkdir()
    (package / "__init__.py").touch()
    lines = [
        "#!/bin/sh",
        f"PATH={shlex.quote(os.environ['PATH'])}",
        '[ "$1" = cc ] && shift 2 && sleep 0.3',
        f'exec {shlex.join(compiler)} "$@"',
    ]
    (package / "zig").write_text("\n".join(lines))
    (package / "zig").chmod(0o755)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(_compiler, "_SLOW", 0)
    with pytest.warns(isc_opt.Notice, match="first use"):
        assert find_compiler()[:2] == (str(package / "zig"), "cc")


@pytest.mark.heavy
@pytest.mark.skipif(not find_spec("ziglang"), reason="needs the extra 'compiler'")
def test_ziglang_alone_runs_the_c_controller(tmp_path):
    fault = {"t": 0.1, "phase": "b", "sigma": 0.24, "r_sc": 0.02}
    keys = {"duration": 0.3, "omega_e": 1400, "load": 1, "fault": [fault]}
    in_c = keys | {"controller": "c"}
    script = f"import isc_opt; print(isc_opt.simulate('paper', {in_c}).final.g_f)"
    bare = os.environ | {"PATH": str(tmp_path), "CC": "", "ISC_OPT_CACHE": str(tmp_path)}
    g_f = float(subprocess.check_output([sys.executable, "-c", script], env=bare))
    assert g_f == approx(isc_opt.simulate("paper", keys).final.g_f, rel=1e-4)
