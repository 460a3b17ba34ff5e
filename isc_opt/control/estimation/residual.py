"""The voltage that the healthy model cannot explain.

Over one period, the paper's Eq. (1) is linear in the parameters:

    u = R_s (i(k) + i(k-1)) / 2 + L_step (i(k) - i(k-1)) + back-EMF + dead-time loss

A short leaves a residual that pulsates along the axis of its phase.
"""

from isc_opt._maths import ZERO, Vec, absolute, both, clarke, minimum, saturate, to_phases, where
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.sampling import step_impedance
from isc_opt.control.records.estimation import Interval, Residual, SaliencyTerm, Winding
from isc_opt.control.records.fast import Applied, Measurement
from isc_opt.control.tuning import Tuning


def form_terms(
    last: Interval,
    applied: Applied,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
) -> Interval:
    """Form the terms of Eq. (1), and set the filter gain by the angle travelled.

    rate = min(gain_per_radian |omega_e| T_s, window_rate)
    """
    i_mean = (measurement.i + last.i) * 0.5
    slope = 1 / (tune.sign_width * cal.i_max)
    signs = [saturate(i * slope, 1.0) for i in to_phases(i_mean)]
    # The back-EMF is what drives i_sc, at the mean speed of the period.
    acceleration = Vec(0.0, 0.5 * (last.omega_e - measurement.omega_e) * cal.lambda_pm)
    emf = acceleration - step_impedance(measurement, cal.r_s, cal.l_step) * measurement.i_sc
    speed = absolute(measurement.omega_e)
    observable = speed > cal.omega_min * where(last.observable, 1 - tune.speed_hysteresis, 1.0)
    rate = minimum(tune.gain_per_radian * speed * cal.t_s, cal.window_rate)
    return Interval(
        i=measurement.i,
        omega_e=measurement.omega_e,
        i_mean=i_mean,
        i_change=measurement.i - last.i,
        emf=emf,
        dead=clarke(*signs) * measurement.u_dc,
        observable=observable,
        rate=where(both(observable, applied.known), rate, 0.0),
    )


def subtract_model(
    applied: Applied,
    interval: Interval,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    salient: SaliencyTerm | None = None,
) -> Residual:
    """Subtract the healthy model from the applied voltage: Eq. (1), solved for the voltage.

    error = u - R_s i_mean - L_step i_change - dead_time dead - emf exp(j theta_e)
    """
    r_s, l_step = cal.r_s * winding.r_s, cal.l_step * winding.l_eq
    drop = interval.i_mean * r_s + interval.i_change * l_step + interval.dead * winding.dead_time
    emf = interval.emf * winding.flux
    if salient is not None:
        emf = emf + salient.voltage * winding.beyond_round * measurement.rotor.conj()
    return Residual(
        drop=drop,
        emf=emf,
        error=where(applied.known, applied.u - drop - emf * measurement.rotor, ZERO),
        impedance=step_impedance(measurement, r_s, l_step),
    )
