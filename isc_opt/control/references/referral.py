"""G_f as the tables need it: they are made for the nominal motor."""

from dataclasses import dataclass

from isc_opt._maths import Real, clip, low_pass
from isc_opt.blocks.records import Record, signal
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.foc.feedback import Feedback
from isc_opt.control.foc.sampling import as_round_rotor
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Interval, Tangent, Winding
from isc_opt.control.records.fast import Measurement
from isc_opt.machine.discrete import short_circuit_current


@dataclass
class Referral(Record):
    """What refers G_f to the nominal motor."""

    scale: Real = signal("", "Factor on G_f", start=1.0)


def refer_to_nominal(
    last: Referral,
    feedback: Feedback,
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
    i, least = feedback.i, 0.01 * cal.i_max * cal.i_max
    real, nominal, excess = i - i_sc, i - measurement.i_sc, 1.0
    if tangent is not None:
        i = tangent.i_h + tangent.beyond_round(cal) * (1 / cal.l_eq)
        real, nominal, excess = i - i_sc, i - measurement.i_sc, diagnosis.loss_ratio
    elif build.motor.salient:
        saliency = cal.saliency * winding.saliency / winding.l_eq
        real = as_round_rotor(i, saliency) - i_sc
        nominal, excess = as_round_rotor(i, cal.saliency) - measurement.i_sc, diagnosis.loss_ratio
    ratio = excess * (real.abs2() + least) / (nominal.abs2() + least)
    scale = clip(ratio, 0.5, 2.0)
    return Referral(scale=low_pass(last.scale, scale, 0.25 * interval.rate_of(task)))
