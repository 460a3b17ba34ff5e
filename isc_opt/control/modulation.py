"""Space-vector duties, and the voltage that they have applied."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec, clip, lag, maximum, minimum, to_phases
from isc_opt.control.blocks import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.protection import Protection
from isc_opt.control.sampling import SETTLED, Sample


@dataclass
class Demand(Record):
    """The voltages asked of the inverter, over the DC link."""

    newest: Vec = vector("", "Voltage over u_dc, alpha-beta")
    older: Vec = vector("", "The same, one period earlier")
    u_dc: Real = signal("V", "DC link when the newest was computed")


@dataclass
class Applied(Record):
    """The voltage of the period that has just ended."""

    u: Vec = vector("V", "Voltage, alpha-beta")
    known: Real = signal("", "1 if it and the samples at both ends can be trusted")


def apply_delay(demand: Demand, guard: Protection, now: Sample, cal: Calibration) -> Applied:
    """Pair the current samples with the voltage that caused them."""
    link = 0.5 * (demand.u_dc + now.u_dc)
    return Applied(
        u=lag(demand.newest, demand.older, cal.old_share) * link,
        known=minimum(now.good_steps, guard.running_steps) >= SETTLED,
    )


def space_vector_duties(voltage_over_link: Vec) -> list[Real]:
    """Centre the three phases in the link, which reaches u_dc / sqrt(3) in every direction."""
    a, b, c = to_phases(voltage_over_link)
    centre = 0.5 - 0.5 * (maximum(maximum(a, b), c) + minimum(minimum(a, b), c))
    return [clip(phase + centre, 0.0, 1.0) for phase in (a, b, c)]
