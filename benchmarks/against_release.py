"""The same campaign cases on release 0.2.0's firmware and on the working tree's, side by side.

Usage: python benchmarks/against_release.py OUT [--hardest] [--side SIDE] [--seed N] [--motors N]
The cases are those of many_drives.py, or with --hardest those of one_coil.py. The plant and the
judge are the working tree's on both sides. OUT keeps the results: a motor runs again only if its
cases or its firmware have changed. The exit status is 1 if a figure is marked as worse.
"""

import argparse
import hashlib
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import many_drives
import numpy as np
import one_coil
import released_firmware
from loky import get_reusable_executor
from scipy.stats import binom

import isc_opt
from isc_opt import InputError
from isc_opt._files import write_files
from isc_opt._version import VERSION
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.plan import Plan
from isc_opt.campaigns.statistics import COUNTS, RATES, SPREADS, Failure, values_of, wilson_interval
from isc_opt.campaigns.trial import try_cases
from isc_opt.export.host import firmware_hash
from isc_opt.jobs.campaign import campaign_plan

SIDES = {"release": released_firmware.VERSION, "tree": "working tree"}
FAILURES = (
    *(RATES | COUNTS).values(),
    Failure("harm", "Any harm by mitigation", lambda case: any(one_coil.harms(case).values())),
)
_LISTED = 12  # cases for each kind of failure


class Drive(NamedTuple):
    name: str
    plan: Plan
    cases: list[int]


class Figure(NamedTuple):
    """Less is better. `low` and `high` bound it with 95 % confidence."""

    value: float
    low: float
    high: float
    cases: str

    def __str__(self) -> str:
        return f"{self.value:.3g} ({self.low:.3g} to {self.high:.3g}), {self.cases}"


def drives(options: argparse.Namespace) -> Iterator[Drive]:
    if options.hardest:
        for connection in one_coil.LEAST:
            for seed, motor in one_coil.drawn(options.seed, connection, options.motors):
                hard = one_coil.hard_plan(motor, seed, options.cases, options.speed_mode)
                yield Drive(f"one-coil-{connection}-{seed}", *hard)
        return
    for _, motor, name, count, seed in many_drives.drives(options):
        yield Drive(name, campaign_plan(motor, seed=seed, kinds=options.kind), list(range(count)))


def _bench_digest() -> str:
    """Of the plant's and the judge's source."""
    root = Path(isc_opt.__file__).parent
    files = sorted(
        path for part in ("campaigns", "simulation") for path in root.glob(f"{part}/*.*")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]


def _run(drive: Drive, side: str, cases: list[int], site: Path) -> list[Outcome]:
    if side == "tree":
        return try_cases(drive.plan, cases, VERSION)
    with tempfile.TemporaryDirectory() as folder:
        released_firmware.export(drive.plan.motor, site, Path(folder))
        law = released_firmware.controller(Path(folder))
    return try_cases(drive.plan, cases, VERSION, law)


def outcomes_of(
    drive: Drive, side: str, out: Path, site: Path, run: bool
) -> tuple[list[Outcome] | None, bool]:
    """None unless they are stored or may `run`; and whether another plant or judge gave some."""
    plan, path = drive.plan, out / side / f"{drive.name}.json"
    if not (run or path.exists()):
        return None, False
    firmware = firmware_hash(plan.motor, plan.strategy) if side == "tree" else SIDES[side]
    about = plan.to_dict() | {"draw_hash": plan.draw_hash(), "firmware": firmware}
    stored: dict[str, Any] = {"about": about, "bench": _bench_digest(), "outcomes": []}
    try:
        if path.exists() and (old := json.loads(path.read_bytes()))["about"] == about:
            stored = old
        found = {row["case"]: Outcome(**row) for row in stored["outcomes"]}
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} holds no results of this benchmark ({error})") from None
    if todo := [case for case in drive.cases if case not in found]:
        if not run:
            return None, False
        found |= {outcome.case: outcome for outcome in _run(drive, side, todo, site)}
        stored["outcomes"] = [outcome._asdict() for outcome in found.values()]
        write_files(path.parent, {path.name: json.dumps(stored)})
    return [found[case] for case in drive.cases], stored["bench"] != _bench_digest()


def _quantile(values: list[float], share: float) -> Figure:
    """Its interval lies between two of the sorted values, whatever their distribution."""
    low, high = map(int, binom.interval(0.95, len(values), share))
    ends = np.r_[0.0, np.sort(values), np.inf]
    return Figure(np.quantile(values, share), ends[low], ends[high + 1], f"of {len(values):,}")


def figures(outcomes: list[Outcome]) -> dict[str, Figure]:
    found = {}
    for failure in FAILURES:
        if flags := [failure.failed(case) for case in outcomes if failure.among(case)]:
            count, trials = sum(flags), len(flags)
            low, high = wilson_interval(count, trials)
            shares = 100 * count / trials, 100 * low, 100 * high if count < trials else 100.0
            found[f"{failure.name}, %"] = Figure(*shares, f"{count:,} of {trials:,}")
    for key, (_, unit, factor) in SPREADS.items():
        if values := [factor * value for value in values_of(outcomes, key)]:
            for name, share in (("median", 0.5), ("99th percentile", 0.99)):
                found[f"{key}, {name}, {unit}"] = _quantile(values, share)
    return found


def compare(sides: dict[str, list[Outcome]]) -> list[str]:
    """Print each figure. Gives those on which the working tree lies past the release's interval."""
    found = {side: figures(outcomes) for side, outcomes in sides.items()}
    old, new = (found.get(side, {}) for side in SIDES)
    worse = [name for name in old if name in new and not new[name].value <= old[name].high]
    rows = [["figure (95 % interval)", *(SIDES[side] for side in found), ""]]
    for name in old | new:
        cells = (str(column.get(name, "-")) for column in found.values())
        rows.append([name, *cells, "WORSE" * (name in worse)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    return worse


def _print_new_failures(names: list[str], old: list[Outcome], new: list[Outcome]) -> None:
    print("\nCases that fail only on the working tree, by motor and number")
    for failure in FAILURES:
        places = [
            f"{name} {after.case}"
            for name, before, after in zip(names, old, new, strict=True)
            if failure.among(after) and failure.failed(after) and not failure.failed(before)
        ]
        if places:
            print(f"{failure.name} ({len(places)}): {', '.join(places[:_LISTED])}")


def study(options: argparse.Namespace) -> list[str]:
    """Gives the figures that are worse."""
    chosen = [drive for drive in drives(options) if drive.cases]
    if not chosen:
        raise InputError("these options leave no case to run")
    site = options.site or options.out / "site"
    if options.side != "tree":
        released_firmware.install(site)
    sides = {}
    for side in ["release"] if options.side == "release" else SIDES:
        jobs = [
            (drive, side, options.out, site, options.side in (side, "both")) for drive in chosen
        ]
        apply: Any = map if options.workers == 1 else get_reusable_executor(options.workers).map
        parts, stale = zip(*apply(outcomes_of, *zip(*jobs, strict=True)), strict=True)
        if None in parts:
            print(f"{SIDES[side]}: not all of these cases are stored; --side {side} runs them")
            continue
        sides[side] = [outcome for part in parts for outcome in part]
        if any(stale):
            print(
                f"{SIDES[side]}: the plant's or the judge's source has changed since these cases "
                f"ran. Delete {options.out / side} to run them again."
            )
    names = [drive.name for drive in chosen for _ in drive.cases]
    print(f"{len(chosen)} motors, {len(names):,} cases")
    worse = compare(sides)
    if len(sides) == len(SIDES):
        _print_new_failures(names, *sides.values())
    return worse


def main(arguments: list[str] | None = None) -> int:
    parser = many_drives.make_parser(__doc__.splitlines()[0])
    add = parser.add_argument
    add("--side", choices=[*SIDES, "both"], default="both", help="to run; results are kept in OUT")
    add("--hardest", action="store_true", help="the shorts of one_coil.py, with its defaults")
    add("--speed-mode", action="store_true", help="with --hardest, run no dynamometer case")
    add("--site", type=Path, help="a folder that has, or gets, the release; by default OUT/site")
    if parser.parse_args(arguments).hardest:
        parser.set_defaults(motors=one_coil.MOTORS, cases=one_coil.CASES)
    try:
        return int(bool(study(parser.parse_args(arguments))))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    sys.exit(main())
