"""The plot of a diagnosed log."""

import io

from matplotlib.figure import Figure

from isc_opt._maths import Array
from isc_opt.control.interface import FaultKind
from isc_opt.machine.fault import PHASES
from isc_opt.report import palette

PANELS = {
    "signature": "signature (V)",
    "fault_kind": "kind",
    "fault_location": "location",
    "g_f": "G_f (1)",
    "sigma_hat": "severity (1)",
    "omega_e": "speed (rad/s)",
}


def tick_labels(windings: tuple[str, ...]) -> dict[str, list[str]]:
    """Of the panels that count. A short lies in one of `windings`, another fault in a line."""
    places = [
        line if line == name else f"{line}, or {name}"
        for line, name in zip(PHASES, windings, strict=True)
    ]
    kinds = [kind.name.lower().replace("_", " ") for kind in FaultKind]
    return {"fault_kind": kinds, "fault_location": ["none", *places]}


def render_diagnosis(trace: dict[str, Array], file_format: str, windings: tuple[str, ...]) -> bytes:
    figure = Figure(figsize=(10, 10), layout="constrained")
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
    for name, labels in tick_labels(windings).items():
        ticks = range(len(labels))
        panels[name].set(yticks=ticks, yticklabels=labels, ylim=(-0.3, ticks[-1] + 0.3))
    panels["omega_e"].set(xlabel="t (s)")
    stream = io.BytesIO()
    figure.savefig(stream, format=file_format, dpi=110)
    return stream.getvalue()
