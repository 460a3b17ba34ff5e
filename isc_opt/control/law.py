"""The firmware's entry points as CasADi functions, for one motor."""

from functools import lru_cache

from isc_opt.blocks.assembly import Law, assemble
from isc_opt.blocks.entry import Entry
from isc_opt.blocks.records import initial
from isc_opt.control.build import Build
from isc_opt.control.calibration import calibrate
from isc_opt.control.entries import control_entry
from isc_opt.control.tuning import Tuning
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.tables import build_tables


def law_of(entry: Entry, build: Build) -> Law:
    return assemble(entry, [build, initial(Tuning)], [calibrate(build.motor)])


def controller(build: Build) -> Law:
    return law_of(control_entry(build), build)


@lru_cache(maxsize=8)
def table_controller(motor: Motor, strategy: Strategy = "isc-aware") -> Law:
    """The law that `export` ships by default."""
    return controller(Build(motor, strategy, build_tables(motor, strategy)))
