"""The harmonic strategy in phasors: i_d_h = i_0 + 2 Re(h exp(2 j (theta_e + phi))).

In the shorted phase, h adds to the fundamental and makes a third harmonic. With h = -k (i - i_sc),
the loss is the paper's at a lower G_f, so the paper's discs and tables serve this strategy too.
These functions serve both the Python solver and the firmware.
"""

from isc_opt._maths import TINY, Real, Vec, absolute, clip, minimum, root


def g_f_at_third(g_f: Real, stator_x_over_r: Real, loop_x_over_r: Real) -> Real:
    """G_f at 3 omega_e. X / R is that of the winding and of the fault loop."""
    stator, loop = stator_x_over_r * stator_x_over_r, loop_x_over_r * loop_x_over_r
    return g_f * (1 + 9 * stator) * (1 + loop) / ((1 + stator) * (1 + 9 * loop))


def best_gain(g_f: Real, g_f_3: Real) -> Real:
    """The k of least loss."""
    return g_f / (2 + g_f + g_f_3)


def equivalent_g_f(g_f: Real, g_f_3: Real, gain: Real) -> Real:
    """It is below G_f for every k up to twice the best."""
    return g_f * (1 - gain) * (1 - gain) + (2 + g_f_3) * gain * gain


def allowed_gain(i_h: Vec, i_sc: Vec, impedance: Vec, spare_voltage: Real, i_max: Real) -> Real:
    """A k that keeps the voltage and the current within their limits at every angle."""
    ripple_impedance = impedance.abs() + Vec(impedance.re, 3 * impedance.im).abs()
    spare_current = root(i_max * i_max - i_h.im * i_h.im) - absolute(i_h.re)
    size = minimum(spare_voltage / ripple_impedance, 0.5 * spare_current)
    return clip(size / ((i_h - i_sc).abs() + TINY), 0.0, 1.0)
