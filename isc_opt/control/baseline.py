"""The negative sequence of the healthy drive, and the signature that is left without it."""

from dataclasses import dataclass

from isc_opt._maths import TINY, ZERO, Real, Vec, absolute, maximum, minimum, where
from isc_opt.control.blocks import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.residual import Interval, Residual
from isc_opt.control.sequences import Phasors
from isc_opt.control.uncertainty import CALM_FROM, Calm, Quick

_QUICK_MARGIN, _CALM_MARGIN = 4.5, 3.0  # standard deviations
_DOUBT_MARGIN = 2.0
_SENSOR_MISMATCH = 0.008  # negative-sequence current of healthy sensors, over the current
_BASELINE_ERROR = 0.15  # of the baseline: its two shares describe a real drive only roughly
_MEMORY = 100.0  # windows
_RELEARN = 1.3  # times the speed of the last fresh start
_BOUND = 2.25  # standard deviations: a short that grows slowly leaves the baseline behind


@dataclass
class Baseline(Record):
    """The healthy negative sequence, as shares of the voltage and of the winding drop.

    Both shares are in standard deviations of a healthy drive, and so is their covariance.
    """

    of_voltage: Vec = vector("", "Share from winding and angle-sensor asymmetry")
    of_drop: Vec = vector("", "Share from current-sensor mismatch")
    p_voltage: Real = signal("", "Variance of the first share", start=1.0)
    p_drop: Real = signal("", "Variance of the second share", start=1.0)
    p_cross: Vec = vector("", "Their covariance")
    speed: Real = signal("rad/s", "At which learning last started afresh")


@dataclass
class Signature(Record):
    """The negative sequence that the baseline does not explain, in both views."""

    quick: Vec = vector("V", "Its phasor, quick view")
    calm: Vec = vector("V", "Its phasor, calm view")
    quick_limit: Real = signal("V^2", "Square of the alarm threshold, quick view")
    calm_limit: Real = signal("V^2", "Square of the alarm threshold, calm view")
    steady_limit: Real = signal("V^2", "What the latter would be in steady running")
    k_voltage: Vec = vector("V", "Covariance of the first share with the baseline")
    k_drop: Vec = vector("V", "Covariance of the second share with the baseline")
    doubt: Real = signal("V^2", "Variance of the baseline at this operating point")
    prior: Real = signal("V^2", "The same before anything is learnt")


def extract_signature(
    base: Baseline, seen: Phasors, quick: Quick, calm: Calm, cal: Calibration
) -> Signature:
    """Subtract the baseline, and add up the thresholds from every source of doubt."""
    h_voltage = seen.u_p.conj() * (cal.asymmetry * (1 / _DOUBT_MARGIN))
    h_drop = seen.drop_p.conj() * (_SENSOR_MISMATCH / _DOUBT_MARGIN)
    k_voltage = h_voltage.conj() * base.p_voltage + base.p_cross * h_drop.conj()
    k_drop = (base.p_cross * h_voltage).conj() + h_drop.conj() * base.p_drop
    doubt = maximum((h_voltage * k_voltage + h_drop * k_drop).re, 0.0)
    healthy = h_voltage * base.of_voltage + h_drop * base.of_drop
    shared = _DOUBT_MARGIN**2 * doubt + _BASELINE_ERROR**2 * healthy.abs2()
    shared = shared + quick.floor + quick.clamping
    steady_limit = shared + _CALM_MARGIN**2 * calm.scatter
    return Signature(
        quick=seen.error_n - healthy,
        calm=calm.error_n - healthy,
        quick_limit=shared + _QUICK_MARGIN**2 * quick.scatter + quick.unrest + quick.transient,
        calm_limit=steady_limit + calm.unrest + calm.transient,
        steady_limit=steady_limit,
        k_voltage=k_voltage,
        k_drop=k_drop,
        doubt=doubt,
        prior=h_voltage.abs2() + h_drop.abs2(),
    )


def admittance_per_volt(left: Residual, u_phase: Vec, cal: Calibration) -> Vec:
    """S/V: what turns the conjugate of a signature into the admittance of the short behind it."""
    product, least = left.impedance * u_phase, 1e-4 * cal.r_s * cal.u_dc
    return product.conj() * (-2.0 / (product.abs2() + least * least))


def correct_baseline(
    last: Baseline, signature: Signature, quick: Quick, calm: Calm, terms: Interval, healthy: Real
) -> Baseline:
    """A Kalman filter on the two shares, which learns only while `healthy` holds."""
    rate = where(healthy, where(quick.age < CALM_FROM, 0.0, terms.slot_rate), 0.0)
    steady = 4 * calm.scatter + quick.floor
    passing = calm.unrest + calm.transient + quick.clamping
    # A large signature counts for little, so that a short too small to trip is slow to be learnt.
    variance = steady + 10 * passing + signature.doubt + 2 * signature.calm.abs2()
    # Samples within one window are not independent, so each has the weight `rate`.
    weight = rate / (variance + TINY)
    # Forgetting is scaled to the noise, so the baseline is slow on a quiet drive too.
    forget = rate * minimum(steady / (signature.prior + TINY), 1.0) * (1 / _MEMORY**2)
    p_voltage = last.p_voltage - signature.k_voltage.abs2() * weight
    p_drop = last.p_drop - signature.k_drop.abs2() * weight
    p_cross = last.p_cross - signature.k_voltage * signature.k_drop.conj() * weight
    step = signature.calm * weight
    # A short that was learnt as healthy at low speed stands out at a higher one: look again.
    afresh = absolute(terms.omega_e) > _RELEARN * last.speed
    return Baseline(
        of_voltage=where(afresh, ZERO, last.of_voltage + signature.k_voltage * step).limited(
            _BOUND
        ),
        of_drop=where(afresh, ZERO, last.of_drop + signature.k_drop * step).limited(_BOUND),
        p_voltage=where(afresh, 1.0, p_voltage + forget * (1 - p_voltage)),
        p_drop=where(afresh, 1.0, p_drop + forget * (1 - p_drop)),
        p_cross=where(afresh, ZERO, p_cross * (1 - forget)),
        speed=where(afresh, absolute(terms.omega_e), last.speed),
    )
