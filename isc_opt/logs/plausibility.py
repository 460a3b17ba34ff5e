"""Whether a recording can be trusted to show a short, so that "none found" means something."""

import numpy as np

from isc_opt._maths import Vec
from isc_opt.control.calibration import calibrate
from isc_opt.logs.recording import Recording
from isc_opt.machine import steady
from isc_opt.machine.parameters import Motor

_LEAST_TURNS = 8.0
_MISFIT = 0.3  # of the voltage


def doubts(motor: Motor, log: Recording) -> list[str]:
    some = slice(None, None, len(log.t) // 20_000 + 1)
    omega_e, least = log.omega_e[some].astype(float), calibrate(motor).omega_min
    with np.errstate(all="ignore"):
        back = Vec.unit(-log.theta_e[some])
        i = Vec(log.i.re[some], log.i.im[some]) * back
        u = Vec(log.u.re[some], log.u.im[some]) * back * Vec.unit(-0.5 * omega_e * log.period)
        miss = (u - steady.voltage(motor, i, omega_e)).abs() / (u.abs() + 0.01 * motor.u_max)
        fast = np.isfinite(miss) & (np.abs(omega_e) > least)
        turns = np.abs(omega_e[fast]).sum() * log.period * some.step / (2 * np.pi)
        if turns < _LEAST_TURNS:
            return [
                f"The log holds {turns:.2g} electrical turns above {least:.3g} rad/s. That is too "
                f"slow or too short to rule out a short, which takes {_LEAST_TURNS:g}."
            ]
        if (misfit := np.median(miss[fast])) < _MISFIT:
            return []
        emf = (u - steady.winding_drop(motor, i, omega_e)) * np.sign(omega_e)
        lead = np.arctan2(-np.mean(emf.re[fast]), np.mean(emf.im[fast]))
    return [
        f"The model misses the logged voltage by {100 * misfit:.0f} %, so the verdict is not "
        "reliable. Check the motor file, the units, the order and sign of the phases, and "
        f"--angle-offset: the back-EMF lies {lead:+.2f} rad from the q axis."
    ]
