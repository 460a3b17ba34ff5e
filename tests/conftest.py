import gc
import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from isc_opt._native import find_compiler
from isc_opt.cli import main

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Building a law makes millions of objects, and the collector would keep looking at them.
gc.set_threshold(200_000, 20, 100)

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def private_build_cache(tmp_path_factory):
    """One cache for all workers of a run, apart from the user's. CI gives one for all its runs."""
    if os.environ.get("CI") and os.environ.get("ISC_OPT_CACHE"):
        return
    base = tmp_path_factory.getbasetemp()
    os.environ["ISC_OPT_CACHE"] = str(
        (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    )


@pytest.fixture(scope="session", autouse=True)
def quick_compiler():
    """Most of the tests' time is compiling. -Og halves it, and the results are the same."""
    if not os.environ.get("CC") and shutil.which("gcc"):
        os.environ["CC"] = "gcc -Og"


@pytest.fixture(scope="session")
def require():
    """Skip where a tool is missing, except in CI, which must install it."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
        return present

    return check


@pytest.fixture(scope="session")
def compiler(require):
    return require(find_compiler(), "a C compiler")


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared is not here")
    return folder


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capfd):
    """Run isc-opt in this process. Any exception other than an exit fails the test."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capfd.readouterr())

    return run
