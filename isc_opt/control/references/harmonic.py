"""The harmonic strategy: i_d_h shaped over the angle, to lower the shorted phase's voltage."""

from dataclasses import dataclass, replace

from isc_opt._maths import Real, Vec, absolute, clip, interpolate, low_pass, minimum
from isc_opt.blocks.records import Record, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.loops import CurrentLoop
from isc_opt.control.records.mitigation import Governed
from isc_opt.control.records.setpoint import Setpoint
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.limits import conditions_at
from isc_opt.control.references.query import Query
from isc_opt.control.thermal.limits import Allowance
from isc_opt.control.thermal.losses import HeatSources, limited_forms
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
    diagnosis: Diagnosis,
    target: Reference,
    loop: CurrentLoop,
    setpoint: Setpoint,
    limits: Limits,
    measurement: Measurement,
    query: Query,
    governed: Governed,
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
    x_over_r, weight = (impedance.im / cal.r_s, turn * diagnosis.periods), query.g_f
    if sources and allowance:
        heat, _ = limited_forms(sources.turns, measurement.omega_e, cal)
        of_heat = governed.fade * heat.uu * impedance.abs2() / (1.5 * sources.r_s)
        weight = interpolate(weight, of_heat, allowance.warmth)
    g_f_3 = shaping.g_f_at_third(query.g_f, *x_over_r)
    spare = cal.voltage_gain * measurement.u_dc - loop.u_steady + setpoint.u_n_size
    best = resolved_share(turn) * shaping.best_gain(weight, shaping.g_f_at_third(weight, *x_over_r))
    if build.motor.i_peak_max:
        best = gain_within_peak(conditions_at(query, limits, cal, build), target.i_h, best)
    aim = minimum(
        best, shaping.allowed_gain(target.i_h, measurement.i_sc, impedance, spare, limits.i_max)
    )
    # What is spare depends on the gain, through the reference; the filter keeps that loop still.
    gain = minimum(low_pass(last.gain, aim, 2 * cal.weakening_rate), weight)
    return Shaping(gain, shaping.equivalent_g_f(query.g_f, g_f_3, gain))


def leave_unshaped(query: Query) -> Shaping:
    """The reference generator on its own knows no angle.

    k = 0
    """
    return Shaping(0.0, query.g_f)


def use_equivalent(last: Query, plan: Shaping) -> Query:
    """Take the loss circle of Eq. (19) at the equivalent G_f."""
    return replace(last, g_f=plan.g_f)
