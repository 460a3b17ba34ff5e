"""Online R_s and L_eq, with the flux, its angle and the dead time that would bias them.

Once a short is located, only the current across its axis is used: that part is healthy, so the
estimates cannot absorb the fault.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from isc_opt._maths import TINY, Vec, both, clip, either, interpolate, maximum, negate, where
from isc_opt.blocks.records import Record, RecordT, flatten, members, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.diagnosis import Diagnosis, FastChannel, Sequences
from isc_opt.control.records.estimation import (
    CORRELATIONS,
    PAIRS,
    PRIORS,
    Correction,
    Covariance,
    Interval,
    SaliencyTerm,
    Winding,
)
from isc_opt.control.records.fast import Applied, Measurement
from isc_opt.control.tuning import Tuning


@dataclass
class Terms(Record):
    """The terms of the voltage equation in the rotor frame, filtered."""

    u: Vec = vector("V", "Voltage")
    i_mean: Vec = vector("A", "Current")
    i_change: Vec = vector("A", "Change of current")
    emf: Vec = vector("V", "Nominal back-EMF")
    emf_j: Vec = vector("V", "What an error in the angle adds, for each radian")
    dead: Vec = vector("V", "Dead-time term")
    saliency: Vec = vector("V", "Nominal saliency term")

    @property
    def all(self) -> tuple[Vec, ...]:
        return self.u, self.i_mean, self.i_change, self.emf, self.emf_j, self.dead, self.saliency


@dataclass
class Averages(Terms):
    """The terms after a second filter, without which noise pulls L_eq down at light load."""


def _estimated(build: Build) -> int:
    """How many of the estimates the motor has. A round rotor's saliency is left as it starts.

    A flux map keeps its shape, so that one factor scales both L_eq and the rest.
    """
    return len(PRIORS) - (not build.motor.salient or bool(build.motor.flux_map))


def _updated(last: RecordT, leading: list[Any]) -> RecordT:
    names = (name for name, _ in members(type(last)))
    return replace(last, **dict(zip(names, leading, strict=False)))  # type: ignore[type-var]


def filter_terms(
    last: Terms,
    applied: Applied,
    interval: Interval,
    diagnosis: Diagnosis,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    salient: SaliencyTerm | None = None,
) -> Terms:
    """Filter every term alike, which keeps the equation exact. A suspected short empties them.

    term += gain (the part of the term across the fault's axis, in dq, - term)
    """
    gain = tune.terms_gain * interval.rate
    keep, take = where(diagnosis.steady, 1 - gain, 0.0), where(diagnosis.steady, gain, 0.0)
    # v - conj(v) axis^2 is twice the part of v across the axis, and v itself when healthy.
    back = measurement.rotor.conj() * take
    mirror = diagnosis.axis * diagnosis.axis * back
    from_re, from_im = back - mirror, (back + mirror).times_j()
    emf = interval.emf * measurement.rotor
    turned = emf if salient is None else emf + salient.voltage * 2.0
    inputs = [applied.u, interval.i_mean, interval.i_change, emf, turned.times_j(), interval.dead]
    if salient and build.motor.flux_map:
        inputs[2] = interval.i_change + salient.voltage * (1 / cal.l_step)
    elif salient:
        inputs.append(salient.voltage)
    pairs = zip(last.all, inputs, strict=False)
    return _updated(last, [old * keep + from_re * new.re + from_im * new.im for old, new in pairs])


def average_terms(
    last: Averages,
    first: Terms,
    interval: Interval,
    diagnosis: Diagnosis,
    tune: Tuning,
    build: Build,
    task: Task,
) -> Averages:
    """Filter them again.

    average += gain (term - average)
    """
    gain = tune.terms_gain * interval.rate_of(task)
    keep, take = where(diagnosis.steady, 1 - gain, 0.0), where(diagnosis.steady, gain, 0.0)
    pairs = zip(last.all, first.all[: 1 + _estimated(build)], strict=False)
    return _updated(last, [old * keep + new * take for old, new in pairs])


def weigh_correction(
    last: Correction,
    mean: Averages,
    winding: Winding,
    covariance: Covariance,
    diagnosis: Diagnosis,
    fast: FastChannel,
    sequences: Sequences,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    task: Task,
) -> Correction:
    """Update a few times in a time constant: rarer, larger steps survive float32 rounding.

    innovation = u - h . estimates, k = P h, weight = 1 / (h . k + noise variance)
    """
    clock = last.clock + interval.rate_of(task)
    # With no current, the regressors are noise, and would drag L_eq to its bound within minutes.
    excited = mean.i_mean.abs2() > tune.least_current**2 * cal.i_max * cal.i_max
    due = both(both(diagnosis.steady, excited), clock >= tune.update_interval)
    on_q = where(due, 1 - last.on_q, last.on_q)
    u, i_mean, i_change, *others = (where(on_q, term.im, term.re) for term in mean.all)
    regressors = [i_mean * cal.r_s, i_change * cal.l_step, *others][: _estimated(build)]
    h = [value * prior[1] for value, prior in zip(regressors, PRIORS.values(), strict=False)]
    p = dict(zip(PAIRS, flatten(covariance), strict=True))
    k = [sum(p[min(i, j), max(i, j)] * h[j] for j in range(len(h))) for i in range(len(h))]
    explained = sum(a * b for a, b in zip(h, k, strict=True))
    variance = explained + (tune.model_error * cal.u_dc) ** 2
    variance = variance + tune.ripple_weight * fast.noise_variance
    if build.motor.salient:  # it carries a part of the short across the axis
        variance = variance + tune.saliency_leakage * cal.saliency**2 * sequences.error_n.abs2()
    # Noise is in the regressors too. Acting on it would drag the estimates, within minutes, in
    # the directions that one operating point leaves open. So learning stops soon after the last
    # innovation that noise cannot explain.
    innovation = u - sum(a * b for a, b in zip(regressors, flatten(winding), strict=False))
    noise = fast.noise_variance + tune.offset_ripple**2 * sequences.error_c.abs2()
    noise = noise * (1 + tune.across_variance * diagnosis.axis.abs2())
    news = either(negate(diagnosis.steady), innovation * innovation > tune.dead_zone**2 * noise)
    updates_left = where(news, tune.learning_updates, maximum(last.updates_left - due, 0.0))
    forget = where(due, cal.t_s / (tune.winding_memory * interval.rate + TINY), 0.0)
    weight = where(both(due, updates_left > 0), 1 / variance, 0.0)
    return _updated(
        last,
        [
            where(clock >= tune.update_interval, 0.0, clock),
            on_q,
            updates_left,
            forget,
            weight,
            innovation,
            explained * weight * innovation,
            *k,
        ],
    )


def update_winding(
    last: Winding, update: Correction, diagnosis: Diagnosis, build: Build
) -> Winding:
    """Apply the correction. What was learnt across the wrong phase's axis is dropped.

    estimates += k weight innovation
    """
    step = update.innovation * update.weight
    r_s, l_eq, flux, angle, dead_time, saliency = (
        clip(interpolate(value, nominal, diagnosis.moved) + spread * k * step, low, high)
        for value, k, (nominal, spread, low, high) in zip(
            flatten(last), update.k, PRIORS.values(), strict=True
        )
    )
    if _estimated(build) < len(PRIORS):
        saliency = l_eq if build.motor.flux_map else last.saliency
    return Winding(r_s, l_eq, Vec(flux, angle), dead_time, saliency)


def update_covariance(
    last: Covariance, winding: Winding, update: Correction, diagnosis: Diagnosis, build: Build
) -> Covariance:
    """It shrinks with each correction, and ages toward the prior, so it cannot wind up.

    P -= k weight k^T
    """
    # An estimate held at a bound would push the others away for ever, through their covariance.
    pairs = zip(flatten(winding)[: _estimated(build)], PRIORS.values(), strict=False)
    free = reduce(both, [both(low < value, value < high) for value, (*_, low, high) in pairs])
    k, aged = update.k, maximum(diagnosis.moved, where(free, update.forget, 0.1))
    return Covariance(
        *(
            (value - k[i] * update.weight * k[j]) * (1 - aged) + aged * CORRELATIONS[i, j]
            if j < _estimated(build)
            else value
            for (i, j), value in zip(PAIRS, flatten(last), strict=True)
        )
    )
