"""What ripple buys: the firmware's most torque with none, with some, and with any."""

from typing import NamedTuple

import numpy as np

from isc_opt._maths import Array
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Status
from isc_opt.references.unbalanced.answer import firmware_answer

ANY_RIPPLE = 10.0  # of the rated torque: a limit that never binds
_EXAMPLE = 0.1  # of the rated torque, for a motor that allows no ripple


class RippleEnvelope(NamedTuple):
    """Arrays are by the limit on the ripple, and then as given. NaN is where a limit is passed."""

    names: tuple[str, ...]  # of the three limits
    torque: Array  # Nm
    torque_ripple: Array  # Nm. With none allowed, it is what keeps the drive from braking.
    p_res: Array  # W
    i_peak: Array  # A


def ripple_envelope(motor: Motor, fault: Fault, omega_e: Array) -> RippleEnvelope:
    """The short's fields broadcast with the speeds, rad/s."""
    rated, shape = motor.torque_rated, np.broadcast(fault.sigma, fault.r_sc, omega_e).shape
    some = motor.torque_ripple_max or _EXAMPLE * rated
    requests = Requests.of(motor, omega_e, np.full((3, *shape), 2 * rated), fault)
    best = firmware_answer(
        motor, requests, np.repeat([0, some, ANY_RIPPLE * rated], np.prod(shape))
    )
    arrays = (
        np.where(best.status == Status.INFEASIBLE, np.nan, getattr(best, name)).reshape(3, *shape)
        for name in RippleEnvelope._fields[1:]
    )
    return RippleEnvelope(("no ripple allowed", f"up to {some:.3g} Nm", "any ripple"), *arrays)
