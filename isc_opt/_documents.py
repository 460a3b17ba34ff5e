"""Reading users' TOML files into validated tables, with messages that name the key."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from isc_opt._errors import InputError

MAX_FILE_BYTES = 1 << 20
_KEY_PARTS = 16  # tomllib's time and memory go with the square of a dotted key's parts
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_KEY_PARTS}}}"""
)
# Kana, Greek, signs or two kanji. In Windows-1252 these bytes are unused or rare.
_SHIFT_JIS = re.compile(rb"[\x81\x83][\x40-\xfc]|(?:[\x88-\x9f][\x40-\xfc]){2}")


class Table(BaseModel):
    """A TOML table that rejects unknown keys, and suggests the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        lowered = {str(key).lower(): value for key, value in data.items()}
        if len(lowered) < len(data):
            raise ValueError("a key is given twice, in upper and in lower case")
        for key in lowered:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {cls._hint(key)}")
        return lowered

    @classmethod
    def _hint(cls, key: str) -> str:
        for name, field in cls.model_fields.items():
            for kind in (field.annotation, *get_args(field.annotation)):
                if key in getattr(kind, "model_fields", ()):
                    return f"it belongs under [{name}]"
        near = difflib.get_close_matches(key, cls.model_fields, n=1)
        return f"did you mean {near[0]!r}?" if near else "known: " + ", ".join(cls.model_fields)


TableT = TypeVar("TableT", bound=Table)


def validate(kind: type[TableT], data: Mapping[str, Any], source: str) -> TableT:
    """Build a table, or raise an InputError that lists each bad key."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        problems = []
        for item in error.errors():
            key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in item["loc"])
            if item["type"] == "missing":
                reason = "is missing"
            elif item["type"] == "value_error":
                reason = str(item["ctx"]["error"])
            elif item["type"] == "model_type":
                reason = "must be a table of keys"
            elif item["type"] == "tuple_type":
                reason = "must be a list; tables in a list are written [[like_this]]"
            else:
                reason = f"{item['msg'].removeprefix('Input ')}, got {item['input']!r:.60}"
            problems.append(f"{key.lstrip('.')}: {reason}" if key else reason)
        raise InputError(f"{source}: " + "; ".join(problems)) from None


def check_version(version: object, newest: int, source: str) -> None:
    """Refuse a file whose format this release does not know."""
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: format_version must be a whole number from 1, got {version!r}")
    if version > newest:
        raise InputError(
            f"{source}: format_version {version} is newer than this release reads ({newest}); "
            "upgrade isc-opt"
        )


def decode(raw: bytes, source: str, max_bytes: int = MAX_FILE_BYTES) -> str:
    """In the encoding that `guess_encoding` finds, with plain line ends."""
    if len(raw) > max_bytes:
        raise InputError(f"{source}: larger than the limit of {max_bytes >> 20} MiB")
    return raw.decode(guess_encoding(raw), "replace").replace("\r\n", "\n").replace("\r", "\n")


def guess_encoding(head: bytes) -> str:
    """From a file's first bytes, which may end in the middle of a character."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    for encoding in ("utf-8-sig", *["cp932"] * bool(_SHIFT_JIS.search(head))):
        with suppress(UnicodeDecodeError):
            codecs.getincrementaldecoder(encoding)().decode(head)
            return encoding
    return "cp1252"


def encoding_doubt(raw: bytes) -> str:
    """A sentence for a file whose code page had to be guessed, and else nothing."""
    name = {"cp1252": "Windows-1252", "cp932": "Shift JIS (cp932)"}.get(guess_encoding(raw))
    return f"the file's encoding is not UTF-8, and was taken as {name}" if name else ""


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Enough of a file for `decode` to tell whether it is too large."""
    try:
        with path.open("rb") as stream:
            return stream.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    return decode(read_bytes(path, max_bytes), str(path), max_bytes)


def parse_toml(text: str, newest_version: int, source: str) -> dict[str, Any]:
    """Parse a file's text and take its `format_version` out. Without one, it is version 1."""
    # Text pasted from a page or a PDF has no-break spaces, which TOML refuses beside a key.
    text = re.sub(r"(?m)^[^\"'#\n]+", lambda key: key[0].replace("\xa0", " "), text)
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{source}: line {line} has a key of over {_KEY_PARTS} dotted parts")
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: not valid TOML: {error}. "
            'A value with a unit needs quotes ("1.68 mH"), and the decimal mark is a point.'
        ) from None
    key = next((key for key in data if key.lower() == "format_version"), "")
    check_version(data.pop(key) if key else 1, newest_version, source)
    return data


def read_toml(path: Path, newest_version: int) -> dict[str, Any]:
    return parse_toml(read_text(path), newest_version, str(path))


def bundled_names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def locate(source: str | PathLike[str], folder: Path, what: str) -> Path:
    """The file that a path, or the name of a bundled file, stands for. A path wins."""
    path, names = Path(source), bundled_names(folder)
    try:
        if str(source) in names and not path.is_file():
            return folder / f"{source}.toml"
        if path.exists():
            return path
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    raise InputError(f"no {what} file {str(source)!r}; the bundled ones are: {', '.join(names)}")
