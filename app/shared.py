"""Widgets that several pages share."""

from collections.abc import Sequence

import numpy as np
import streamlit as st

from isc_opt import Motor
from isc_opt.jobs.studies import Package
from isc_opt.machine.fault import Fault
from isc_opt.references.problem import Strategy
from isc_opt.references.solvers.choice import strategies_of
from isc_opt.references.unbalanced.answer import FIRMWARE_PEAK
from isc_opt.verification.cases import derive_cases
from isc_opt.verification.check import Check

from .forms import Form
from .messages import in_page_words, plain, with_rpm
from .workspace import current_motor

SIGMA_HELP = "The shorted turns, as a share of the turns of one coil."
R_SC_HELP = "The resistance of the short itself. A bolted short has 0."


def short_sliders(form: Form, motor: Motor) -> Fault:
    start = derive_cases(motor).worst
    sigma = form.slider("sigma", "Shorted share, sigma", SIGMA_HELP, 0, 1, start.sigma)
    decades = (float(f"{r:.2g}") for r in motor.r_s * np.geomspace(1e-3, 1e4, 113))
    options = sorted({0.0, start.r_sc, *decades})
    return Fault(sigma, form.steps("r_sc", "R_sc (ohm)", R_SC_HELP, options, start.r_sc))


def firmware_limits(motor: Motor) -> str:
    """Those that the firmware keeps beyond the paper's, as the end of a sentence."""
    peak = motor.i_peak_max or FIRMWARE_PEAK * motor.i_max
    heat = f" and the hot spot settled within {motor.thermal.t_max:g} °C" if motor.thermal else ""
    return f"with the phase peak within {peak:.3g} A{heat}"


def strategy_choice(form: Form, motor: Motor) -> Strategy:
    help = (
        "How the currents are chosen. isc-aware takes the least loss with the short, harmonic also "
        "shapes i_d within a turn, and mtpa and mtpv are the usual references of a healthy motor."
    )
    return form.choice("strategy", "Strategy", help, strategies_of(motor))


def sentence(message: str) -> str:
    """A message of the package, as Markdown."""
    return plain(with_rpm(current_motor(), in_page_words(message)))


def show_checks(checks: Sequence[Check], details: bool = False) -> None:
    bounds = {c.title: c.bound.replace("<=", "≤").replace(">=", "≥") for c in checks}
    columns = {
        "figure": {check.title: plain(check.figure) for check in checks},
        "threshold": {title: plain(bound) for title, bound in bounds.items()},
        "result": {check.title: "pass" if check.passed else "**FAIL**" for check in checks},
    }
    if details:
        columns["detail"] = {check.title: sentence(check.detail) for check in checks}
    st.table(columns)


def offer_package(package: Package, file_name: str, holds: str) -> None:
    st.download_button("Download the zip", package.archive, file_name, on_click="ignore")
    st.caption(f"It holds {holds}. In its folder, this command writes them again:")
    st.code(package.command, language="sh", wrap_lines=True)
