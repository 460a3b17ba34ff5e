"""The smallest short that a log could have shown."""

from dataclasses import dataclass

import numpy as np

from isc_opt._maths import Array
from isc_opt.control.interface import Flag, has_flag
from isc_opt.logs.recording import Recording
from isc_opt.machine import admittance, steady
from isc_opt.machine.fault import Fault, g_f, largest_sigma
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import speed_text, to_rpm


@dataclass(frozen=True)
class SmallestShort:
    """A short with R_sc = 0, whose signature would have stood at the alarm's threshold."""

    sigma: float  # of one coil
    g_f: float
    loss: float  # W, that it would add
    omega_e: float  # rad/s, at which this holds
    rpm: float  # of the shaft

    def __str__(self) -> str:
        return (
            f"The smallest short that this log could have shown has a G_f of about {self.g_f:.2g}, "
            f"and adds {self.loss:.3g} W at {speed_text(self.omega_e, self.rpm)}. With no "
            f"resistance of its own, that is {100 * self.sigma:.2g} % of a coil."
        )


def smallest_short(motor: Motor, log: Recording, trace: dict[str, Array]) -> SmallestShort | None:
    """At the median of the thresholds that stood while no fault did. None if no short would show.

    signature = |y| |Z| |u| / 3, for a short of the admittance y
    """
    rows = np.searchsorted(log.t, trace["t"])
    u, omega_e = np.hypot(log.u.re[rows], log.u.im[rows], dtype=float), trace["omega_e"]
    with np.errstate(all="ignore"):
        needed = 3 * trace["threshold"] / (np.hypot(motor.r_s, omega_e * motor.l_eq) * u)
    blind = has_flag(trace["flags"], Flag.LOW_SPEED | Flag.BAD_INPUT) | (trace["fault_kind"] > 0)
    watching = np.flatnonzero(~blind & np.isfinite(needed) & (needed > 0))
    if not watching.size:
        return None
    at = watching[np.argsort(needed[watching])[len(watching) // 2]]
    speed, sigmas = float(omega_e[at]), largest_sigma(motor) * np.geomspace(1e-5, 1, 600)
    shown = admittance.of_fault(motor, Fault(sigmas), speed).value.abs() >= needed[at]
    if not shown.any():
        return None
    short = Fault(float(sigmas[np.argmax(shown)]))
    return SmallestShort(
        sigma=short.sigma,
        g_f=float(g_f(motor, short, speed)),
        loss=float(steady.fault_loss(motor, short, u[at], speed)),
        omega_e=speed,
        rpm=to_rpm(speed, motor.pole_pairs),
    )
