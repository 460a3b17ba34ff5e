"""The order of the blocks behind each entry point of the firmware."""

from collections.abc import Callable
from itertools import chain

from isc_opt.blocks import schedule
from isc_opt.blocks.records import Record
from isc_opt.blocks.schedule import BACKGROUND_TASK, FAST_TASK, SLOW_TASK
from isc_opt.blocks.wiring import Entry, Every, Steps, wire
from isc_opt.control import ports
from isc_opt.control.build import Build
from isc_opt.control.diagnosis import (
    alarm,
    aliasing,
    baseline,
    blocking,
    channels,
    classification,
    constant_part,
    diagnosis,
    fading,
    identification,
    long_channel,
    model_fit,
    pattern,
    probing,
    sensors,
    sequences,
    suspect,
    third_harmonic,
    verdict,
)
from isc_opt.control.estimation import flux_map, kalman, residual, saliency, winding
from isc_opt.control.foc import (
    angle_error,
    current_loop,
    dead_short,
    hard_short,
    modulation,
    protection,
    sampling,
    speed_loop,
    weakening,
)
from isc_opt.control.interface import EstimatorInput, Input, ReferenceInput
from isc_opt.control.references import (
    benefit,
    derating,
    harmonic,
    mitigation,
    overhauling,
    pacing,
    probe,
    query,
    reluctance,
    reversal,
    speed_limit,
    supervisor,
    withdrawal,
)
from isc_opt.control.references.flux_map import bound_share, linearise_at_reference
from isc_opt.control.references.steps import reference_steps
from isc_opt.control.thermal.steps import thermal_steps, warming_steps
from isc_opt.machine.admittance import l_f_second_harmonic
from isc_opt.machine.fault import can_join_lines

_SIGNALS: Steps = (
    sequences.split_sequences,
    sequences.smooth_sequences,
    winding.filter_terms,
)
_WINDING_SLOT = 2
# The slots are chosen so that each period has about as many instructions and divisions.
_DIAGNOSIS = (
    Every(angle_error.FIT_EVERY, 0, (angle_error.fit_angle_error,)),
    Every(angle_error.FIT_EVERY, 1, (angle_error.keep_sample,)),
    Every(FAST_TASK, 0, (identification.identify, diagnosis.describe_short)),
    Every(FAST_TASK, 1, (sensors.fit_sum, blocking.watch_blocking)),
    Every(FAST_TASK, 2, (channels.update_fast_channel, baseline.extract_signature)),
    Every(FAST_TASK, 3, (alarm.raise_alarm, suspect.pick_suspect, verdict.judge_residual)),
    Every(SLOW_TASK, 0, (winding.average_terms,)),
    Every(SLOW_TASK, 3, (pattern.form_pattern,)),
    Every(SLOW_TASK, 4, (sensors.judge_sensors,)),
    Every(SLOW_TASK, 5, (channels.update_slow_channel,)),
    Every(BACKGROUND_TASK, 0, (probing.steer_probe,)),
    Every(BACKGROUND_TASK, 1, (diagnosis.estimate_loss, aliasing.follow_sweep)),
    Every(
        BACKGROUND_TASK,
        _WINDING_SLOT,
        (winding.update_winding, winding.update_covariance, diagnosis.clear_moved),
    ),
    Every(BACKGROUND_TASK, _WINDING_SLOT, (mitigation.refer_to_nominal,)),
    Every(BACKGROUND_TASK, 4, (winding.weigh_correction,)),
    Every(BACKGROUND_TASK, 5, (long_channel.update_long_channel,)),
    Every(BACKGROUND_TASK, 6, (angle_error.limit_angle_error,)),
    Every(BACKGROUND_TASK, 9, (aliasing.count_periods,)),
    Every(BACKGROUND_TASK, 10, (aliasing.bound_aliasing, angle_error.trust_angle_error)),
    Every(BACKGROUND_TASK, 12, (classification.fit_short,)),
    Every(BACKGROUND_TASK, 13, (constant_part.follow_constant_part,)),
    Every(BACKGROUND_TASK, 14, (classification.classify,)),
)
# Each block's slot, and its slot in a build with a flux map, which fills others.
_MOVABLE: dict[Callable[..., Record], tuple[int, int]] = {
    baseline.learn_baseline: (0, 10),
    pattern.watch_onset: (8, 2),
    fading.watch_fading: (8, 0),
    probing.compare_patterns: (8, 8),
    benefit.find_least_loss: (3, 14),
    benefit.start_trial: (6, 14),
    benefit.weigh_benefit: (9, 0),
    withdrawal.plan_withdrawal: (11, 9),
    withdrawal.bound_unexplained: (12, 6),
}
_FOLLOWING_THE_MAP = (
    Every(FAST_TASK, 0, (bound_share,)),
    Every(FAST_TASK, 3, (linearise_at_reference,)),
)
_FEEDBACK = (
    Every(SLOW_TASK, 5, (supervisor.measure_peak, mitigation.clear_peak)),
    Every(SLOW_TASK, 7, (supervisor.supervise,)),
    kalman.filter_currents,
    mitigation.switch_mitigation,
)


def _signals(build: Build) -> Steps:
    model: Steps = (residual.subtract_model,)
    if build.motor.salient:
        model = (
            *[saliency.recall_filter_flux] * (not build.motor.flux_map),
            saliency.predict_short,
            *[flux_map.linearise_at_current] * bool(build.motor.flux_map),
            saliency.form_saliency,
            saliency.keep_flux,
            *model,
            saliency.trace_unmodelled_current,
            saliency.keep_unmodelled_current,
            saliency.round_off_residual,
            third_harmonic.remove_third_harmonics,
            third_harmonic.follow_third_harmonics,
            third_harmonic.split_voltage,
        )
    return (residual.form_terms, *model, *_SIGNALS, schedule.next_slot)


def _diagnosis(build: Build, overruling: Steps = ()) -> tuple[Every, ...]:
    mapped = bool(build.motor.flux_map)
    slots = [
        *_DIAGNOSIS,
        Every(FAST_TASK, 3, (*overruling, diagnosis.name_fault)),
        *(Every(BACKGROUND_TASK, slot[mapped], (step,)) for step, slot in _MOVABLE.items()),
    ]
    if build.motor.salient:
        slots += [
            Every(FAST_TASK, 1, (model_fit.watch_current_step,)),
            Every(BACKGROUND_TASK, 1, (model_fit.judge_model_fit,)),
        ]
    if build.motor.n_s == 1 and not can_join_lines(build.motor):
        slots.append(Every(BACKGROUND_TASK, 7, (hard_short.damp_hard_short,)))
    if build.motor.flux_map:
        slots.append(Every(BACKGROUND_TASK, 8, (flux_map.follow_torque_ratio,)))
    return tuple(slots)


def control_entry(build: Build) -> Entry:
    """The whole drive: samples in, duties out."""
    joins = can_join_lines(build.motor)
    first: Steps = (
        sampling.check_samples,
        sampling.check_commands,
        *[dead_short.watch_dead_short] * joins,
        protection.protect,
        modulation.apply_delay,
        *_signals(build),
    )
    mapped = bool(build.motor.flux_map)
    tracking = Every(BACKGROUND_TASK, 6, (speed_limit.track_speed_limit,))
    diagnosing = _diagnosis(build, (verdict.adopt_dead_short,) * joins)
    slots = (*warming_steps(build, _WINDING_SLOT), *diagnosing, tracking)
    by_loss = not (build.limits_heat or build.motor.i_peak_max or build.motor.p_segment_max)
    reversing = reversal.relieve_reversal if by_loss else reversal.ignore_reversal
    shaped = build.strategy == "harmonic"
    swings = build.motor.salient and l_f_second_harmonic(build.motor) != 0
    plan = Every(SLOW_TASK, 5, (reluctance.plan_cancellation,))
    cancelling = reluctance.add_mean, plan, reluctance.cancel_ripple
    planning: Steps = (harmonic.plan_shaping, *[harmonic.use_equivalent] * (not build.searches))
    slow, fast = reference_steps(build)
    last: tuple[Callable[..., Record] | Every, ...] = (
        *_FEEDBACK,
        *[reluctance.follow_fault_torque] * swings,
        speed_loop.control_speed,
        query.pose_query,
        *[reluctance.subtract_mean] * swings,
        *planning * shaped,
        Every(SLOW_TASK, 1, slow),  # the slot of the first step
        *fast,
        *[harmonic.feed_ripple_forward] * shaped,
        *cancelling * swings,
        probe.add_probe,
        current_loop.control_current,
        modulation.issue_demand,
        Every(FAST_TASK, 0, (weakening.weaken_field,)),
        *_FOLLOWING_THE_MAP * mapped,
        Every(BACKGROUND_TASK, 8 if build.motor.salient else 15, (overhauling.weigh_load,)),
        Every(BACKGROUND_TASK, 10, (overhauling.hold_load,)),
        Every(BACKGROUND_TASK, 4, (pacing.pace_steps,)),
        Every(SLOW_TASK, 6, (derating.derate,)),
        Every(BACKGROUND_TASK, 14, (reversing,)),
        Every(BACKGROUND_TASK, 2, (protection.choose_safe_state,)),
        *thermal_steps(build, build.limits_heat),
        ports.publish,
    )
    return wire(Input, [*first, *slots, *last])


def estimator_entry(build: Build) -> Entry:
    """The diagnostics and the Kalman filter alone, beside somebody else's controller."""
    first: Steps = (
        derating.cannot_derate,
        overhauling.ignore_load,
        reversal.ignore_reversal,
        ports.accept_samples,
        sampling.check_samples,
        modulation.accept_voltage,
        *_signals(build),
    )
    last = *_FEEDBACK, *thermal_steps(build, limiting=False), ports.publish_estimates
    return wire(
        EstimatorInput, [*first, *warming_steps(build, _WINDING_SLOT), *_diagnosis(build), *last]
    )


def reference_entry(build: Build) -> Entry:
    """The reference generator alone. It keeps no state."""
    steps = (query.accept_query, *chain(*reference_steps(build, afresh=True)), ports.answer_query)
    return wire(ReferenceInput, steps)
