"""The healthy voltage equation over each period, term by term. Vectors are complex, alpha-beta.

    u = R_s i + d(psi)/dt + dead-time loss,  psi = (lambda_pm + L_d i_d + j L_q i_q) exp(j theta_e)

It is linear in the parameters, so it also holds for any weighted sum over periods. With a
flux map, L_d and L_q stand for factors on the current's flux along each axis.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from isc_opt._maths import Array, Vec
from isc_opt.machine.parameters import Motor

Complex: TypeAlias = NDArray[Any]
PARAMETERS = ("r_s", "l_d", "l_q", "lambda_pm")
# The first four are for a change of 100 % from the motor's value. The others are for a dead time of
# a whole period, an angle that is 1 rad too small, and a voltage that acts one period later.
TERMS = (*PARAMETERS, "dead_time", "angle_offset", "voltage_delay")
AXES = np.exp(2j * np.pi / 3 * np.arange(3))
_SIGN_WIDTH = 0.01  # of I_max, within which a measured current does not tell its sign


def midway(values: NDArray[Any]) -> NDArray[Any]:
    return 0.5 * (values[..., 1:] + values[..., :-1])


def _vector(values: Complex) -> Vec:
    return Vec(values.real, values.imag)


def _complex(vector: Vec) -> Complex:
    return vector.re + 1j * vector.im


def terms(
    motor: Motor, period: float, i: Complex, u: Complex, theta_e: Array, u_dc: Any
) -> Complex:
    """V, in the order of TERMS. Periods run along the last axis, and the last one is not used."""
    rotor, middle = np.exp(1j * theta_e), np.exp(1j * midway(theta_e))
    i_dq, magnetics = i * rotor.conj(), motor.magnetics
    psi = magnetics.flux(_vector(i_dq))
    fluxes = (psi.re - motor.lambda_pm) * rotor, 1j * psi.im * rotor, motor.lambda_pm * rotor
    lost = magnetics.inductance(_vector(i_dq)).flux_change(_vector(1j * i_dq))
    turned = _complex(psi.times_j() - lost) * rotor
    # Under a held voltage the flux runs almost straight, and the current does not: Simpson's rule.
    flux = (midway(sum(fluxes)) + motor.r_s * period / 8 * np.diff(i)) * middle.conj()
    near = _vector(midway(i_dq))
    bend = magnetics.inductance(near).current_change(_vector(flux) - magnetics.flux(near))
    i_middle = _complex(near + bend) * middle
    slope = 1 / (_SIGN_WIDTH * motor.i_max)
    signs = sum(axis * np.clip((midway(i) * axis.conj()).real * slope, -1, 1) for axis in AXES)
    return np.stack(
        [
            motor.r_s * (midway(i) + 2 * i_middle) / 3,
            *(np.diff(part) / period for part in fluxes),
            2 / 3 * signs * u_dc,
            np.diff(turned) / period,
            np.gradient(u[..., :-1], axis=-1),
        ]
    )


def phasor(values: Complex, theta_e: Array) -> Complex:
    """The part that turns with `theta_e`, in a Hann window along the last axis."""
    window = np.hanning(values.shape[-1] + 2)[1:-1]
    return np.einsum(
        "...bn,bn->...b", values, np.exp(-1j * midway(theta_e)) * (window / window.sum())
    )
