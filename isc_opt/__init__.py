"""Keep a PMSM running with an interturn short circuit.

The names in `__all__` are the public API. Every submodule is private, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from isc_opt._errors import InputError, SolverError
from isc_opt._version import VERSION as __version__

if TYPE_CHECKING:
    from isc_opt.jobs.campaign import Campaign, campaign
    from isc_opt.jobs.design import Design, design
    from isc_opt.jobs.diagnose import Diagnosis, diagnose
    from isc_opt.jobs.export import export_firmware
    from isc_opt.jobs.identify import Identification, identify
    from isc_opt.jobs.point import OperatingPoint, operating_point
    from isc_opt.jobs.regress import Regression, regress
    from isc_opt.jobs.simulate import simulate
    from isc_opt.machine.motor_file import load_motor
    from isc_opt.machine.parameters import Motor
    from isc_opt.simulation.metrics import Metrics

__all__ = [
    "Campaign",
    "Design",
    "Diagnosis",
    "Identification",
    "InputError",
    "Metrics",
    "Motor",
    "OperatingPoint",
    "Regression",
    "SolverError",
    "__version__",
    "campaign",
    "design",
    "diagnose",
    "export_firmware",
    "identify",
    "load_motor",
    "operating_point",
    "regress",
    "simulate",
]

# Loaded on first use, so that a small command does not pay for Matplotlib.
_HOMES = {
    "jobs.campaign": ("Campaign", "campaign"),
    "jobs.design": ("Design", "design"),
    "jobs.diagnose": ("Diagnosis", "diagnose"),
    "jobs.export": ("export_firmware",),
    "jobs.identify": ("Identification", "identify"),
    "jobs.point": ("OperatingPoint", "operating_point"),
    "jobs.regress": ("Regression", "regress"),
    "jobs.simulate": ("simulate",),
    "machine.motor_file": ("load_motor",),
    "machine.parameters": ("Motor",),
    "simulation.metrics": ("Metrics",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"isc_opt.{module}"), name)
    raise AttributeError(f"module 'isc_opt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
