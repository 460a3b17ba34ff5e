"""The flux map in the firmware: its tangent at the measured current, and the torque ratio."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from isc_opt._maths import Real, Vec, clip, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.sampling import Measurement
from isc_opt.control.tuning import Tuning
from isc_opt.machine.magnetics import Inductance, LocalMagnetics, TangentMagnetics

if TYPE_CHECKING:
    from isc_opt.control.diagnosis.diagnosis import Diagnosis
    from isc_opt.control.estimation.residual import Interval
    from isc_opt.control.estimation.saliency import Saliency
    from isc_opt.control.estimation.winding import Winding

_TORQUE_RANGE = (0.8, 1.2)  # heat and tolerances explain no more
_LIGHT_TORQUE = 0.05  # of the rated one: less says little about a ratio


@dataclass
class TorqueRatio(Record):
    """The motor's torque over the flux map's."""

    value: Real = signal("", "At the present current", start=1.0)


@dataclass
class Tangent(Record):
    """The flux map's tangent at the measured fault-free current."""

    i_h: Vec = vector("A", "Where it touches the map, dq")
    flux: Vec = vector("Wb", "The map's flux there, dq")
    l_d: Real = signal("H", "Incremental inductance")
    l_q: Real = signal("H", "Incremental inductance")
    l_dq: Real = signal("H", "Incremental cross-saturation")
    pole_pairs: Real = signal("", "Times the torque ratio")

    @classmethod
    def at(cls, i_h: Vec, ratio: TorqueRatio, cal: Calibration, build: Build) -> Self:
        assert build.motor.flux_map
        flux, inductance = build.motor.flux_map.magnetics.flux_and_inductance(i_h)
        return cls(i_h, flux, *inductance, cal.pole_pairs * ratio.value)

    @property
    def magnetics(self) -> TangentMagnetics:
        slope = Inductance(self.l_d, self.l_q, self.l_dq)
        return TangentMagnetics(self.i_h, self.flux, slope, self.pole_pairs)

    def beyond_round(self, cal: Calibration) -> Vec:
        """Wb, dq: the flux that the magnet and L_eq do not account for."""
        return self.flux - self.i_h * cal.l_eq - Vec(cal.lambda_pm, 0.0)


def magnetics_near(tangent: Tangent | None, cal: Calibration, build: Build) -> LocalMagnetics:
    """A build with a flux map has tangents, and any other has the linear model."""
    return build.machine(cal).magnetics if tangent is None else tangent.magnetics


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
    estimated = winding.flux * cal.lambda_pm + tangent.beyond_round(cal) * winding.beyond_round
    made, nominal = (flux.times_j().dot(tangent.i_h) for flux in (estimated, tangent.flux))
    light = _LIGHT_TORQUE * cal.torque_rated / (1.5 * cal.pole_pairs)
    step = nominal * (made - last.value * nominal) / (nominal * nominal + light * light)
    gain = where(diagnosis.steady, tune.torque_ratio_gain * interval.rate_of(task), 0.0)
    return TorqueRatio(value=clip(last.value + gain * step, *_TORQUE_RANGE))
