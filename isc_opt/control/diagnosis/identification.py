"""Recursive estimation of a short's impedance, from which Theta_f follows.

The fault adds x(k+1) = theta_1 x(k) + theta_2 u_phase(k) to the current. At one speed that is an
admittance Y, with 1 / Y = rho + kappa (1 - exp(-j omega_e T_s)), rho = (1 - theta_1) / theta_2
and kappa = theta_1 / theta_2. The filter works on Y, where the noise is round and unbiased, and
stores rho and kappa, which hold at every speed.
"""

from dataclasses import dataclass

from isc_opt._maths import ONE, TINY, Real, Vec, absolute, both, clip, maximum, minimum, where
from isc_opt.blocks.records import Record, signal
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.baseline import admittance_per_volt
from isc_opt.control.diagnosis.sequences import Phasors
from isc_opt.control.diagnosis.third_harmonic import ThirdHarmonics, WindingVoltage
from isc_opt.control.records.diagnosis import Aliasing, Diagnosis, FastChannel, Signature
from isc_opt.control.records.estimation import Interval, Residual
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.mitigation import Mitigation
from isc_opt.control.tuning import Tuning
from isc_opt.machine.admittance import third_over_first
from isc_opt.machine.connection import zero_sequence_share

_LEAST_RHO, _MOST_RHO = 0.02, 1e7  # times R_s; the first is that of a short between two lines
_OPEN = 1e9  # ohm
_MAX_PERIODS = 2000.0  # L_f / R_f at which float32 still resolves 1 - theta_1


@dataclass
class ShortEstimate(Record):
    """The short as a resistor and an inductor at the terminals. Without one, an open circuit."""

    rho: Real = signal("ohm", "(1 - theta_1) / theta_2", start=_OPEN, saved=19)
    kappa: Real = signal("ohm", "theta_1 / theta_2", saved=20)
    variance: Real = signal("S^2", "Variance of the admittance", saved=21)
    x_variance: Real = signal("A^2", "What that makes of the fault current's projection")
    loss_ratio: Real = signal("", "The short's loss over what G_f gives, if salient", start=1.0)


def _with_second_harmonic(
    last: ShortEstimate, x: Vec, x_3: Vec, difference: Vec, cal: Calibration, tune: Tuning
) -> tuple[Vec, Real]:
    """What multiplies kappa when L_f has a second harmonic; and loss_ratio.

    `x` and `x_3` are the first and third harmonic of the short's current, A. Where it is too faint
    to measure the third, the voltage is taken to have none.
    """
    reactance, resistance = difference * last.kappa, Vec(last.rho, 0.0)
    third = third_over_first(reactance, last.rho, cal.l_f_swing)
    faint = (tune.third_least_current * cal.i_max) ** 2
    third = (x_3 * x.conj() + third * faint) * (1 / (x.abs2() + faint))
    factor = ONE + (x.conj() / x + third) * (0.5 * cal.l_f_swing)
    z2_mean, z2 = (resistance + reactance).abs2(), (resistance + reactance * factor).abs2()
    return difference * factor, (z2_mean + TINY) / (z2 + TINY) * (1 + third.abs2())


def _least_kappa(rho: Real, per_turn: Real, cal: Calibration, tune: Tuning) -> Real:
    """Ohm. At one speed kappa rests on a small angle, and too low a one upsets the current loop.

    kappa >= 1.5 (L_f / mu) / T_s - rho / 2, with a share of the motor file's L_f / mu
    """
    nominal = 1.5 * cal.l_f_per_mu / cal.t_s
    unseen = tune.admittance_angle_error * rho * absolute(per_turn)
    inductance = clip(unseen, tune.least_l_f * nominal, tune.likely_l_f * nominal)
    return maximum(inductance - 0.5 * rho, 0.0)


def identify(
    last: ShortEstimate,
    diagnosis: Diagnosis,
    mitigation: Mitigation,
    signature: Signature,
    phasors: Phasors,
    fast: FastChannel,
    aliasing: Aliasing,
    residual: Residual,
    interval: Interval,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    task: Task,
    salient: WindingVoltage | None = None,
    third: ThirdHarmonics | None = None,
) -> ShortEstimate:
    """A Kalman filter on Y, from the negative sequence, which parameter errors do not reach.

    Y = -2 conj(signature) axis^2 / (Z u_phase)
    1 / Y = rho + kappa (1 - exp(-j omega_e T_s)), which is Eq. (2) at one speed
    """
    twice = diagnosis.axis * diagnosis.axis
    # The controller moves part of the signature into the voltage, so both sequences count.
    voltage = salient or phasors
    u_phase = voltage.u_p + voltage.u_n.conj() * twice
    per_volt = admittance_per_volt(residual, u_phase, cal)
    measured = signature.fast.conj() * twice * per_volt
    noise_variance = per_volt.abs2() * (fast.noise_variance + tune.admittance_floor * fast.floor)
    # An unbalance that is asked for puts the winding's errors into the negative sequence.
    leakage = (tune.unbalance_error * mitigation.unbalance) ** 2 * residual.impedance.abs2()
    leakage = leakage + fast.clamping + aliasing.wide
    error_variance = noise_variance + per_volt.abs2() * leakage

    difference, loss_ratio = measurement.difference, last.loss_ratio
    if third is not None:
        # Of the sampled winding, 1 - exp(-3 j omega_e T_s) takes the place of `difference`.
        tripled = ONE - (measurement.turn * measurement.turn * measurement.turn).conj()
        impedance_3 = residual.impedance + (tripled - difference) * (cal.l_step - 0.5 * cal.r_s)
        x_3 = third.error_n3.conj() * twice * twice * -2.0 / impedance_3
        difference, loss_ratio = _with_second_harmonic(
            last, u_phase * measured, x_3, difference, cal, tune
        )
    expected = (difference * last.kappa + Vec(last.rho, 0.0)).inverse()
    innovation = measured - expected
    rate = where(fast.age >= tune.fast_settling, interval.rate_of(task), 0.0)
    # An innovation that noise cannot explain means that the short has changed.
    change = maximum(innovation.abs2() - tune.admittance_change * error_variance, 0.0)
    # A faint short is averaged for longer, until its noise is a few percent.
    clarity = minimum(tune.admittance_clarity * expected.abs2() / (error_variance + TINY), 1.0)
    drift = tune.admittance_drift * noise_variance * (clarity * clarity + tune.least_gain**2)
    predicted_variance = last.variance + rate * (drift + change)
    gain = 2 * rate * predicted_variance / (predicted_variance + error_variance + TINY)
    admittance = where(diagnosis.changed, measured, expected + innovation * gain)
    variance = where(diagnosis.changed, measured.abs2(), predicted_variance * (1 - gain))

    impedance = admittance.inverse()
    per_turn = difference.im / (difference.im * difference.im + TINY)
    kappa = maximum(impedance.im * per_turn, _least_kappa(last.rho, per_turn, cal, tune))
    # Noise can turn a vanishing admittance anywhere; that is an open circuit, not a dead short.
    rho = maximum(impedance.re - kappa * difference.re, 0.01 * impedance.abs())
    rho = maximum(rho, impedance.abs() - kappa * difference.abs())
    # To bound kappa by rho instead would trap an estimate whose rho has once fallen too far.
    rho = maximum(rho, kappa * (1 / _MAX_PERIODS))
    # No short has less resistance than a whole coil with R_sc = 0.
    coil = cal.n_p * (cal.n_s - 1) + zero_sequence_share(build.motor.connection)
    least = maximum(1.5 * tune.least_r_f * coil, _LEAST_RHO)
    rho = clip(rho, least * cal.r_s, _MOST_RHO * cal.r_s)
    shorted = diagnosis.shorted
    learning = both(shorted, rate > 0)
    rho = where(learning, rho, last.rho)
    kappa = where(learning, minimum(kappa, _MAX_PERIODS * rho), last.kappa)
    # More would say nothing new, and float32 would lose the Kalman filter's gains to rounding.
    x_variance = minimum(0.5 * variance * u_phase.abs2(), cal.i_max * cal.i_max)
    return ShortEstimate(
        rho=where(shorted, rho, _OPEN),
        kappa=where(shorted, kappa, 0.0),
        variance=where(shorted, variance, 0.0),
        x_variance=where(shorted, x_variance, 0.0),
        loss_ratio=loss_ratio,
    )
