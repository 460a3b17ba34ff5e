"""Recursive estimation of Theta_f, and from it G_f and the severity.

The fault adds x(k+1) = theta_1 x(k) + theta_2 u_phase(k) to the current. At one speed that is an
admittance Y, with 1 / Y = rho + kappa (1 - exp(-j omega_e T_s)), rho = (1 - theta_1) / theta_2
and kappa = theta_1 / theta_2. The filter works on Y, where the noise is round and unbiased, and
stores rho and kappa, which hold at every speed.
"""

from dataclasses import dataclass

from isc_opt._maths import ONE, TINY, Real, Vec, both, clip, maximum, minimum, sqrt, where
from isc_opt.control.baseline import Signature, admittance_per_volt
from isc_opt.control.blocks import Build, Record, signal
from isc_opt.control.calibration import Calibration
from isc_opt.control.detection import Detector
from isc_opt.control.residual import Interval, Residual, Winding
from isc_opt.control.sampling import Sample
from isc_opt.control.sequences import Phasors
from isc_opt.control.uncertainty import QUICK_FROM, Quick
from isc_opt.machine.admittance import third_over_first
from isc_opt.machine.fault import g_f_from_theta, severity_from_theta

_DRIFT = 0.01  # of the scatter: the process noise that sets the steady averaging
_RHO_RANGE = (0.25, 1e7)  # times R_s; no real short goes below 0.5
_MAX_LAG = 2000.0  # periods: L_f / R_f at which float32 still resolves 1 - theta_1


@dataclass
class Identified(Record):
    """The estimate of the short. Everything is zero when healthy."""

    rho: Real = signal("ohm", "(1 - theta_1) / theta_2")
    kappa: Real = signal("ohm", "theta_1 / theta_2")
    variance: Real = signal("S^2", "Variance of the admittance")
    x_variance: Real = signal("A^2", "What that makes of the fault current's projection")
    theta_1: Real = signal("", "Theta_f, first element")
    theta_2: Real = signal("S", "Theta_f, second element")
    g_f: Real = signal("", "G_f at the present speed")
    sigma_hat: Real = signal("", "Severity estimate")
    excess: Real = signal("", "The short's loss over what G_f gives: L_f swings", start=1.0)

    @property
    def periods(self) -> Real:
        """L_f / R_f over T_s, as the paper's K_f has it."""
        return sqrt(self.theta_1) / (1 - self.theta_1)


def _swung(last: Identified, x: Vec, difference: Vec, cal: Calibration) -> tuple[Vec, Real]:
    """What multiplies kappa when L_f swings, for the phasor `x`, and the excess loss."""
    reactance, resistance = difference * last.kappa, Vec(last.rho, 0.0)
    third = third_over_first(reactance, last.rho, cal.l_f_swing)
    factor = ONE + (x.conj() / x + third) * (0.5 * cal.l_f_swing)
    mean, swung = (resistance + reactance).abs2(), (resistance + reactance * factor).abs2()
    return difference * factor, (mean + TINY) / (swung + TINY) * (1 + third.abs2())


def identify(
    last: Identified,
    verdict: Detector,
    signature: Signature,
    seen: Phasors,
    noise: Quick,
    left: Residual,
    winding: Winding,
    terms: Interval,
    now: Sample,
    cal: Calibration,
    build: Build,
) -> Identified:
    """Measure Y from the negative sequence alone, which parameter errors do not reach."""
    faulty = verdict.phase > 0
    twice = verdict.axis * verdict.axis
    # The controller moves part of the signature into the voltage, so both sequences count.
    u_phase = seen.u_p + seen.u_n.conj() * twice
    per_volt = admittance_per_volt(left, u_phase, cal)
    measured = signature.quick.conj() * twice * per_volt
    scatter = per_volt.abs2() * (noise.scatter + 0.01 * noise.floor)
    doubt = scatter + per_volt.abs2() * 0.1 * noise.unrest

    difference, excess = now.difference, last.excess
    if build.motor.salient:
        difference, excess = _swung(last, u_phase * measured, difference, cal)
    expected = (difference * last.kappa + Vec(last.rho, 0.0)).inverse()
    miss = measured - expected
    rate = where(noise.age >= QUICK_FROM, terms.slot_rate, 0.0)
    # A miss that noise cannot explain means that the short has changed.
    variance = last.variance + rate * (_DRIFT * scatter + maximum(miss.abs2() - 4 * doubt, 0.0))
    gain = 2 * rate * variance / (variance + doubt + TINY)
    admittance = where(verdict.changed, measured, expected + miss * gain)
    variance = where(verdict.changed, measured.abs2(), variance * (1 - gain))

    impedance = admittance.inverse()
    kappa = maximum(impedance.im * difference.im / (difference.im * difference.im + TINY), 0.0)
    # Noise can turn a vanishing admittance anywhere; that is an open circuit, not a dead short.
    rho = maximum(impedance.re - kappa * difference.re, 0.01 * impedance.abs())
    rho = where(admittance.re < -0.5 * admittance.abs(), impedance.abs(), rho)
    rho = clip(rho, _RHO_RANGE[0] * cal.r_s, _RHO_RANGE[1] * cal.r_s)
    learning = both(faulty, rate > 0)
    rho = where(learning, rho, last.rho)
    kappa = where(learning, minimum(kappa, _MAX_LAG * rho), last.kappa)

    theta_2 = where(faulty, 1 / (rho + kappa + TINY), 0.0)
    theta_1 = kappa * theta_2
    r_s, l_eq = cal.r_s * winding.r_s, cal.l_eq * winding.l_eq
    return Identified(
        rho=where(faulty, rho, 0.0),
        kappa=where(faulty, kappa, 0.0),
        variance=where(faulty, variance, 0.0),
        x_variance=where(faulty, 0.5 * variance * u_phase.abs2(), 0.0),
        theta_1=theta_1,
        theta_2=theta_2,
        g_f=g_f_from_theta(theta_1, theta_2, now.omega_e, r_s, l_eq, cal.t_s),
        sigma_hat=severity_from_theta(theta_1, theta_2, r_s, cal.n_p, cal.n_s),
        excess=excess,
    )
