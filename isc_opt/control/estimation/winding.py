"""Online R_s and L_eq, with the flux, its angle and the dead time that would bias them.

Once a short is located, only the current across its axis is used: that part is healthy, so the
estimates cannot absorb the fault.
"""

from dataclasses import dataclass, make_dataclass, replace
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any

from isc_opt._maths import TINY, Real, Vec, both, clip, either, interpolate, maximum, negate, where
from isc_opt.blocks.records import Record, RecordT, flag, flatten, initial, members, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.channels import FastChannel
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.diagnosis.sequences import Sequences
from isc_opt.control.estimation.residual import Interval
from isc_opt.control.estimation.saliency import SaliencyTerm
from isc_opt.control.foc.modulation import Applied
from isc_opt.control.foc.sampling import Measurement
from isc_opt.control.tuning import Tuning

# For each estimate: nominal value, how far it is expected to stray, and its bounds.
_PRIORS = {
    "r_s": (1.0, 0.25, 0.4, 2.5),
    "l_eq": (1.0, 0.15, 0.4, 2.0),
    "flux": (1.0, 0.05, 0.6, 1.4),
    "angle": (0.0, 0.015, -0.4, 0.4),
    "dead_time": (0.0, 0.005, -0.08, 0.08),  # negative where it is overcompensated
    "saliency": (1.0, 0.3, 0.1, 2.5),
}
_PAIRS = list(combinations_with_replacement(range(len(_PRIORS)), 2))
# Heat raises R_s and weakens the magnets together, and saturation lowers L_q most.
_CORRELATIONS = {(i, j): float(i == j) for i, j in _PAIRS} | {(0, 2): -0.4, (1, 5): 0.6}


@dataclass
class Winding(Record):
    """Online estimates of the healthy machine."""

    r_s: Real = signal("", "R_s over its nominal value", start=1.0)
    l_eq: Real = signal("", "L_eq over its nominal value", start=1.0)
    flux: Vec = vector("", "lambda_pm over its nominal value, and its angle error", start=1.0)
    dead_time: Real = signal("", "Dead time over the period")
    saliency: Real = signal("", "L_d - L_q over its nominal value", start=1.0)

    @property
    def beyond_round(self) -> Vec:
        """The factor on the saliency's flux. An error in the angle turns that twice as far."""
        return Vec(self.saliency, 2 * self.flux.im)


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
    return len(_PRIORS) - (not build.motor.salient or bool(build.motor.flux_map))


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


_NAMES = list(_PRIORS)
Covariance: Any = make_dataclass(
    "Covariance",
    [
        (
            f"{_NAMES[i]}_{_NAMES[j]}",
            Real,
            signal("", "In units of the priors", start=_CORRELATIONS[i, j]),
        )
        for i, j in _PAIRS
    ],
    bases=(Record,),
    namespace={"__doc__": "Covariance of the winding estimates: its upper triangle."},
)


@dataclass
class Correction(Record):
    """One scalar update of the winding estimates, on the d and the q equation in turn."""

    clock: Real = signal("", "Time constants since the last update")
    on_q: Real = flag("1 if this update uses the q equation")
    updates_left: Real = signal(
        "", "Updates left before learning stops", start=initial(Tuning).learning_updates
    )
    forget: Real = signal("", "Share of the knowledge that has aged since then")
    weight: Real = signal("1/V^2", "Inverse variance of the innovation; 0 between updates")
    innovation: Real = signal("V", "Error of the equation")
    jump: Real = signal("V", "By which this update moves the model")
    k_r_s: Real = signal("V", "Covariance of the estimate with the innovation")
    k_l_eq: Real = signal("V", "Covariance of the estimate with the innovation")
    k_flux: Real = signal("V", "Covariance of the estimate with the innovation")
    k_angle: Real = signal("V", "Covariance of the estimate with the innovation")
    k_dead_time: Real = signal("V", "Covariance of the estimate with the innovation")
    k_saliency: Real = signal("V", "Covariance of the estimate with the innovation")

    @property
    def k(self) -> list[Real]:
        return [
            self.k_r_s,
            self.k_l_eq,
            self.k_flux,
            self.k_angle,
            self.k_dead_time,
            self.k_saliency,
        ]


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
    h = [value * prior[1] for value, prior in zip(regressors, _PRIORS.values(), strict=False)]
    p = dict(zip(_PAIRS, flatten(covariance), strict=True))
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
            flatten(last), update.k, _PRIORS.values(), strict=True
        )
    )
    if _estimated(build) < len(_PRIORS):
        saliency = l_eq if build.motor.flux_map else last.saliency
    return Winding(r_s, l_eq, Vec(flux, angle), dead_time, saliency)


def update_covariance(
    last: Covariance, winding: Winding, update: Correction, diagnosis: Diagnosis, build: Build
) -> Covariance:
    """It shrinks with each correction, and ages toward the prior, so it cannot wind up.

    P -= k weight k^T
    """
    # An estimate held at a bound would push the others away for ever, through their covariance.
    pairs = zip(flatten(winding)[: _estimated(build)], _PRIORS.values(), strict=False)
    free = reduce(both, [both(low < value, value < high) for value, (*_, low, high) in pairs])
    k, aged = update.k, maximum(diagnosis.moved, where(free, update.forget, 0.1))
    return Covariance(
        *(
            (value - k[i] * update.weight * k[j]) * (1 - aged) + aged * _CORRELATIONS[i, j]
            if j < _estimated(build)
            else value
            for (i, j), value in zip(_PAIRS, flatten(last), strict=True)
        )
    )
