"""The table cell around an operating point."""

from collections.abc import Callable
from dataclasses import dataclass, make_dataclass
from typing import Any

import casadi as ca
import numpy as np

from isc_opt._maths import Real, absolute, both, maximum
from isc_opt.blocks.records import Record, signal, unflatten
from isc_opt.control.build import Build
from isc_opt.control.references.query import Query
from isc_opt.references.tables import DISC_COLUMNS, MAP_COLUMNS, SEED_COLUMNS, UNITS

CORNERS = ("00", "01", "10", "11")


@dataclass
class TableQuery(Record):
    """Where to read tables that hold at the design DC link."""

    g_f: Real = signal("", "G_f")
    omega_e: Real = signal("rad/s", "The speed, referred to the design DC link")


def refer_to_tables(query: Query, build: Build) -> TableQuery:
    """The speed at which the design voltage allows the same flux.

    omega_e = omega_e design u_max / u_max
    """
    design = build.motor.u_max
    speed = query.omega_e * design / maximum(query.u_max, 1e-3 * design)
    return TableQuery(g_f=query.g_f, omega_e=speed)


@dataclass
class _Nodes(Record):
    g_f_0: Real = signal("", "Lower node")
    g_f_1: Real = signal("", "Upper node")
    omega_e_0: Real = signal("rad/s", "Lower node")
    omega_e_1: Real = signal("rad/s", "Upper node")

    def corner(self, name: str, columns: tuple[str, ...]) -> list[Real]:
        return [getattr(self, f"{column}_{name}") for column in columns]

    def speed_weight(self, query: Query | TableQuery) -> Real:
        """From 0 to 1 within the cell, and more past the tables."""
        return (absolute(query.omega_e) - self.omega_e_0) / (self.omega_e_1 - self.omega_e_0)

    def holds(self, query: Query | TableQuery) -> Real:
        # At exactly the top speed, rounding must not toggle the flag.
        return both(absolute(query.omega_e) <= 1.0001 * self.omega_e_1, query.g_f <= self.g_f_1)


def _cell(name: str, columns: tuple[str, ...]) -> Any:
    doc = "The table cell around G_f and |omega_e|. Corner 01 has the low G_f and the high speed."
    values = [
        (f"{column}_{corner}", Real, signal(UNITS[column], "Table value"))
        for corner in CORNERS
        for column in columns
    ]
    return make_dataclass(name, values, bases=(_Nodes,), namespace={"__doc__": doc})


Cell: Any = _cell("Cell", DISC_COLUMNS)
SeedCell: Any = _cell("SeedCell", SEED_COLUMNS)
MapCell: Any = _cell("MapCell", MAP_COLUMNS)


def _read(query: Query | TableQuery, build: Build, columns: tuple[str, ...]) -> list[Real]:
    """Indexing is not arithmetic, so the C of this is a template."""
    tables = build.tables
    assert tables is not None
    point = ca.MX.sym("point", 2)
    row, speed = (
        ca.low(ca.DM(axis.astype(float)), point[index], {"lookup_mode": "binary"})
        for index, axis in enumerate((tables.g_f, tables.omega_e))
    )
    g_f, omega_e = np.meshgrid(tables.g_f, tables.omega_e, indexing="ij")
    nodes = np.stack([tables.columns[name] for name in columns], -1)
    bounds = np.stack([g_f[:-1, 1:], g_f[1:, 1:], omega_e[1:, :-1], omega_e[1:, 1:]], -1)
    corners = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]
    cells = np.concatenate([bounds, *corners], -1).astype(float)
    # An interpolant, read at whole numbers, is CasADi's one array that is not copied on each call.
    numbers = np.arange(cells[..., 0].size, dtype=float)
    array = ca.interpolant("cells", "linear", [numbers], cells.ravel(), {"lookup_mode": ["exact"]})
    values = array(row * cells.shape[1] + speed)
    read = ca.Function("fetch_cell", [point], [values], {"never_inline": True})
    return list(ca.vertsplit(read(ca.vertcat(query.g_f, absolute(query.omega_e)))))


def fetch_cell(query: Query, build: Build) -> Cell:
    """Read the loss circles of Eq. (19) at the corners of the nearest cell."""
    return unflatten(Cell, _read(query, build, DISC_COLUMNS))


def fetch_seed_cell(query: TableQuery, build: Build) -> SeedCell:
    """Read the optimal i_d_h and the torque envelope at the corners of the nearest cell."""
    return unflatten(SeedCell, _read(query, build, SEED_COLUMNS))


def fetch_map_cell(query: TableQuery, build: Build) -> MapCell:
    """The same at the eleven torques of a flux map."""
    return unflatten(MapCell, _read(query, build, MAP_COLUMNS))


FETCHED: dict[Callable[..., Record], tuple[str, ...]] = {
    fetch_cell: DISC_COLUMNS,
    fetch_seed_cell: SEED_COLUMNS,
    fetch_map_cell: MAP_COLUMNS,
}
