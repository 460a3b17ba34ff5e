"""The constants of the diagnosis and the estimators, each with its reason.

They are shares and ratios, and so serve every motor. They were chosen on simulated campaigns and
on the USP recordings. `benchmarks/ablation.py` shows what a campaign loses without each. Those that
a bench would tune are in the calibration instead.

Times are in time constants of the sequence filters, "tau", which shorten as the speed rises.
"""

from dataclasses import dataclass

from isc_opt._maths import Real
from isc_opt.blocks.records import Constants, constant
from isc_opt.references.unbalanced.answer import FIRMWARE_PEAK


@dataclass
class Tuning(Constants):
    """Constants of the diagnosis and the estimators."""

    # The residual and its sequences.
    sign_width: Real = constant(0.01, "I_max", "Noise hides the sign of a smaller phase current")
    gain_per_radian: Real = constant(0.8, "1/rad", "Faster filters cannot tell the sequences apart")
    speed_hysteresis: Real = constant(0.1, "", "Keeps speed noise from toggling the diagnosis")
    offset_gain: Real = constant(0.3, "", "The constant part is slow; more gain only adds noise")
    third_gain: Real = constant(0.3, "", "As the constant part: slower than the sequences")

    # The two channels.
    fast_settling: Real = constant(6.0, "tau", "Two filters in series settle to 2 % in this time")
    slow_settling: Real = constant(16.0, "tau", "The same for the slow channel's further filters")
    slow_gain: Real = constant(0.3, "", "Averages out ripple that comes once in a revolution")
    noise_memory: Real = constant(25.0, "tau", "Enough samples to know the noise variance to 20 %")
    noise_growth: Real = constant(0.25, "", "The memory grows with age, so start-up is forgotten")
    noise_clip: Real = constant(3.0, "", "A larger sample is the onset of a fault, and not noise")
    noise_start: Real = constant(0.02, "", "Of the floor: lets a variance of zero start to rise")

    # Bounds on what a healthy drive leaks into the negative sequence.
    fast_leakage: Real = constant(0.55, "", "Peak leakage of a step in the positive sequence")
    slow_leakage: Real = constant(0.2, "", "The same after the slow channel's filters")
    leakage_decay: Real = constant(1.2, "1/tau", "A little slower than the filters' own ringing")
    impedance_error: Real = constant(0.2, "", "Of R_s + j omega_e L_eq, before it is estimated")
    transient_decay: Real = constant(0.45, "1/tau", "A current step also stirs the constant part")
    load_change_error: Real = constant(0.012, "", "The slow channel holds the old load's baseline")
    load_change_gain: Real = constant(0.6, "", "Of the slow gain: the bound outlasts that baseline")
    reversal_leakage: Real = constant(0.4, "", "Of the fast leakage: dead time at a reversal")
    reversal_bound: Real = constant(0.1, "", "Of the change of load: the most that this can be")
    harmless_loss: Real = constant(0.007, "", "Of the rated loss: too small a short to matter")
    harmless_voltage: Real = constant(0.0015, "", "Caps that floor where the voltage is low")
    resolution: Real = constant(2e-4, "I_max", "A fifth of a 12-bit step, which averaging resolves")
    light_load: Real = constant(0.04, "I_max", "Below it, dead time holds the currents at zero")
    clamping: Real = constant(0.45, "", "Of the dead-time voltage: its asymmetry at zero current")
    clamping_decay: Real = constant(
        0.15, "1/tau", "The slow channel holds that asymmetry this long"
    )
    usual_dead_time: Real = constant(0.004, "T_s", "Assumed until the dead time is estimated")
    dead_time_per_noise: Real = constant(40.0, "", "How much the filters damp its harmonics")
    onset_noise: Real = constant(0.03, "", "Of a new signature's square: the noise takes in half")
    aliasing: Real = constant(0.7, "1/rad", "2 (4 / pi) / (2 pi); 75 % more as the orders add up")
    high_aliasing: Real = constant(0.18, "", "Stands for the orders past the third")
    aliasing_bandwidth: Real = constant(0.3, "1/tau", "A faster beat is measured as noise")
    still_alias: Real = constant(0.08, "1/tau", "A slower beat escapes the noise variance")
    lone_crossing: Real = constant(1.1, "", "Of the first order: one phase of the three is off")
    count_gain: Real = constant(0.5, "1/tau", "Damps a resolver's ripple, and keeps up with a ramp")
    aliased_dead_time: Real = constant(
        0.01, "T_s", "A larger estimate is a model error in disguise"
    )

    # A motor file that fits badly.
    emf_error: Real = constant(0.08, "", "Of the back-EMF: hot magnets, and an angle offset")
    inductance_error: Real = constant(0.35, "", "Of L_eq: no tolerance moves L_d or L_q so far")
    strayed_flux: Real = constant(0.05, "", "Of lambda_pm: a lagging angle explains as much")
    poor_fit_memory: Real = constant(60.0, "s", "Outlasts a spell at a load where the model fits")
    poor_fit_floor: Real = constant(0.01, "", "Of the voltage: a baseline that moves with the load")
    poor_fit_leakage: Real = constant(
        0.12, "", "Of the residual's positive sequence, as it settles"
    )
    linear_step: Real = constant(0.15, "I_max", "A smaller step changes the inductance too little")
    saturation_error: Real = constant(0.3, "", "Of a step's winding drop; a short shows half of it")
    slow_saturation: Real = constant(0.15, "", "What the slow channel's filters leave of that")

    # The baseline.
    baseline_margin: Real = constant(2.0, "sigma", "`asymmetry` is a bound, not a deviation")
    baseline_error: Real = constant(0.15, "", "Two shares describe a real drive only this well")
    saturated_baseline: Real = constant(
        0.5, "", "The same where the inductances move with the load"
    )
    baseline_known: Real = constant(
        0.025, "", "Of the least signature reported: learning ends here"
    )
    baseline_clamping: Real = constant(0.1, "", "Of the clamping: what a lifted current leaves")
    baseline_noise: Real = constant(4.0, "", "Samples within a few tau are not independent")
    baseline_leakage: Real = constant(10.0, "", "Leakage has one sign, and does not average out")
    baseline_outlier: Real = constant(2.0, "", "A short too faint to trip is slow to be learnt")
    relearn_speed: Real = constant(1.3, "", "A short learnt as healthy stands out when faster")

    # The verdict.
    fast_margin: Real = constant(4.5, "sigma", "Noise passes it once in 1e9 independent samples")
    slow_margin: Real = constant(3.0, "sigma", "Its noise is measured before its last filter")
    most_weight: Real = constant(2.0, "", "A wide margin halves the wait, and no more")
    slow_weight: Real = constant(0.4, "", "The slow channel's errors last longer")
    relocation: Real = constant(12.0, "tau", "Outlasts the swing of a short that worsens")
    release: Real = constant(20.0, "tau", "Outlasts the slow channel's settling")
    release_level: Real = constant(0.3, "", "Of the alarm's squared admittance: a hysteresis")
    fading_level: Real = constant(0.5, "", "Channels whose squares differ so have not settled")
    pulsation_weight: Real = constant(2.0, "", "Early on, the axis is surer than the angle")

    active_cosine: Real = constant(0.5, "", "An admittance 120 degrees off its axis is no short")

    # The long channel.
    long_memory: Real = constant(
        120.0, "tau", "About 1.5 s on a slow motor, at a third of its speed"
    )
    long_margin: Real = constant(4.5, "sigma", "As in the fast channel")
    least_loss: Real = constant(0.03, "", "Of the loss limit: less may be the drift of a sensor")
    least_signature: Real = constant(
        0.004, "", "Of the voltage: caps that where the voltage is low"
    )
    creep_margin: Real = constant(1.5, "", "Keeps a slow drift from tripping the other channels")

    # The angle sensor.
    step_gain: Real = constant(0.06, "1/tau", "Follows the beat of an encoder's counts")
    speed_gain: Real = constant(0.3, "1/tau", "Follows a derived speed's ripple through a ramp")
    speed_loop_reach: Real = constant(1.5, "", "Of its bandwidth: no fit is made at a lower speed")
    gentle_ramp: Real = constant(0.025, "1/tau", "Of the speed: a faster one passes for ripple")
    speed_ramp: Real = constant(2.0, "", "Of that ramp: a derived speed's ripple moves in one")
    angle_leakage: Real = constant(1.3, "", "Of what that fit leaves; the current loop adds to it")
    beat_leakage: Real = constant(1.0, "", "The same for the fast channel, on top of that")
    saliency_turn: Real = constant(4.0, "", "Twice the angle; and more where the iron saturates")
    saliency_swing: Real = constant(1.5, "", "The small L_d makes more current of the same error")

    # The kind of fault.
    classification: Real = constant(2.0, "tau", "For which a settled signature must agree")
    pattern_error: Real = constant(0.05, "rad", "The noise that the pattern's filter aims to leave")
    least_gain: Real = constant(0.03, "1/tau", "Bounds the wait for the faintest signatures")
    onset_gain: Real = constant(0.1, "1/tau", "Slow enough to remember what was before a fault")
    onset_decay: Real = constant(0.025, "1/tau", "One look that errs costs a quarter of it")
    onset_outgrown: Real = constant(10.0, "", "Of the confirmed signature: more than a load adds")
    axis_error: Real = constant(0.35, "rad", "Of the doubled angle of the onset's axis")
    short_angle_error: Real = constant(0.35, "rad", "Measured shorts lie up to 35 degrees off")
    series_angle_error: Real = constant(0.15, "rad", "A connection's angle needs only the current")
    bend_error: Real = constant(0.125, "", "1 / 12, and half as much again for a large resistance")
    short_preference: Real = constant(3.0, "sigma^2", "To miss a short is the worse mistake")
    faded_share: Real = constant(0.6, "", "Of the most seen; noise and ripple do less")
    worst_misfit: Real = constant(12.0, "sigma^2", "Past it, the best fit is no fit")
    half_wave_ratio: Real = constant(0.45, "", "A half-wave's mean is 1.27 of its sequence")
    decisive_margin: Real = constant(8.0, "sigma^2", "Odds of 50 to 1 need no probe")

    # The probe.
    probe_slope: Real = constant(0.075, "I_max/tau", "Two time constants: a step would leak")
    most_edges: Real = constant(8.0, "", "After four steps, more would not tell either")
    lift_from: Real = constant(0.05, "s", "A load that only passes through zero needs no lift")
    lift_until: Real = constant(0.85, "s", "Fills most of the long channel, on a slow motor too")
    lift_period: Real = constant(2.0, "s", "A faint short is then found within 3 s")
    lift_coupling: Real = constant(0.1, "", "|Y Z| of a short that no dead time can hide")
    fastest_look: Real = constant(0.4, "1/tau", "The sequence filters must settle too")
    probe_wait: Real = constant(4.5, "", "Time constants of the pattern: it settles to 1 %")
    probe_error: Real = constant(0.02, "", "What is left of its settling, and of the model")
    growth_margin: Real = constant(5.0, "sigma^2", "A larger change is one of the fault itself")
    lift_level: Real = constant(
        1.5, "", "Of the least loss: more clamping hides a short that matters"
    )
    probe_mismatch: Real = constant(0.003, "", "Of the voltage: less cannot upset G_f")
    probe_clarity: Real = constant(0.2, "1/tau", "A fainter short wastes less than the long probe")
    probe_variance: Real = constant(0.1, "", "Of the priors: R_s and L_eq are then known to 8 %")

    # The current sensors.
    speed_change: Real = constant(0.05, "", "Twice a change of speed that moves the constant part")
    resolver_offset: Real = constant(
        0.01, "", "Of the back-EMF: the constant part that it may make"
    )
    direct_weight: Real = constant(0.1, "", "Every transient stirs the constant part")
    sum_gain: Real = constant(0.5, "1/tau", "Tells a gain from an offset within two turns")
    sum_least_current: Real = constant(0.1, "I_max", "Less current says little about a gain")
    sum_margin: Real = constant(3.5, "", "Of `sensor_mismatch`: halfway to an error of 5 %")

    # Theta_f.
    admittance_drift: Real = constant(0.01, "", "Of the noise variance: averages over 5 tau")
    admittance_clarity: Real = constant(0.02, "", "From 7 sigma, that average is long enough")
    admittance_floor: Real = constant(0.01, "", "Of the floor: keeps a noiseless gain below one")
    unbalance_error: Real = constant(0.04, "", "Of the estimated Z, which an unbalance shows")
    admittance_change: Real = constant(9.0, "", "An innovation over 3 sigma is a changed short")
    least_r_f: Real = constant(0.6, "", "Of the motor file's: a winding at -40 C has 0.76 of it")
    least_l_f: Real = constant(0.25, "", "Of the motor file's: l_0 may be a guess, but no worse")
    likely_l_f: Real = constant(0.7, "", "The same, where the admittance cannot say otherwise")
    admittance_angle_error: Real = constant(0.1, "rad", "Errors in the winding turn it this far")
    trusted_error: Real = constant(0.1, "I_max", "A short known no better counts by half")
    third_least_current: Real = constant(0.03, "I_max", "A fainter short's harmonic is noise")

    # The winding estimates.
    terms_gain: Real = constant(0.5, "", "Two filters at this gain remove dead time's harmonics")
    update_interval: Real = constant(0.3, "tau", "The filtered terms say nothing new sooner")
    winding_memory: Real = constant(200.0, "s", "How long a winding's temperature stays known")
    model_error: Real = constant(0.001, "u_dc", "The switches' voltage drop is not modelled")
    ripple_weight: Real = constant(200.0, "", "Ripple is in the regressors too, and would bias")
    saliency_leakage: Real = constant(3.0, "", "Without it, a hard short pulled R_s down by half")
    least_current: Real = constant(0.06, "I_max", "Below it the regressors are noise")
    dead_zone: Real = constant(5.0, "sigma", "Learning from noise would drag the estimates")
    learning_updates: Real = constant(400.0, "", "After a real innovation: enough to converge")
    offset_ripple: Real = constant(0.07, "", "Of the constant part: what two filters let through")
    across_variance: Real = constant(1.5, "", "Added by taking only the part across an axis")
    most_saliency: Real = constant(0.85, "", "Of L_eq: an L_d near zero would magnify every error")
    poor_saliency: Real = constant(0.4, "", "The same while the estimates chase the saturation")
    unmodelled_decay: Real = constant(0.3, "1/tau", "An error at zero frequency must not pile up")
    torque_ratio_gain: Real = constant(0.1, "1/tau", "Slower than the estimates that it rests on")

    # The fault current's torque.
    fault_torque_gain: Real = constant(0.1, "1/rad", "Slow, as cancelling it moves that current")

    # The state machine.
    peak_ceiling: Real = constant(1.03, "", "Of the peak's limit: clear of noise, and under 15 %")
    retry_speed: Real = constant(0.8, "", "A short's current is then lower by more than the noise")
    patience: Real = constant(25.0, "rad", "Outlasts the estimates' swing when a short worsens")
    share_decay: Real = constant(0.15, "1/rad", "Holds an amplitude from one crest to the next")
    least_share: Real = constant(0.03, "I_max", "Less of a short cannot be the cause of a peak")
    unexplained_decay: Real = constant(0.6, "1/tau", "Sensor offsets must not pile up")
    unexplained_share: Real = constant(0.4, "", "Of the short's current; other faults leave it all")
    unexplained_floor: Real = constant(0.08, "I_max", "Dead time and back-EMF harmonics leave less")
    unexplained_angle: Real = constant(0.02, "rad", "An angle sensor's ripple drives this of i_sc")
    unexplained_most: Real = constant(0.25, "I_max", "Where only the references could do harm")

    # The limits. A cap is in rated torques for each I_max, and sets the order of giving way.
    default_peak: Real = constant(
        FIRMWARE_PEAK, "I_max", "Mitigation may add 15 %; the rest is for errors"
    )
    load_margin: Real = constant(1.1, "", "Of a driving load: what is over brings the speed back")
    braking: Real = constant(0.7, "", "Of the rated torque: the rest of I_max is for i_d")
    speed_swing: Real = constant(0.2, "", "Of the speed: more ripple could stall a light rotor")
    voltage_cap: Real = constant(3e4, "", "First: no inverter can pass it")
    peak_cap: Real = constant(3e3, "", "Second: it protects the inverter")
    load_cap: Real = constant(500.0, "", "Third: a load that runs away only heats more")
    loss_cap: Real = constant(100.0, "", "Fourth: it protects the winding")
    reversal_cap: Real = constant(15.0, "", "Fifth: a drive must not brake unasked")
    ripple_cap: Real = constant(3.0, "", "Sixth: over the request's, which is 1")
    ripple_price: Real = constant(0.06, "", "Ripple that buys less torque is not spent")
    loss_price: Real = constant(0.02, "", "Last: it only decides between equal torques")
    multiplier_gain: Real = constant(20.0, "", "A limit passed by 4 % pushes twice as hard")
    least_multiplier: Real = constant(0.01, "", "A limit is felt before it is reached")
    longest_step: Real = constant(0.5, "I_max", "Of a Newton step, which sees only near limits")

    # The governor.
    slew: Real = constant(0.08, "I_max/rad", "Of the short's current: I_max takes two turns")
    sequence_gain: Real = constant(0.3, "1/rad", "Faster would mix the sequences up")
    release_gain: Real = constant(0.025, "1/rad", "Waits for the optimum to settle")
    correction_lead: Real = constant(2.0, "", "The next crest may rise by as much again")
    correction_gain: Real = constant(0.1, "1/rad", "A lower peak takes up to two turns to show")
    most_correction: Real = constant(0.7, "", "Of the peak's limit: then the plan is not the cause")
    kalman_gain: Real = constant(0.3, "", "A harder short than the paper's is not left to a model")
