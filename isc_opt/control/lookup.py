"""The strategy's reference and limits at the present G_f and speed, from tables or closed form."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from isc_opt._maths import Real, Vec, absolute, both, clip, minimum, negate, where
from isc_opt.control.blocks import Build, Record, signal, unflatten, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.kalman import Mitigation
from isc_opt.control.sampling import Sample
from isc_opt.references.discs import Disc, strategy_disc
from isc_opt.references.tables import REFERENCE_COLUMNS, blend, blend_over_g_f, node_disc


@dataclass
class Cell(Record):
    """The table cell around G_f and |omega_e|. Corner 01 has the low G_f and the high speed."""

    g_f_0: Real = signal("", "Lower node")
    g_f_1: Real = signal("", "Upper node")
    omega_e_0: Real = signal("rad/s", "Lower node")
    omega_e_1: Real = signal("rad/s", "Upper node")
    i_d_ref_00: Real = signal("A", "Table value")
    i_q_min_00: Real = signal("A", "Table value")
    i_q_max_00: Real = signal("A", "Table value")
    i_d_ref_01: Real = signal("A", "Table value")
    i_q_min_01: Real = signal("A", "Table value")
    i_q_max_01: Real = signal("A", "Table value")
    i_d_ref_10: Real = signal("A", "Table value")
    i_q_min_10: Real = signal("A", "Table value")
    i_q_max_10: Real = signal("A", "Table value")
    i_d_ref_11: Real = signal("A", "Table value")
    i_q_min_11: Real = signal("A", "Table value")
    i_q_max_11: Real = signal("A", "Table value")


def fetch_cell(mitigation: Mitigation, now: Sample, build: Build) -> Cell:
    """Read the nearest cell. Indexing is not arithmetic, so the C of this block is a template."""
    tables = build.tables
    assert tables is not None
    point = ca.MX.sym("point", 2)
    row, speed = (
        ca.low(ca.DM(axis.astype(float)), point[index])
        for index, axis in enumerate((tables.g_f, tables.omega_e))
    )
    g_f, omega_e = np.meshgrid(tables.g_f, tables.omega_e, indexing="ij")
    nodes = np.stack([g_f, omega_e, *(tables.columns[name] for name in REFERENCE_COLUMNS)], -1)
    width, stride = nodes.shape[2], nodes.shape[1] * nodes.shape[2]
    corners = [i * stride + j * width + k for i in (0, 1) for j in (0, 1) for k in range(2, width)]
    offsets = ca.DM([0, stride, 1, width + 1, *corners])
    values = ca.MX(ca.DM(nodes.astype(float).ravel()))[row * stride + speed * width + offsets]
    read = ca.Function("fetch_cell", [point], [values], {"never_inline": True})
    return unflatten(Cell, ca.vertsplit(read(ca.vertcat(mitigation.g_f, absolute(now.omega_e)))))


@dataclass
class Wanted(Record):
    """What the strategy asks for before the voltage limit, as a disc."""

    centre: Vec = vector("A", "d-axis reference, and the middle of the q-axis limits")
    r2: Real = signal("A^2", "Square of half their distance; negative if nothing is allowed")
    off_table: Real = signal("", "1 if the closed form stood in for the tables")


def evaluate_circle(mitigation: Mitigation, now: Sample, cal: Calibration, build: Build) -> Wanted:
    """The paper's closed form."""
    disc = strategy_disc(
        build.motor, build.strategy, mitigation.g_f, now.i_c, cal.i_max, cal.i_loss2
    )
    return Wanted(disc.centre, disc.r2, off_table=0.0)


def interpolate_tables(
    cell: Cell, mitigation: Mitigation, now: Sample, cal: Calibration, build: Build
) -> Wanted:
    """Interpolate the cell. Past the tables the closed form stands in: a clamp would overheat."""
    speed = absolute(now.omega_e)
    weight = clip((speed - cell.omega_e_0) / (cell.omega_e_1 - cell.omega_e_0), 0.0, 1.0)
    disc = blend(
        node_disc(cell.i_d_ref_00, cell.i_q_min_00, cell.i_q_max_00),
        node_disc(cell.i_d_ref_01, cell.i_q_min_01, cell.i_q_max_01),
        weight,
    )
    if build.strategy == "isc-aware":  # the baselines do not depend on G_f
        upper = blend(
            node_disc(cell.i_d_ref_10, cell.i_q_min_10, cell.i_q_max_10),
            node_disc(cell.i_d_ref_11, cell.i_q_min_11, cell.i_q_max_11),
            weight,
        )
        g_f = minimum(mitigation.g_f, cell.g_f_1)
        disc = blend_over_g_f(disc, upper, cell.g_f_0, cell.g_f_1, g_f)
    # Reversing the speed mirrors the dq plane in the d axis.
    disc = Disc(where(now.omega_e < 0, disc.centre.conj(), disc.centre), disc.r2)
    inside = both(speed <= cell.omega_e_1, mitigation.g_f <= cell.g_f_1)
    exact = evaluate_circle(mitigation, now, cal, build)
    return Wanted(
        centre=where(inside, disc.centre, exact.centre),
        r2=where(inside, disc.r2, exact.r2),
        off_table=negate(inside),
    )
