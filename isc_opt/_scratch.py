"""Locks and scratch folders that do not outlast a killed run for good.

The operating system holds each lock, and frees it when its process ends in any way. A scratch
folder whose lock is free is therefore abandoned, and the next run in its place clears it.
"""

import errno
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

NEW, OLD, REPLACED = "new", "old", "replaced"  # in a scratch folder; see `_files._swap`
_SCRATCH = re.compile(r"(\.isc-opt-[0-9a-f]{12})\.(?:tmp|lock)")
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class Busy(Exception):
    """Another run holds the lock."""


def _take(path: Path, stack: ExitStack) -> bool:
    """Try once. Raises NotImplementedError on a file system that has no locks."""
    from filelock import FileLock, Timeout

    lock = FileLock(path, timeout=0, thread_local=False)
    with path.open("ab") as pinned:
        try:
            lock.acquire()
        except Timeout:
            return False
        except OSError as error:
            raise NotImplementedError if error.errno in _NO_LOCKS else error from None
        # The last holder removes the file, and a lock on a removed file keeps nobody out.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(pinned.fileno()), path.stat()):
                # Windows removes only a file that nobody has open, so there it is done last.
                steps = [lock.release, lambda: _remove(path)]
                for step in steps if os.name == "posix" else reversed(steps):
                    stack.callback(step)
                return True
    lock.release()
    return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def holding(path: Path, patience: float = 0.0) -> Iterator[bool]:
    """Hold a lock file, or raise Busy after `patience` s. False where there are no locks."""
    end, held = time.monotonic() + patience, True
    with ExitStack() as stack:
        try:
            while not _take(path, stack):
                if time.monotonic() >= end:
                    raise Busy
                time.sleep(0.05)
        except NotImplementedError:
            held = False
            stack.callback(_remove, path)
        yield held


def move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # a subfolder may be a link to another disk
            raise
        shutil.move(source, target)


def _clear(scratch: Path) -> None:
    """Remove it. If a swap was cut short, first complete the set of files that was in place."""
    source = scratch / (NEW if (scratch / REPLACED).exists() else OLD)
    for file in [path for path in source.rglob("*") if path.is_symlink() or path.is_file()]:
        if not os.path.lexists(target := scratch.parent / file.relative_to(source)):
            move(file, target)
    shutil.rmtree(scratch, ignore_errors=True)


def _is_own(path: Path) -> bool:
    return not path.is_symlink() and (os.name != "posix" or path.stat().st_uid == os.getuid())


def sweep(folder: Path) -> None:
    """Clear what this user's killed runs left in `folder`."""
    for path in list(folder.glob(".isc-opt-*")):
        if name := _SCRATCH.fullmatch(path.name):
            scratch, lock = folder / f"{name[1]}.tmp", folder / f"{name[1]}.lock"
            with suppress(Busy, OSError):
                if all(_is_own(each) for each in (scratch, lock) if os.path.lexists(each)):
                    with holding(lock) as held:
                        if held:
                            _clear(scratch)


@contextmanager
def scratch_folder(folder: Path, mode: int = 0o777) -> Iterator[Path]:
    """A hidden folder in `folder`, for as long as the block lasts."""
    sweep(folder)
    scratch = folder / f".isc-opt-{uuid.uuid4().hex[:12]}.tmp"
    with holding(scratch.with_suffix(".lock"), patience=60):  # only a passing sweep can hold it
        scratch.mkdir(mode)
        try:
            yield scratch
        finally:
            _clear(scratch)
