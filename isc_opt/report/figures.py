"""The paper's plots, redrawn for any motor. No global Matplotlib state is touched."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isc_opt.control.calibration import with_margins
from isc_opt.machine.fault import Fault, g_f
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import to_rpm
from isc_opt.references.problem import Requests, Status, Strategy
from isc_opt.references.region import region
from isc_opt.references.solvers import nlp
from isc_opt.references.solvers.choice import solve_fast, strategies_of
from isc_opt.references.tables import Tables
from isc_opt.references.trajectories import top_torque
from isc_opt.report import palette
from isc_opt.verification.cases import Cases
from isc_opt.verification.experiment import Comparison
from isc_opt.verification.hardware import Exposure
from isc_opt.verification.non_ideal import Detectable

_WIDTH = 10.5
# The labels are plain text: Matplotlib's formulas take longer to lay out than the plots to draw.
_SPEED, _I_D, _I_Q = "speed (rpm)", "i_d,h (A)", "i_q,h (A)"


def ohms(value: float) -> str:
    return f"{1e3 * value:g} mΩ" if value < 1 else f"{value:g} Ω"


def rpm(omega_e: float, motor: Motor) -> str:
    speed = to_rpm(omega_e, motor.pole_pairs)
    return f"{speed:,.{0 if abs(speed) >= 10 else 1}f} rpm"


def grid_of(
    rows: int,
    columns: int,
    height: float,
    gaps: tuple[float, float] = (0.95, 0.15),
    top: float = 0.45,
    **options: Any,
) -> tuple[Figure, Any]:
    """Sizes are in inches. Fixed margins draw in half the time of Matplotlib's own layout."""
    figure, left, right, bottom = Figure(figsize=(_WIDTH, height)), 0.9, 0.3, 0.55
    cell_width = (_WIDTH - left - right - gaps[0] * (columns - 1)) / columns
    cell_height = (height - top - bottom - gaps[1] * (rows - 1)) / rows
    margins = {"left": left / _WIDTH, "right": 1 - right / _WIDTH, "bottom": bottom / height}
    margins |= {"top": 1 - top / height, "wspace": gaps[0] / cell_width}
    margins |= {"hspace": gaps[1] / cell_height}
    grid = figure.subplots(rows, columns, gridspec_kw=margins, **options)
    for axes in figure.axes:
        axes.xaxis.set_label_coords(0.5, -0.3 / cell_height)
        axes.yaxis.set_label_coords(-0.6 / cell_width, 0.5)
        axes.set_title("", y=1.0)
    return figure, grid


def add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="upper center", ncols=len(entries), frameon=False)


def constraint_curves(cases: Cases) -> Figure:
    """The constraints and the reference's path, for mild to severe shorts at three speeds."""
    motor = cases.motor
    speeds = cases.speeds[0] / 2, cases.speeds[0], min(1.5 * cases.speeds[1], motor.omega_e_max)
    shorts = dict.fromkeys((cases.r_sc[0], cases.r_sc[-1]))
    height = 3.5 * len(shorts) + 0.9
    figure, grid = grid_of(len(shorts), 3, height, (0.15, 0.5), 0.85, squeeze=False)
    torques = np.linspace(-1, 1, 201) * motor.torque_rated
    # One call for all, since a search on a flux map takes as long for one point as for hundreds.
    faults = Fault(cases.sigma, np.reshape(list(shorts), (-1, 1, 1)))
    best = solve_fast(motor, Requests.of(motor, np.reshape(speeds, (-1, 1)), torques, faults))
    currents = np.where(best.status == Status.INFEASIBLE, np.nan, [best.i_d_h, best.i_q_h])
    paths = iter(currents.T.reshape(-1, len(torques), 2))
    for row, r_sc in zip(grid, shorts, strict=True):
        for axes, omega_e in zip(row, speeds, strict=True):
            fault = Fault(cases.sigma, r_sc)
            factor, curves = float(g_f(motor, fault, omega_e)), region(motor, fault, omega_e)
            axes.fill(*curves.feasible.T, color=palette.GREEN, alpha=0.15, lw=0, label="feasible")
            for name, curve in curves.limits.items():
                style = {"current": ":", "voltage": "--", "loss": "-"}.get(name, "-.")
                axes.plot(*curve.T, style, color=palette.limit_colour(name), label=f"{name} limit")
            path, label = next(paths), palette.STRATEGY_NAMES["isc-aware"]
            shown = np.isfinite(path[:, 0])
            axes.plot(*path[shown].T, color=palette.BLUE, lw=2, label=label)
            title = f"{ohms(r_sc)}, {rpm(omega_e, motor)}, G_f = {factor:.3g}"
            span = -1.15 * motor.i_max, 1.15 * motor.i_max
            axes.set(xlim=span, ylim=span, aspect="equal", xlabel=_I_D, ylabel=_I_Q)
            axes.set_title(title if shown.any() else title + "\nnothing is feasible", size=10, y=1)
            axes.label_outer()
            axes.grid(alpha=0.25)
    add_legend(figure)
    return figure


def trajectories(motor: Motor, fault: Fault) -> Figure:
    """Each strategy at its most torque, against speed."""
    labels = {
        "i_d_h": _I_D,
        "i_q_h": _I_Q,
        "torque": "torque (Nm)",
        "i_f": "fault current (A)",
        "p_res": "winding loss p_res (W)",
        "p_segment": "shorted coil's loss (W)",
    }
    styles: dict[Strategy, str] = {"mtpa": "--", "mtpv": "-.", "harmonic": ":", "isc-aware": "-"}
    figure, grid = grid_of(2, 3, 5.6, sharex=True)
    panels = dict(zip(labels, grid.flat, strict=True))
    omega_e = np.linspace(0, motor.omega_e_max, 200)
    speeds = to_rpm(omega_e, motor.pole_pairs)
    for strategy in strategies_of(motor):
        values = top_torque(motor, fault, omega_e, strategy)
        colour, name = palette.STRATEGY_COLOURS[strategy], palette.STRATEGY_NAMES[strategy]
        for key, axes in panels.items():
            axes.plot(speeds, values[key], styles[strategy], color=colour, label=name)
            axes.set(ylabel=labels[key])
            axes.grid(True, alpha=0.25)
    panels["p_res"].axhline(motor.p_res_max, color="black", ls=":", label="loss limit")
    for axes in list(panels.values())[3:]:
        axes.set(xlabel=_SPEED)
    add_legend(figure)
    return figure


def safe_area(motor: Motor, found: list[Exposure], strategy: Strategy) -> Figure:
    """The torque-speed envelope of the healthy motor and of each short."""
    figure, axes = grid_of(1, 1, 3.8)
    motor, omega_e = with_margins(motor), np.linspace(0, motor.omega_e_max, 200)
    shorts = [(Fault(), math.inf), *((Fault(e.sigma, e.r_sc), e.omega_e_limit) for e in found)]
    colours = palette.GREY, palette.SKY, palette.BLUE, palette.ORANGE, palette.VERMILLION
    sigma, r_sc, limits = np.transpose([(f.sigma, f.r_sc, end) for f, end in shorts])[
        ..., None, None
    ]
    within, beyond = np.minimum(omega_e, limits), np.array([[2], [-2]]) * motor.torque_rated
    best = solve_fast(motor, Requests.of(motor, within, beyond, Fault(sigma, r_sc)), strategy)
    torques = np.where(best.status == Status.INFEASIBLE, np.nan, best.torque)
    envelopes = zip(within[:, 0], torques.reshape(len(shorts), 2, -1), strict=True)
    for (fault, limit), (speeds, (top, bottom)), colour, style in zip(
        shorts, envelopes, colours, (":", "--", "-", "--", "-."), strict=False
    ):
        label = (
            f"\N{GREEK SMALL LETTER SIGMA} = {fault.sigma:g}, {ohms(fault.r_sc)}"
            if fault.sigma
            else "healthy"
        )
        speeds = to_rpm(speeds, motor.pole_pairs)
        axes.plot(speeds, top, style, color=colour, label=label)
        axes.plot(speeds, bottom, style, color=colour)
        if limit < motor.omega_e_max:
            axes.plot(speeds[-1], top[-1], "o", color=colour)
    axes.set(xlabel=_SPEED, ylabel="torque (Nm)", xlim=(0, to_rpm(omega_e[-1], motor.pole_pairs)))
    axes.grid(alpha=0.25)
    add_legend(figure)
    return figure


def shaping(cases: Cases) -> Figure:
    """What the harmonic strategy saves, by the periodic NLP and by the firmware's rule."""
    motor, omega_e = cases.motor, np.linspace(0, cases.motor.omega_e_max, 31)
    torque = 0.5 * np.nan_to_num(top_torque(motor, cases.worst, omega_e, "isc-aware")["torque"])
    requests = Requests.of(motor, omega_e, torque, cases.worst)
    healthy = solve_fast(motor, Requests.of(motor, omega_e, torque, 0.0)).p_res
    curves = {
        "ISC-aware MTPA": (solve_fast(motor, requests), palette.BLUE, "-"),
        "periodic NLP": (nlp.solve(motor, requests, "harmonic"), palette.ORANGE, "o"),
        "firmware's rule": (solve_fast(motor, requests, "harmonic"), palette.PURPLE, "--"),
    }
    figure, (left, right) = grid_of(1, 2, 3.6)
    speeds = to_rpm(omega_e, motor.pole_pairs)
    for label, (best, colour, style) in curves.items():
        met = np.where(best.status == Status.OK, 1.0, np.nan)
        left.plot(speeds, met * (best.p_res - healthy), style, color=colour, label=label, ms=4)
        right.plot(speeds, met * best.shape.abs(), style, color=colour, ms=4)
    for axes, label in ((left, "loss added by the short (W)"), (right, "amplitude in " + _I_D)):
        axes.set(xlabel=_SPEED, ylabel=label)
        axes.grid(alpha=0.25)
    add_legend(figure)
    return figure


def stepped_response(motor: Motor, comparisons: list[Comparison]) -> Figure:
    """One speed of the experiment, with a column for each load."""
    rows = {
        "sigma_hat": "estimated sigma",
        "omega_e": "speed error (rpm)",
        "i_d_h": _I_D,
        "u": "peak voltage (V)",
        "p_e": "input power (W)",
        "p_segment": "shorted coil (W)",
    }
    figure, grid = grid_of(len(rows), len(comparisons), 9.5, (0.7, 0.15), 0.7, squeeze=False)
    for column, pair in zip(grid.T, comparisons, strict=True):
        # The flying start is not part of the experiment.
        start = 0.7 * pair.on.metrics.stages[0].t_end
        runs = (
            (pair.off, palette.ORANGE, "mitigation off"),
            (pair.on, palette.BLUE, "mitigation on"),
        )
        for axes, name in zip(column, rows, strict=True):
            for (response, colour, label), width in zip(runs, (2.2, 1.1), strict=True):
                t = response.trace["t"]
                values = response.trace[name][t >= start]
                if name == "omega_e":
                    values = to_rpm(values - pair.omega_e, motor.pole_pairs)
                axes.plot(t[t >= start], values, color=colour, lw=width, label=label)
            axes.ticklabel_format(useOffset=False)
            axes.locator_params(nbins=4)
            if axes is not column[-1]:
                axes.xaxis.set_visible(False)  # ticks are most of the cost of drawing
            axes.grid(alpha=0.25)
        column[0].set_title(f"{rpm(pair.omega_e, motor)}, {pair.load:g} Nm", size=10, y=1)
        column[-1].set(xlabel="t (s)")
    for axes, label in zip(grid[:, 0], rows.values(), strict=True):
        axes.set(ylabel=label)
    add_legend(figure)
    return figure


def detectability(motor: Motor, points: list[Detectable]) -> Figure:
    """The smallest short that the non-ideal drive locates, and the loss of one that it misses."""
    figure, (left, right) = grid_of(1, 2, 3.6, (1.0, 0.0), sharex=True)
    torques = dict.fromkeys(point.torque for point in points)
    for torque, colour, style in zip(
        torques, (palette.ORANGE, palette.BLUE), ("s--", "o-"), strict=False
    ):
        omega_e, _, sigma_hat, _, unseen = np.array([p for p in points if p.torque == torque]).T
        speeds = to_rpm(omega_e, motor.pole_pairs)
        left.plot(speeds, 100 * sigma_hat, style, color=colour, label=f"{torque:.3g} Nm")
        right.plot(speeds, unseen, style, color=colour)
    right.axhline(motor.p_segment_rated, color="black", ls=":", label="a healthy coil at I_max")
    labels = "smallest bolted short (% of a coil)", "loss that can go unseen (W)"
    for axes, label in zip((left, right), labels, strict=True):
        axes.set(xlabel=_SPEED, ylabel=label, xlim=(0, None))
        axes.grid(alpha=0.25)
    right.set(ylim=(0, None))
    if any(point.sigma_hat > 0 for point in points):
        left.set_yscale("log", subs=(2, 5))
        left.yaxis.set_major_formatter("{x:g}")
        left.yaxis.set_minor_formatter("{x:g}")
    add_legend(figure)
    return figure


def table_maps(motor: Motor, tables: Tables) -> Figure:
    """The exported tables, with their infeasible nodes left blank."""
    names = ("i_d_ref", "i_d_at_max" if tables.by_torque else "i_q_max", "torque_max")
    figure, grid = grid_of(1, 3, 3.6, (0.3, 0.0), 0.35, sharey=True)
    blank, rows = tables.columns["feasible"] == 0, np.arange(len(tables.g_f))
    speeds = to_rpm(tables.omega_e, motor.pole_pairs)
    for axes, name in zip(grid, names, strict=True):
        mesh = axes.pcolormesh(speeds, rows, np.ma.masked_where(blank, tables.columns[name]))
        figure.colorbar(mesh, pad=0.03)
        axes.set(xlabel=_SPEED, xlim=(0, speeds[-1]))
        axes.set_title(f"{name} ({tables.units[name]})", size=10, y=1)
        axes.locator_params("x", nbins=4)
    labelled = rows[:: len(rows) // 10 + 1]
    grid[0].set_yticks(labelled, [f"{value:.2g}" for value in tables.g_f[labelled]])
    grid[0].set(ylabel="G_f of the row")
    return figure
