"""The supervisor: it lets mitigation in as the measured current allows, and withdraws it.

Of the diagnosis it takes only the pace. What it permits rests on the measured phase currents.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import (
    TINY,
    Real,
    Vec,
    absolute,
    both,
    clip,
    either,
    maximum,
    minimum,
    negate,
    sqrt,
    where,
)
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import UNLIMITED, Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.estimation.kalman import Currents
from isc_opt.control.estimation.residual import Interval, Residual
from isc_opt.control.foc.modulation import Applied
from isc_opt.control.foc.sampling import Measurement
from isc_opt.control.interface import Input
from isc_opt.control.references.benefit import Benefit, LeastLoss
from isc_opt.control.references.overhauling import Overhauling
from isc_opt.control.references.withdrawal import Withdrawal
from isc_opt.control.tuning import Tuning

if TYPE_CHECKING:
    from isc_opt.control.references.derating import Derating
    from isc_opt.control.references.mitigation import Mitigation


@dataclass
class PeakCurrent(Record):
    """The measured peak of the phase currents, and what it is held against."""

    angle: Real = signal("rad", "Travelled since the last look, as far as the current loop follows")
    turned: Real = signal("rad", "Travelled in this turn")
    this_turn: Real = signal("A", "Peak in this turn")
    peak: Real = signal("A", "Peak in this turn and the one before it")
    unmitigated: Real = signal("A", "Highest since the fault began, under plain FOC; I_max or more")
    x: Real = signal("A", "Amplitude of the short's share of the current")
    unexplained: Real = signal("A", "Amplitude of the current that the models do not predict")
    slope: Real = signal("A", "Bound on how fast the peak rises with the fade", start=1.0)
    restraint: Real = signal("", "Holds the reference back in the fade, where i_sc is over I_max")
    coupling: Real = signal("", "|Y Z|: how far that share moves for each ampere of i_h")


def measure_peak(
    last: PeakCurrent,
    mitigation: Mitigation,
    supervisor: Supervisor,
    derating: Derating,
    least: LeastLoss,
    diagnosis: Diagnosis,
    currents: Currents,
    applied: Applied,
    residual: Residual,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    task: Task,
) -> PeakCurrent:
    """A peak under plain FOC is a lower bound on the peak of a drive that never mitigates.

    x = |Y u|, with Y = theta_2 / (1 - theta_1 exp(-j omega_e T_s)) by Eq. (2)
    slope = x + (1 + coupling) |i_sc| d/d fade (G / (1 + G)), with G = share G_f

    The second term is the move of Eq. (19)'s circle, which a short multiplies for a while.
    """
    turn = cal.t_s * maximum(absolute(measurement.omega_e), cal.omega_min)
    angle = task.period * minimum(turn, cal.current_rate)
    whole = last.turned >= math.tau
    this_turn = maximum(last.this_turn, mitigation.peak)
    healthy = both(diagnosis.kind == 0, diagnosis.steady)
    plain = both(supervisor.fade + supervisor.strain <= 0, derating.torque >= UNLIMITED)
    # A current that meets no limit is not worth the peak of the fault's first spike.
    earlier = where(both(plain, least.infeasible), last.peak, last.unmitigated)
    seen = maximum(earlier, where(plain, mitigation.peak, 0.0))
    # One so near the trip counts only for as long as it lasts.
    recent = maximum(last.peak, this_turn)
    highest = maximum(tune.highest_base * cal.i_trip, recent)
    loop = Vec(1 - diagnosis.theta_1, 0.0) + measurement.difference * diagnosis.theta_1
    admittance2 = diagnosis.theta_2 * diagnosis.theta_2 / loop.abs2()
    x = sqrt(admittance2 * applied.u.abs2() + currents.x * currents.x)
    kept = 1 - tune.share_decay * angle
    x, i_sc, fade = maximum(x, last.x * kept), measurement.i_sc.abs(), supervisor.fade
    g_f = diagnosis.g_f
    if build.motor.salient:  # the reference moves along d, toward the short-circuit current of L_d
        i_sc, g_f = i_sc / (1 + cal.saliency), g_f * (1 + cal.saliency) ** 2
    restraint = g_f * maximum(i_sc / cal.i_max - 1, 0.0)
    pull = 1 + fade * g_f + (1 - fade) * restraint
    coupling = sqrt(admittance2 * residual.impedance.abs2())
    return PeakCurrent(
        angle=angle,
        turned=where(whole, 0.0, last.turned + angle),
        this_turn=where(whole, 0.0, this_turn),
        peak=where(whole, this_turn, recent),
        unmitigated=maximum(where(healthy, 0.0, minimum(seen, highest)), cal.i_max),
        x=x,
        slope=x + (1 + coupling) * (1 + restraint) * i_sc * g_f / (pull * pull) + TINY,
        restraint=restraint,
        unexplained=maximum(currents.unexplained.abs(), last.unexplained * kept),
        coupling=coupling,
    )


@dataclass
class Supervisor(Record):
    """How much of the mitigation is permitted."""

    engaged: Real = flag("1 from tr(P) <= xi, until the short clears or it is withdrawn")
    withdrawn: Real = flag("1 while mitigation is held off for the harm that it does")
    believed: Real = flag("1 from tr(P) <= xi, unless the current has belied the short's model")
    fade: Real = signal("", "0 plain FOC, 1 full mitigation")
    reached: Real = signal("", "The fade before it began to run out")
    blend: Real = signal("", "Weight of i_h in the feedback")
    share: Real = signal("", "Of G_f, in the references")
    guarding: Real = flag("1 if the feedback leaves out enough current to be the cause of a peak")
    strain: Real = signal("rad", "Travelled while mitigation does harm; runs down otherwise")
    harmed: Real = flag("1 if it has been withdrawn for harm since the fault appeared")
    omega_e_retry: Real = signal("rad/s", "Mitigation starts only below it", start=UNLIMITED)


def supervise(
    last: Supervisor,
    seen: PeakCurrent,
    withdrawal: Withdrawal,
    benefit: Benefit,
    load: Overhauling,
    derating: Derating,
    currents: Currents,
    diagnosis: Diagnosis,
    applied: Applied,
    interval: Interval,
    given: Input,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    task: Task,
) -> Supervisor:
    """Latch on tr(P) <= xi: a short that worsens raises tr(P), and must not end mitigation.

    fade += fade_gain angle min(i_fading - peak, room that a driving load leaves) / slope
    blend = fade (1 + coupling) / (1 + fade coupling), so that the peak rises evenly with the fade
    share = fade / (1 + (1 - fade) restraint), so that the reference reaches I_max no sooner

    After a first withdrawal it tries again, unless it could not even fade in. Any other try needs
    a lower speed than the last, so there is no limit cycle.
    """
    wanted = both(given.mitigation_enabled != 0, diagnosis.kind > 0)
    allowed = both(wanted, both(diagnosis.shorted, diagnosis.confirmed))
    speed = absolute(measurement.omega_e)
    over = seen.peak > tune.peak_aim * seen.unmitigated
    helpless = both(over, derating.exhausted)
    least = tune.least_share * cal.i_max
    misfit = both(seen.unexplained > withdrawal.i_unexplained, interval.observable)
    strained = both(last.engaged, either(helpless, misfit))
    step = where(strained, seen.angle, -seen.angle)
    strain = maximum(last.strain + step, 0.0)
    struck = both(last.guarding, seen.peak > tune.peak_ceiling * seen.unmitigated)
    # Mitigation that upsets the verdict would otherwise come and go for ever.
    upset = both(last.guarding, negate(allowed))
    harmful = either(either(struck, upset), either(strain > tune.patience, load.losing))
    # The current of a stopped bridge is not the mitigation's doing.
    harmful = both(both(last.engaged, applied.known), harmful)

    identified = both(both(strain <= 0, currents.trace <= cal.xi), negate(misfit))
    in_range = both(interval.observable, speed < last.omega_e_retry)
    ready = both(identified, both(in_range, negate(over)))
    barred = either(either(harmful, struck), benefit.futile)
    engaged = both(both(allowed, either(last.engaged, ready)), negate(barred))
    room = minimum(maximum(withdrawal.i_fading - seen.peak, least - seen.x), load.room)
    going_on = both(engaged, negate(misfit))
    # A ramp over one whole turn leaves no offset in the short's current. With a hard short, the
    # reference moves only at the ramp's very end, which must then be slower.
    steepness = maximum(last.reached * (seen.slope - seen.x), tune.withdrawal_step * cal.i_max)
    falling = -last.reached * (tune.withdrawal_step / math.tau) * cal.i_max
    pace = seen.angle * where(going_on, tune.fade_gain * room, falling)
    pace = pace / where(going_on, seen.slope, steepness)
    fade = clip(last.fade + minimum(pace, task.period * cal.blend_step), 0.0, 1.0)
    fade = where(seen.peak > withdrawal.i_runaway, 0.0, fade)
    # A short that grows would hold the blend up for as long as the fade runs out.
    blend = last.blend + where(going_on, 1.0, -tune.blend_fall) * seen.angle
    even = fade * (1 + seen.coupling) / (1 + fade * seen.coupling)
    believed = both(allowed, either(identified, both(last.believed, negate(both(harmful, misfit)))))
    hopeless = either(load.losing, both(helpless, last.fade < 1))
    latched = both(harmful, either(last.harmed, hopeless))
    omega_e_retry = where(latched, tune.retry_speed * speed, last.omega_e_retry)
    held_off = either(last.withdrawn, either(harmful, believed))
    return Supervisor(
        engaged=engaged,
        withdrawn=both(both(wanted, negate(engaged)), held_off),
        believed=believed,
        fade=fade,
        reached=where(going_on, fade, last.reached),
        blend=clip(blend, 0.0, even),
        share=fade / (1 + (1 - fade) * seen.restraint),
        guarding=both(fade > 0, seen.x > least),
        strain=where(harmful, tune.patience, strain),
        harmed=both(wanted, either(last.harmed, harmful)),
        omega_e_retry=where(wanted, omega_e_retry, UNLIMITED),
    )
