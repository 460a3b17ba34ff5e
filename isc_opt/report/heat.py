"""The report's section on the heat of the shorted turns."""

from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import from_rpm, to_rpm
from isc_opt.references.problem import Strategy, minimises_loss
from isc_opt.report import palette
from isc_opt.report.figures import add_legend, grid_of
from isc_opt.report.html import render_page
from isc_opt.verification import heat
from isc_opt.verification.heat import Endurance, TurnsLoss

_SHORTS = (
    (palette.VERMILLION, "-"),
    (palette.ORANGE, "--"),
    (palette.BLUE, "-."),
    (palette.GREEN, (0, (3, 1, 1, 1, 1, 1))),
)
_METHODS = {
    "unmitigated": ("no mitigation", palette.ORANGE, "--", 2.4),
    "paper": ("the paper's limits", palette.GREEN, "-.", 1.6),
    "limited": ("limits of heat", palette.BLUE, "-", 1.3),
}


def _size(motor: Motor, sigma: float) -> str:
    one = motor.turns and round(sigma * motor.turns, 6) == 1
    return rf"$\sigma$ = {sigma:.3g}" + (", one turn" if one else "")


def _over_speed(axes: Any, motor: Motor, electrical: bool = True) -> None:
    pairs = motor.pole_pairs
    axes.set(xlabel="speed (rpm)", xlim=(0, to_rpm(motor.omega_e_max, pairs)))
    axes.grid(alpha=0.25)
    if electrical:
        scales = (lambda rpm: from_rpm(rpm, pairs), lambda omega_e: to_rpm(omega_e, pairs))
        axes.secondary_xaxis("top", functions=scales).set_xlabel(r"$\omega_e$ (rad/s)")


def held_torque(motor: Motor, found: Endurance) -> Figure:
    """The torque that can be held for good, for the healthy motor and each short."""
    figure, axes = grid_of(1, 1, 4.0, top=0.9)
    rpm = to_rpm(found.omega_e, motor.pole_pairs)
    axes.plot(rpm, found.healthy_torque, ":", color=palette.GREY, label="healthy")
    for sigma, torque, (colour, style) in zip(found.sigma, found.torque, _SHORTS, strict=False):
        axes.plot(rpm, torque, ls=style, color=colour, label=_size(motor, sigma))
        ends = np.flatnonzero(np.isfinite(torque[:-1]) & np.isnan(torque[1:]))
        axes.plot(rpm[ends], torque[ends], "o", color=colour, clip_on=False)
    axes.set(ylabel="torque held for good (Nm)", ylim=(0, None))
    _over_speed(axes, motor)
    add_legend(figure)
    return figure


def time_left(motor: Motor, found: Endurance) -> Figure:
    """The seconds to t_max, with a panel for each short. Each method has its own row for never."""
    figure, grid = grid_of(1, len(found.sigma), 3.9, (0.2, 0.0), 0.75, sharey=True, squeeze=False)
    rpm = to_rpm(found.omega_e, motor.pole_pairs)
    times = np.array([getattr(found, key) for key in _METHODS])
    finite = times[np.isfinite(times) & (times > 0)]
    ends = np.log10([finite.min(), finite.max()] if finite.size else [1.0, 100.0])
    low, high = np.floor(ends[0]), np.floor(ends[1]) + 1
    row = 0.05 * (high - low)
    for number, axes in enumerate(grid[0]):
        for rank, (label, colour, style, width) in enumerate(_METHODS.values()):
            seconds = times[rank, number]
            never = np.where(np.isinf(seconds), 10 ** (high + row * (1 + rank)), np.nan)
            seconds = np.where(np.isinf(seconds), np.nan, np.maximum(seconds, 10**low))
            axes.plot(rpm, seconds, style, color=colour, lw=width, label=label)
            axes.plot(rpm, never, color=colour, lw=3, solid_capstyle="butt")
        axes.axhspan(10**high, 10 ** (high + 4 * row), color=palette.GREY, alpha=0.12, lw=0)
        axes.set(yscale="log", ylim=(10**low, 10 ** (high + 4 * row)))
        axes.set_title(_size(motor, found.sigma[number]), size=10)
        axes.locator_params(axis="x", nbins=4)
        _over_speed(axes, motor, electrical=False)
    ticks = 10 ** np.arange(low, high)
    grid[0, 0].set_yticks([*ticks, 10 ** (high + 2 * row)], [*(f"{t:g}" for t in ticks), "never"])
    grid[0, 0].set_yticks([], minor=True)
    grid[0, 0].set(ylabel="time to t_max (s)")
    add_legend(figure)
    return figure


def overload(motor: Motor, found: TurnsLoss) -> Figure:
    """The shorted turns' loss over their rated loss."""
    figure, axes = grid_of(1, 1, 4.0, top=0.9)
    rpm = to_rpm(found.omega_e, motor.pole_pairs)
    for sigma, ratio, (colour, style) in zip(found.sigma, found.ratio, _SHORTS, strict=False):
        axes.plot(rpm, ratio, ls=style, color=colour, label=_size(motor, sigma))
    axes.axhline(1, color="black", ls=":", label="rated")
    top = 2 * max(np.nanmax(found.ratio), 5)
    axes.set(ylabel="loss in the turns / rated (1)", yscale="log", ylim=(0.1, top))
    axes.yaxis.set(major_formatter=FuncFormatter(lambda y, _: f"{y:,g}"))
    axes.yaxis.set(minor_formatter=NullFormatter())
    _over_speed(axes, motor)
    add_legend(figure)
    return figure


def heat_section(motor: Motor, strategy: Strategy = "isc-aware") -> Markup:
    """HTML for a page that has the styles of head.html."""
    values: dict[str, Any] = {"motor": motor}
    if motor.thermal and minimises_loss(strategy):
        found = heat.endurance(motor)
        values |= {"t_aim": found.t_aim, "load_share": heat.LOAD_SHARE}
        values |= {"held": held_torque(motor, found), "time_left": time_left(motor, found)}
    else:
        values["overload"] = overload(motor, heat.turns_loss(motor, strategy))
    return Markup(render_page("heat.html", **values))
