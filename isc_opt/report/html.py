"""Filling the templates of the self-contained reports."""

import base64
import io
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib.figure import Figure

from isc_opt.report.figures import ohms, rpm
from isc_opt.verification.check import figure_text


def _image(figure: Figure) -> str:
    stream = io.BytesIO()
    options = {"compress_level": 3}
    figure.savefig(stream, format="png", dpi=100, metadata={"Software": None}, pil_kwargs=options)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def render_page(name: str, **values: Any) -> str:
    folder = files("isc_opt.report")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda file: (folder / file).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(ohms=ohms, g=lambda value: f"{value:.4g}", png=_image, rpm=rpm)
    environment.filters["figure"] = lambda value, unit="": figure_text(value, unit, 3).replace(
        " ", "\N{NO-BREAK SPACE}"
    )
    return environment.get_template(name).render(**values)
