"""What outlasts a power cycle: the baseline, the diagnosis, the fault count and the heat."""

from isc_opt.blocks.records import Record
from isc_opt.control.diagnosis.alarm import Alarm
from isc_opt.control.diagnosis.baseline import Baseline
from isc_opt.control.diagnosis.identification import ShortEstimate
from isc_opt.control.diagnosis.pattern import Onset
from isc_opt.control.diagnosis.probing import Response
from isc_opt.control.diagnosis.sensors import SensorVerdict, SumFit
from isc_opt.control.diagnosis.verdict import Verdict
from isc_opt.control.thermal.temperatures import Temperatures

MEMORY_VERSION = 1
MEMORY_VALUES = 48  # the spare ones are zero, so a later value must be harmless at zero

# Users store these in this order. Add to the end, and never move or drop one.
REMEMBERED: list[tuple[type[Record], str]] = [
    (kind, path)
    for kind, paths in [
        (Baseline, "of_voltage.re of_voltage.im of_drop.re of_drop.im p_voltage p_drop"),
        (Baseline, "p_cross.re p_cross.im sensor speed"),
        (Verdict, "kind location age confirmed"),
        (Alarm, "admittance_level resistance_level"),
        (Onset, "axis2.re axis2.im"),
        (Response, "follows_current"),
        (ShortEstimate, "rho kappa variance"),
        (SumFit, "gain.re gain.im offset"),
        (SensorVerdict, "location"),
        (Temperatures, "rise excess known"),
    ]
    for path in paths.split()
]
