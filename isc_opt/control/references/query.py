"""The operating point that needs a reference."""

from dataclasses import dataclass
from functools import reduce

from isc_opt._maths import Real, Vec, absolute, both, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.control.calibration import Calibration
from isc_opt.control.interface import ReferenceInput
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Winding
from isc_opt.control.records.fast import Measurement, Protection
from isc_opt.control.records.loops import SpeedLoop, Weakening
from isc_opt.control.records.mitigation import Mitigation
from isc_opt.control.references.referral import Referral
from isc_opt.machine.admittance import conductance_of_g_f, milder_x_over_r
from isc_opt.machine.discrete import MAX_TURN, hold_gain, short_circuit_current

_ABSURD_G_F = 1e6


@dataclass
class Query(Record):
    """The operating point to find a reference for."""

    g_f: Real = signal("", "G_f")
    omega_e: Real = signal("rad/s", "Electrical speed")
    i_sc: Vec = vector("A", "Short-circuit current at that speed")
    u_max: Real = signal("V", "Voltage that the reference may use")
    torque: Real = signal("Nm", "Torque request")
    x_over_r: Real = signal("", "omega_e L_f / R_f")
    r_s_ratio: Real = signal("", "R_s over its nominal value")


def planned_link(protection: Protection, measurement: Measurement, cal: Calibration) -> Real:
    """V. A plan that followed a collapsed DC link would be wrong when the drive restarts."""
    return where(protection.undervoltage, cal.u_dc, measurement.u_dc)


def pose_query(
    speed: SpeedLoop,
    weakening: Weakening,
    mitigation: Mitigation,
    referral: Referral,
    diagnosis: Diagnosis,
    winding: Winding,
    protection: Protection,
    measurement: Measurement,
    cal: Calibration,
) -> Query:
    """The present operating point, with the voltage of the measured DC link.

    u_max = voltage_gain u_dc (1 - (omega_e T_s)^2 / 24) (1 + trim)
    """
    return Query(
        g_f=where(mitigation.engaged, referral.scale * diagnosis.g_f, 0.0),
        omega_e=measurement.omega_e,
        i_sc=measurement.i_sc,
        u_max=cal.voltage_gain
        * planned_link(protection, measurement, cal)
        * hold_gain(measurement.omega_e, cal.t_s)
        * (1 + weakening.trim),
        torque=speed.torque,
        x_over_r=measurement.omega_e * cal.t_s * diagnosis.periods,
        r_s_ratio=winding.r_s,
    )


def usable_inputs(given: ReferenceInput, cal: Calibration) -> dict[str, Real]:
    # Every test is false for a NaN.
    return {
        "g_f": both(given.g_f >= 0, given.g_f < _ABSURD_G_F),
        "omega_e": absolute(given.omega_e) * cal.t_s < MAX_TURN,
        "u_max": both(given.u_max >= 0, given.u_max < 20 * cal.u_dc),
        "torque_ref": absolute(given.torque_ref) < 1e30,
        "tau_f": both(given.tau_f >= 0, given.tau_f < 1e6 * cal.t_s),
    }


def accept_query(given: ReferenceInput, cal: Calibration) -> Query:
    """The caller's operating point, with i_sc = -j omega_e lambda_pm / (R_s + j omega_e L_eq).

    A bad input gives zero torque. With no speed known, field weakening is kept, not dropped.
    """
    usable = usable_inputs(given, cal)
    omega_e = where(usable["omega_e"], given.omega_e, cal.omega_max)
    g_f = where(usable["g_f"], given.g_f, 0.0)
    milder = milder_x_over_r(
        conductance_of_g_f(g_f, omega_e, cal.r_s, cal.l_eq), omega_e, cal.l_f_per_mu
    )
    return Query(
        g_f=g_f,
        omega_e=omega_e,
        i_sc=short_circuit_current(omega_e, cal.r_s, cal.l_eq, cal.lambda_pm),
        u_max=where(usable["u_max"], given.u_max, cal.voltage_gain * cal.u_dc),
        torque=where(reduce(both, usable.values()), given.torque_ref, 0.0),
        x_over_r=where(both(usable["tau_f"], given.tau_f > 0), omega_e * given.tau_f, milder),
        r_s_ratio=1.0,
    )
