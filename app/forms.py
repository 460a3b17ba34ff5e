"""Fields whose edits are kept in the workspace, each with help and a place for its error."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeVar

import numpy as np
import streamlit as st

from isc_opt._units import to_si

from .messages import plain, rpm_per_rad_s, speed_text
from .workspace import Upload, current_motor, current_page, workspace

_T = TypeVar("_T")

WIDTH = 190  # px, of a field: three fit beside each other in a window of 900 px
_PATH = re.compile(r"([\w.\[\]]+): (.*)", re.DOTALL)  # as in "fault[1].sigma: is missing"
_serial = count()


@dataclass
class _Widget:
    """A field as this browser tab shows it.

    Streamlit drops an edit if the widget's starting value has moved meanwhile. So that never
    moves: a value that comes from elsewhere gets a new widget, under a new key.
    """

    key: str
    start: Any
    value: Any
    shape: Any  # its options or bounds


def take_edits() -> None:
    """Runs before any page, so that an edit is kept even if the user has already left its page."""
    for (form, name), widget in list(st.session_state.get("widgets", {}).items()):
        if (value := st.session_state.get(widget.key, widget.value)) != widget.value:
            kept = Upload(value.name, value.getbuffer()) if hasattr(value, "getbuffer") else value
            widget.value, workspace().edits.setdefault(form, {})[name] = value, kept


def as_typed(text: str) -> float | str:
    """As a file would hold it: a bare number as a number, and the rest as a string."""
    if re.fullmatch(r"-?\d{1,15}", text):
        return int(text)
    return float(text) if re.fullmatch(r"-?\d+\.?\d*(?:[eE][+-]?\d+)?", text) else text


def row(border: bool = False) -> Any:
    """Fields side by side, as many as fit."""
    return st.container(horizontal=True, border=border)


class Form:
    """A field that the user has not edited follows its default, which may depend on the motor."""

    def __init__(self, name: str = "", *, parent: "Form | None" = None, width: Any = WIDTH) -> None:
        self.name, self._width = name or current_page(), width
        self.lineage: list[Form] = [*(parent.lineage if parent else []), self]
        self.edits = workspace().edits.setdefault(self.name, {})
        self.valid = True
        self._cells: dict[str, Any] = {}  # by each key under which a message may name the field

    def replace(self, edits: Mapping[str, Any]) -> None:
        self.edits.clear()
        self.edits.update(edits)

    def reset_button(self, label: str = "Reset the fields") -> None:
        if st.button(label, type="tertiary", icon=":material/undo:"):
            self.replace({})
            st.rerun()

    def _widget(self, name: str, value: Any, shape: Any = None) -> _Widget:
        widgets = st.session_state["widgets"]
        widget: _Widget | None = widgets.get((self.name, name))
        shown = widget and widget.key in st.session_state
        if not (widget and shown and (widget.value, widget.shape) == (value, shape)):
            widget = widgets[self.name, name] = _Widget(f"f{next(_serial)}", value, value, shape)
        return widget

    def _cell(self, name: str, keys: Iterable[str] = (), width: Any = None) -> Any:
        cell = st.container(width=width or self._width, gap=None)
        self._cells |= dict.fromkeys([name, *keys], cell)
        return cell

    def error(self, name: str, message: str) -> None:
        """Beside the field, or here if the form has no such field."""
        self.valid = False
        self._cells.get(name, st).error(plain(message))

    def _owner(self, path: str, message: str) -> str:
        """The field that a message names first."""
        inside = {key.rpartition(".")[2]: key for key in self._cells if key.startswith(path)}
        return next((inside[word] for word in re.findall(r"\w+", message) if word in inside), "")

    def blame(self, message: str, source: str, unless: str = "") -> None:
        """Put each problem that an InputError about `source` lists beside its field.

        Those that hold the words `unless` are left out.
        """
        words = "|".join(re.escape(key.rpartition(".")[2]) for key in self._cells)
        starts = rf"; (?=[\w.\[\]]+: |(?:{words}|the) )"
        for problem in re.split(starts, message.removeprefix(f"{source}: ")):
            if unless and unless in problem:
                continue
            path, reason = match.groups() if (match := _PATH.fullmatch(problem)) else ("", problem)
            if path in self._cells:
                self.error(path, re.sub(r"^[a-z]+ ", lambda word: word[0].capitalize(), reason))
            elif "unknown key" not in reason and (owner := self._owner(path, reason)):
                self.error(owner, reason)
            else:
                self.error("", problem)

    def text(
        self,
        name: str,
        label: str,
        help: str,
        default: str = "",
        example: str = "",
        keys: Iterable[str] = (),
    ) -> str:
        widget = self._widget(name, self.edits.get(name, default))
        self._cell(name, keys).text_input(
            label, widget.start, key=widget.key, help=help, placeholder=example or None
        )
        return str(widget.value).strip()

    def parsed(
        self, name: str, label: str, help: str, default: str, parse: Callable[[str], _T]
    ) -> _T | None:
        """None if `parse` raises a ValueError, which is shown beside the field."""
        try:
            return parse(self.text(name, label, help, default))
        except ValueError as error:
            self.error(name, str(error))
            return None

    def speed(self, name: str, label: str, help: str, default: float) -> float | None:
        """Typed in rpm or in electrical rad/s. The default and the result are electrical rad/s."""
        motor = current_motor()
        factor = rpm_per_rad_s(motor)
        omega_e = self.parsed(
            name,
            f"{label} (rpm)",
            f'{help} A bare number is rpm of the shaft, and "1400 rad/s" is electrical.',
            f"{float(f'{default * factor:.3g}'):g}",
            lambda text: to_si(text, "rad/s") if "rad" in text else to_si(text, "rpm") / factor,
        )
        if omega_e is not None:
            self._cells[name].caption(speed_text(motor, omega_e))
        return omega_e

    def area(self, name: str, label: str, help: str, default: str, height: int) -> str:
        widget = self._widget(name, self.edits.get(name, default))
        self._cell(name, width="stretch").text_area(
            label, widget.start, height, key=widget.key, help=help
        )
        return str(widget.value)

    def _among(self, name: str, options: Sequence[Any], default: Any) -> _Widget:
        value = self.edits.get(name, default)
        return self._widget(name, value if value in options else default, list(options))

    def choice(
        self, name: str, label: str, help: str, options: Mapping[_T, str] | Sequence[_T]
    ) -> _T:
        """The first option is the default. A mapping gives each option's words.

        With no `help`, it is part of the field above it, and its label is hidden.
        """
        words = options if isinstance(options, Mapping) else {item: str(item) for item in options}
        values = list(words)
        widget = self._among(name, values, values[0])
        self._cell(name).selectbox(
            label,
            values,
            values.index(widget.start),
            words.__getitem__,
            widget.key,
            help,
            label_visibility="visible" if help else "collapsed",
        )
        return values[values.index(widget.value)]

    def several(
        self, name: str, label: str, help: str, options: Mapping[str, str], if_none: str
    ) -> list[str]:
        widget = self._widget(name, self.edits.get(name, []))
        self._cell(name, width=2 * WIDTH + 16).multiselect(
            label, options, widget.start, options.__getitem__, widget.key, help, placeholder=if_none
        )
        return list(widget.value)

    def switch(self, name: str, label: str, options: Sequence[str]) -> str:
        widget = self._among(name, options, options[0])
        st.radio(label, options, options.index(widget.start), key=widget.key, horizontal=True)
        return str(widget.value)

    def toggle(self, name: str, label: str, help: str) -> bool:
        widget = self._widget(name, self.edits.get(name, False))
        self._cell(name).toggle(label, widget.start, widget.key, help)
        return bool(widget.value)

    def slider(
        self, name: str, label: str, help: str, low: float, high: float, default: float
    ) -> float:
        """With round steps, whatever the size of the motor."""
        step = float(10 ** np.floor(np.log10((high - low) / 100)))
        low, high, default = (float(f"{round(x / step) * step:.9g}") for x in (low, high, default))
        value = self.edits.get(name, default)
        widget = self._widget(name, value if low <= value <= high else default, (low, high))
        self._cell(name).slider(label, low, high, widget.start, step, "%g", widget.key, help)
        return float(widget.value)

    def speed_slider(self, name: str, label: str, low: float, high: float, default: float) -> float:
        """Moves in rpm. The arguments and the result are electrical rad/s."""
        factor = rpm_per_rad_s(current_motor())
        help = "Of the shaft. The electrical speed stands below."
        rpm = self.slider(name, f"{label} (rpm)", help, *(factor * x for x in (low, high, default)))
        self._cells[name].caption(speed_text(current_motor(), rpm / factor))
        return rpm / factor

    def steps(self, name: str, label: str, help: str, options: list[float], start: float) -> float:
        widget = self._among(name, options, start)
        self._cell(name).select_slider(
            label, options, widget.start, "{:g}".format, widget.key, help
        )
        return float(widget.value)

    def upload(self, name: str, label: str, help: str) -> Upload | None:
        """The browser's own field cannot be filled again, so the kept file is named below it."""
        cell, file = self._cell(name, width="stretch"), self.edits.get(name)
        cell.file_uploader(label, key=self._widget(name, None).key, help=help)
        if file:
            line = cell.container(horizontal=True, vertical_alignment="center")
            line.text(f"File: {file.name}")
            if line.button("Remove", key=f"remove {name}", type="tertiary"):
                del self.edits[name]
                st.rerun()
        return file

    def take_upload(self, name: str, label: str, help: str) -> Upload | None:
        """Gives each uploaded file once, for a page that copies it into other fields."""
        file: Upload | None = self.edits.pop(name, None)
        cell = self._cell(name, width="stretch")
        cell.file_uploader(label, key=self._widget(name, None).key, help=help)
        return file
