"""The paper's plots, redrawn for any motor. No global Matplotlib state is touched."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isc_opt.control.calibration import with_margins
from isc_opt.machine.fault import Fault, g_f
from isc_opt.machine.parameters import Motor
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
_SPEED = r"$\omega_e$ (rad/s)"
_I_D, _I_Q = "$i_{d,h}$ (A)", "$i_{q,h}$ (A)"


def ohms(value: float) -> str:
    return f"{1e3 * value:g} mΩ" if value < 1 else f"{value:g} Ω"


def _grid(
    rows: int,
    columns: int,
    height: float,
    gaps: tuple[float, float] = (0.85, 0.15),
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
    return figure, figure.subplots(rows, columns, gridspec_kw=margins, **options)


def _legend(figure: Figure) -> None:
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
    figure, grid = _grid(len(shorts), 3, height, (0.15, 0.5), 0.85, squeeze=False)
    for row, r_sc in zip(grid, shorts, strict=True):
        for axes, omega_e in zip(row, speeds, strict=True):
            fault = Fault(cases.sigma, r_sc)
            factor, curves = float(g_f(motor, fault, omega_e)), region(motor, fault, omega_e)
            axes.fill(*curves.feasible.T, color=palette.GREEN, alpha=0.15, lw=0, label="feasible")
            for name, curve in curves.limits.items():
                style = {"current": ":", "voltage": "--", "loss": "-"}.get(name, "-.")
                axes.plot(*curve.T, style, color=palette.limit_colour(name), label=f"{name} limit")
            torques = np.linspace(-1, 1, 401) * motor.torque_rated
            path = solve_fast(motor, Requests.of(motor, omega_e, torques, fault))
            shown = path.status != Status.INFEASIBLE
            label = palette.STRATEGY_NAMES["isc-aware"]
            axes.plot(path.i_d_h[shown], path.i_q_h[shown], color=palette.BLUE, lw=2, label=label)
            title = f"{ohms(r_sc)}, {omega_e:g} rad/s, $G_f$ = {factor:.3g}"
            span = -1.15 * motor.i_max, 1.15 * motor.i_max
            axes.set(xlim=span, ylim=span, aspect="equal", xlabel=_I_D, ylabel=_I_Q)
            axes.set_title(title if shown.any() else title + "\nnothing is feasible", size=10)
            axes.label_outer()
            axes.grid(alpha=0.25)
    _legend(figure)
    return figure


def trajectories(motor: Motor, fault: Fault) -> Figure:
    """Each strategy at its most torque, against speed."""
    labels = {
        "i_d_h": _I_D,
        "i_q_h": _I_Q,
        "torque": "torque (Nm)",
        "i_f": "fault current $I_f$ (A)",
        "p_res": "$p_{res}$ (W)",
        "p_segment": "segment loss (W)",
    }
    styles: dict[Strategy, str] = {"mtpa": "--", "mtpv": "-.", "harmonic": ":", "isc-aware": "-"}
    figure, grid = _grid(2, 3, 5.6, sharex=True)
    panels = dict(zip(labels, grid.flat, strict=True))
    omega_e = np.linspace(0, motor.omega_e_max, 400)
    for strategy in strategies_of(motor):
        values = top_torque(motor, fault, omega_e, strategy)
        colour, name = palette.STRATEGY_COLOURS[strategy], palette.STRATEGY_NAMES[strategy]
        for key, axes in panels.items():
            axes.plot(omega_e, values[key], styles[strategy], color=colour, label=name)
            axes.set(ylabel=labels[key])
            axes.grid(True, alpha=0.25)
    panels["p_res"].axhline(motor.p_res_max, color="black", ls=":", label="loss limit")
    for axes in list(panels.values())[3:]:
        axes.set(xlabel=_SPEED)
    _legend(figure)
    return figure


def safe_area(motor: Motor, found: list[Exposure], strategy: Strategy) -> Figure:
    """The torque-speed envelope of the healthy motor and of each short."""
    figure, axes = _grid(1, 1, 3.8)
    motor, omega_e = with_margins(motor), np.linspace(0, motor.omega_e_max, 300)
    shorts = [(Fault(), math.inf), *((Fault(e.sigma, e.r_sc), e.omega_e_limit) for e in found)]
    colours = palette.GREY, palette.SKY, palette.BLUE, palette.VERMILLION
    for (fault, limit), colour, style in zip(shorts, colours, (":", "--", "-", "-."), strict=False):
        speeds = np.unique(np.minimum(omega_e, limit))
        top, bottom = (top_torque(motor, fault, speeds, strategy, s)["torque"] for s in (1, -1))
        label = rf"$\sigma$ = {fault.sigma:g}, {ohms(fault.r_sc)}" if fault.sigma else "healthy"
        axes.plot(speeds, top, style, color=colour, label=label)
        axes.plot(speeds, bottom, style, color=colour)
        if limit < motor.omega_e_max:
            axes.plot(limit, top[-1], "o", color=colour)
    axes.set(xlabel=_SPEED, ylabel="torque (Nm)", xlim=(0, motor.omega_e_max))
    axes.grid(alpha=0.25)
    _legend(figure)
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
    figure, (left, right) = _grid(1, 2, 3.6)
    for label, (best, colour, style) in curves.items():
        met = np.where(best.status == Status.OK, 1.0, np.nan)
        left.plot(omega_e, met * (best.p_res - healthy), style, color=colour, label=label, ms=4)
        right.plot(omega_e, met * best.shape.abs(), style, color=colour, ms=4)
    for axes, label in ((left, "loss added by the short (W)"), (right, "amplitude in " + _I_D)):
        axes.set(xlabel=_SPEED, ylabel=label)
        axes.grid(alpha=0.25)
    _legend(figure)
    return figure


def stepped_response(comparisons: list[Comparison]) -> Figure:
    """One speed of the experiment, with a column for each load."""
    rows = {
        "sigma_hat": r"$\hat\sigma$ (1)",
        "omega_e": _SPEED,
        "i_d_h": _I_D,
        "u": "peak $|u|$ (V)",
        "p_e": "$p_e$ (W)",
        "p_segment": "segment loss (W)",
    }
    figure, grid = _grid(len(rows), len(comparisons), 9.5, (0.6, 0.15), 0.7, squeeze=False)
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
                axes.plot(t[t >= start], values, color=colour, lw=width, label=label)
            axes.ticklabel_format(useOffset=False)
            axes.tick_params(labelbottom=axes is column[-1])
            axes.locator_params(nbins=4)
            axes.grid(alpha=0.25)
        column[0].set_title(f"{pair.omega_e:g} rad/s, {pair.load:g} Nm", size=10)
        column[-1].set(xlabel="t (s)")
    for axes, label in zip(grid[:, 0], rows.values(), strict=True):
        axes.set(ylabel=label)
    _legend(figure)
    return figure


def detectability(motor: Motor, points: list[Detectable]) -> Figure:
    """The smallest short that the non-ideal drive locates, as a severity and as a loss."""
    figure, (left, right) = _grid(1, 2, 3.6, (1.0, 0.0), sharex=True)
    torques = dict.fromkeys(point.torque for point in points)
    for torque, colour, style in zip(
        torques, (palette.ORANGE, palette.BLUE), ("s--", "o-"), strict=True
    ):
        omega_e, _, sigma_hat, loss = np.array([p for p in points if p.torque == torque]).T
        left.plot(omega_e, 100 * sigma_hat, style, color=colour, label=f"{torque:.3g} Nm")
        right.plot(omega_e, 100 * loss / motor.p_res_max, style, color=colour)
    labels = r"$\hat\sigma$ (% of a coil)", "its loss (% of the limit)"
    for axes, label in zip((left, right), labels, strict=True):
        axes.set(xlabel=_SPEED, ylabel=label, xlim=(0, None))
        if any(point.loss > 0 for point in points):
            axes.set_yscale("log")
        axes.grid(alpha=0.25)
    _legend(figure)
    return figure


def table_maps(tables: Tables) -> Figure:
    """The exported tables, with their infeasible nodes left blank."""
    labels = {"i_d_ref": "A", "i_q_max": "A", "torque_max": "Nm"}
    figure = Figure(figsize=(_WIDTH, 3.3), layout="constrained")
    blank = tables.columns["feasible"] == 0
    for axes, (name, unit) in zip(figure.subplots(1, 3, sharey=True), labels.items(), strict=True):
        values = np.ma.masked_where(blank, tables.columns[name])
        mesh = axes.pcolormesh(tables.omega_e, tables.g_f, values, cmap="viridis")
        figure.colorbar(mesh, label=f"{name} ({unit})")
        axes.set(xlabel=_SPEED, xlim=(0, tables.omega_e[-1]), ylim=(0, tables.g_f[-1]))
    figure.axes[0].set(ylabel="$G_f$ (1)")
    return figure
