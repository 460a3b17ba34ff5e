"""The flux map in the firmware: its tangent at the measured current, and the torque ratio."""

from isc_opt._maths import clip, where
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Interval, Saliency, Tangent, TorqueRatio, Winding
from isc_opt.control.records.fast import Measurement
from isc_opt.control.tuning import Tuning
from isc_opt.machine.magnetics import LocalMagnetics

_TORQUE_RANGE = (0.8, 1.2)  # heat and tolerances explain no more
_LIGHT_TORQUE = 0.05  # of the rated one: less says little about a ratio


def magnetics_near(tangent: Tangent | None, cal: Calibration, build: Build) -> LocalMagnetics:
    """A build with a flux map has tangents, and any other has the linear model."""
    return build.machine(cal).magnetics if tangent is None else tangent.magnetics(cal)


def linearise_at_current(
    salient: Saliency,
    ratio: TorqueRatio,
    diagnosis: Diagnosis,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
) -> Tangent:
    """Evaluate the map, whose coefficients stand here as numbers. Only i_h makes flux.

    psi = gradient of the co-energy at i_h, and L = its Hessian
    """
    i_h = (measurement.i - diagnosis.axis * salient.trusted) * measurement.rotor.conj()
    return Tangent.at(i_h, ratio, cal, build)


def follow_torque_ratio(
    last: TorqueRatio,
    tangent: Tangent,
    winding: Winding,
    diagnosis: Diagnosis,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> TorqueRatio:
    """Compare the torque of the estimated flux with the map's. Much of it rests on the inductance.

    ratio = Im(conj(estimated psi) i_h) / Im(conj(psi) i_h)
    """
    mapped = tangent.magnetics(cal).psi
    estimated = winding.flux * cal.lambda_pm + tangent.beyond_round(cal) * winding.beyond_round
    made, nominal = (flux.times_j().dot(tangent.i_h) for flux in (estimated, mapped))
    light = _LIGHT_TORQUE * cal.torque_rated / (1.5 * cal.pole_pairs)
    step = nominal * (made - last.value * nominal) / (nominal * nominal + light * light)
    gain = where(diagnosis.steady, tune.torque_ratio_gain * interval.rate_of(task), 0.0)
    return TorqueRatio(value=clip(last.value + gain * step, *_TORQUE_RANGE))
