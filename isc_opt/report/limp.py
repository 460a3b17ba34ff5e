"""The plot of a limp-home profile."""

import io
from collections.abc import Mapping

from matplotlib.figure import Figure

from isc_opt._maths import Array
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import from_rpm, to_rpm
from isc_opt.report import palette

RUN_COLOURS = palette.GREEN, palette.ORANGE
_LABELS = {
    "rpm": "speed (rpm)",
    "t_hot_spot": "hot spot (°C)",
    "torque": "torque (Nm)",
    "t_winding": "winding (°C)",
    "i_d": "$i_{d,h}$ (A)",
    "i_q": "$i_{q,h}$ (A)",
}


def profile_png(
    motor: Motor, profile: Mapping[str, Array], runs: Mapping[str, Mapping[str, Array]]
) -> bytes:
    """With the traces of the closed-loop runs, by name."""
    assert motor.thermal
    figure, pairs = Figure(figsize=(10.5, 7.5), layout="constrained"), motor.pole_pairs
    grid = figure.subplots(3, 2, sharex=True)
    for axes, (key, label) in zip(grid.flat, _LABELS.items(), strict=True):
        style = "steps-post" if key in ("torque", "i_d", "i_q") else "default"
        axes.plot(profile["t"], profile[key], color=palette.BLUE, lw=2.5, ds=style, label="optimum")
        for (name, trace), colour in zip(runs.items(), RUN_COLOURS, strict=False):
            values = {**trace, "rpm": to_rpm(trace["omega_e"], pairs)}
            if key in values:
                axes.plot(trace["t"], values[key], color=colour, lw=1.1, label=name)
        axes.set(ylabel=label, xlabel="t (s)" if key in ("i_d", "i_q") else None)
        axes.grid(alpha=0.25)
    if "torque_ripple" in profile:
        band = (profile["torque"] + sign * profile["torque_ripple"] for sign in (-1, 1))
        grid[1, 0].fill_between(
            profile["t"], *band, color=palette.BLUE, alpha=0.2, lw=0, step="post"
        )
        grid[1, 0].set(ylabel="torque, with its ripple (Nm)")
    scales = (lambda rpm: from_rpm(rpm, pairs), lambda omega_e: to_rpm(omega_e, pairs))
    grid[0, 0].secondary_yaxis("right", functions=scales).set_ylabel(r"$\omega_e$ (rad/s)")
    grid[0, 1].axhline(motor.thermal.t_max, color="black", ls=":", label="t_max")
    entries = grid[0, 1].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=4, frameon=False)
    figure.supxlabel("The thermal model has met no measurement.", size=10)
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=120, metadata={"Software": None})
    return stream.getvalue()
