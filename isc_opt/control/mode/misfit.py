"""Whether the measured current follows the models of the winding and of the short."""

from dataclasses import dataclass

from isc_opt._maths import Real, both, maximum, sqrt, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.calibration import Calibration
from isc_opt.control.mode.peak import Peak
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Currents, Interval
from isc_opt.control.records.fast import Applied, Measurement
from isc_opt.control.records.mitigation import Governed
from isc_opt.control.tuning import Tuning


@dataclass
class Misfit(Record):
    """The current that the Kalman filter does not predict, against the short's."""

    x: Real = signal("A", "Amplitude of the short's share of the current")
    unexplained: Real = signal("A", "Amplitude of the current that the models do not predict")
    faint: Real = flag("1 if the short's share is too small to change the other currents")
    large: Real = flag("1 if the models miss more than tolerances explain")


def weigh_misfit(
    last: Misfit,
    peak: Peak,
    governed: Governed,
    diagnosis: Diagnosis,
    currents: Currents,
    applied: Applied,
    interval: Interval,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
) -> Misfit:
    """An error of the angle turns the back-EMF, and so drives a share of i_sc that no model has.

    large = unexplained > max(floor I_max, angle |i_sc|) + share (|Y u| + |i_n|)
    """
    kept = 1 - tune.share_decay * peak.angle
    admittance = diagnosis.admittance(measurement.difference)
    x = sqrt(admittance.abs2() * applied.u.abs2() + currents.x * currents.x)
    x, unexplained = maximum(x, last.x * kept), currents.unexplained.abs()
    unexplained = maximum(unexplained, last.unexplained * kept)
    faint = x <= tune.least_share * cal.i_max
    floor = where(faint, tune.unexplained_most, tune.unexplained_floor) * cal.i_max
    floor = maximum(floor, tune.unexplained_angle * measurement.i_sc.abs())
    most = floor + tune.unexplained_share * (x + governed.i_n.abs())
    return Misfit(x, unexplained, faint, large=both(unexplained > most, interval.observable))
