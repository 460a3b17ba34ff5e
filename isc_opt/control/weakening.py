"""The field-weakening controller: the voltage that the references may plan with."""

from dataclasses import dataclass

from isc_opt._maths import Real, clip, maximum, minimum, saturate, where
from isc_opt.control.blocks import Record, signal
from isc_opt.control.calibration import Calibration
from isc_opt.control.current_loop import CurrentLoop
from isc_opt.control.identification import Identified
from isc_opt.control.lookup import Query
from isc_opt.control.mitigation import Mitigation
from isc_opt.control.modulation import Applied
from isc_opt.control.reference import Reference
from isc_opt.control.residual import Winding
from isc_opt.control.sampling import Sample
from isc_opt.control.speed_loop import SpeedLoop
from isc_opt.machine.discrete import hold_gain

_TRIM_MIN, _TRIM_MAX = -0.6, 0.3


@dataclass
class Weakening(Record):
    """The field-weakening controller."""

    trim: Real = signal("", "Correction of the voltage that the references plan with")


def weaken_field(
    last: Weakening,
    loop: CurrentLoop,
    reference: Reference,
    applied: Applied,
    now: Sample,
    cal: Calibration,
) -> Weakening:
    """Trim the planned voltage until the real motor needs just what the link gives.

    Acting on the voltage, not on i_d_h, keeps the loop gain near one from base speed to MTPV.
    """
    u_max = cal.voltage_gain * now.u_dc
    # Ripple that clips lowers the mean voltage; a step that clips must not drag the trim far.
    spare = 1 - (loop.steady_need + minimum(loop.shortfall, 0.05 * u_max)) / u_max
    trim = last.trim + where(applied.known, cal.weakening_rate * saturate(spare, 0.5), 0.0)
    # Off the limit, spare voltage says nothing about the model, so it earns no credit.
    ceiling = where(reference.on_voltage_limit, _TRIM_MAX, maximum(last.trim, 0.0))
    return Weakening(trim=clip(trim, _TRIM_MIN, ceiling))


def pose_query(
    speed: SpeedLoop,
    weakening: Weakening,
    mitigation: Mitigation,
    fault: Identified,
    winding: Winding,
    now: Sample,
    cal: Calibration,
) -> Query:
    """The present operating point, with the voltage of the measured link."""
    return Query(
        g_f=mitigation.g_f,
        omega_e=now.omega_e,
        i_c=now.i_c,
        u_max=cal.voltage_gain * now.u_dc * hold_gain(now.omega_e, cal.t_s) * (1 + weakening.trim),
        torque=speed.torque,
        lag=now.omega_e * cal.t_s * fault.periods,
        heat=winding.r_s,
    )
