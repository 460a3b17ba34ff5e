"""The lookup tables, in memory."""

from isc_opt._columns import Columns
from isc_opt._native import one_at_a_time
from isc_opt.export.table_files import as_sheet
from isc_opt.jobs._arguments import MotorLike
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.speeds import to_rpm
from isc_opt.references.problem import Strategy
from isc_opt.references.tables import build_tables
from isc_opt.references.unbalanced.tables import with_ripple_columns


@one_at_a_time
def reference_tables(motor: MotorLike, *, strategy: Strategy = "isc-aware") -> Columns:
    """The columns of isc_tables.csv and `rpm`, each shaped (G_f, speed)."""
    motor = load_motor(motor)
    tables = with_ripple_columns(motor, build_tables(motor, strategy))
    sheet, shape = as_sheet(tables), (len(tables.g_f), len(tables.omega_e))
    arrays = {name: values.reshape(shape).copy() for name, values in sheet.columns.items()}
    arrays["rpm"] = to_rpm(arrays["omega_e"], motor.pole_pairs)
    return Columns(arrays, {**sheet.units, "rpm": "rpm"})
