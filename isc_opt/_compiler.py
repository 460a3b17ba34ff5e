"""Finding a C compiler, and a cache of the shared libraries that it builds."""

import atexit
import ctypes
import errno
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from isc_opt._errors import InputError, Notice
from isc_opt._files import write_files, writing_to
from isc_opt._scratch import Busy, holding, scratch_folder

Command = tuple[str, ...]
_FLAGS = ("-std=c99", "-O2", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared")
_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_PROBE = {"probe.c": "#include <math.h>\nfloat probe(float x) { return sinf(x); }\n"}
_SLOW = 5.0  # s, after which a user is told why nothing happens
_PATIENCE = 600  # s, for another process that builds the same library


class CompileError(RuntimeError):
    """The C compiler rejected its input."""


def find_compiler() -> Command | None:
    """A C compiler that works: $CC if that is set, else cc, gcc, clang or the package ziglang."""
    return _first_working(os.environ.get("CC", "").strip(), os.environ.get("PATH", ""))


def _words(text: str) -> list[str]:
    """A backslash is part of a path on Windows, and there shlex keeps the quotes."""
    posix = os.name != "nt"
    return [word if posix else word.strip('"') for word in shlex.split(text, posix=posix)]


def _command(text: str, search_path: str) -> Command | None:
    """A program and its options. A path with spaces may come with or without quotes."""
    parts = text.split(" ")
    splits = [(" ".join(parts[:end]), " ".join(parts[end:])) for end in range(len(parts), 0, -1)]
    with suppress(ValueError):  # a quote that is not closed
        for program, options in splits:
            if found := shutil.which(program, path=search_path):
                return (str(Path(found).absolute()), *_words(options))
        program, *rest = _words(text)
        if found := shutil.which(program, path=search_path):
            return (str(Path(found).absolute()), *rest)
    return None


def _zig() -> Command | None:
    package = find_spec("ziglang")
    found = package and package.origin and shutil.which("zig", path=Path(package.origin).parent)
    # Zig would otherwise build for this very processor, and a cache may serve several.
    return (found, "cc", "-mcpu=baseline") if found else None


def _candidates(chosen: str, search_path: str) -> Iterator[Command | None]:
    for name in [chosen] if chosen else ["cc", "gcc", "clang", "ziglang"]:
        yield _zig() if name == "ziglang" else _command(name, search_path)


@cache
def _first_working(chosen: str, search_path: str) -> Command | None:
    for compiler in filter(None, _candidates(chosen, search_path)):
        wait = f"waiting for {compiler[0]}. At its first use, ziglang can take several minutes."
        slow = threading.Timer(_SLOW, warnings.warn, (wait, Notice))
        slow.start()
        try:
            with suppress(CompileError):
                _compile(compiler, _PROBE)
                return compiler
        finally:
            slow.cancel()
    return None


def _run(command: list[str], folder: Path | None = None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, cwd=folder, input="", capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        raise CompileError(f"cannot run {command[0]}: {error.strerror}") from None


@cache
def _version(compiler: Command) -> str:
    return _run([*compiler, "--version"]).stdout


def _temporary() -> Path:
    with writing_to(Path("the temporary folder")):
        return Path(tempfile.gettempdir())


def _compile(compiler: Command, sources: Mapping[str, str]) -> bytes:
    with writing_to(_temporary()), scratch_folder(_temporary(), 0o700) as folder:
        for name, text in sources.items():
            (folder / name).write_text(text, encoding="utf-8")
        units, library = sorted(n for n in sources if n.endswith(".c")), f"library{_SUFFIX}"
        own_level = any(word.startswith("-O") for word in compiler)
        flags = (flag for flag in _FLAGS if not (own_level and flag.startswith("-O")))
        done = _run([*compiler, *flags, *units, "-o", library, "-lm"], folder)
        if done.returncode and (full := os.strerror(errno.ENOSPC)) in done.stderr:
            raise OSError(errno.ENOSPC, full)  # no fault of the C
        if done.returncode or not (folder / library).exists():
            raise CompileError(done.stderr.strip()[:2000])
        return (folder / library).read_bytes()


@cache
def _private_folder() -> Path:
    """It lasts as long as this process."""
    stack = ExitStack()
    atexit.register(stack.close)
    with writing_to(_temporary()):
        return stack.enter_context(scratch_folder(_temporary(), 0o700))


def _cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("ISC_OPT_CACHE") or user_cache_path("isc-opt")).absolute()


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _is_whole(library: Path) -> bool:
    """Loading a damaged library can end the process, so its checksum is read first."""
    with suppress(OSError):
        return library.with_suffix(".sha256").read_bytes() == _digest(library.read_bytes())
    return False


def _provide(library: Path, build: Callable[[], bytes]) -> Path:
    """Put it there unless it is there whole, and show that it loads from there."""
    library.parent.mkdir(parents=True, exist_ok=True)
    if not _is_whole(library):
        with holding(library.with_suffix(".lock"), _PATIENCE):
            if not _is_whole(library):
                write_files(library.parent, {library.name: build()})
                write_files(library.parent, {f"{library.stem}.sha256": _digest(build())})
    try:
        ctypes.CDLL(str(library))
    except OSError as error:
        if "symbol" not in str(error):  # a missing one is the C's fault, and the caller's to report
            raise
    return library


def _cause(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error) or "it stays locked"
    return text.rpartition(f"{_SUFFIX}: ")[2]


def build_library(compiler: Command, sources: Mapping[str, str]) -> Path:
    """Compile {file name: text} into a shared library, cached by a hash of all its inputs."""
    recipe = compiler, _version(compiler), _FLAGS, platform.machine(), sorted(sources.items())
    name = _digest(repr(recipe).encode())[:32].decode() + _SUFFIX
    folder = _cache_folder()

    @cache
    def build() -> bytes:
        return _compile(compiler, sources)

    try:
        return _provide(folder / name, build)
    except (OSError, InputError, Busy) as error:
        problem = f"the build cache {folder} cannot be used ({_cause(error)})"
    try:
        library = _provide(_private_folder() / name, build)
    except (OSError, InputError) as error:
        raise InputError(
            f"{problem}, nor can {_temporary()} ({_cause(error)}). Set ISC_OPT_CACHE and TMPDIR to "
            "a folder that has room, and from which programs may run"
        ) from None
    advice = "so each run compiles anew. ISC_OPT_CACHE can name another folder."
    warnings.warn(f"{problem}, {advice}", Notice, stacklevel=1)  # so that it is shown once
    return library
