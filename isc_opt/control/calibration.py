"""The firmware's constants for one motor. Those that serve every motor are in tuning.py."""

import math
from dataclasses import asdict, dataclass, fields, replace

from isc_opt._maths import ZERO, Real
from isc_opt.blocks.records import Record, signal
from isc_opt.machine.admittance import l_f_second_harmonic
from isc_opt.machine.discrete import hold_gain, stator_coefficients
from isc_opt.machine.fault import Fault, l_f_per_mu, largest_sigma, theta_f
from isc_opt.machine.parameters import Motor
from isc_opt.machine.thermal import Thermal
from isc_opt.references.problem import i_d_range

UNLIMITED = 1e9  # a bound that is not in force
VOLTAGE_HEADROOM = 0.01  # of U_max: the least that the current controller needs to act
ASYMMETRY = 0.004  # of the voltage: how unbalanced a healthy drive may look at power-up
SENSOR_MISMATCH = 0.008  # of the current: twice what gain errors of 0.5 % make on three sensors
CONFIRMATION = 1.6  # time constants: a third of a turn, in which noise would change its direction
PROBE = 0.15  # of I_max: clear of dead time, for 2 % of the rated loss while it lasts
STABLE_RATE = 0.4  # the current loop's rate times its excess gain; it swings from about 0.7
OBSERVER_GAIN = 0.6  # of the current loop's rate
MOST_GAIN_OF_A_SHORT = 1000.0  # that the current loop can take back, where a short joins two lines
HARD_COUPLING = 1.0  # |Y Z|, past which no other fault passes for a short
PEAK_MARGIN, SEGMENT_MARGIN = 0.02, 0.08  # of the hardware limits, for errors in the estimates
HEAT_MARGIN = 0.06  # of the rise to t_max, for the same
TURN_MARGIN = 0.75  # of one turn: a bolted one whose admittance reads low must not seem cooler
_BRAKING = 4.0  # run-up times: a load leaves little torque to brake with, and braking heats too
_MOST_TURNS = 1e5  # stands for a coil whose turns are not known


@dataclass
class Calibration(Record):
    """Constants of one motor and drive."""

    t_s: Real = signal("s", "Control period")
    r_s: Real = signal("ohm", "Nominal phase resistance")
    l_eq: Real = signal("H", "Nominal inductance")
    l_d: Real = signal("H", "Nominal d-axis inductance")
    l_q: Real = signal("H", "Nominal q-axis inductance")
    saliency: Real = signal("", "(L_d - L_q) / (L_d + L_q)")
    lambda_pm: Real = signal("Wb", "Nominal magnet flux")
    r_fe: Real = signal("ohm", "Iron-loss resistance; 0 if it is not used")
    pole_pairs: Real = signal("", "Pole pairs")
    torque_rated: Real = signal("Nm", "Most torque at I_max")
    k_t: Real = signal("Nm/A", "Torque for each ampere of i_q_h")
    n_p: Real = signal("", "Parallel branches")
    n_s: Real = signal("", "Coils in series in a branch")
    l_loop: Real = signal("H", "Largest inductance to expect of a short, at the terminals")
    l_f_per_mu: Real = signal("H", "L_f over the shorted share of a phase's turns")
    l_f_swing: Real = signal("", "Second harmonic of L_f over the angle, over its mean")
    i_max: Real = signal("A", "Current limit")
    i_d_min: Real = signal("A", "Lowest i_d_h that a search tries")
    i_d_max: Real = signal("A", "Highest i_d_h that a search tries")
    i_peak_max: Real = signal("A", "Limit on the phase currents, less its margin; 0 if none")
    p_segment_max: Real = signal("W", "Limit on the shorted coil, less its margin; 0 if none")
    p_res_max: Real = signal("W", "Loss limit; lower it to derate")
    i_trip: Real = signal("A", "Current that trips the drive if it lasts")
    i_loss2: Real = signal("A^2", "Loss limit over 1.5 R_s; the lower of this and p_res_max acts")
    u_dc: Real = signal("V", "Nominal DC-link voltage")
    voltage_gain: Real = signal("", "Voltage that references may use, over u_dc")
    decay: Real = signal("", "Current left after one period")
    gain: Real = signal("S", "Current that one volt builds in one period")
    decay_delay: Real = signal("", "Current left after the computation delay")
    gain_delay: Real = signal("S", "Current that one volt builds in the computation delay")
    old_share: Real = signal("", "Weight of the older duties in a period's voltage")
    l_step: Real = signal("ohm", "Voltage that changes the current by 1 A in one period")
    current_rate: Real = signal("", "Share of the current error removed in a period")
    weakening_rate: Real = signal("", "Share of the voltage error removed in a period")
    speed_rate: Real = signal("", "Share of the speed error removed in a period")
    speed_gain: Real = signal("Nm s/rad", "Torque for an error in electrical speed")
    omega_min: Real = signal("rad/s", "Lowest speed at which the diagnostics run")
    omega_max: Real = signal("rad/s", "Top speed of the tables")
    window_rate: Real = signal("", "Fastest update of the diagnostic filters, per period")
    asymmetry: Real = signal("", "Negative sequence of a healthy drive, over the voltage")
    current_variance: Real = signal("A^2", "Kalman filter: measurement noise")
    model_variance: Real = signal("A^2", "Kalman filter: process noise of the healthy currents")
    xi: Real = signal("A^2", "Mitigation starts at tr(P) <= xi")
    blend_step: Real = signal("", "Step of the fade into and out of mitigation, per period")
    sensor_mismatch: Real = signal("", "Negative sequence of healthy sensors, over the current")
    threshold_scale: Real = signal("", "Factor on the alarm thresholds")
    confirmation: Real = signal("", "Filter time constants for which an alarm must stand")
    i_probe: Real = signal("A", "Step of i_d_h that tells faults apart; 0 switches it off")
    r_th: Real = signal("K/W", "Winding to coolant. It and all below are 0 with no [thermal]")
    c_th: Real = signal("J/K", "Heat capacity of the winding")
    tau_hot: Real = signal("s", "In which a few turns even out with the rest")
    t_coolant: Real = signal("degC", "Coolant, unless it is measured")
    t_max: Real = signal("degC", "Limit on the hot spot")
    t_r_s: Real = signal("degC", "At which r_s holds")
    t_aim: Real = signal("degC", "At which the estimated hot spot is held")
    tau_guard: Real = signal("s", "Quickest approach of the hot spot to its limit")
    tau_brake: Real = signal("s", "For which the speed limit looks ahead, to leave time to brake")
    least_mu: Real = signal("", "Smallest share of a branch's turns that a short is taken to have")
    torque_ripple_max: Real = signal("Nm", "Ripple that may be spent on more torque; 0 for none")

    @property
    def thermal(self) -> Thermal:
        return Thermal(**{item.name: getattr(self, item.name) for item in fields(Thermal)})


def usable_voltage_share(motor: Motor) -> float:
    """The share of U_max that the firmware's references use."""
    return (1 - max(motor.voltage_margin, VOLTAGE_HEADROOM)) / (1 - motor.voltage_margin)


def planned_u_dc(motor: Motor, u_dc: float, omega_e: float) -> float:
    """V: the DC link at which the steady-state problem has the voltage that the firmware uses."""
    return u_dc * usable_voltage_share(motor) * hold_gain(omega_e, motor.t_s)


def with_margins(motor: Motor) -> Motor:
    """The motor with the hardware limits that the firmware aims at."""
    return replace(
        motor,
        i_peak_max=motor.i_peak_max and motor.i_peak_max * (1 - PEAK_MARGIN),
        p_segment_max=motor.p_segment_max and motor.p_segment_max * (1 - SEGMENT_MARGIN),
    )


def _current_rate(motor: Motor) -> float:
    """A short lowers the inductance along its phase; the loop must stay stable with the worst."""
    if motor.overrides.current_bandwidth:
        return -math.expm1(-motor.overrides.current_bandwidth * motor.t_s)
    _, gain = stator_coefficients(motor, motor.t_s)
    shorts = [Fault(share * largest_sigma(motor)) for share in (0.1, 0.3, 1.0)]
    worst = max(float(theta_f(motor, short)[1]) for short in shorts)
    unsaturated = max(motor.magnetics.inductance(ZERO)[:2])
    return min(0.22, STABLE_RATE / (1 + worst / gain * unsaturated / motor.l_eq))


def _run_up_time(motor: Motor) -> float:
    """s, to a typical speed at the rated torque."""
    return motor.inertia * motor.omega_scale / (motor.pole_pairs * motor.torque_rated)


def speed_bandwidth(motor: Motor) -> float:
    """rad/s. It stays well under the current loop and the 2 omega_e ripple."""
    return motor.overrides.speed_bandwidth or min(
        _current_rate(motor) / (12 * motor.t_s),
        motor.omega_scale / 10,
        25 / _run_up_time(motor),  # a large inertia would turn speed noise into full torque
    )


def _heat_values(motor: Motor) -> dict[str, float]:
    if not (thermal := motor.thermal):
        names = [item.name for item in fields(Calibration)]
        return dict.fromkeys(names[names.index("r_th") : names.index("least_mu") + 1], 0.0)
    tau_guard = max(0.1 * min(thermal.tau_hot, thermal.tau_th), 300 * motor.t_s)
    return asdict(thermal) | {
        "t_aim": thermal.t_max - HEAT_MARGIN * (thermal.t_max - thermal.t_coolant),
        "tau_guard": tau_guard,
        "tau_brake": max(_BRAKING * _run_up_time(motor), 2 * tau_guard),
        "least_mu": TURN_MARGIN / ((motor.turns or _MOST_TURNS) * motor.n_s),
    }


def calibrate(motor: Motor) -> Calibration:
    t_s, set_to = motor.t_s, motor.overrides
    decay, gain = stator_coefficients(motor, t_s)
    decay_delay, gain_delay = stator_coefficients(motor, motor.delay * t_s)
    current_rate, omega_speed = _current_rate(motor), speed_bandwidth(motor)
    current_variance = (0.004 * motor.i_max) ** 2
    (i_d_min, i_d_max), aimed = i_d_range(motor, motor.i_max), with_margins(motor)
    return Calibration(
        t_s=t_s,
        r_s=motor.r_s,
        l_eq=motor.l_eq,
        l_d=motor.l_d,
        l_q=motor.l_q,
        saliency=(motor.l_d - motor.l_q) / (motor.l_d + motor.l_q),
        lambda_pm=motor.lambda_pm,
        r_fe=motor.r_fe or 0.0,
        pole_pairs=motor.pole_pairs,
        torque_rated=motor.torque_rated,
        k_t=motor.k_t,
        n_p=motor.n_p,
        n_s=motor.n_s,
        l_loop=1.5 * max(l_f_per_mu(motor), 4 * motor.l_eq),  # n_s may be unknown, and too low
        l_f_per_mu=l_f_per_mu(motor),
        l_f_swing=l_f_second_harmonic(motor),
        i_max=motor.i_max,
        i_d_min=i_d_min,
        i_d_max=i_d_max,
        i_peak_max=aimed.i_peak_max or 0.0,
        p_segment_max=aimed.p_segment_max or 0.0,
        p_res_max=motor.p_res_max,
        i_trip=2 * motor.i_max,
        i_loss2=motor.p_res_max / (1.5 * motor.r_s),
        u_dc=motor.u_dc,
        voltage_gain=motor.voltage_gain * usable_voltage_share(motor),
        decay=decay,
        gain=gain,
        decay_delay=decay_delay,
        gain_delay=gain_delay,
        old_share=1 - stator_coefficients(motor, (1 - motor.delay) * t_s)[1] / gain,
        l_step=(1 + decay) / (2 * gain),
        current_rate=current_rate,
        weakening_rate=min(current_rate / 10, motor.omega_scale * t_s / 5),
        speed_rate=omega_speed * t_s,
        speed_gain=omega_speed * motor.inertia / motor.pole_pairs,
        omega_min=set_to.omega_e_min or 0.1 * motor.omega_scale,
        omega_max=motor.omega_e_max,
        # Faster than about 1.2 ms gains nothing; fewer than 16 samples leave too much noise.
        window_rate=min(1 / 16, t_s / 1.23e-3),
        asymmetry=set_to.asymmetry or ASYMMETRY,
        current_variance=current_variance,
        model_variance=current_variance + (0.02 * motor.u_max * gain) ** 2,
        xi=set_to.xi or (0.02 * motor.i_max) ** 2,
        blend_step=min(current_rate / 8, t_s / 4e-3),
        sensor_mismatch=set_to.sensor_mismatch or SENSOR_MISMATCH,
        threshold_scale=set_to.threshold_scale or 1.0,
        confirmation=set_to.confirmation or CONFIRMATION,
        i_probe=motor.i_max * (PROBE if set_to.probe is None else set_to.probe),
        **_heat_values(motor),
        torque_ripple_max=motor.torque_ripple_max or 0.0,
    )
