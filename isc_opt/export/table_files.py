"""The tables as C, CSV and NPZ."""

import io
import zipfile
from collections.abc import Mapping

import numpy as np

from isc_opt.export.sheets import Sheet, format_sheet
from isc_opt.export.templates import identify, render
from isc_opt.references.tables import Tables

FORMAT_VERSION = 1
_C_FILES = ("isc_tables.h", "isc_tables.c")


def table_id(tables: Tables) -> str:
    arrays = tables.g_f, tables.omega_e, *tables.columns.values()
    return identify(tables, b"".join(array.tobytes() for array in arrays))


def c_files(tables: Tables, names: tuple[str, ...] = _C_FILES) -> dict[str, str]:
    values = {"table_version": FORMAT_VERSION, "table_id": table_id(tables), "units": tables.units}
    return {name: render(f"core/{name}", tables, **values) for name in names}


def _metadata(tables: Tables) -> dict[str, str | int | float]:
    return {
        "format_version": FORMAT_VERSION,
        "motor": tables.motor_name,
        "motor_hash": tables.motor_hash,
        "strategy": tables.strategy,
        "u_dc": tables.u_dc,
    }


def as_sheet(tables: Tables) -> Sheet:
    """One row for each node, with the speed running fastest."""
    g_f, omega_e = np.meshgrid(tables.g_f, tables.omega_e, indexing="ij")
    columns = {"g_f": g_f, "omega_e": omega_e, **tables.columns, **tables.unbalanced}
    return Sheet(_metadata(tables), tables.units, {name: v.ravel() for name, v in columns.items()})


def _npz(arrays: Mapping[str, object]) -> bytes:
    # numpy.savez stamps the time on each member; the same input must give the same bytes.
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, values in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.save(member, np.asarray(values), allow_pickle=False)
    return stream.getvalue()


def table_files(tables: Tables) -> dict[str, str | bytes]:
    """The tables folder, by relative name."""
    arrays = {"g_f": tables.g_f, "omega_e": tables.omega_e, **tables.columns, **tables.unbalanced}
    return {
        **c_files(tables),
        **c_files(tables, ("isc_tables_unbalanced.h",) if tables.unbalanced else ()),
        "isc_tables.csv": format_sheet(as_sheet(tables)),
        "isc_tables.npz": _npz(
            {**arrays, "units": list(tables.units.items()), **_metadata(tables)}
        ),
    }
