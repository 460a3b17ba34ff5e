"""Detection and location of a short, from the negative sequence that is new."""

from dataclasses import dataclass

from isc_opt._maths import (
    PHASE_AXES,
    TINY,
    ZERO,
    Real,
    Vec,
    absolute,
    both,
    either,
    maximum,
    minimum,
    negate,
    where,
)
from isc_opt.control.blocks import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.residual import Interval, Residual
from isc_opt.control.sampling import Sample
from isc_opt.control.sequences import Phasors
from isc_opt.control.uncertainty import WARM_UP, Uncertainty

_SCATTER_MARGIN = 5.0  # standard deviations
_SENSOR_MISMATCH = 0.006  # negative-sequence current of healthy sensors, over the current
_BASELINE_ERROR = 0.25  # of the baseline: its two shares describe a real drive only roughly
# Times are counted in windows: the time constant of the sequence filters.
_CONFIRM = 1.8
_RELOCATE = 12.0
_RELEASE = 20.0
_BASELINE_MEMORY = 60.0


@dataclass
class Baseline(Record):
    """The healthy negative sequence, as shares of the voltage and of the winding drop.

    Both shares are in units of their tolerance, and so is their covariance.
    """

    of_voltage: Vec = vector("", "Share from winding and angle-sensor asymmetry")
    of_drop: Vec = vector("", "Share from current-sensor mismatch")
    p_voltage: Real = signal("", "Variance of the first share", start=1.0)
    p_drop: Real = signal("", "Variance of the second share", start=1.0)
    p_cross: Vec = vector("", "Their covariance")


@dataclass
class Signature(Record):
    """The negative sequence that the baseline does not explain."""

    value: Vec = vector("V", "Its phasor")
    h_voltage: Vec = vector("V", "Baseline for a unit share of the voltage")
    h_drop: Vec = vector("V", "Baseline for a unit share of the drop")
    k_voltage: Vec = vector("V", "Covariance of the first share with the baseline")
    k_drop: Vec = vector("V", "Covariance of the second share with the baseline")
    doubt: Real = signal("V^2", "Variance of the baseline at this operating point")
    steady_limit: Real = signal("V^2", "Square of the alarm threshold in steady running")
    limit: Real = signal("V^2", "Square of the alarm threshold now")


def extract_signature(
    base: Baseline, seen: Phasors, noise: Uncertainty, cal: Calibration
) -> Signature:
    """Subtract the baseline, and add up the threshold from every source of doubt."""
    h_voltage, h_drop = seen.u_p.conj() * cal.asymmetry, seen.drop_p.conj() * _SENSOR_MISMATCH
    k_voltage = h_voltage.conj() * base.p_voltage + base.p_cross * h_drop.conj()
    k_drop = (base.p_cross * h_voltage).conj() + h_drop.conj() * base.p_drop
    doubt = maximum((h_voltage * k_voltage + h_drop * k_drop).re, 0.0)
    healthy = h_voltage * base.of_voltage + h_drop * base.of_drop
    steady_limit = _SCATTER_MARGIN**2 * noise.scatter + doubt + noise.floor
    steady_limit = steady_limit + _BASELINE_ERROR**2 * healthy.abs2()
    return Signature(
        value=seen.error_n - healthy,
        h_voltage=h_voltage,
        h_drop=h_drop,
        k_voltage=k_voltage,
        k_drop=k_drop,
        doubt=doubt,
        steady_limit=steady_limit,
        limit=steady_limit + noise.unrest + noise.transient,
    )


@dataclass
class Detector(Record):
    """The verdict, and the evidence that is gathering for another."""

    phase: Real = signal("", "0 none, 1 a, 2 b, 3 c")
    axis: Vec = vector("", "Unit vector of that phase; zero when healthy")
    changed: Real = signal("", "1 in the step in which the verdict changes")
    suspect: Real = signal("", "The verdict that the signature points to")
    evidence: Real = signal("", "Windows for which it has done so")
    alarm_level: Real = signal("S^2", "Square of the smallest admittance that raised the alarm")
    quiet: Real = signal("", "1 if the models may learn from this step")


def _likeliest_phase(admittance: Vec, omega_e: Real, cal: Calibration) -> Real:
    """`admittance` is the short's, turned by the angle of its phase's axis.

    A short is a resistor and an inductor, so its own angle lags by 0 to 90 degrees, and the
    more so the larger it is. The 120-degree sectors are centred on the lag to expect.
    """
    tangent = minimum(0.25 + absolute(omega_e) * cal.l_loop * admittance.abs(), 1.0)
    turned = admittance * Vec(1.0, where(omega_e < 0, -tangent, tangent))
    a, b, c = (turned.dot(axis) for axis in PHASE_AXES)
    return where(a >= maximum(b, c), 1.0, where(b >= c, 2.0, 3.0))


def detect(
    last: Detector,
    signature: Signature,
    seen: Phasors,
    noise: Uncertainty,
    left: Residual,
    terms: Interval,
    cal: Calibration,
) -> Detector:
    """Change the verdict once the signature has pointed to another one for long enough."""
    per_volt = (left.impedance * seen.u_p).inverse() * -2.0
    admittance = signature.value.conj() * per_volt
    size2 = signature.value.abs2()
    armed, faulty = noise.age >= WARM_UP, last.phase > 0
    above = both(armed, size2 > signature.limit)
    # A short that is merely out of sight at this speed must not count as cleared.
    gone = both(armed, (size2 + noise.unrest) * per_volt.abs2() < 0.3 * last.alarm_level)
    suspect = where(
        above, _likeliest_phase(admittance, terms.omega_e, cal), where(gone, 0.0, last.phase)
    )
    pending = both(suspect != last.phase, suspect == last.suspect)
    evidence = where(pending, last.evidence + terms.rate, 0.0)
    changed = evidence >= where(faulty, where(suspect > 0, _RELOCATE, _RELEASE), _CONFIRM)
    phase = where(changed, suspect, last.phase)
    axis = ZERO
    for number, unit in enumerate(PHASE_AXES, start=1):
        axis = where(phase == number, unit, axis)
    level = signature.steady_limit * per_volt.abs2()
    return Detector(
        phase=phase,
        axis=axis,
        changed=changed,
        suspect=suspect,
        evidence=evidence,
        alarm_level=where(faulty, last.alarm_level, level),
        quiet=both(
            both(armed, negate(changed)),
            either(faulty, size2 < signature.steady_limit + noise.transient),
        ),
    )


def learn_baseline(
    last: Baseline, signature: Signature, verdict: Detector, noise: Uncertainty, terms: Interval
) -> Baseline:
    """A Kalman filter on the two shares, which learns only while the drive looks healthy."""
    rate = where(both(verdict.quiet, verdict.phase == 0), terms.rate, 0.0)
    steady = 4 * noise.scatter + noise.floor
    variance = steady + 20 * (noise.unrest + noise.transient)
    # Samples within one window are not independent, so each has the weight `rate`.
    weight = rate / (variance + signature.doubt + TINY)
    # Forgetting is scaled to the noise, so the baseline is slow on a quiet drive too.
    prior = signature.h_voltage.abs2() + signature.h_drop.abs2()
    forget = rate * minimum(steady / (prior + TINY), 1.0) * (1 / _BASELINE_MEMORY**2)
    p_voltage = last.p_voltage - signature.k_voltage.abs2() * weight
    p_drop = last.p_drop - signature.k_drop.abs2() * weight
    p_cross = last.p_cross - signature.k_voltage * signature.k_drop.conj() * weight
    step = signature.value * weight
    # The bound lets a short that grows slowly leave the baseline behind.
    return Baseline(
        of_voltage=(last.of_voltage + signature.k_voltage * step).limited(1.5),
        of_drop=(last.of_drop + signature.k_drop * step).limited(1.5),
        p_voltage=p_voltage + forget * (1 - p_voltage),
        p_drop=p_drop + forget * (1 - p_drop),
        p_cross=p_cross * (1 - forget),
    )
