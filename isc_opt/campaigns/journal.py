"""cases.jsonl: the plan on its first line, then a line for each finished case."""

import json
import os
from pathlib import Path
from typing import Any

from isc_opt._documents import check_version
from isc_opt._errors import InputError
from isc_opt._files import write_files
from isc_opt._version import VERSION
from isc_opt.campaigns.plan import Plan
from isc_opt.campaigns.trial import Outcome

FORMAT_VERSION = 1


def _line(record: dict[str, Any]) -> str:
    return json.dumps(record) + "\n"


class Journal:
    def __init__(self, path: Path, plan: Plan) -> None:
        """Take up what an earlier run of the same plan has finished."""
        self._path = path
        self._header = {"format_version": FORMAT_VERSION, "tool_version": VERSION} | plan.to_dict()
        self.outcomes: dict[int, Outcome] = self._read() if path.exists() else {}
        self._started = False

    def _read(self) -> dict[int, Outcome]:
        try:
            # What follows the last line end was cut off by an interruption.
            *lines, _ = self._path.read_text(encoding="utf-8").split("\n")
            header, *rows = map(json.loads, lines)
            check_version(header.get("format_version"), FORMAT_VERSION, str(self._path))
            outcomes = {row["case"]: Outcome(**row) for row in rows}
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"{self._path} is not a campaign's record ({error})") from None
        if other := [key for key, value in self._header.items() if header.get(key) != value]:
            raise InputError(
                f"{self._path} holds a campaign with another {other[0]}; name another folder"
            )
        return outcomes

    def add(self, batch: list[Outcome]) -> None:
        if not self._started:
            self.tidy()
        self.outcomes |= {outcome.case: outcome for outcome in batch}
        try:
            with self._path.open("a", encoding="utf-8") as stream:
                stream.writelines(_line(outcome._asdict()) for outcome in batch)
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise InputError(f"cannot write to {self._path}: {error.strerror}") from None

    def tidy(self) -> None:
        """Write it anew, in the order of the cases."""
        rows = [outcome._asdict() for _, outcome in sorted(self.outcomes.items())]
        write_files(
            self._path.parent, {self._path.name: "".join(map(_line, [self._header, *rows]))}
        )
        self._started = True
