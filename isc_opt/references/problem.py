"""The reference problem and its answer, as all solvers see them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isc_opt._errors import InputError
from isc_opt._maths import TINY, Array, Vec
from isc_opt.machine import fault as fault_model
from isc_opt.machine.admittance import Admittance, conductance_of_g_f, milder_x_over_r
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.references.limits import Limits, limits_of

Strategy = Literal["isc-aware", "harmonic", "mtpa", "mtpv"]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
ACTIVE_TOLERANCE = 1e-6  # of a constraint's usage
REACH_TOLERANCE = 1e-9  # of I_max: a request this close to the envelope is met


class Status(IntEnum):
    OK = 0
    DERATED = 1
    INFEASIBLE = 2


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, got {value!r}")


def minimises_loss(strategy: Strategy) -> bool:
    """The other strategies are baselines, which know nothing of a short."""
    return strategy in ("isc-aware", "harmonic")


def unshaped(strategy: Strategy) -> Strategy:
    """The strategy with constant currents: harmonic is isc-aware at an equivalent G_f."""
    return "isc-aware" if strategy == "harmonic" else strategy


def has_mtpv_region(motor: Motor, i_max: float) -> bool:
    """Whether the MTPV line lies inside a current limit, A, at every speed."""
    return bool(motor.magnetics.flux(Vec(-i_max, 0.0)).re < 0)


def i_d_range(motor: Motor, i_max: float) -> tuple[float, float]:
    """A, within a current limit. It stops short of where reluctance cancels the magnet's torque."""
    if motor.flux_map:
        # Nor does it go far past the map's end, or to where more i_q_h makes no more torque.
        end = max(motor.flux_map.i_d_max, 0.05 * motor.i_max)
        i_d = np.linspace(0, min(end, i_max), 101)
        slope = motor.magnetics.torque_gradient(Vec(i_d[:, None], i_max * np.linspace(0, 1, 9))).im
        rising = np.logical_and.accumulate(slope.min(axis=1) > 0.1 * motor.k_t)
        return -i_max, float(i_d[rising].max(initial=0.0))
    gradient = motor.magnetics.torque_gradient(Vec(0.0, 1.0))
    reversal = 0.9 * gradient.im / (-gradient.re or TINY)
    return (-i_max, min(reversal, i_max)) if reversal > 0 else (max(reversal, -i_max), i_max)


@dataclass(frozen=True)
class Requests:
    """Operating points to solve, as flat arrays of one length."""

    omega_e: Array  # rad/s
    torque: Array  # Nm
    g_f: Array
    u_max: Array  # V
    limits: Limits  # the same for all of them
    fault: Fault | None = None  # the shorts behind g_f, where they are known
    shaping: tuple[Array, Array] | None = None  # k and its equivalent G_f, once a solver fixes them

    @staticmethod
    def of(
        motor: Motor,
        omega_e: ArrayLike,
        torque: ArrayLike,
        severity: Fault | ArrayLike,
        u_dc: ArrayLike | None = None,
    ) -> "Requests":
        """Broadcast. `severity` is a fault, or G_f itself. The limits are the motor's."""
        given = (severity.sigma, severity.r_sc) if isinstance(severity, Fault) else (severity,)
        arrays = np.broadcast_arrays(omega_e, torque, motor.u_dc if u_dc is None else u_dc, *given)
        speed, request, dc_link, *rest = (np.ravel(array).astype(float) for array in arrays)
        fault = Fault(rest[0], rest[1]) if isinstance(severity, Fault) else None
        g_f = fault_model.g_f(motor, fault, speed) if fault else rest[0]
        return Requests(speed, request, g_f, motor.voltage_gain * dc_link, limits_of(motor), fault)

    def admittance(self, motor: Motor) -> Admittance:
        """For a bare G_f, that of the milder of the two shorts which have it."""
        conductance = conductance_of_g_f(self.g_f, self.omega_e, motor.r_s, motor.l_eq)
        if self.fault is None:
            l_per_mu = fault_model.l_f_per_mu(motor)
            return Admittance(conductance, milder_x_over_r(conductance, self.omega_e, l_per_mu))
        loop = fault_model.fault_loop(motor, self.fault)
        return Admittance(conductance, self.omega_e * loop.time_constant)


@dataclass(frozen=True)
class Solutions:
    """One answer for each request. An infeasible one holds the least harmful current."""

    status: NDArray[np.int64]
    i_d_h: Array  # A
    i_q_h: Array  # A
    torque: Array  # Nm
    p_res: Array  # W
    usage: dict[str, Array]  # of the constraints, by name: 1 on the limit
    shape: Vec  # A: i_d_h also holds re cos 2 (theta_e + phi) + im sin 2 (theta_e + phi)

    @staticmethod
    def of(
        motor: Motor,
        limits: Limits,
        status: NDArray[np.int64],
        i_h: Vec,
        usage: dict[str, Array],
        torque: Array | None = None,
        shape: Vec | None = None,
    ) -> "Solutions":
        torque = motor.magnetics.torque(i_h) if torque is None else torque
        shape = shape or Vec(np.zeros(len(status)), np.zeros(len(status)))
        i_d_h, i_q_h, made = i_h.re + 0.0, i_h.im + 0.0, torque + 0.0  # no negative zeros
        return Solutions(status, i_d_h, i_q_h, made, limits.p_res_max * usage["loss"], usage, shape)

    @property
    def i_h(self) -> Vec:
        return Vec(self.i_d_h, self.i_q_h)

    @property
    def active(self) -> dict[str, NDArray[np.bool_]]:
        """Whether each constraint is reached or passed."""
        return {name: usage >= 1 - ACTIVE_TOLERANCE for name, usage in self.usage.items()}
