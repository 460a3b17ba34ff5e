"""Logs of a round motor from the paper's discrete equations, with no code of the log's readers."""

import cmath
import math

import numpy as np

AXES = dict(zip("abc", np.exp(2j * np.pi / 3 * np.arange(3)), strict=True))


def drive_log(motor, points, periods=700, seed=0, dead_time=0.0, noise=0.002, short=None):
    """A PI current loop with one period of delay, through (omega_e, i_d + j i_q) points.

    `short` is (first period, conductance in S) of a resistive short in phase b.
    """
    random, t_s, axes = np.random.default_rng(seed), motor.t_s, [complex(a) for a in AXES.values()]
    decay = math.exp(-motor.r_s * t_s / motor.l_eq)
    errors = noise * motor.i_max * (random.normal(size=(len(points) * periods, 2)) @ [1, 1j])
    i, applied, integral, theta, i_f, rows = 0j, 0j, 0j, 0.0, 0j, []
    for k, error in enumerate(errors.tolist()):
        omega, wanted = points[k // periods]
        rotor, turn = cmath.exp(1j * theta), cmath.exp(1j * omega * t_s)
        measured = i + i_f + error
        miss, flux = wanted - measured / rotor, motor.lambda_pm + motor.l_eq * wanted
        integral += 0.01 * motor.l_eq / t_s * miss
        command = (0.2 * motor.l_eq / t_s * miss + integral + 1j * omega * flux) * rotor * turn**1.5
        rows.append((measured, applied, theta))
        lost = sum(a * math.copysign(2 / 3, (i * a.conjugate()).real) for a in axes)
        u = applied - dead_time * motor.u_dc * lost
        i_sc = -1j * omega * motor.lambda_pm / (motor.r_s + 1j * omega * motor.l_eq) * rotor
        i = i_sc * turn + decay * (i - i_sc) + (1 - decay) / motor.r_s * u
        if short and k >= short[0]:
            i_f = 2 / 3 * short[1] * axes[1] * (u * axes[1].conjugate()).real
        applied, theta = command, theta + omega * t_s
    i, u, theta = np.array(rows[100:]).T
    log = {"t": t_s * np.arange(len(i)), "theta_e": theta.real % (2 * np.pi)}
    return log | {
        f"{x}_{p}": (v * a.conj()).real for x, v in (("i", i), ("u", u)) for p, a in AXES.items()
    }
