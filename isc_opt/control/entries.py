"""The blocks behind each entry point of the firmware, in the order of their data."""

from itertools import chain

from isc_opt.blocks.entry import Entry, InTurn, Item, stateless, wire
from isc_opt.blocks.records import initial
from isc_opt.blocks.wiring import Step, Steps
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
    feedback,
    guard,
    modulation,
    overrun,
    protection,
    sampling,
    speed_loop,
    weakening,
)
from isc_opt.control.interface import EstimatorInput, Input, ReferenceInput
from isc_opt.control.mode import machine, misfit, peak
from isc_opt.control.references import (
    governor,
    harmonic,
    load,
    negative_sequence,
    optimum,
    probe,
    query,
    referral,
    reluctance,
    setpoint,
    speed_limit,
)
from isc_opt.control.references.steps import reference_steps
from isc_opt.control.references.unbalanced import circuit, instances, limits, optima
from isc_opt.control.thermal import losses
from isc_opt.control.thermal.steps import thermal_steps, warming_steps
from isc_opt.control.tuning import Tuning
from isc_opt.machine.fault import can_join_lines


def _fast_estimation(build: Build) -> list[Item]:
    """From the samples and the applied voltage to the sequences and the fault-free current."""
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
        )
    harmonics: Steps = (
        third_harmonic.remove_third_harmonics,
        third_harmonic.follow_third_harmonics,
        third_harmonic.split_voltage,
    )
    return [
        residual.form_terms,
        *model,
        winding.filter_terms,
        kalman.filter_currents,
        *harmonics * build.motor.salient,
        sequences.split_sequences,
        sequences.smooth_sequences,
        *[losses.fit_waveform] * bool(build.motor.thermal),
        InTurn((angle_error.keep_sample,), (angle_error.fit_angle_error,)),
        InTurn((), (), (angle_error.limit_angle_error,), ()),
    ]


def _slow_diagnosis(build: Build, overruling: Steps = ()) -> list[Item]:
    """From a snapshot to the verdict on it, within one round."""
    return [
        sensors.fit_sum,
        InTurn((), (sensors.judge_sensors,)),
        blocking.watch_blocking,
        *[model_fit.watch_current_step] * build.motor.salient,
        channels.update_fast_channel,
        InTurn((), (channels.update_slow_channel,)),
        baseline.extract_signature,
        InTurn((pattern.form_pattern,), ()),
        alarm.raise_alarm,
        suspect.pick_suspect,
        (verdict.judge_residual, *overruling),
        diagnosis.name_fault,
        identification.identify,
        diagnosis.describe_short,
        kalman.find_gains,
        InTurn((), (winding.average_terms,)),
    ]


def _background_diagnosis(build: Build) -> list[Step | Steps]:
    """What a healthy drive shows, the kind of a fault, and the winding's estimates."""
    motor = build.motor
    return [
        aliasing.follow_sweep,
        aliasing.count_periods,
        aliasing.bound_aliasing,
        angle_error.trust_angle_error,
        *[model_fit.judge_model_fit] * motor.salient,
        long_channel.update_long_channel,
        baseline.learn_baseline,
        constant_part.follow_constant_part,
        pattern.watch_onset,
        fading.watch_fading,
        probing.compare_patterns,
        classification.fit_short,
        classification.classify,
        probing.steer_probe,
        winding.weigh_correction,
        # A verdict that moved between these would be seen by only some of them.
        (
            *warming_steps(build),
            winding.update_winding,
            winding.update_covariance,
            diagnosis.clear_moved,
        ),
        *[flux_map.follow_torque_ratio] * bool(motor.flux_map),
    ]


_MODE: Steps = peak.measure_peak, misfit.weigh_misfit, machine.switch_state


def _slow_references(build: Build) -> list[Item]:
    """The paper's answer, the optimum under all limits, and the governed way there."""
    shaped, swings = build.strategy == "harmonic", build.cancels_ripple
    planning: Steps = (harmonic.plan_shaping, *[harmonic.use_equivalent] * (not build.searches))
    region, reference = reference_steps(build)
    return [
        (query.pose_query, *[reluctance.subtract_mean] * swings, *planning * shaped),
        InTurn(region, ()),
        *reference[:-1],
        (reference[-1], *[reluctance.add_mean] * swings, probe.add_probe),
        optimum.choose_optimum,
        governor.govern,
        governor.hand_over_share,
        negative_sequence.hold_negative_sequence,
        setpoint.hand_over_setpoint,
        *[reluctance.plan_cancellation] * swings,
        *[setpoint.hand_over_harmonics] * (shaped or swings),
        weakening.weaken_field,
    ]


def _background_references(build: Build) -> list[Step | Steps]:
    """One Newton step on the problem with the negative sequence, and the speed limit."""
    return [
        referral.refer_to_nominal,
        load.weigh_load,
        circuit.describe_circuit,
        (instances.call_next, instances.queue_instance, instances.take_turn),
        *[instances.linearise_at_instance] * bool(build.motor.flux_map),
        limits.weigh_voltage,
        limits.weigh_peak,
        limits.weigh_loss,
        *[limits.weigh_heat] * build.limits_heat,
        *[limits.weigh_others] * bool(limits.other_constraints(build)),
        limits.weigh_torque,
        instances.step_instance,
        optima.keep_optimum,
        (speed_limit.track_speed_limit, speed_limit.limit_speed),
    ]


def control_entry(build: Build) -> Entry:
    """The whole drive: samples in, duties out."""
    joins = can_join_lines(build.motor)
    fast: list[Item] = [
        sampling.check_samples,
        sampling.check_commands,
        *[dead_short.watch_dead_short] * joins,
        protection.protect,
        modulation.apply_delay,
        *_fast_estimation(build),
        InTurn((), (protection.choose_safe_state,), (), (overrun.watch_overrun,)),
        guard.guard_current,
        feedback.form_feedback,
        *[reluctance.follow_fault_torque] * build.cancels_ripple,
        speed_loop.control_speed,
        feedback.follow_request,
        feedback.bridge_first_round,
        current_loop.control_current,
        modulation.issue_demand,
        ports.publish,
    ]
    slow: list[Item] = [
        *_slow_diagnosis(build, (verdict.adopt_dead_short,) * joins),
        *_MODE,
        *_slow_references(build),
        ports.gather_estimates,
        ports.gather_status,
    ]
    background: list[Step | Steps] = [
        *thermal_steps(build, build.limits_heat),  # first, as time_off is in the first snapshot
        *_background_diagnosis(build),
        *_background_references(build),
    ]
    return wire(Input, fast, slow, background, [build, initial(Tuning)])


def estimator_entry(build: Build) -> Entry:
    """The diagnostics and the Kalman filter alone, beside somebody else's controller."""
    fast: list[Item] = [
        ports.accept_samples,
        ports.assume_running,
        sampling.check_samples,
        modulation.accept_voltage,
        *_fast_estimation(build),
        guard.guard_current,
        feedback.form_feedback,
        ports.publish_estimates,
    ]
    slow: list[Item] = [
        *_slow_diagnosis(build),
        *_MODE,
        governor.fade_alone,
        governor.hand_over_share,
        ports.gather_estimates,
        ports.gather_signature,
    ]
    background: list[Step | Steps] = [
        *thermal_steps(build, limiting=False),
        *_background_diagnosis(build),
        referral.refer_to_nominal,
    ]
    return wire(EstimatorInput, fast, slow, background, [build, initial(Tuning)])


def reference_entry(build: Build) -> Entry:
    """The reference generator alone. It keeps no state."""
    steps = (query.accept_query, *chain(*reference_steps(build, afresh=True)), ports.answer_query)
    return stateless(ReferenceInput, steps)
