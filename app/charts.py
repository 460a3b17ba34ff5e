"""Plotly charts. Streamlit's theme styles their frames, and the lines suit both themes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from isc_opt import Motor

from .messages import rpm_per_rad_s

SPEED = "speed in rpm (electrical rad/s)"
LEGEND = {"orientation": "h", "yref": "container", "yanchor": "top", "y": 0.995}


class Line(NamedTuple):
    x: Any
    values: Mapping[str, Any]  # by panel; two rows are the lower and upper edge of a band
    colour: str
    dash: str = "solid"
    part_of: str = ""  # the line whose entry in the legend it shares


def speed_ticks(motor: Motor, rpm: Any, between: str = "<br>") -> dict[str, Any]:
    """For an axis that holds `rpm`: round values, each with its electrical speed in brackets."""
    known = np.asarray(rpm)[np.isfinite(rpm)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    span = max(high - low, 0.02 * abs(high), 1.0)
    decade = 10 ** np.floor(np.log10(span / 4))
    step = next(k * decade for k in (1, 2, 5, 10) if k * decade >= span / 4.5)
    ticks = step * np.arange(np.floor(low / step) - 1, np.ceil(high / step) + 2) + 0.0
    factor = rpm_per_rad_s(motor)
    digits = 0 if step / factor >= 2 else 2
    words = [f"{tick:g}{between}({tick / factor:.{digits}f})" for tick in ticks]
    middle = (low + high) / 2
    ends = {"include": [middle - span / 2, middle + span / 2]}
    return {"tickvals": ticks, "ticktext": words, "tickangle": 0, "autorangeoptions": ends}


def _trace(line: Line, key: str) -> dict[str, Any]:
    y = np.asarray(line.values[key])
    if y.ndim == 1:
        return {"x": line.x, "y": y, "line": {"color": line.colour, "dash": line.dash}}
    outline = {"x": np.r_[line.x, line.x[::-1]], "y": np.r_[y[0], y[1][::-1]], "line": {"width": 0}}
    return outline | {
        "fill": "toself",
        "fillcolor": line.colour,
        "opacity": 0.3,
        "hoverinfo": "skip",
    }


def panels(
    x_label: str,
    labels: Mapping[str, str],
    lines: Mapping[str, Line],
    columns: int = 1,
    height: int = 170,
) -> go.Figure:
    """A panel of `height` px for each of `labels`, with every line that has values for it."""
    rows = -(-len(labels) // columns)
    figure = make_subplots(
        rows, columns, shared_xaxes="all", vertical_spacing=0.14 / rows, horizontal_spacing=0.17
    )
    for index, (key, label) in enumerate(labels.items()):
        place = {"row": index // columns + 1, "col": index % columns + 1}
        for name, line in lines.items():
            if key in line.values:
                figure.add_scatter(
                    name=name,
                    legendgroup=line.part_of or name,
                    showlegend=not line.part_of
                    and key == next(k for k in labels if k in line.values),
                    mode="lines",
                    **_trace(line, key),
                    **place,
                )
        figure.update_yaxes(title=label, **place)
    figure.update_xaxes(title=x_label, row=rows)
    return figure.update_layout(
        height=height * rows + 110, legend=LEGEND, margin={"t": 55}, hovermode="x"
    )


def over_time(
    motor: Motor, labels: Mapping[str, str], lines: Mapping[str, Line], height: int = 170
) -> go.Figure:
    """Panels over seconds. The one of "omega_e" is drawn in rpm."""
    factor, lines = rpm_per_rad_s(motor), dict(lines)
    speeds = {
        n: factor * line.values["omega_e"] for n, line in lines.items() if "omega_e" in line.values
    }
    for name, rpm in speeds.items():
        lines[name] = lines[name]._replace(values={**lines[name].values, "omega_e": rpm})
    figure = panels("time (s)", {**labels, "omega_e": "rpm (el. rad/s)"}, lines, height=height)
    ticks = speed_ticks(motor, np.concatenate(list(speeds.values())), " ")
    return figure.update_yaxes(**ticks, row=1 + list(labels).index("omega_e"))


def heat_map(motor: Motor, omega_e: Any, y: Any, z: Any, y_label: str, z_label: str) -> go.Figure:
    """Over speed. NaN is left blank."""
    bar, x = (
        {"title": {"text": z_label, "side": "right"}, "thickness": 12},
        omega_e * rpm_per_rad_s(motor),
    )
    figure = go.Figure(go.Heatmap(x=x, y=y, z=z, colorscale="Viridis", colorbar=bar, name=""))
    figure.update_xaxes(title=SPEED, range=[x[0], x[-1]], **speed_ticks(motor, x))
    return figure.update_yaxes(title=y_label, range=[y[0], y[-1]]).update_layout(
        height=340, margin={"t": 20}
    )
