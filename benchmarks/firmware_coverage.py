"""The share of the core's branches that the checks of `design` take.

Usage: python benchmarks/firmware_coverage.py [MOTOR] [--missed]
It needs gcc and gcov. A branch is one way out of an `if`, a `switch`, a `?:`, a `&&` or a `||`.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from isc_opt import load_motor
from isc_opt.export.host import HostBuild, whole_core
from isc_opt.jobs.export import make_bundle
from isc_opt.verification.entry_points import selftest_check
from isc_opt.verification.suite import Suite

_CORE = "firmware/src/isc_control.c"
_DUMP = """
void __gcov_dump(void), __gcov_reset(void);
void Dump(void) { __gcov_dump(); __gcov_reset(); }
"""


def _branches(host: HostBuild, folder: Path) -> list[tuple[int, bool]]:
    """The line of each branch, and whether it was taken since the last call."""
    host.library.Dump()
    (counts,) = folder.glob("*isc_control.gcda")
    text = subprocess.check_output(["gcov", "-b", "--json-format", "--stdout", counts], cwd=folder)
    counts.unlink()
    (core,) = json.loads(text)["files"]
    return [(x["line_number"], b["count"] > 0) for x in core["lines"] for b in x["branches"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motor", nargs="?", default="paper")
    parser.add_argument("--missed", action="store_true", help="list the lines with a branch left")
    options = parser.parse_args()
    build, tables, files = make_bundle(load_motor(options.motor), "isc-aware", "table")
    files[_CORE] = source = whole_core(files)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # The last -O option wins.
        compiler = "sh", "-c", f'exec gcc "$@" -O0 --coverage -dumpdir "{folder}/"', "gcc"
        host = HostBuild(compiler, files | {"firmware/src/Dump.c": _DUMP}, build, tables)
        suite, found = Suite(build, tables, host), {}
        for name, checks in {
            "the self-test": lambda: [selftest_check(host)],
            "the closed loops": lambda: [*suite.of_the_optimum(), *suite.of_the_faults()],
            "the checks of the code": lambda: list(suite.of_the_code()),
        }.items():
            checks()
            found[name] = _branches(host, Path(folder))
    rows = zip(*found.values(), strict=True)
    found["all of design"] = [(row[0][0], any(taken for _, taken in row)) for row in rows]
    for name, branches in found.items():
        taken = sum(hit for _, hit in branches)
        print(f"{name}: {taken} of {len(branches)} branches, {taken / len(branches):.1%}")
    lines = source.splitlines()
    for number in sorted({line for line, hit in found["all of design"] if not hit}):
        if options.missed:
            print(lines[number - 1].strip())


if __name__ == "__main__":
    main()
