"""Space-vector duties, and the voltage that they have applied."""

from isc_opt._maths import SQRT3, ZERO, Real, Vec, absolute, interpolate, saturate, to_phases, where
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.sampling import SETTLED
from isc_opt.control.interface import EstimatorInput
from isc_opt.control.records.fast import Applied, Demand, Measurement, Protection
from isc_opt.control.records.loops import CurrentLoop

_INSIDE = 1 - 2**-21  # keeps float32 rounding from taking a duty out of [0, 1]


def issue_demand(last: Demand, loop: CurrentLoop, measurement: Measurement) -> Demand:
    """Queue the command behind the one that is still acting."""
    return Demand(
        newest=loop.voltage * (1 / measurement.u_dc), older=last.newest, u_dc=measurement.u_dc
    )


def apply_delay(
    demand: Demand, protection: Protection, measurement: Measurement, cal: Calibration
) -> Applied:
    """Pair the current samples with the voltage that caused them.

    u = u_dc (newest + old_share (older - newest))
    """
    dc_link = 0.5 * (demand.u_dc + measurement.u_dc)
    return Applied(
        u=interpolate(demand.newest, demand.older, cal.old_share) * dc_link,
        known=measurement.good_steps + protection.running_steps >= 2 * SETTLED,  # each stops there
    )


def accept_voltage(given: EstimatorInput, measurement: Measurement) -> Applied:
    """Take the voltage of the caller's own controller."""
    known = measurement.good_steps >= SETTLED
    return Applied(u=where(known, Vec(given.u_alpha, given.u_beta), ZERO), known=known)


def space_vector_duties(voltage_over_link: Vec) -> list[Real]:
    """Centre the three phases in the DC link, which reaches u_dc / sqrt(3) in every direction."""
    a, b, c = to_phases(voltage_over_link)
    # The three add up to zero, so the middle one tells the other two. No comparison is needed.
    middle = saturate(1.5 * a, absolute(0.5 * SQRT3 * voltage_over_link.im)) - 0.5 * a
    return [0.5 + _INSIDE * saturate(phase + 0.5 * middle, 0.5) for phase in (a, b, c)]
