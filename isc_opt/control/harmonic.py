"""The harmonic strategy: i_d_h shaped over the angle, to lower the shorted phase's voltage."""

from dataclasses import dataclass, replace

from isc_opt._maths import Real, Vec, absolute, clip, lag, minimum
from isc_opt.control.blocks import Build, Record, signal
from isc_opt.control.calibration import Calibration
from isc_opt.control.current_loop import CurrentLoop, Ripple, delay_turn
from isc_opt.control.detection import Detector
from isc_opt.control.identification import Identified
from isc_opt.control.lookup import Query
from isc_opt.control.mitigation import Mitigation
from isc_opt.control.reference import Reference
from isc_opt.control.residual import Winding
from isc_opt.control.sampling import Sample
from isc_opt.references import shaping

FULL_UP_TO, GONE_FROM = 0.35, 0.5  # rad in a period; the third harmonic then has four samples


@dataclass
class Shaping(Record):
    """How strongly i_d_h is shaped."""

    gain: Real = signal("", "k in h = -k (i - i_c)")
    g_f: Real = signal("", "The G_f at which the paper's loss equals the shaped one")


def plan_shaping(
    last: Shaping,
    mitigation: Mitigation,
    fault: Identified,
    target: Reference,
    loop: CurrentLoop,
    now: Sample,
    cal: Calibration,
) -> Shaping:
    """Fade out where the voltage, the current or the sample rate runs short. Any k saves loss."""
    impedance, turn = Vec(cal.r_s, now.omega_e * cal.l_eq), now.omega_e * cal.t_s
    g_f_3 = shaping.g_f_at_third(mitigation.g_f, impedance.im / cal.r_s, turn * fault.periods)
    resolved = clip((GONE_FROM - absolute(turn)) * (1 / (GONE_FROM - FULL_UP_TO)), 0.0, 1.0)
    spare = cal.voltage_gain * now.u_dc - loop.steady_need
    wanted = minimum(
        resolved * shaping.best_gain(mitigation.g_f, g_f_3),
        shaping.allowed_gain(target.i_h, now.i_c, impedance, spare, cal.i_max),
    )
    # The room depends on the gain, through the reference; the filter keeps that loop still.
    gain = minimum(lag(last.gain, wanted, 2 * cal.weakening_rate), mitigation.g_f)
    return Shaping(gain, shaping.equivalent_g_f(mitigation.g_f, g_f_3, gain))


def use_equivalent(last: Query, plan: Shaping) -> Query:
    """Read the tables at the equivalent G_f."""
    return replace(last, g_f=plan.g_f)


def feed_ripple_forward(
    plan: Shaping,
    target: Reference,
    verdict: Detector,
    winding: Winding,
    now: Sample,
    cal: Calibration,
    build: Build,
) -> Ripple:
    """Invert the estimated winding over the period in which the new duties act."""
    phase = now.rotor * delay_turn(now, build.motor.delay, cal.t_s)
    # The axis is zero when healthy, and its square is its conjugate.
    start = (now.i_c - target.i_h) * plan.gain * verdict.axis * (phase * phase)
    # The current runs straight between the samples, which dulls the third harmonic.
    turn = now.omega_e * cal.t_s
    sharpen = 1 + 0.75 * turn * turn

    def sampled(h: Vec) -> Vec:
        return h * sharpen + h.conj()

    i, i_next = sampled(start), sampled(start * (now.turn * now.turn))
    before, half_r = i * now.turn.conj(), 0.5 * cal.r_s * winding.r_s
    return Ripple(i, (i_next - before) * (cal.l_step * winding.l_eq) + (i_next + before) * half_r)
