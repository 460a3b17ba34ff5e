"""How well the motor file describes the motor, and what a poor fit adds to the thresholds.

Two inductances cannot describe a motor that saturates. Its residual then jumps with each large step
of the current, and the winding estimates chase the operating point.
"""

from __future__ import annotations

from dataclasses import dataclass

from isc_opt._maths import Real, Vec, absolute, both, either, low_pass, maximum, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.sequences import Phasors
from isc_opt.control.records.diagnosis import Aliasing, FastChannel, Verdict
from isc_opt.control.records.estimation import Interval, Residual, Winding
from isc_opt.control.records.fast import Measurement
from isc_opt.control.tuning import Tuning


@dataclass
class ModelFit(Record):
    """Whether the healthy motor has lately been far from its model."""

    time_left: Real = signal("s", "For which the last such sign still counts")
    variance: Real = signal("V^2", "What the misfit adds to the thresholds")
    of_l_eq: Real = signal("", "How far L_eq's estimate had strayed at the last look")
    of_saliency: Real = signal("", "The same of (L_d - L_q) / 2, over L_eq")

    @property
    def poor(self) -> Real:
        return self.time_left > 0


def judge_model_fit(
    last: ModelFit,
    phasors: Phasors,
    fast: FastChannel,
    aliasing: Aliasing,
    verdict: Verdict,
    winding: Winding,
    step: CurrentStep,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    task: Task,
) -> ModelFit:
    """A fault adds as much to the negative sequence as to the positive one. A poor fit does not.

    poor = |p| is more than tolerances explain, or an inductance's estimate is, under load
    variance = peak of (poor_fit_leakage |p|)^2, plus poor_fit_floor^2 (|u|^2 + |drop|^2) if poor
    """
    tolerated = (
        tune.impedance_error**2 * phasors.drop_p.abs2()
        + tune.emf_error**2 * phasors.emf.abs2()
        + (tune.aliased_dead_time * cal.u_dc) ** 2
        + 4 * (aliasing.u_dead2 + fast.trend_n.abs2() + phasors.error_n.abs2())
    )
    of_l_eq, of_saliency = winding.l_eq - 1, (winding.saliency - 1) * cal.saliency
    strayed = absolute(of_l_eq) + absolute(of_saliency) > tune.inductance_error
    unexplained = fast.trend_p.abs2() > tolerated
    if not build.motor.flux_map:
        # An estimate also strays where little current shows it, as with an error in the angle.
        flux = Vec((of_l_eq + of_saliency) * step.i.re, (of_l_eq - of_saliency) * step.i.im)
        least = tune.strayed_flux * cal.lambda_pm / cal.l_eq
        shown = flux.abs2() > least * least + tune.impedance_error**2 * step.i.abs2()
        strayed = both(strayed, shown)
        unexplained = both(unexplained, step.i.abs2() > (tune.linear_step * cal.i_max) ** 2)
    # A map can wait until the estimates have taken up its tolerances.
    settling = tune.slow_settling if build.motor.flux_map else tune.fast_settling
    healthy = both(verdict.kind == 0, fast.age >= 2 * settling)
    sign = both(healthy, either(unexplained, strayed))
    elapsed = where(healthy, task.period * cal.t_s, 0.0)
    time_left = where(sign, tune.poor_fit_memory, maximum(last.time_left - elapsed, 0.0))
    moving = tune.poor_fit_floor**2 * (phasors.u_p.abs2() + phasors.drop_p.abs2())
    leaking = tune.poor_fit_leakage**2 * fast.trend_p.abs2()
    if not build.motor.flux_map:  # the estimates then leap from one operating point to the next
        leap = absolute(of_l_eq - last.of_l_eq) + absolute(of_saliency - last.of_saliency)
        moving = moving + (tune.saturation_error * leap) ** 2 * phasors.drop_p.abs2()
    kept = 1 - tune.clamping_decay * interval.rate_of(task)
    variance = maximum(kept * last.variance, where(time_left > 0, moving, 0.0) + leaking)
    return ModelFit(time_left, variance, of_l_eq, of_saliency)


@dataclass
class CurrentStep(Record):
    """A step of the current that may have crossed the knee of the iron."""

    i: Vec = vector("A", "Slow copy of the current, dq")
    leakage: Real = signal("V^2", "Bound on what the step leaves in the negative sequence")


def watch_current_step(
    last: CurrentStep,
    fit: ModelFit,
    residual: Residual,
    interval: Interval,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    task: Task,
) -> CurrentStep:
    """A first large step comes before any sign of a poor fit, so only a flux map excuses it.

    leakage = (saturation_error |Z| (|step| - linear_step I_max))^2, or the whole step if poor
    """
    i = measurement.i * measurement.rotor.conj()
    step = (i - last.i).abs()
    beyond = 0.0 if build.motor.flux_map else maximum(step - tune.linear_step * cal.i_max, 0.0)
    counted = where(fit.poor, step, beyond)
    return CurrentStep(
        i=low_pass(last.i, i, interval.rate_of(task)),
        leakage=(tune.saturation_error * counted) ** 2 * residual.impedance.abs2(),
    )
