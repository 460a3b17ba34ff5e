"""The one state machine of the mitigation. `TRANSITIONS` is its code, its test and its manual."""

from functools import reduce
from typing import NamedTuple

from isc_opt._maths import Real, absolute, both, clip, either, maximum, negate, where
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.interface import Input, State
from isc_opt.control.mode.misfit import Misfit
from isc_opt.control.mode.peak import Peak, peak_limit
from isc_opt.control.records.diagnosis import Diagnosis, is_open_circuit
from isc_opt.control.records.estimation import Gains, Interval
from isc_opt.control.records.fast import Protection
from isc_opt.control.records.mitigation import Governed, Mitigation, Reason
from isc_opt.control.tuning import Tuning


class Events(NamedTuple):
    """The conditions of the transitions. Each is 0 or 1."""

    stopped: Real  # the bridge does not switch
    running: Real
    named: Real  # a short is named, and mitigation is enabled
    cleared: Real
    identified: Real  # it is confirmed, tr(P) <= xi, and the current follows its model
    lost: Real  # the short that is mitigated is no longer the confirmed one, or it is disabled
    harmful: Real  # there is a reason to hold mitigation off
    harmless: Real
    faded_in: Real
    faded_out: Real


_ENGAGED = (State.ENGAGING, State.MITIGATING)
# The first row that applies is taken.
TRANSITIONS: tuple[tuple[tuple[State, ...], str, State], ...] = (
    (tuple(state for state in State if state is not State.STOPPED), "stopped", State.STOPPED),
    ((State.STOPPED,), "running", State.PLAIN),
    ((State.PLAIN, State.SUSPECT), "harmful", State.HELD_OFF),
    ((State.PLAIN,), "named", State.SUSPECT),
    ((State.SUSPECT,), "cleared", State.PLAIN),
    ((State.SUSPECT,), "identified", State.ENGAGING),
    (_ENGAGED, "lost", State.RELEASING),
    (_ENGAGED, "harmful", State.RELEASING),
    ((State.ENGAGING,), "faded_in", State.MITIGATING),
    ((State.RELEASING,), "faded_out", State.PLAIN),
    ((State.HELD_OFF,), "harmless", State.PLAIN),
)


def next_state(state: Real, events: Events) -> Real:
    """One step through `TRANSITIONS`."""
    following = state
    for sources, event, target in reversed(TRANSITIONS):
        applies = reduce(either, [state == float(source) for source in sources])
        following = where(both(applies, getattr(events, event)), float(target), following)
    return following


def switch_state(
    last: Mitigation,
    peak: Peak,
    misfit: Misfit,
    governed: Governed,
    diagnosis: Diagnosis,
    gains: Gains,
    interval: Interval,
    protection: Protection,
    given: Input,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> Mitigation:
    """The paper's switch is tr(P) <= xi. A short that worsens raises tr(P), and stays mitigated.

    Mitigation is held off while the current belies the short's model. It is also held off, until
    the speed is lower, if the peak is over that of plain FOC and the reference cannot lower it.
    """
    enabled, speed = given.mitigation_enabled != 0, absolute(interval.omega_e)
    named = both(enabled, diagnosis.shorted)
    confirmed = both(named, diagnosis.confirmed)
    switching = protection.running_steps > 0

    # Under plain FOC the ceiling follows the peak, so mitigation answers only for what it adds.
    plain = tune.peak_ceiling * maximum(peak.measured, peak_limit(cal, tune, build))
    i_ceiling = where(governed.fade > 0, last.i_ceiling, plain)
    by_peak = both(last.engaged, both(peak.measured > i_ceiling, governed.exhausted))
    omega_e_retry = where(by_peak, tune.retry_speed * speed, last.omega_e_retry)
    by_peak = either(by_peak, both(last.reason == float(Reason.PEAK), speed >= omega_e_retry))

    step = where(both(confirmed, misfit.large), peak.angle, -peak.angle)
    misfit_for = clip(last.misfit_for + step, 0.0, tune.patience)
    recovering = both(last.reason == float(Reason.MODEL), misfit_for > 0)
    by_model = either(misfit_for >= tune.patience, recovering)
    harmful = both(both(enabled, diagnosis.kind > 0), either(by_peak, by_model))

    settled = both(gains.trace <= cal.xi, negate(misfit.large))
    moved = both(governed.fade > 0, (governed.axis - diagnosis.axis).abs2() > 0.5)
    events = Events(
        stopped=negate(switching),
        running=switching,
        named=named,
        cleared=negate(named),
        identified=both(both(confirmed, interval.observable), settled),
        lost=either(negate(confirmed), moved),
        harmful=harmful,
        harmless=negate(harmful),
        faded_in=governed.fade >= 1,
        faded_out=governed.fade <= 0,
    )
    shapes_current = both(governed.fade > 0, negate(misfit.faint))
    explains = either(shapes_current, both(is_open_circuit(diagnosis.kind), diagnosis.confirmed))
    if build.motor.connection == "delta":  # its windings lie on the axes of a lost sensor
        fits = negate(either(misfit.faint, misfit.large))
        explains = either(explains, both(diagnosis.confirmed, fits))
    reason = where(by_peak, float(Reason.PEAK), float(Reason.MODEL))
    return Mitigation(
        state=next_state(last.state, events),
        reason=where(harmful, reason, float(Reason.NONE)),
        misfit_for=misfit_for,
        omega_e_retry=omega_e_retry,
        i_ceiling=i_ceiling,
        shapes_current=shapes_current,
        explains_current=explains,
        unbalance=governed.i_n.abs(),
    )
