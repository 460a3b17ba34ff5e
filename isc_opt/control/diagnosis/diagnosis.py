"""The one record through which the rest of the controller knows of a fault."""

from dataclasses import replace

from isc_opt._maths import ONE, TINY, Vec, both, either, negate, phase_axis, sqrt, where
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.blocking import Blocking
from isc_opt.control.diagnosis.identification import ShortEstimate
from isc_opt.control.diagnosis.model_fit import ModelFit
from isc_opt.control.diagnosis.sensors import SensorVerdict, SumFit
from isc_opt.control.interface import FaultKind, Input
from isc_opt.control.records.diagnosis import Diagnosis, Verdict
from isc_opt.control.records.estimation import Residual, Winding
from isc_opt.control.records.fast import Measurement
from isc_opt.machine.fault import g_f_from_theta, severity_from_theta, winding_axes


def name_fault(
    last: Diagnosis,
    verdict: Verdict,
    sensors: SensorVerdict,
    fit: SumFit,
    blocking: Blocking,
    given: Input,
    build: Build,
    model: ModelFit | None = None,
) -> Diagnosis:
    """The residual's verdict, or else the sensors'. A short still shows on two good sensors."""
    sensor = where(fit.lost > 0, fit.lost, sensors.location)  # a lost one cannot wait
    left_out = both(sensor > 0, given.mitigation_enabled != 0)
    # A fast current loop would run into the trip before a second look has borne a silence out.
    unused = where(sensor > 0, sensor, fit.urgent)
    by_sensors = both(sensor > 0, either(verdict.kind == 0, negate(left_out)))
    kind = where(by_sensors, float(FaultKind.CURRENT_SENSOR), verdict.kind)
    location = where(by_sensors, sensor, verdict.location)
    shorted = kind == float(FaultKind.SHORT)
    along_a_phase = both(kind > 0, kind < float(FaultKind.CURRENT_SENSOR))
    axis = phase_axis(where(along_a_phase, location, 0.0))
    # Across its axis, such a fault leaves the machine healthy. Any other would mislead the models.
    clean = either(either(along_a_phase, kind == 0), both(left_out, verdict.kind == 0))
    return replace(
        last,
        kind=kind,
        location=location,
        axis=axis * where(shorted, winding_axes(build.motor)[0], ONE),
        changed=verdict.changed,
        moved=either(last.moved, both(verdict.changed, both(verdict.confirmed, last.confirmed))),
        steady=both(verdict.steady, clean),
        confirmed=verdict.confirmed,
        provisional=both(verdict.kind > 0, negate(either(verdict.confirmed, by_sensors))),
        unused_sensor=phase_axis(where(given.mitigation_enabled != 0, unused, 0.0)),
        current_unknown=blocking.sensor_lost,
        poor_model=(model.poor if model else last.poor_model),
        count=last.count
        + both(kind > 0, either(last.kind == 0, both(verdict.changed, verdict.age == 0))),
    )


def clear_moved(last: Diagnosis) -> Diagnosis:
    """The winding estimates have taken note.

    moved = 0
    """
    return replace(last, moved=0.0)


def describe_short(
    last: Diagnosis,
    estimate: ShortEstimate,
    residual: Residual,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
) -> Diagnosis:
    """Theta_f of Eq. (23), G_f of Eq. (24) and the severity, from the short's impedance.

    Theta_f = (kappa, 1) / (rho + kappa)
    """
    theta_2 = where(last.shorted, 1 / (estimate.rho + estimate.kappa + TINY), 0.0)
    theta_1 = estimate.kappa * theta_2
    r_s, l_eq = cal.r_s * winding.r_s, cal.l_eq * winding.l_eq
    loop = Vec(1 - theta_1, 0.0) + measurement.difference * theta_1
    return replace(
        last,
        theta_1=theta_1,
        theta_2=theta_2,
        x_variance=estimate.x_variance,
        g_f=g_f_from_theta(theta_1, theta_2, measurement.omega_e, r_s, l_eq, cal.t_s),
        sigma_hat=severity_from_theta(
            theta_1, theta_2, r_s, cal.n_p, cal.n_s, build.motor.connection
        ),
        loss_ratio=estimate.loss_ratio,
        coupling=theta_2 * sqrt(residual.impedance.abs2() / (loop.abs2() + TINY)),
    )
