"""The report's section on what ripple buys."""

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from isc_opt.control.calibration import with_margins
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import to_rpm
from isc_opt.references.unbalanced.answer import FIRMWARE_PEAK
from isc_opt.references.unbalanced.envelope import ripple_envelope
from isc_opt.report import palette
from isc_opt.report.figures import add_legend, grid_of, ohms
from isc_opt.report.html import render_page

_SPEEDS = 25
_STYLES = ("--", 2.4), ("-", 1.6), (":", 1.6)


def _stacked(shorts: list[Fault]) -> Fault:
    return Fault(*np.transpose([(short.sigma, short.r_sc) for short in shorts])[..., None])


def ripple_curves(motor: Motor, shorts: list[Fault]) -> Figure:
    """The most torque and its ripple against speed, with a column for each short."""
    omega_e = np.linspace(0, motor.omega_e_max, _SPEEDS)
    found, rpm = (
        ripple_envelope(motor, _stacked(shorts), omega_e),
        to_rpm(omega_e, motor.pole_pairs),
    )
    options = {"sharex": True, "sharey": "row", "squeeze": False}
    figure, grid = grid_of(2, len(shorts), 5.2, (0.2, 0.15), 0.75, **options)
    for number, (short, column) in enumerate(zip(shorts, grid.T, strict=True)):
        for axes, values in zip(column, (found.torque, found.torque_ripple), strict=True):
            lines = zip(
                found.names, values[:, number], palette.RIPPLE_COLOURS, _STYLES, strict=True
            )
            for name, curve, colour, (style, width) in lines:
                axes.plot(rpm, curve, style, color=colour, lw=width, label=name)
            axes.grid(alpha=0.25)
            axes.locator_params(axis="x", nbins=4)
        title = f"\N{GREEK SMALL LETTER SIGMA} = {short.sigma:.3g}, {ohms(short.r_sc)}"
        column[0].set_title(title, size=10, y=1)
        column[1].set(xlabel="speed (rpm)")
    grid[0, 0].set(ylabel="most torque (Nm)")
    grid[1, 0].set(ylabel="its ripple (Nm)")
    add_legend(figure)
    return figure


def ripple_section(motor: Motor, shorts: list[Fault], omega_e: float) -> Markup:
    """HTML for a page that has the styles of head.html. The table holds at `omega_e`, rad/s."""
    aimed = with_margins(motor)
    found = ripple_envelope(aimed, _stacked(shorts), np.array([omega_e]))
    cells = np.stack([found.torque[..., 0], found.torque_ripple[..., 0]]).T
    page = render_page(
        "ripple.html",
        motor=motor,
        omega_e=omega_e,
        peak=motor.i_peak_max or FIRMWARE_PEAK * motor.i_max,
        names=found.names,
        rows=zip(shorts, np.round(cells / motor.torque_rated, 4) + 0.0, strict=True),
        curves=ripple_curves(aimed, shorts) if motor.torque_ripple_max else None,
    )
    return Markup(page)
