"""What an operating point does to the hardware, beyond the three limits of the paper."""

from typing import NamedTuple

import numpy as np

from isc_opt._maths import Array, Vec
from isc_opt.machine import admittance, steady
from isc_opt.machine.connection import line_axes
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Solutions

_ANGLES = np.linspace(0, 2 * np.pi, 360, endpoint=False)[:, None]


class Stress(NamedTuple):
    i_peak: Array  # A, in any of the inverter's phases, with the short's share
    p_segment: Array  # W, in the shorted coil and its short
    y_peak: Array  # A: mu times the peak fault current, in the equivalent star


def stress(motor: Motor, requests: Requests, best: Solutions) -> Stress:
    """From the waveforms over one turn, in the frame of the shorted winding."""
    omega_e, fault, h = requests.omega_e, requests.fault, best.shape.conj() * 0.5
    short = admittance.of_fault(motor, fault, omega_e) if fault else requests.admittance(motor)
    first, third = admittance.loop_currents(
        motor, short, steady.voltage(motor, best.i_h + h, omega_e)
    )
    shaped = short.at_third_harmonic.value * steady.winding_drop(motor, h, 3 * omega_e)
    third = third + shaped
    rotor = Vec.unit(_ANGLES)
    y = (first * rotor + third * Vec.unit(3 * _ANGLES)).re
    i_h = (best.i_h + Vec(best.shape.dot(rotor * rotor), 0.0)) * rotor
    lines = [i_h.dot(axis) + 2 / 3 * axis.re * y for axis in line_axes(motor.connection)]
    i_peak = np.abs(lines).max(axis=(0, 1))
    harmonics, p_loop = (
        [(best.i_h + h, first), (h, third)],
        admittance.loop_loss(short, first, third),
    )
    p_segment = admittance.segment_loss(motor, motor.r_s, harmonics, p_loop)
    return Stress(i_peak, p_segment, np.abs(y).max(axis=0))
