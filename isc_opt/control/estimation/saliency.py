"""What L_d != L_q or a flux map adds to the diagnostics: one more term of the voltage equation."""

from dataclasses import dataclass, replace

from isc_opt._maths import ZERO, Real, Vec, saturate, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import (
    Currents,
    Interval,
    Residual,
    Saliency,
    SaliencyTerm,
    Tangent,
    UnmodelledTerm,
    Winding,
)
from isc_opt.control.records.fast import Applied, Measurement
from isc_opt.control.tuning import Tuning
from isc_opt.machine.connection import double_shift
from isc_opt.machine.magnetics import Inductance


def predict_short(
    last: Saliency,
    currents: Currents,
    diagnosis: Diagnosis,
    applied: Applied,
    interval: Interval,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> Saliency:
    """The short's share of the current by Eq. (2), with L_f at this angle."""
    twice = measurement.rotor * measurement.rotor
    l_f = 1 + cal.l_f_swing * (twice * double_shift(build.motor.connection, diagnosis.axis)).re
    u_phase = (applied.u - interval.dead * winding.dead_time).dot(diagnosis.axis)
    # theta_1 is L_f's share of the loop's impedance.
    impedance = 1 + diagnosis.theta_1 * (l_f - 1)
    # The residual must not rest on the Kalman filter, whose gain is high while Theta_f is unsure.
    x, x_model = (
        (diagnosis.theta_1 * last.l_f * before + diagnosis.theta_2 * u_phase) / impedance
        for before in (currents.x, last.x_model)
    )
    # A wild estimate would spoil the residual that it comes from, and so keep itself wild.
    allowed = (tune.trusted_error * cal.i_max) ** 2
    trusted = x_model * allowed / (allowed + diagnosis.x_variance)
    return replace(last, x=x, x_model=x_model, trusted=trusted, l_f=l_f)


def form_saliency(
    salient: Saliency,
    diagnosis: Diagnosis,
    measurement: Measurement,
    cal: Calibration,
    tangent: Tangent | None = None,
) -> SaliencyTerm:
    """Only i_h makes flux. With the short's share taken out, the residual is the round rotor's.

    voltage = d/dt ((psi(i_h) - lambda_pm - L_eq i_h) exp(j theta_e))
    """
    if tangent is None:
        i_h = measurement.i - diagnosis.axis * salient.trusted
        flux = measurement.rotor * measurement.rotor * i_h.conj() * (cal.saliency * cal.l_eq)
    else:
        flux = tangent.beyond_round(cal) * measurement.rotor
    return SaliencyTerm(flux=flux, voltage=(flux - salient.flux) * (1 / cal.t_s))


def keep_flux(last: Saliency, term: SaliencyTerm) -> Saliency:
    """The next period needs no more of the term.

    flux = its flux
    """
    return replace(last, flux=term.flux)


def _second_harmonic(
    winding: Winding, diagnosis: Diagnosis, cal: Calibration, tune: Tuning
) -> Real:
    """(L_d - L_q) / 2 over the period, ohm."""
    share = where(diagnosis.poor_model, tune.poor_saliency, tune.most_saliency)
    l_2 = cal.saliency * cal.l_eq / cal.t_s * winding.saliency
    return saturate(l_2, share * (cal.l_step * winding.l_eq))


@dataclass
class FilterFlux(Record):
    """What lets the Kalman filter put its own i_h into the saliency's term."""

    l_2: Real = signal("ohm", "(L_d - L_q) / 2 over the period")
    flux: Vec = vector(
        "V", "That term's flux of its last i_h, less the residual's, over the period"
    )


def recall_filter_flux(
    salient: Saliency,
    currents: Currents,
    diagnosis: Diagnosis,
    interval: Interval,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
) -> FilterFlux:
    """The residual's term rests on the short's model, and a hard short multiplies an error in it.

    On a slow rotor that dwells with q along the short, it would turn the current loop's sign.

    flux = l_2 exp(2 j theta_e) conj(i_h - (i - trusted)), all at the last sample
    """
    rotor = measurement.rotor * measurement.turn.conj()
    assumed = interval.i - interval.i_change - diagnosis.axis * salient.trusted
    l_2 = _second_harmonic(winding, diagnosis, cal, tune)
    return FilterFlux(l_2, flux=rotor * rotor * (currents.i_h - assumed).conj() * l_2)


@dataclass
class UnmodelledCurrent(Record):
    """The current that neither the healthy model nor the identified short accounts for."""

    i: Vec = vector("A", "That current, alpha-beta")
    flux: Vec = vector("V", "The saliency's share of its flux, over the period")
    x: Real = signal("A", "The identified short's share of the current")


def trace_unmodelled_current(
    before: UnmodelledCurrent,
    salient: Saliency,
    residual: Residual,
    diagnosis: Diagnosis,
    interval: Interval,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    tangent: Tangent | None = None,
) -> UnmodelledTerm:
    """Drive the winding's model with the residual. A new short shows before it is identified.

    R_s i + d/dt (L(theta_e) i) = -(error + the identified short's share)
    """
    half_r, l_step = 0.5 * cal.r_s * winding.r_s, cal.l_step * winding.l_eq
    if tangent is None:
        l_2 = _second_harmonic(winding, diagnosis, cal, tune)
        beyond = Inductance(l_2, -l_2)
    else:
        parts = tangent.l_d - cal.l_eq, tangent.l_q - cal.l_eq, tangent.l_dq
        beyond = Inductance(*(part * (winding.l_eq / cal.t_s) for part in parts))
    known = salient.trusted * (l_step + half_r) - before.x * (l_step - half_r)
    decay = 1 - tune.unmodelled_decay * interval.rate
    kept = (before.i * (l_step - half_r) + before.flux) * decay
    total = (kept - residual.error - diagnosis.axis * known) * measurement.rotor.conj()
    whole = Inductance(beyond.d + (l_step + half_r), beyond.q + (l_step + half_r), beyond.dq)
    i = where(interval.rate > 0, whole.current_change(total), ZERO)
    flux = beyond.flux_change(i) * measurement.rotor
    return UnmodelledTerm(i=i * measurement.rotor, flux=flux, voltage=flux - before.flux)


def keep_unmodelled_current(term: UnmodelledTerm, salient: Saliency) -> UnmodelledCurrent:
    """For the next period.

    x = trusted
    """
    return UnmodelledCurrent(i=term.i, flux=term.flux, x=salient.trusted)


def round_off_residual(last: Residual, unmodelled: UnmodelledTerm) -> Residual:
    """The saliency would turn a new short's residual off the axis of its phase.

    error += d/dt ((L_d - L_q) / 2 exp(2 j theta_e) conj(i_unmodelled))
    """
    return replace(last, error=last.error + unmodelled.voltage)
