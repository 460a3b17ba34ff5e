"""The reference generator for the paper's discs: from G_f, speed and torque to currents."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec, absolute, both, minimum, negate, where
from isc_opt.control.blocks import Build, Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.lookup import Cell, Query
from isc_opt.references.discs import Disc, optimum, strategy_disc
from isc_opt.references.problem import minimises_loss
from isc_opt.references.tables import DISC_COLUMNS, blend, blend_over_g_f, node_disc

_ROUNDING = 1e-6  # float32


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

    def at_speed(row: str) -> Disc:
        low, high = (node_disc(*cell.corner(row + end, DISC_COLUMNS)) for end in "01")
        return blend(low, high, cell.speed_weight(query))

    disc = at_speed("0")
    if minimises_loss(build.strategy):  # the baselines do not depend on G_f
        g_f = minimum(query.g_f, cell.g_f_1)
        disc = blend_over_g_f(disc, at_speed("1"), cell.g_f_0, cell.g_f_1, g_f)
    # Reversing the speed mirrors the dq plane in the d axis.
    disc = Disc(where(query.omega_e < 0, disc.centre.conj(), disc.centre), disc.r2)
    inside = cell.holds(query)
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
    off_table: Real = signal("", "1 past the end of the tables")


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
        off_table=wanted.off_table,
    )
