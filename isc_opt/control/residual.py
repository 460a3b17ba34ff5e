"""The voltage that the healthy model cannot explain.

Over one period, the paper's [DTMhealthy] is linear in the parameters:

    u = R_s (i(k) + i(k-1)) / 2 + L_step (i(k) - i(k-1)) + back-EMF + dead-time loss

A short leaves a residual that pulsates along the axis of its phase.
"""

from dataclasses import dataclass

from isc_opt._maths import (
    ZERO,
    Real,
    Vec,
    absolute,
    both,
    clarke,
    minimum,
    saturate,
    to_phases,
    where,
)
from isc_opt.control.blocks import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.modulation import Applied
from isc_opt.control.sampling import Sample, step_impedance
from isc_opt.control.schedule import SLOTS

_SIGN_WIDTH = 0.01  # of I_max: below this, noise hides the sign of a phase current
_WINDOW_PER_RADIAN = 0.8


@dataclass
class Interval(Record):
    """The terms of the voltage equation over the period that has just ended."""

    i: Vec = vector("A", "Current at its end, alpha-beta")
    omega_e: Real = signal("rad/s", "Speed at its end")
    i_mean: Vec = vector("A", "Mean of the two current samples")
    i_change: Vec = vector("A", "Their difference")
    emf: Vec = vector("V", "Nominal back-EMF, dq")
    dead: Vec = vector("V", "Voltage that a dead time of one whole period would take")
    observable: Real = signal("", "1 if the speed is high enough to diagnose")
    rate: Real = signal("", "Update of the diagnostic filters; 0 holds them")

    @property
    def slot_rate(self) -> Real:
        """The same for a block that runs once in a round of the schedule."""
        return SLOTS * self.rate


def form_terms(last: Interval, applied: Applied, now: Sample, cal: Calibration) -> Interval:
    """Form the regressors, and pace the diagnostics by the angle travelled."""
    i_mean = (now.i + last.i) * 0.5
    slope = 1 / (_SIGN_WIDTH * cal.i_max)
    signs = [saturate(i * slope, 1.0) for i in to_phases(i_mean)]
    impedance = Vec(cal.r_s, now.omega_e * cal.l_eq)
    mean_emf = Vec(0.0, 0.5 * (now.omega_e + last.omega_e) * cal.lambda_pm)
    speed = absolute(now.omega_e)
    observable = speed > cal.omega_min * (1 - 0.1 * last.observable)
    rate = minimum(_WINDOW_PER_RADIAN * speed * cal.t_s, cal.window_rate)
    return Interval(
        i=now.i,
        omega_e=now.omega_e,
        i_mean=i_mean,
        i_change=now.i - last.i,
        emf=step_impedance(now, cal.r_s, cal.l_step) / impedance * mean_emf,
        dead=clarke(*signs) * now.u_dc,
        observable=observable,
        rate=where(both(observable, applied.known), rate, 0.0),
    )


@dataclass
class Winding(Record):
    """Online estimates of the healthy machine."""

    r_s: Real = signal("", "R_s over its nominal value", start=1.0)
    l_eq: Real = signal("", "L_eq over its nominal value", start=1.0)
    flux: Vec = vector("", "lambda_pm over its nominal value, and its angle error", start=1.0)
    dead_time: Real = signal("", "Dead time over the period")
    saliency: Real = signal("", "L_d - L_q over its nominal value", start=1.0)


@dataclass
class Saliency(Record):
    """The terms that only a salient rotor has."""

    x: Real = signal("A", "Projection of the fault current, predicted with the swing of L_f")
    l_f: Real = signal("", "L_f over its mean")
    mirrored: Vec = vector("A", "i_h mirrored in the d axis, alpha-beta")
    voltage: Vec = vector("V", "Nominal voltage of the flux that it makes, alpha-beta")


@dataclass
class Residual(Record):
    """The healthy voltage equation, evaluated with the online estimates."""

    drop: Vec = vector("V", "Voltage across R_s and L_eq, and lost to dead time, alpha-beta")
    emf: Vec = vector("V", "Back-EMF, with that of the saliency, dq")
    error: Vec = vector("V", "What is left of the applied voltage, alpha-beta")
    impedance: Vec = vector("ohm", "Impedance of the sampled winding")


def subtract_model(
    applied: Applied,
    terms: Interval,
    winding: Winding,
    now: Sample,
    cal: Calibration,
    salient: Saliency | None = None,
) -> Residual:
    """Subtract the healthy model from the applied voltage."""
    r_s, l_step = cal.r_s * winding.r_s, cal.l_step * winding.l_eq
    drop = terms.i_mean * r_s + terms.i_change * l_step + terms.dead * winding.dead_time
    emf = terms.emf * winding.flux
    if salient is not None:
        # An error in the angle turns this term twice as far as the magnet's.
        emf = emf + salient.voltage * Vec(winding.saliency, 2 * winding.flux.im) * now.rotor.conj()
    return Residual(
        drop=drop,
        emf=emf,
        error=where(applied.known, applied.u - drop - emf * now.rotor, ZERO),
        impedance=step_impedance(now, r_s, l_step),
    )
