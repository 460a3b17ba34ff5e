"""The switch from plain FOC to mitigation."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec, both, clip, either, lag, where
from isc_opt.control.blocks import Build, Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.identification import Identified
from isc_opt.control.interface import Input
from isc_opt.control.kalman import Currents
from isc_opt.control.residual import Interval, Winding
from isc_opt.control.sampling import Sample, as_round_rotor
from isc_opt.machine.discrete import short_circuit_current


@dataclass
class Referral(Record):
    """What refers G_f to the nominal motor, for which the tables are made."""

    scale: Real = signal("", "Factor on G_f", start=1.0)


@dataclass
class Mitigation(Record):
    """The switches of the paper's control structure, as one fade."""

    engaged: Real = signal("", "1 once tr(P) <= xi, until the short clears")
    blend: Real = signal("", "0 plain FOC, 1 full mitigation")
    g_f: Real = signal("", "G_f that the references use")
    feedback: Vec = vector("A", "Current that the controller regulates, dq")


def switch_mitigation(
    last: Mitigation,
    currents: Currents,
    fault: Identified,
    referral: Referral,
    given: Input,
    now: Sample,
    cal: Calibration,
) -> Mitigation:
    """Latch on tr(P) <= xi: a short that worsens raises tr(P), and must not end mitigation."""
    allowed = both(given.mitigation_enabled != 0, fault.theta_2 > 0)
    engaged = both(allowed, either(last.engaged, currents.trace <= cal.xi))
    blend = clip(last.blend + where(engaged, cal.blend_step, -cal.blend_step), 0.0, 1.0)
    return Mitigation(
        engaged=engaged,
        blend=blend,
        g_f=blend * referral.scale * fault.g_f,
        feedback=(now.i + (currents.i_h - now.i) * blend) * now.rotor.conj(),
    )


def refer_to_nominal(
    last: Referral,
    mitigation: Mitigation,
    fault: Identified,
    winding: Winding,
    terms: Interval,
    now: Sample,
    cal: Calibration,
    build: Build,
) -> Referral:
    """The fault's loss goes with G_f |i - i_c|^2, and the real i_c is not the nominal one."""
    r_s, l_eq = cal.r_s * winding.r_s, cal.l_eq * winding.l_eq
    i_c = short_circuit_current(now.omega_e, r_s, l_eq, cal.lambda_pm * winding.flux.re)
    i, least = mitigation.feedback, 0.01 * cal.i_max * cal.i_max
    real, nominal, excess = i - i_c, i - now.i_c, 1.0
    if build.motor.salient:
        saliency = cal.saliency * winding.saliency / winding.l_eq
        real = as_round_rotor(i, saliency) - i_c
        nominal, excess = as_round_rotor(i, cal.saliency) - now.i_c, fault.excess
    ratio = excess * (real.abs2() + least) / (nominal.abs2() + least)
    return Referral(scale=lag(last.scale, clip(ratio, 0.5, 2.0), 0.25 * terms.slot_rate))
