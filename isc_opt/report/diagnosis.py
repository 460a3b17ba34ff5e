"""The plot of a diagnosed log."""

import io

from matplotlib.figure import Figure

from isc_opt._maths import Array
from isc_opt.report import palette

PANELS = {
    "signature": "signature (V)",
    "fault_phase": "shorted phase",
    "g_f": "G_f (1)",
    "sigma_hat": "severity (1)",
    "omega_e": "speed (rad/s)",
}


def render_diagnosis(trace: dict[str, Array], file_format: str) -> bytes:
    figure = Figure(figsize=(10, 8.5), layout="constrained")
    panels = dict(zip(PANELS, figure.subplots(len(PANELS), sharex=True), strict=True))
    for name, axes in panels.items():
        axes.plot(trace["t"], trace[name], color=palette.BLUE, lw=1, label=name)
        axes.set(ylabel=PANELS[name])
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.25)
    top = panels["signature"]
    top.plot(
        trace["t"], trace["threshold"], "--", color=palette.VERMILLION, lw=1, label="threshold"
    )
    top.legend(loc="upper right", ncols=2)
    panels["fault_phase"].set(
        yticks=range(4), yticklabels=["none", "a", "b", "c"], ylim=(-0.2, 3.2)
    )
    panels["omega_e"].set(xlabel="t (s)")
    stream = io.BytesIO()
    figure.savefig(stream, format=file_format, dpi=110)
    return stream.getvalue()
