"""The limits and the feasible region in the dq plane, as curves to draw."""

from typing import NamedTuple

import numpy as np

from isc_opt._maths import ZERO, Array, Vec
from isc_opt.machine.parameters import Motor
from isc_opt.references import closed_form
from isc_opt.references.discs import Disc
from isc_opt.references.problem import Requests, Status


class Region(NamedTuple):
    """Closed curves of (i_d_h, i_q_h) rows, A. One that does not exist has no rows."""

    limits: dict[str, Array]  # by the names of LIMITS
    feasible: Array


def _circle(disc: Disc) -> Array:
    if disc.r2 < 0:
        return np.empty((0, 2))
    points = disc.centre + Vec.unit(np.linspace(0, 2 * np.pi, 721)) * np.sqrt(disc.r2)
    return np.column_stack([points.re, points.im])


def region(motor: Motor, g_f: float, omega_e: float, u_dc: float | None = None) -> Region:
    requests = Requests.of(motor, omega_e, np.array([-2, 2]) * motor.torque_rated, g_f, u_dc)
    discs = {
        "current": Disc(ZERO, motor.i_max**2),
        "voltage": closed_form.voltage_disc(motor, omega_e, requests.u_max[0]),
        "loss": closed_form.wanted_disc(motor, "isc-aware", g_f, omega_e),
    }
    limits = {name: _circle(disc) for name, disc in discs.items()}
    ends = closed_form.solve(motor, requests)
    if ends.status[0] == Status.INFEASIBLE:
        return Region(limits, np.empty((0, 2)))
    i_q = np.interp(np.cos(np.linspace(0, np.pi, 200)), [-1, 1], ends.i_q_h)
    left = np.max([d.centre.re - d.half_chord(i_q) for d in discs.values()], axis=0)
    right = np.min([d.centre.re + d.half_chord(i_q) for d in discs.values()], axis=0)
    return Region(limits, np.column_stack([np.r_[left, right[::-1]], np.r_[i_q, i_q[::-1]]]))
