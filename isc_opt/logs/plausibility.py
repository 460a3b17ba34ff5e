"""Whether a recording can be trusted to show a short, so that "none found" means something."""

import numpy as np

from isc_opt._maths import Array, Vec
from isc_opt.control.calibration import calibrate
from isc_opt.control.interface import Flag, has_flag
from isc_opt.logs.recording import Recording
from isc_opt.machine import steady
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import speed_text, to_rpm

_LEAST_TURNS = 8.0
_MISFIT = 0.3  # of the voltage
_POOR_SHARE = 0.05  # of the log


def poor_model(trace: dict[str, Array]) -> list[str]:
    if (share := has_flag(trace["flags"], Flag.POOR_MODEL).mean()) < _POOR_SHARE:
        return []
    return [
        f"The motor file fits badly for {100 * share:.0f} % of the log, and the detector "
        "was less sensitive there. isc-opt identify fits the file to a healthy log."
    ]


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
            speed = speed_text(float(f"{least:.3g}"), to_rpm(least, motor.pole_pairs))
            return [
                f"The log holds {turns:.2g} electrical turns above {speed}. That is too "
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
