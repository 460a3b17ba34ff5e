"""What the pages share: the chosen motor, and a few widgets."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import streamlit as st

from isc_opt import Motor, load_motor
from isc_opt.machine.fault import Fault
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.check import Check


def current_motor() -> Motor:
    if "motor" not in st.session_state:
        st.session_state["motor"] = load_motor("paper")
    motor: Motor = st.session_state["motor"]
    return motor


def kept(name: str) -> dict[str, Any]:
    """A page's store, which outlasts a visit to another page but not a change of motor."""
    store = st.session_state.setdefault(f"kept {name}", {})
    if store.get("motor") != current_motor():
        store.clear()
        store["motor"] = current_motor()
    return store


def plain(text: str) -> str:
    """Text that Markdown shows as it is. Even escaped, an address would become a link."""
    return "``` " + re.sub(r"\s+", " ", text).replace("`", "'") + " ```"


def slider(label: str, low: float, high: float, start: float) -> float:
    """A slider with round steps, whatever the size of the motor."""
    step = 10 ** np.floor(np.log10((high - low) / 100))
    low, high, start = (float(round(value / step) * step) for value in (low, high, start))
    return st.slider(label, low, high, start, float(step), format="%.4g")


def short_sliders(motor: Motor) -> Fault:
    start = derive_cases(motor).worst
    sigma = st.slider("Shorted share of a coil, sigma", 0.0, 1.0, start.sigma)
    decades = (float(f"{r:.2g}") for r in motor.r_s * np.geomspace(1e-3, 1e4, 113))
    options = sorted({0.0, start.r_sc, *decades})
    r_sc = st.select_slider("Its resistance, R_sc (ohm)", options, start.r_sc, "{:g}".format)
    return Fault(sigma, r_sc)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    bar, shown = st.progress(0.0, "Waiting for its turn"), None

    def update(message: str, share: float) -> None:
        nonlocal shown
        if shown != (message, round(100 * share)):
            shown = message, round(100 * share)
            bar.progress(min(share, 1.0), message)

    try:
        yield update
    finally:
        bar.empty()


def show_checks(checks: Sequence[Check], details: bool = False) -> None:
    columns = {
        "figure": {check.title: plain(check.figure) for check in checks},
        "threshold": {check.title: plain(check.bound) for check in checks},
        "result": {check.title: "pass" if check.passed else "**FAIL**" for check in checks},
    }
    st.table(columns | ({"detail": {c.title: c.detail for c in checks}} if details else {}))
