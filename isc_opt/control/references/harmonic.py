"""The harmonic strategy: i_d_h shaped over the angle, to lower the shorted phase's voltage."""

from dataclasses import dataclass, replace

from isc_opt._maths import Real, Vec, absolute, clip, interpolate, low_pass, minimum
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.estimation.winding import Winding
from isc_opt.control.foc.current_loop import CurrentLoop, delay_turn
from isc_opt.control.foc.sampling import Measurement
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.limits import conditions_at
from isc_opt.control.references.mitigation import Mitigation
from isc_opt.control.references.query import Query
from isc_opt.control.references.supervisor import Supervisor
from isc_opt.control.thermal.limits import Allowance
from isc_opt.control.thermal.losses import HeatSources, limited_forms
from isc_opt.machine.connection import double_shift
from isc_opt.references.limits import Limits
from isc_opt.references.solvers import shaping
from isc_opt.references.solvers.shaped import gain_within_peak

FULL_UP_TO, GONE_FROM = 0.35, 0.5  # rad in a period; the third harmonic then has four samples


def resolved_share(turn: Real) -> Real:
    """Of a third harmonic, that is asked for at `turn` rad in a period."""
    return clip((GONE_FROM - absolute(turn)) * (1 / (GONE_FROM - FULL_UP_TO)), 0.0, 1.0)


def sharpening(turn: Real) -> Real:
    """The current runs straight between the samples, which dulls a third harmonic by this."""
    return 1 + 0.75 * turn * turn


@dataclass
class Shaping(Record):
    """How strongly i_d_h is shaped."""

    gain: Real = signal("", "k in h = -k (i - i_sc)")
    g_f: Real = signal("", "The G_f at which the paper's loss equals the shaped one")


def plan_shaping(
    last: Shaping,
    mitigation: Mitigation,
    diagnosis: Diagnosis,
    target: Reference,
    loop: CurrentLoop,
    limits: Limits,
    measurement: Measurement,
    query: Query,
    supervisor: Supervisor,
    cal: Calibration,
    build: Build,
    sources: HeatSources | None = None,
    allowance: Allowance | None = None,
) -> Shaping:
    """The shaping gain of least loss, and the G_f at which Eq. (19) gives that loss.

    k = G_f / (2 + G_f + G_f3), where G_f3 is G_f at 3 omega_e
    equivalent G_f = G_f (1 - k)^2 + (2 + G_f3) k^2

    k fades out where the voltage, the current or the sample rate runs short. Any k saves loss.
    As the turns warm, k moves to that of the least steady heat, which weighs the voltage more.
    """
    impedance, turn = Vec(cal.r_s, measurement.omega_e * cal.l_eq), measurement.omega_e * cal.t_s
    x_over_r, weight = (impedance.im / cal.r_s, turn * diagnosis.periods), mitigation.g_f
    if sources and allowance:
        heat, _ = limited_forms(sources.turns, measurement.omega_e, cal)
        of_heat = supervisor.fade * heat.uu * impedance.abs2() / (1.5 * sources.r_s)
        weight = interpolate(weight, of_heat, allowance.warmth)
    g_f_3 = shaping.g_f_at_third(mitigation.g_f, *x_over_r)
    spare = cal.voltage_gain * measurement.u_dc - loop.u_steady
    best = resolved_share(turn) * shaping.best_gain(weight, shaping.g_f_at_third(weight, *x_over_r))
    if build.motor.i_peak_max:
        best = gain_within_peak(conditions_at(query, limits, cal, build), target.i_h, best)
    aim = minimum(
        best, shaping.allowed_gain(target.i_h, measurement.i_sc, impedance, spare, limits.i_max)
    )
    # What is spare depends on the gain, through the reference; the filter keeps that loop still.
    gain = minimum(low_pass(last.gain, aim, 2 * cal.weakening_rate), weight)
    return Shaping(gain, shaping.equivalent_g_f(mitigation.g_f, g_f_3, gain))


def leave_unshaped(query: Query) -> Shaping:
    """The reference generator on its own knows no angle.

    k = 0
    """
    return Shaping(0.0, query.g_f)


def use_equivalent(last: Query, plan: Shaping) -> Query:
    """Take the loss circle of Eq. (19) at the equivalent G_f."""
    return replace(last, g_f=plan.g_f)


@dataclass
class Ripple(Record):
    """The harmonics that are added to the reference."""

    i: Vec = vector("A", "At the instant when the new duties act, dq")
    u: Vec = vector("V", "Voltage that takes it through the period, dq")

    @staticmethod
    def between(
        i: Vec, i_next: Vec, winding: Winding, measurement: Measurement, cal: Calibration
    ) -> "Ripple":
        """With the voltage of Eq. (1) that leads to `i_next`, A, a period later."""
        before, half_r = i * measurement.turn.conj(), 0.5 * cal.r_s * winding.r_s
        u = (i_next - before) * (cal.l_step * winding.l_eq) + (i_next + before) * half_r
        return Ripple(i, u)


def feed_ripple_forward(
    plan: Shaping,
    target: Reference,
    diagnosis: Diagnosis,
    winding: Winding,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
) -> Ripple:
    """The shaping of i_d_h, and its voltage over the period in which the new duties act.

    i = 2 Re(h exp(2 j (theta_e + phi))), with h = -k (i_h - i_sc)
    u = R_s i + L_eq di/dt in the stator frame, with the estimated winding
    """
    phase = measurement.rotor * delay_turn(measurement, build.motor.delay, cal.t_s)
    shift = double_shift(build.motor.connection, diagnosis.axis)  # zero when healthy
    start = (measurement.i_sc - target.i_h) * plan.gain * shift * (phase * phase)
    sharpen = sharpening(measurement.omega_e * cal.t_s)

    def sampled(h: Vec) -> Vec:
        return h * sharpen + h.conj()

    i, i_next = sampled(start), sampled(start * (measurement.turn * measurement.turn))
    return Ripple.between(i, i_next, winding, measurement, cal)
