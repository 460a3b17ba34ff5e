"""Speeds in rpm of the shaft, beside the electrical rad/s in which everything is computed."""

import math

from isc_opt._errors import InputError
from isc_opt._maths import Real
from isc_opt._units import to_si


def from_rpm(rpm: Real, pole_pairs: int) -> Real:
    """omega_e, rad/s."""
    return rpm * pole_pairs * math.pi / 30


def to_rpm(omega_e: Real, pole_pairs: int) -> Real:
    return omega_e * 30 / (math.pi * pole_pairs)


def speed_text(omega_e: float, rpm: float) -> str:
    """Such as "1400 rad/s (636.6 rpm)"."""
    return f"{omega_e:.5g} rad/s ({rpm:.{0 if abs(rpm) > 999 else 1}f} rpm)"


def given_speed(omega_e: object, rpm: object, pole_pairs: int) -> float:
    """omega_e, rad/s, from whichever of a job's two arguments is given."""
    if (omega_e is None) == (rpm is None):
        raise InputError("give the speed once: as omega_e in electrical rad/s, or as rpm")
    try:
        return to_si(omega_e, "rad/s") if rpm is None else from_rpm(to_si(rpm, "rpm"), pole_pairs)
    except ValueError as error:
        raise InputError(f"{'omega_e' if rpm is None else 'rpm'}: {error}") from None
