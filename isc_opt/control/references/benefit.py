"""Whether mitigation would lower the loss, where it gives up the torque.

A current loop that fights a very hard short unbalances the voltage, and so starves the short. The
fallback current can then lose more than plain FOC does, and it brakes against the request as well.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import (
    TINY,
    Real,
    Vec,
    both,
    either,
    low_pass,
    maximum,
    minimum,
    sqrt,
    where,
)
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.estimation.residual import Interval, Residual
from isc_opt.control.estimation.winding import Winding
from isc_opt.control.references.reversal import Reversal
from isc_opt.control.tuning import Tuning

if TYPE_CHECKING:
    from isc_opt.control.references.supervisor import PeakCurrent, Supervisor


@dataclass
class LeastLoss(Record):
    """The best that mitigation could do."""

    p_res: Real = signal("W", "The least of any constant current within I_max")
    infeasible: Real = flag("1 if that is over its limit")
    p_needed: Real = signal("W", "The loss under plain FOC from which it is worth the torque")


def find_least_loss(
    benefit: Benefit,
    diagnosis: Diagnosis,
    residual: Residual,
    interval: Interval,
    winding: Winding,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> LeastLoss:
    """The least of Eq. (15) within the current limit.

    p_res = 1.5 R_s (|share i_sc|^2 + G_f |(1 - share) emf / Z|^2), with |share i_sc| <= I_max
    """
    r_s, emf2 = cal.r_s * winding.r_s, (interval.emf * winding.flux).abs2()
    i_sc2 = emf2 / residual.impedance.abs2()
    shorted = diagnosis.g_f * i_sc2
    if build.motor.salient:
        shorted = shorted * diagnosis.loss_ratio
        i_sc2 = emf2 / Vec(r_s, interval.omega_e * cal.l_d * winding.l_eq).abs2()
    share = minimum(shorted / (i_sc2 + shorted + TINY), cal.i_max / sqrt(i_sc2 + TINY))
    p_res = 1.5 * r_s * (share * share * i_sc2 + (1 - share) * (1 - share) * shorted)
    measured = minimum(tune.measured_benefit * benefit.p_mitigated, tune.most_benefit * p_res)
    p_needed = maximum(maximum(tune.least_benefit * p_res, measured), cal.p_res_max)
    return LeastLoss(p_res=p_res, infeasible=p_res > cal.p_res_max, p_needed=p_needed)


@dataclass
class Trial(Record):
    """A return to plain FOC, to measure its loss anew."""

    opposed: Real = signal("", "Slow copy of the torque against the request, under full mitigation")
    p_res: Real = signal("W", "What mitigation has reached, in the round that ends it; or else 0")


def start_trial(
    last: Trial,
    benefit: Benefit,
    least: LeastLoss,
    reversal: Reversal,
    supervisor: Supervisor,
    seen: PeakCurrent,
    diagnosis: Diagnosis,
    tune: Tuning,
) -> Trial:
    """Plain FOC's loss was seen in the fault's transient, or before the short changed.

    It starts if p_plain < p_least, or under a reversed torque if p_plain < doubted_benefit p_res.
    """
    opposed = low_pass(last.opposed, reversal.opposed, tune.trial_gain * seen.angle)
    reverses = opposed > tune.least_reversal
    reached = where(reverses, diagnosis.p_res, least.p_res)
    highest = reached * where(reverses, tune.doubted_benefit, least.infeasible)
    # The loss of a growing short falls again once its inductance sets the current.
    doubted = benefit.p_plain * minimum(least.p_res, benefit.p_least) < highest * benefit.p_least
    # G_f can read higher under mitigation than without it, which must not end it time and again.
    untried = reached > tune.retry_rise * benefit.p_mitigated
    return Trial(
        opposed=where(supervisor.fade >= 1, opposed, 0.0),
        p_res=where(both(doubted, untried), reached, 0.0),
    )


@dataclass
class Benefit(Record):
    """The loss under plain FOC, against that of mitigation."""

    p_plain: Real = signal("W", "p_res when plain FOC last ran")
    p_least: Real = signal("W", "The least loss then, or at the start of a trial that goes on")
    p_mitigated: Real = signal("W", "What mitigation reached before the last trial; 0 with none")
    futile: Real = flag("1 if mitigation would give up the torque, and save next to nothing")


def weigh_benefit(
    last: Benefit,
    trial: Trial,
    least: LeastLoss,
    supervisor: Supervisor,
    seen: PeakCurrent,
    diagnosis: Diagnosis,
    tune: Tuning,
) -> Benefit:
    """A trial takes p_plain slowly up from the least loss, so that the fade's swing cannot end it.

    futile = p_plain < p_needed
    """
    starts = both(supervisor.engaged, trial.p_res > 0)
    tried = both(last.p_mitigated > 0, least.p_res > tune.retry_loss * last.p_least)
    trying = both(last.futile, tried)
    futile = both(either(trying, least.infeasible), last.p_plain < least.p_needed)
    slow = both(trying, futile)
    filtered = low_pass(last.p_plain, diagnosis.p_res, tune.trial_gain * seen.angle)
    mitigating = supervisor.fade > 0
    p_plain = where(mitigating, last.p_plain, where(slow, filtered, diagnosis.p_res))
    p_least = where(either(mitigating, slow), last.p_least, least.p_res)
    # What was reached at a far higher speed says nothing.
    p_mitigated = minimum(last.p_mitigated, 2 * diagnosis.shorted * diagnosis.p_res)
    return Benefit(
        p_plain=where(starts, least.p_res, p_plain),
        p_least=where(starts, least.p_res, p_least),
        p_mitigated=where(starts, trial.p_res, p_mitigated),
        futile=where(supervisor.engaged, starts, futile),
    )
