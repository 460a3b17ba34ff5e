"""The reference problem and its answer, as both solvers see them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isc_opt._errors import InputError
from isc_opt._maths import Array, Vec
from isc_opt.machine import fault as fault_model
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor

Strategy = Literal["isc-aware", "mtpa", "mtpv"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
LIMITS = ("current", "voltage", "loss")
ACTIVE_TOLERANCE = 1e-6  # of a limit's square
REACH_TOLERANCE = 1e-9  # of I_max: a request this close to the envelope is met


class Status(IntEnum):
    OK = 0
    DERATED = 1
    INFEASIBLE = 2


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, got {value!r}")


def has_mtpv_region(motor: Motor) -> bool:
    """Whether the MTPV line lies inside the current limit at every speed."""
    return motor.lambda_pm < motor.l_eq * motor.i_max


@dataclass(frozen=True)
class Requests:
    """Operating points to solve, as flat arrays of one length."""

    omega_e: Array  # rad/s
    torque: Array  # Nm
    g_f: Array
    u_max: Array  # V
    fault: Fault | None = None  # the shorts behind g_f, where they are known

    @staticmethod
    def of(
        motor: Motor,
        omega_e: ArrayLike,
        torque: ArrayLike,
        severity: Fault | ArrayLike,
        u_dc: ArrayLike | None = None,
    ) -> "Requests":
        """Broadcast the arguments. `severity` is a fault, or G_f itself."""
        given = (severity.sigma, severity.r_sc) if isinstance(severity, Fault) else (severity,)
        arrays = np.broadcast_arrays(omega_e, torque, motor.u_dc if u_dc is None else u_dc, *given)
        speed, request, link, *rest = (np.ravel(array).astype(float) for array in arrays)
        fault = Fault(rest[0], rest[1]) if isinstance(severity, Fault) else None
        g_f = fault_model.g_f(motor, fault, speed) if fault else rest[0]
        return Requests(speed, request, g_f, motor.voltage_gain * link, fault)


@dataclass(frozen=True)
class Solutions:
    """One answer for each request. An infeasible one holds the least harmful current."""

    status: NDArray[np.int64]
    i_d_h: Array  # A
    i_q_h: Array  # A
    torque: Array  # Nm
    p_res: Array  # W
    usage: Array  # (|i| / I_max)^2, (|u| / U_max)^2 and p_res / its limit, by row

    @staticmethod
    def of(motor: Motor, status: NDArray[np.int64], i_h: Vec, usage: Array) -> "Solutions":
        i_d_h, i_q_h = i_h.re + 0.0, i_h.im + 0.0  # no negative zeros
        return Solutions(status, i_d_h, i_q_h, motor.k_t * i_q_h, motor.p_res_max * usage[2], usage)

    @property
    def i_h(self) -> Vec:
        return Vec(self.i_d_h, self.i_q_h)

    @property
    def active(self) -> NDArray[np.bool_]:
        """Whether each of LIMITS is reached or passed, by row."""
        return self.usage >= 1 - ACTIVE_TOLERANCE
