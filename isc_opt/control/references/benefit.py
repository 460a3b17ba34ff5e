"""Whether mitigation would lower the loss, where no current meets the limits.

A current loop that fights a very hard short unbalances the voltage, and so starves the short. The
fallback current can then lose more than plain FOC does, and it gives up the torque as well.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import TINY, Real, Vec, both, minimum, sqrt, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.diagnosis.sequences import Phasors
from isc_opt.control.diagnosis.third_harmonic import WindingVoltage
from isc_opt.control.estimation.residual import Interval, Residual
from isc_opt.control.estimation.winding import Winding
from isc_opt.control.tuning import Tuning
from isc_opt.references.limits import Limits

if TYPE_CHECKING:
    from isc_opt.control.references.supervisor import Supervisor


@dataclass
class Benefit(Record):
    """The loss under plain FOC, against the least that mitigation could reach."""

    p_plain: Real = signal("W", "p_res when plain FOC last ran")
    futile: Real = flag("1 if that least loss is over its limit, and saves next to nothing")


def weigh_benefit(
    last: Benefit,
    supervisor: Supervisor,
    diagnosis: Diagnosis,
    phasors: Phasors,
    residual: Residual,
    interval: Interval,
    winding: Winding,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    salient: WindingVoltage | None = None,
    limits: Limits | None = None,
) -> Benefit:
    """Eq. (15), with the voltage across the shorted winding. A short that worsens is weighed anew.

    p_plain = 1.5 R_s (|u_p - emf|^2 + |u_n|^2 + G_f |u_phase|^2) / |Z|^2
    p_least = 1.5 R_s (|share i_sc|^2 + G_f |(1 - share) emf / Z|^2), with |share i_sc| <= I_max
    """
    voltage, r_s = salient or phasors, cal.r_s * winding.r_s
    u_phase = voltage.u_p + voltage.u_n.conj() * (diagnosis.axis * diagnosis.axis)
    per_z2, g_f = 1 / residual.impedance.abs2(), diagnosis.g_f
    drops = (phasors.error_p + phasors.drop_p).abs2() + phasors.u_n.abs2()
    emf2 = (interval.emf * winding.flux).abs2()
    i_sc2 = emf2 * per_z2
    if build.motor.salient:
        g_f = g_f * diagnosis.loss_ratio
        i_sc2 = emf2 / Vec(r_s, interval.omega_e * cal.l_d * winding.l_eq).abs2()
    measured = 1.5 * r_s * per_z2 * (drops + g_f * u_phase.abs2())
    p_plain = where(supervisor.fade > 0, last.p_plain, measured)

    shorted = g_f * emf2 * per_z2
    share = minimum(shorted / (i_sc2 + shorted + TINY), cal.i_max / sqrt(i_sc2 + TINY))
    p_least = 1.5 * r_s * (share * share * i_sc2 + (1 - share) * (1 - share) * shorted)
    needed = where(supervisor.engaged, p_least, tune.least_benefit * p_least)
    return Benefit(p_plain, both(p_least > (limits or cal).p_res_max, p_plain < needed))
