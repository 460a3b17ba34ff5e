"""One optimal operating point."""

import math
from dataclasses import dataclass
from typing import Literal

from isc_opt._errors import InputError
from isc_opt._native import one_at_a_time
from isc_opt.jobs._arguments import MotorLike, number, short
from isc_opt.machine import steady
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.speeds import given_speed, to_rpm
from isc_opt.references.problem import Requests, Status, Strategy, check_choice
from isc_opt.references.solvers.choice import CLOSED_FORM, NLP, check_strategy
from isc_opt.references.stress import stress

Solver = Literal["nlp", "closed-form"]
_SOLVERS = {"nlp": NLP, "closed-form": CLOSED_FORM}


@dataclass(frozen=True)
class OperatingPoint:
    """If `status` is "infeasible", the currents are those of least harm, and break a limit."""

    status: str  # "ok", "derated" or "infeasible"
    i_d: float  # A
    i_q: float  # A
    torque: float  # Nm
    p_res: float  # W
    g_f: float
    u: float  # V, magnitude of the mean dq voltage
    active_limits: tuple[str, ...]  # the constraints that are reached or passed, by name
    i_d_cos: float  # A: the harmonic strategy adds this times cos 2 (theta_e + phi) to i_d
    i_d_sin: float  # A: and this times the sine
    i_peak: float  # A, in any of the inverter's phases
    p_segment: float  # W, in the shorted coil and its short
    p_iron: float  # W; zero for a motor with no r_fe
    omega_e: float = math.nan  # rad/s
    rpm: float = math.nan  # of the shaft


@one_at_a_time
def operating_point(
    motor: MotorLike,
    *,
    omega_e: float | None = None,
    rpm: float | None = None,
    torque: float,
    sigma: float | None = None,
    r_sc: float | None = None,
    g_f: float | None = None,
    u_dc: float | None = None,
    solver: Solver = "nlp",
    strategy: Strategy = "isc-aware",
) -> OperatingPoint:
    """The currents for a torque (Nm) at an electrical speed (rad/s), or at `rpm` of the shaft.

    Give the fault as `sigma` with `r_sc` (ohm), or as `g_f`, or not at all for a healthy motor.
    A torque out of reach gives the nearest one within reach.
    """
    motor = load_motor(motor)
    check_choice("solver", solver, tuple(_SOLVERS))
    check_strategy(motor, strategy, closed_form=solver == "closed-form")
    if g_f is not None and (sigma, r_sc) != (None, None):
        raise InputError("give the fault as sigma with r_sc, or as g_f, but not both")
    fastest = 100 * motor.omega_e_max
    omega_e = number(
        "omega_e", given_speed(omega_e, rpm, motor.pole_pairs), "rad/s", -fastest, fastest
    )
    requests = Requests.of(
        motor,
        omega_e,
        number("torque", torque, "Nm", -1e30, 1e30),
        short(sigma, r_sc) if g_f is None else number("g_f", g_f, "", 0, 1e6),
        None if u_dc is None else number("u_dc", u_dc, "V", motor.u_dc / 100, motor.u_dc * 100),
    )
    best = _SOLVERS[solver].solve(motor, requests, strategy)
    load = stress(motor, requests, best)
    return OperatingPoint(
        status=Status(best.status[0]).name.lower(),
        i_d=float(best.i_d_h[0]),
        i_q=float(best.i_q_h[0]),
        torque=float(best.torque[0]),
        p_res=float(best.p_res[0]),
        g_f=float(requests.g_f[0]),
        u=float(steady.voltage(motor, best.i_h, omega_e).abs()[0]),
        active_limits=tuple(name for name, active in best.active.items() if active[0]),
        i_d_cos=float(best.shape.re[0]) + 0.0,
        i_d_sin=float(best.shape.im[0]) + 0.0,
        i_peak=float(load.i_peak[0]),
        p_segment=float(load.p_segment[0]),
        p_iron=float(steady.iron_loss(motor, best.i_h, omega_e)[0]),
        omega_e=omega_e,
        rpm=to_rpm(omega_e, motor.pole_pairs),
    )
