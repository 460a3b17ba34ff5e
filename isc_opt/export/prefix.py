"""Renaming the firmware's symbols and files, so that two motors can share one program."""

import re
from collections.abc import Mapping
from functools import partial

from isc_opt._errors import InputError
from isc_opt.export.templates import inert

DEFAULT_PREFIX = "isc"


def check_prefix(prefix: str) -> None:
    # C99 promises to tell external names apart by their first 31 characters only.
    if not isinstance(prefix, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,11}", prefix):
        raise InputError(
            "prefix must be up to 12 lower-case letters, digits and underscores, starting with a "
            f"letter; got {prefix!r}"
        )


def renamed(text: str, prefix: str) -> str:
    text = re.sub(r"\bisc_", f"{prefix}_", text)
    # ISC_TC397 is a switch for the whole program, not a name of one motor's.
    return re.sub(r"\bISC_(?!TC397\b)", f"{prefix.upper()}_", text)


def with_prefix(
    files: Mapping[str, str | bytes], prefix: str, motor_name: str
) -> dict[str, str | bytes]:
    """The same files, with `prefix` in place of isc in every C name."""
    name, rename = inert(motor_name), partial(renamed, prefix=prefix)
    return {
        rename(path): name.join(map(rename, text.split(name))) if isinstance(text, str) else text
        for path, text in files.items()
    }
