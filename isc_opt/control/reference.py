"""The reference generator: from G_f, speed, voltage and torque to currents."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from isc_opt._maths import Real, Vec, absolute, both, clip, minimum, negate, where
from isc_opt.control.blocks import Build, Record, signal, unflatten, vector
from isc_opt.control.calibration import Calibration
from isc_opt.references.discs import Disc, optimum, strategy_disc
from isc_opt.references.tables import REFERENCE_COLUMNS, blend, blend_over_g_f, node_disc

_ROUNDING = 1e-6  # float32


@dataclass
class Query(Record):
    """The operating point to find a reference for."""

    g_f: Real = signal("", "G_f")
    omega_e: Real = signal("rad/s", "Electrical speed")
    i_c: Vec = vector("A", "Identified-circuit current at that speed")
    u_max: Real = signal("V", "Voltage that the reference may use")
    torque: Real = signal("Nm", "Torque request")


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


def fetch_cell(query: Query, build: Build) -> Cell:
    """Read the nearest cell. Indexing is not arithmetic, so the C of this block is a template."""
    tables = build.tables
    assert tables is not None
    point = ca.MX.sym("point", 2)
    row, speed = (
        ca.low(ca.DM(axis.astype(float)), point[index])
        for index, axis in enumerate((tables.g_f, tables.omega_e))
    )
    g_f, omega_e = np.meshgrid(tables.g_f, tables.omega_e, indexing="ij")
    nodes = np.stack([tables.columns[name] for name in REFERENCE_COLUMNS], -1)
    bounds = np.stack([g_f[:-1, 1:], g_f[1:, 1:], omega_e[1:, :-1], omega_e[1:, 1:]], -1)
    corners = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]
    cells = np.concatenate([bounds, *corners], -1).astype(float)
    # An interpolant, read at whole numbers, is CasADi's one array that is not copied on each call.
    numbers = np.arange(cells[..., 0].size, dtype=float)
    array = ca.interpolant("cells", "linear", [numbers], cells.ravel(), {"lookup_mode": ["exact"]})
    values = array(row * cells.shape[1] + speed)
    read = ca.Function("fetch_cell", [point], [values], {"never_inline": True})
    return unflatten(Cell, ca.vertsplit(read(ca.vertcat(query.g_f, absolute(query.omega_e)))))


@dataclass
class Wanted(Record):
    """What the strategy asks for before the voltage limit, as a disc."""

    centre: Vec = vector("A", "d-axis reference, and the middle of the q-axis limits")
    r2: Real = signal("A^2", "Square of half their distance; negative if nothing is allowed")
    off_table: Real = signal("", "1 if the closed form stood in for the tables")


def evaluate_circle(query: Query, cal: Calibration, build: Build) -> Wanted:
    """The paper's closed form."""
    disc = strategy_disc(build.motor, build.strategy, query.g_f, query.i_c, cal.i_max, cal.i_loss2)
    return Wanted(disc.centre, disc.r2, off_table=0.0)


def interpolate_tables(cell: Cell, query: Query, cal: Calibration, build: Build) -> Wanted:
    """Interpolate the cell. Past the tables the closed form stands in: a clamp would overheat."""
    speed = absolute(query.omega_e)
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
        g_f = minimum(query.g_f, cell.g_f_1)
        disc = blend_over_g_f(disc, upper, cell.g_f_0, cell.g_f_1, g_f)
    # Reversing the speed mirrors the dq plane in the d axis.
    disc = Disc(where(query.omega_e < 0, disc.centre.conj(), disc.centre), disc.r2)
    inside = both(speed <= cell.omega_e_1, query.g_f <= cell.g_f_1)
    exact = evaluate_circle(query, cal, build)
    return Wanted(
        centre=where(inside, disc.centre, exact.centre),
        r2=where(inside, disc.r2, exact.r2),
        off_table=negate(inside),
    )


@dataclass
class Reference(Record):
    """The current references, and the limits behind them."""

    i_h: Vec = vector("A", "Reference, dq")
    torque_min: Real = signal("Nm", "Lowest torque within the limits")
    torque_max: Real = signal("Nm", "Highest torque within the limits")
    feasible: Real = signal("", "1 if some current meets all limits")
    derated: Real = signal("", "1 if the request is out of reach")
    on_voltage_limit: Real = signal("", "1 in field weakening and at MTPV")


def generate_reference(wanted: Wanted, query: Query, cal: Calibration, build: Build) -> Reference:
    """Cut the strategy's disc with the voltage limit.

    This gives i_d_h^FW, stops it at MTPV, and limits i_q_h by the voltage that is left.
    """
    impedance = Vec(cal.r_s, query.omega_e * cal.l_eq)
    voltage = Disc(query.i_c, query.u_max * query.u_max / impedance.abs2())
    i_q_request = query.torque / cal.k_t
    disc = Disc(wanted.centre, wanted.r2)
    best = optimum(build.motor, build.strategy, disc, voltage, cal.i_max, i_q_request, _ROUNDING)
    return Reference(
        i_h=best.i_h,
        torque_min=cal.k_t * best.i_q_min,
        torque_max=cal.k_t * best.i_q_max,
        feasible=best.feasible,
        derated=both(best.feasible, absolute(best.i_h.im - i_q_request) > 1e-5 * cal.i_max),
        on_voltage_limit=(best.i_h - voltage.centre).abs2() > 0.999 * voltage.r2,
    )
