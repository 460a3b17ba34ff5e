"""The reference generator for the paper's discs: from G_f, speed and torque to currents."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec, absolute, both, negate, where
from isc_opt.blocks.records import Record, flag, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.references.limits import squared_loss_current
from isc_opt.control.references.lookup import Cell
from isc_opt.control.references.query import Query
from isc_opt.references.limits import Limits
from isc_opt.references.problem import has_mtpv_region, minimises_loss
from isc_opt.references.solvers.discs import (
    Disc,
    Extremes,
    extremes,
    nearest_current,
    strategy_disc,
)
from isc_opt.references.tables import DISC_COLUMNS, blend, blend_over_g_f, node_disc

_ROUNDING = 1e-6  # float32


@dataclass
class LossCircle(Record):
    """The currents that meet the loss limit. For a baseline, those that its rule allows."""

    centre: Vec = vector("A", "d-axis reference, and the middle of the q-axis limits")
    r2: Real = signal("A^2", "Square of half their distance; negative if nothing is allowed")
    off_table: Real = flag("1 if the closed form stood in for the tables")


def evaluate_circle(query: Query, limits: Limits, cal: Calibration, build: Build) -> LossCircle:
    """The loss circle of Eq. (19), in closed form.

    centre = i_sc G_f / (1 + G_f)
    (1 + G_f) r^2 = p_res_max / (1.5 R_s) - |i_sc|^2 G_f / (1 + G_f)
    """
    i_loss2 = squared_loss_current(limits, cal, build)
    mtpv_region = has_mtpv_region(build.motor, build.motor.i_max)
    disc = strategy_disc(build.strategy, query.g_f, query.i_sc, cal.i_max, i_loss2, mtpv_region)
    return LossCircle(disc.centre, disc.r2, off_table=0.0)


def interpolate_tables(
    cell: Cell, query: Query, limits: Limits, cal: Calibration, build: Build
) -> LossCircle:
    """The loss circle of Eq. (19), from the tables, and moved to the loss limit in force.

    r^2 = r^2 of the tables + (p_res_max - p_res_max of the tables) / (1.5 R_s (1 + G_f))

    Past the tables' G_f, speed or loss limit, the closed form stands in: a clamp would overheat.
    """

    def at_speed(row: str) -> Disc:
        low, high = (node_disc(*cell.corner(row + end, DISC_COLUMNS)) for end in "01")
        return blend(low, high, cell.speed_weight(query))

    disc, inside = at_speed("0"), cell.holds(query)
    if minimises_loss(build.strategy):  # the baselines depend on neither G_f nor the loss limit
        disc = blend_over_g_f(disc, at_speed("1"), cell.g_f_0, cell.g_f_1, query.g_f)
        i_loss2 = squared_loss_current(limits, cal, build)
        tabulated = build.motor.p_res_max / (1.5 * build.motor.r_s)
        disc = Disc(disc.centre, disc.r2 + (i_loss2 - tabulated) / (1 + query.g_f))
        # The speed nodes are sparse where the tabulated limit leaves no current.
        inside = both(inside, i_loss2 <= tabulated * (1 + _ROUNDING))
    # Reversing the speed mirrors the dq plane in the d axis.
    disc = Disc(where(query.omega_e < 0, disc.centre.conj(), disc.centre), disc.r2)
    exact = evaluate_circle(query, limits, cal, build)
    return LossCircle(
        centre=where(inside, disc.centre, exact.centre),
        r2=where(inside, disc.r2, exact.r2),
        off_table=negate(inside),
    )


@dataclass
class Region(Record):
    """The currents that meet all limits. It does not depend on the torque request."""

    i_sc: Vec = vector("A", "Centre of the voltage limit")
    r2: Real = signal("A^2", "Square of its radius")
    top: Vec = vector("A", "The current of the highest torque, dq")
    bottom: Vec = vector("A", "The current of the lowest torque, dq")
    feasible: Real = flag("1 if some current meets all limits")


def bound_region(
    circle: LossCircle, query: Query, limits: Limits, cal: Calibration, build: Build
) -> Region:
    """Cut the loss circle with the voltage limit of Eq. (12).

    |i_h - i_sc|^2 <= u_max^2 / |R_s + j omega_e L_eq|^2

    If they share no point, both ends are the fallback current: the least loss that the voltage
    allows.
    """
    impedance = Vec(cal.r_s, query.omega_e * cal.l_eq)
    voltage = Disc(query.i_sc, query.u_max * query.u_max / impedance.abs2(), may_be_empty=False)
    disc, implied = Disc(circle.centre, circle.r2), build.loss_implies_current
    ends = extremes(build.strategy, disc, voltage, limits.i_max, _ROUNDING, implied)
    return Region(voltage.centre, voltage.r2, ends.top, ends.bottom, ends.feasible)


@dataclass
class Reference(Record):
    """The current references, and the limits behind them."""

    i_h: Vec = vector("A", "Reference, dq")
    torque_min: Real = signal("Nm", "Lowest torque within the limits")
    torque_max: Real = signal("Nm", "Highest torque within the limits")
    feasible: Real = flag("1 if some current meets all limits")
    derated: Real = flag("1 if the request is out of reach")
    on_voltage_limit: Real = flag("1 in field weakening and at MTPV")
    off_table: Real = flag("1 past the end of the tables")


def generate_reference(
    region: Region, circle: LossCircle, query: Query, limits: Limits, cal: Calibration, build: Build
) -> Reference:
    """The optimum within the region: Eq. (21) and Eq. (22).

    i_q_h is the nearest to torque / k_t that it allows, and i_d_h the nearest to the circle's
    centre. This gives i_d_h^FW, and stops it at MTPV.
    """
    voltage = Disc(region.i_sc, region.r2, may_be_empty=False)
    ends, i_q_request = Extremes(region.top, region.bottom, region.feasible), query.torque / cal.k_t
    disc, implied = Disc(circle.centre, circle.r2), build.loss_implies_current
    best = nearest_current(build.strategy, disc, voltage, limits.i_max, ends, i_q_request, implied)
    return Reference(
        i_h=best.i_h,
        torque_min=cal.k_t * best.i_q_min,
        torque_max=cal.k_t * best.i_q_max,
        feasible=region.feasible,
        derated=both(region.feasible, absolute(best.i_h.im - i_q_request) > 1e-5 * cal.i_max),
        on_voltage_limit=(best.i_h - voltage.centre).abs2() > 0.999 * voltage.r2,
        off_table=circle.off_table,
    )
