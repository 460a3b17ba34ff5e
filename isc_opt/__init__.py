"""Keep a PMSM running with an interturn short circuit.

The names in `__all__` are the public API. Every submodule is private, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isc_opt._errors import InputError, Notice, SolverError
from isc_opt._version import VERSION as __version__

if TYPE_CHECKING:
    from isc_opt._columns import Columns
    from isc_opt.jobs.campaign import Campaign, campaign
    from isc_opt.jobs.design import Design, design
    from isc_opt.jobs.diagnose import Diagnosis, diagnose
    from isc_opt.jobs.export import export_firmware
    from isc_opt.jobs.identify import Identification, identify
    from isc_opt.jobs.limp import Limp, limp
    from isc_opt.jobs.plots import (
        plot_campaign,
        plot_constraints,
        plot_response,
        plot_tables,
        plot_trajectories,
    )
    from isc_opt.jobs.point import OperatingPoint, operating_point, operating_points
    from isc_opt.jobs.regress import Regression, regress
    from isc_opt.jobs.simulate import simulate
    from isc_opt.jobs.tables import reference_tables
    from isc_opt.machine.motor_file import load_motor
    from isc_opt.machine.parameters import Motor
    from isc_opt.references.additions import Symbols
    from isc_opt.simulation.metrics import Metrics

__all__ = [
    "Campaign",
    "Columns",
    "Design",
    "Diagnosis",
    "Identification",
    "InputError",
    "Limp",
    "Metrics",
    "Motor",
    "Notice",
    "OperatingPoint",
    "Regression",
    "SolverError",
    "Symbols",
    "__version__",
    "campaign",
    "design",
    "diagnose",
    "export_firmware",
    "identify",
    "limp",
    "load_motor",
    "operating_point",
    "operating_points",
    "plot_campaign",
    "plot_constraints",
    "plot_response",
    "plot_tables",
    "plot_trajectories",
    "reference_tables",
    "regress",
    "simulate",
]

# Loaded on first use, so that a small command does not pay for Matplotlib.
_HOMES = {
    "_columns": ("Columns",),
    "jobs.campaign": ("Campaign", "campaign"),
    "jobs.design": ("Design", "design"),
    "jobs.diagnose": ("Diagnosis", "diagnose"),
    "jobs.export": ("export_firmware",),
    "jobs.identify": ("Identification", "identify"),
    "jobs.plots": (
        "plot_campaign",
        "plot_constraints",
        "plot_response",
        "plot_tables",
        "plot_trajectories",
    ),
    "jobs.limp": ("Limp", "limp"),
    "jobs.point": ("OperatingPoint", "operating_point", "operating_points"),
    "jobs.regress": ("Regression", "regress"),
    "jobs.simulate": ("simulate",),
    "jobs.tables": ("reference_tables",),
    "machine.motor_file": ("load_motor",),
    "machine.parameters": ("Motor",),
    "references.additions": ("Symbols",),
    "simulation.metrics": ("Metrics",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"isc_opt.{module}"), name)
    raise AttributeError(f"module 'isc_opt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
