"""The switch from plain FOC to mitigation."""

from dataclasses import dataclass

from isc_opt._maths import SQRT3, Real, Vec, absolute, clip, interpolate, low_pass, maximum, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.blocks.schedule import Schedule
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.estimation.flux_map import Tangent
from isc_opt.control.estimation.kalman import Currents
from isc_opt.control.estimation.residual import Interval
from isc_opt.control.estimation.winding import Winding
from isc_opt.control.foc.sampling import Measurement, as_round_rotor
from isc_opt.control.references.reversal import Reversal
from isc_opt.control.references.supervisor import Supervisor
from isc_opt.control.references.withdrawal import Withdrawal
from isc_opt.machine.discrete import short_circuit_current


@dataclass
class Referral(Record):
    """What refers G_f to the nominal motor, for which the tables are made."""

    scale: Real = signal("", "Factor on G_f", start=1.0)


@dataclass
class Mitigation(Record):
    """The switches of the paper's control structure, as one fade."""

    g_f: Real = signal("", "G_f that the references use")
    feedback: Vec = vector("A", "Current that the controller regulates, dq")
    peak: Real = signal("A", "Largest phase current since the supervisor last looked")


def blend_in_force(peak: Real, supervisor: Supervisor, withdrawal: Withdrawal) -> Real:
    """A `peak`, A, that runs away cannot wait for the supervisor's next look."""
    return where(peak > withdrawal.i_runaway, 0.0, supervisor.blend)


def switch_mitigation(
    last: Mitigation,
    supervisor: Supervisor,
    withdrawal: Withdrawal,
    currents: Currents,
    diagnosis: Diagnosis,
    referral: Referral,
    measurement: Measurement,
    schedule: Schedule,
) -> Mitigation:
    """Follow the supervisor. It needs the peak of every period.

    feedback = i + blend (i_h - i)
    """
    i = measurement.i
    a = absolute(i.re)
    held = where(schedule.after_snapshot, 0.0, last.peak)
    peak = maximum(maximum(a, 0.5 * a + SQRT3 / 2 * absolute(i.im)), held)
    blend = blend_in_force(peak, supervisor, withdrawal)
    return Mitigation(
        g_f=supervisor.share * referral.scale * diagnosis.g_f,
        feedback=interpolate(i, currents.i_h, blend) * measurement.rotor.conj(),
        peak=peak,
    )


def refer_to_nominal(
    last: Referral,
    mitigation: Mitigation,
    reversal: Reversal,
    diagnosis: Diagnosis,
    winding: Winding,
    interval: Interval,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
    task: Task,
    tangent: Tangent | None = None,
) -> Referral:
    """The fault's loss goes with G_f |i - i_sc|^2, and the real i_sc is not the nominal one.

    scale = |i - estimated i_sc|^2 / |i - nominal i_sc|^2
    """
    r_s, l_eq = cal.r_s * winding.r_s, cal.l_eq * winding.l_eq
    i_sc = short_circuit_current(measurement.omega_e, r_s, l_eq, cal.lambda_pm * winding.flux.re)
    i, least = mitigation.feedback, 0.01 * cal.i_max * cal.i_max
    real, nominal, excess = i - i_sc, i - measurement.i_sc, 1.0
    if tangent is not None:
        i = tangent.i_h + tangent.beyond_round(cal) * (1 / cal.l_eq)
        real, nominal, excess = i - i_sc, i - measurement.i_sc, diagnosis.loss_ratio
    elif build.motor.salient:
        saliency = cal.saliency * winding.saliency / winding.l_eq
        real = as_round_rotor(i, saliency) - i_sc
        nominal, excess = as_round_rotor(i, cal.saliency) - measurement.i_sc, diagnosis.loss_ratio
    ratio = excess * (real.abs2() + least) / (nominal.abs2() + least)
    scale = clip(ratio, 0.5, 2.0) * reversal.relief
    return Referral(scale=low_pass(last.scale, scale, 0.25 * interval.rate_of(task)))
