"""cases.jsonl: the plan on its first line, then a line for each finished case."""

import json
import os
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

from isc_opt._documents import check_version
from isc_opt._errors import InputError
from isc_opt._files import write_files, writing_to
from isc_opt._version import VERSION
from isc_opt.campaigns.faults import KINDS
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.plan import Plan
from isc_opt.campaigns.tolerances import Tolerances
from isc_opt.export.host import firmware_hash

FORMAT_VERSION = 2  # in format 1, a case with no short is healthy
NAME = "cases.jsonl"
_RESULTS = ("worst", "campaign.html", "campaign.json", NAME)  # the record moves last


def _line(record: dict[str, Any]) -> str:
    return json.dumps(record) + "\n"


class Journal:
    def __init__(self, folder: Path, plan: Plan) -> None:
        """Take up what an earlier run of the same plan has finished."""
        self._path, self._plan = folder / NAME, plan.to_dict()
        self._present = {
            "format_version": FORMAT_VERSION,
            "tool_version": VERSION,
            "firmware_hash": firmware_hash(plan.motor, plan.strategy),
            "draw_hash": plan.draw_hash(),
        }
        self.header: dict[str, Any] = self._present | self._plan
        self.outcomes: dict[int, Outcome] = {}
        self._started = False
        if self._path.exists():
            self._read()

    @property
    def is_earlier(self) -> bool:
        """Whether the cases come from other firmware, or other draws, than this release's."""
        return any(self.header.get(key) != value for key, value in self._present.items())

    def _read(self) -> None:
        try:
            # What follows the last line end was cut off by an interruption.
            *lines, _ = self._path.read_text(encoding="utf-8").split("\n")
            self.header, *rows = map(json.loads, lines)
            check_version(self.header.get("format_version"), FORMAT_VERSION, str(self._path))
            self.outcomes = {row["case"]: Outcome(**row) for row in rows}
            # A campaign opens with the command that made it, which named no later option.
            stored = {"kinds": list(KINDS)} | self.header
            stored["tolerances"] = dict(Tolerances()) | stored["tolerances"]
        except InputError:
            raise
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"{self._path} is not a campaign's record ({error})") from None
        # Nothing is added to an earlier campaign, so it opens with or without a compiler.
        keys = [key for key in self._plan if not (self.is_earlier and key == "controller")]
        if other := [key for key in keys if stored.get(key) != self._plan[key]]:
            what = f"other {other[0]}" if other[0].endswith("s") else f"another {other[0]}"
            raise InputError(f"{self._path} holds a campaign with {what}; name another folder")

    def set_aside(self) -> Path:
        """Move the stored campaign into a new subfolder, and start empty."""
        folder = self._path.parent
        aside = next(path for k in count(1) if not (path := folder / f"earlier-{k}").exists())
        with writing_to(aside), ExitStack() as undo:
            aside.mkdir()
            undo.callback(aside.rmdir)
            for name in _RESULTS:
                if (folder / name).exists():
                    with writing_to(folder / name):
                        (folder / name).rename(aside / name)
                    undo.callback((aside / name).rename, folder / name)
            undo.pop_all()
        self.header, self.outcomes = self._present | self._plan, {}
        return aside

    def add(self, batch: list[Outcome]) -> None:
        if not self._started:
            self.tidy()
        self.outcomes |= {outcome.case: outcome for outcome in batch}
        with writing_to(self._path), self._path.open("a", encoding="utf-8") as stream:
            stream.writelines(_line(outcome._asdict()) for outcome in batch)
            stream.flush()
            os.fsync(stream.fileno())

    def tidy(self) -> None:
        """Write it anew, in the order of the cases."""
        rows = [outcome._asdict() for _, outcome in sorted(self.outcomes.items())]
        write_files(self._path.parent, {NAME: "".join(map(_line, [self.header, *rows]))})
        self._started = True
