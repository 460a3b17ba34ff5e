"""Writing outputs so that a failure leaves the earlier ones whole."""

import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from isc_opt._errors import InputError


def finite_or_none(value: Any) -> Any:
    """A copy for JSON, which has no NaN."""
    if isinstance(value, dict):
        return {key: finite_or_none(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite_or_none(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _scratch(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.tmp")


def check_writable(path: Path, *, folder: bool) -> None:
    """Refuse an output path before any time is spent on what goes there."""
    try:
        if path.exists() and path.is_dir() != folder:
            found, wanted = ("file", "folder") if folder else ("folder", "file")
            raise InputError(f"cannot write to {path}: it is a {found}, and a {wanted} is needed")
        start = (path if folder else path.parent).absolute()
        parent = next(p for p in (start, *start.parents) if p.exists())
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from None
    if not parent.is_dir():
        raise InputError(f"cannot write to {path}: {parent} is not a folder")
    if not os.access(parent, os.W_OK):
        raise InputError(f"cannot write to {path}: no permission to write in {parent}")


@contextmanager
def _staging() -> Iterator[dict[Path, Path]]:
    """Collect {target: scratch file}, and rename them all once every one is complete."""
    staged: dict[Path, Path] = {}
    try:
        yield staged
        for target, scratch in staged.items():
            scratch.replace(target)
    except OSError as error:
        target = next(reversed(staged), error.filename)
        raise InputError(f"cannot write to {target}: {error.strerror}") from None
    finally:
        for scratch in staged.values():
            if scratch.exists():
                scratch.unlink()


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write files by relative name. Other files in the folder are left alone."""
    with _staging() as staged:
        for name, content in files.items():
            target = folder / name
            check_writable(target, folder=False)
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = _scratch(target)
            staged[target].write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def open_atomically(path: Path) -> Iterator[IO[str]]:
    """A text stream that replaces `path` only when the block ends without an error."""
    check_writable(path, folder=False)
    with _staging() as staged:
        path.parent.mkdir(parents=True, exist_ok=True)
        staged[path] = _scratch(path)
        with staged[path].open("w", encoding="utf-8", newline="\n") as stream:
            yield stream
