"""The breakdown as tables of text, which the console, the report and the app all show."""

from typing import Any, NamedTuple

from isc_opt.campaigns.breakdown import VERDICTS
from isc_opt.campaigns.faults import KINDS

_CAUSES = {
    "reaction": "one of two current sensors is lost",
    "stopped": "the drive is stopped",
    "limits": "the limits force it",
    "loss": "the winding is at its loss limit even so",
    "unmitigated_too": "no better without mitigation",
    "unexpected": "unexpected",
}


class TextTable(NamedTuple):
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]
    right: frozenset[tuple[int, int]] = frozenset()  # row and column of each right verdict

    def __str__(self) -> str:
        lines = [self.header, *self.rows]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        aligned = (
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines
        )
        return "\n".join([self.title, *aligned])


def _words(name: str) -> str:
    return name.replace("_", " ")


def _matrix(matrix: dict[str, dict[str, int]]) -> TextTable:
    return TextTable(
        "Confusion matrix",
        "The true kind against the final verdict. The right kind in a wrong or unknown place "
        "counts under wrong place alone. A short that was named and has gone counts as a short.",
        ["true kind", *map(_words, VERDICTS)],
        [[_words(kind), *(f"{row[v]:,}" for v in VERDICTS)] for kind, row in matrix.items()],
        frozenset((row, 1 + KINDS[kind].verdict) for row, kind in enumerate(matrix)),
    )


def _misses(title: str, bands: list[dict[str, Any]], unit: str, factor: float) -> TextTable:
    def row(band: dict[str, Any]) -> list[str]:
        low, largest = f"{factor * band['from']:,g}", band["largest_missed_w"]
        return [
            f"{low} to {factor * band['to']:,g} {unit}" if band["to"] else f"from {low} {unit}",
            f"{band['shorts']:,}",
            f"{band['missed']:,}",
            f"{100 * band['missed'] / band['shorts']:.1f} %",
            f"{band['missed_at_light_load']:,} of {band['shorts_at_light_load']:,}",
            "none" if largest is None else f"{float(f'{largest:.3g}'):,g} W",
        ]

    return TextTable(
        title,
        "What a short wastes at the healthy drive's voltage. Light load is under a tenth of the "
        "rated torque.",
        ["loss", "shorts", "missed", "rate", "at light load", "largest missed"],
        [row(band) for band in bands],
    )


def _causes(title: str, counts: dict[str, int]) -> TextTable:
    rows = [[_CAUSES[cause], f"{count:,}"] for cause, count in counts.items()]
    note = "Only the unexpected ones fail a default threshold."
    return TextTable(title, note, ["cause", "cases"], rows if any(counts.values()) else [])


def text_tables(found: dict[str, Any]) -> list[TextTable]:
    """From `figures`, or campaign.json. A table with nothing to count is left out."""
    tables = [
        _matrix(found["confusion_matrix"]),
        _misses("Misses by watts", found["misses_by_watts"], "W", 1),
        _misses("Misses by share of the loss limit", found["misses_by_share"], "%", 100),
        _causes("Stops", found["stops"]),
        _causes("Torques against the request", found["reversals"]),
    ]
    return [table for table in tables if table.rows]
