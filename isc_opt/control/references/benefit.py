"""Whether mitigation would lower the loss, where no current meets the limits.

A current loop that fights a very hard short unbalances the voltage, and so starves the short. The
fallback current can then lose more than plain FOC does, and it gives up the torque as well.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import TINY, Real, Vec, both, either, minimum, negate, sqrt, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.estimation.residual import Interval, Residual
from isc_opt.control.estimation.winding import Winding
from isc_opt.control.tuning import Tuning

if TYPE_CHECKING:
    from isc_opt.control.references.supervisor import Supervisor


@dataclass
class Benefit(Record):
    """The loss under plain FOC, against the least that mitigation could reach."""

    p_plain: Real = signal("W", "p_res when plain FOC last ran")
    infeasible: Real = flag("1 if that least loss is over its limit")
    futile: Real = flag("1 if it saves next to nothing as well")
    p_ended: Real = signal("W", "That least loss when it last ended a mitigation")


def weigh_benefit(
    last: Benefit,
    supervisor: Supervisor,
    diagnosis: Diagnosis,
    residual: Residual,
    interval: Interval,
    winding: Winding,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> Benefit:
    """The least of Eq. (15) within the current limit. A short that worsens is weighed anew.

    p_least = 1.5 R_s (|share i_sc|^2 + G_f |(1 - share) emf / Z|^2), with |share i_sc| <= I_max
    """
    r_s, emf2 = cal.r_s * winding.r_s, (interval.emf * winding.flux).abs2()
    i_sc2 = emf2 / residual.impedance.abs2()
    shorted = diagnosis.g_f * i_sc2
    if build.motor.salient:
        shorted = shorted * diagnosis.loss_ratio
        i_sc2 = emf2 / Vec(r_s, interval.omega_e * cal.l_d * winding.l_eq).abs2()
    share = minimum(shorted / (i_sc2 + shorted + TINY), cal.i_max / sqrt(i_sc2 + TINY))
    p_least = 1.5 * r_s * (share * share * i_sc2 + (1 - share) * (1 - share) * shorted)
    p_plain = where(supervisor.fade > 0, last.p_plain, diagnosis.p_res)
    needed = where(supervisor.engaged, p_least, tune.least_benefit * p_least)
    infeasible = p_least > cal.p_res_max
    # G_f can read higher under mitigation than without it, which must not end it time and again.
    weighed = either(negate(supervisor.engaged), p_least > tune.least_benefit * last.p_ended)
    futile = both(both(infeasible, weighed), p_plain < needed)
    p_ended = where(both(futile, supervisor.engaged), p_least, last.p_ended)
    return Benefit(p_plain, infeasible, futile, where(diagnosis.shorted, p_ended, 0.0))
