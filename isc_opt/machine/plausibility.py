"""Values that no drive has, and that mostly come from a slip of units."""

import math

from isc_opt.machine.parameters import Motor

MAX_SALIENCY = 12.0
_MOST_RIPPLE = 100.0  # of the rated torque; a limit over 1 is as good as none


def implausible_machine(m: Motor) -> list[str]:
    drop, flux_ratio = m.r_s * m.i_max, m.l_eq * m.i_max / m.lambda_pm
    rules = [
        (
            not 1e-6 <= m.lambda_pm <= 1e3,
            f"lambda_pm = {m.lambda_pm:g} Wb is implausible",
        ),
        (
            drop > 2 * m.u_max,
            f"r_s = {m.r_s:g} ohm is implausible: i_max would take {drop:.3g} V and u_dc gives "
            f'{m.u_max:.3g} V (for milliohms, write "{m.r_s:g} mohm")',
        ),
        (
            not 1e-3 <= flux_ratio <= 30,
            f"the inductance (l_d, l_q or l_eq) of {m.l_eq:g} H is implausible beside lambda_pm = "
            f"{m.lambda_pm:g} Wb: at i_max its flux is {flux_ratio:.3g} times the magnet's (a bare "
            'number is SI; a string such as "1.68 mH" carries a unit)',
        ),
        (
            not 1e-3 <= m.l_0 / m.l_eq <= 30,
            f"l_0 = {m.l_0:g} H is implausible: it is {m.l_0 / m.l_eq:.3g} times l_eq",
        ),
        (
            not 1e-6 <= m.t_s <= 1e-2,
            f"t_s = {m.t_s:g} s is implausible: a control period lies between 1 us and 10 ms",
        ),
        (
            max(m.l_d, m.l_q) > MAX_SALIENCY * min(m.l_d, m.l_q),
            f"l_d = {m.l_d:g} H and l_q = {m.l_q:g} H are implausible: they differ by more than "
            f"a factor of {MAX_SALIENCY:g}",
        ),
    ]
    if m.flux_map:
        rules += [
            (not math.isclose(getattr(m, key), value), f"{key} is set by flux_map, to {value:g}")
            for key, value in m.flux_map.linear_values.items()
        ]
    return [message for broken, message in rules if broken]


def implausible_ranges(m: Motor) -> list[str]:
    # The angular frequency at which the rotor's inertia resonates with the winding.
    resonance = m.pole_pairs * m.lambda_pm * math.sqrt(1.5 / (m.inertia * m.l_eq))
    set_to = m.overrides
    limits = {
        "p_res_max": (m.p_res_max, m.p_res_rated, "W", "the loss at i_max"),
        "i_peak_max": (m.i_peak_max, m.i_max, "A", "i_max"),
        "p_segment_max": (m.p_segment_max, m.p_segment_rated, "W", "a coil's loss at i_max"),
    }
    rules = [
        (
            m.omega_e_max * m.t_s > math.pi / 2,
            f"omega_e_max = {m.omega_e_max:g} rad/s and t_s = {m.t_s:g} s leave fewer than four "
            "samples in an electrical period",
        ),
        (m.omega_e_max < 1, f"omega_e_max = {m.omega_e_max:g} rad/s is implausibly low"),
        (
            m.r_s * m.t_s > 5 * m.l_eq,
            f"l_eq / r_s = {m.l_eq / m.r_s:.3g} s is implausibly short beside t_s = {m.t_s:g} s",
        ),
        (
            resonance * m.t_s > 1,
            f"inertia = {m.inertia:g} kg m^2 is implausibly small: the speed would swing within "
            "one control period",
        ),
        *(
            (
                not 0.01 <= value / rated <= (100 if key == "p_res_max" else 1e4),
                f"{key} = {value:g} {unit} is implausible: {value / rated:.3g} times {what}",
            )
            for key, (value, rated, unit, what) in limits.items()
            if value
        ),
        (
            (m.torque_ripple_max or 0) > _MOST_RIPPLE * m.torque_rated,
            f"torque_ripple_max = {m.torque_ripple_max or 0:g} Nm is implausible beside the rated "
            f'torque of {m.torque_rated:.3g} Nm (for a percentage, write such as "10 %")',
        ),
        (
            m.r_fe is not None and not 2 <= m.r_fe * m.i_max / m.u_max <= 1e9,
            f"r_fe = {m.r_fe or 0:g} ohm is implausible: it lies across the air-gap voltage, and "
            f"is usually 10 to 100 times u_max / i_max = {m.u_max / m.i_max:.3g} ohm",
        ),
        (
            (set_to.current_bandwidth or 0) * m.t_s > 1,
            f"current_bandwidth must not exceed 1 / t_s = {1 / m.t_s:g} rad/s",
        ),
        (
            (set_to.speed_bandwidth or 0) * m.t_s > 0.1,
            f"speed_bandwidth must not exceed 0.1 / t_s = {0.1 / m.t_s:g} rad/s",
        ),
        *(
            ((getattr(set_to, key) or 0) > m.omega_e_max, f"{key} must not exceed omega_e_max")
            for key in ("omega_e", "omega_e_min")
        ),
    ]
    return [message for broken, message in rules if broken]
