"""Tables and firmware, without verification."""

from pathlib import Path
from typing import Literal, NamedTuple, get_args

from isc_opt._files import check_writable, write_files
from isc_opt._native import one_at_a_time
from isc_opt.control.build import Build
from isc_opt.export.firmware import firmware_files
from isc_opt.export.prefix import DEFAULT_PREFIX, check_prefix, with_prefix
from isc_opt.export.table_files import table_files
from isc_opt.jobs._arguments import MotorLike, Place
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy, check_choice
from isc_opt.references.solvers.choice import check_strategy
from isc_opt.references.tables import Tables, build_tables
from isc_opt.references.unbalanced.tables import with_ripple_columns

ReferenceSource = Literal["table", "closed-form"]


class Bundle(NamedTuple):
    build: Build
    tables: Tables
    files: dict[str, str | bytes]  # by relative name


def make_bundle(motor: Motor, strategy: Strategy, reference: ReferenceSource) -> Bundle:
    check_choice("reference", reference, get_args(ReferenceSource))
    check_strategy(motor, strategy, closed_form=reference == "closed-form")
    tables = with_ripple_columns(motor, build_tables(motor, strategy))
    build = Build(motor, strategy, tables if reference == "table" else None)
    files = {f"tables/{name}": content for name, content in table_files(tables).items()}
    files |= {f"firmware/{name}": text for name, text in firmware_files(build, tables).items()}
    return Bundle(build, tables, files)


@one_at_a_time
def export_firmware(
    motor: MotorLike,
    out: Place,
    *,
    strategy: Strategy = "isc-aware",
    reference: ReferenceSource = "table",
    prefix: str = DEFAULT_PREFIX,
) -> list[Path]:
    """Write `tables/` and `firmware/` into `out`, and return the files. Nothing is verified.

    `prefix` replaces isc in the names of the C symbols and files.
    """
    motor, folder = load_motor(motor), Path(out)
    check_writable(folder, folder=True)
    check_prefix(prefix)
    files = with_prefix(make_bundle(motor, strategy, reference).files, prefix, motor.name)
    write_files(folder, files)
    return [folder / name for name in files]
