"""Plotly charts. Streamlit's theme styles their frames, and the lines suit both themes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import plotly.graph_objects as go
from plotly.subplots import make_subplots

SPEED = "speed (electrical rad/s)"
LEGEND = {"orientation": "h", "yanchor": "bottom", "y": 1.01}


class Line(NamedTuple):
    x: Any
    values: Mapping[str, Any]  # by panel
    colour: str
    dash: str = "solid"


def panels(
    x_label: str, labels: Mapping[str, str], lines: Mapping[str, Line], columns: int
) -> go.Figure:
    """A panel for each of `labels`, with every line that has values for it."""
    rows = -(-len(labels) // columns)
    figure = make_subplots(
        rows, columns, shared_xaxes="all", vertical_spacing=0.12 / rows, horizontal_spacing=0.15
    )
    for index, (key, label) in enumerate(labels.items()):
        place = {"row": index // columns + 1, "col": index % columns + 1}
        for name, line in lines.items():
            if key in line.values:
                figure.add_scatter(
                    x=line.x,
                    y=line.values[key],
                    name=name,
                    legendgroup=name,
                    showlegend=key == next(k for k in labels if k in line.values),
                    mode="lines",
                    line={"color": line.colour, "dash": line.dash},
                    **place,
                )
        figure.update_yaxes(title=label, **place)
    figure.update_xaxes(title=x_label, row=rows)
    return figure.update_layout(
        height=220 * rows + 90, legend=LEGEND, margin={"t": 40}, hovermode="x"
    )


def heat_map(x: Any, y: Any, z: Any, y_label: str, z_label: str) -> go.Figure:
    """Over speed. NaN is left blank."""
    bar = {"title": {"text": z_label, "side": "right"}, "thickness": 12}
    figure = go.Figure(go.Heatmap(x=x, y=y, z=z, colorscale="Viridis", colorbar=bar, name=""))
    figure.update_xaxes(title=SPEED, range=[x[0], x[-1]])
    return figure.update_yaxes(title=y_label, range=[y[0], y[-1]]).update_layout(
        height=340, margin={"t": 20}
    )
