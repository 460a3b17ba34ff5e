"""What bolted shorts do to the shorted turns, against speed, in the steady state.

These are figures of a thermal model that has met no measurement. They inform, and check nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.control.calibration import calibrate, with_margins
from isc_opt.machine.fault import HEALTHY, Fault, largest_sigma
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import speed_text, to_rpm
from isc_opt.machine.thermal import Heat
from isc_opt.references.heated import heated, held_for_good, seconds_to_t_max
from isc_opt.references.problem import Strategy, minimises_loss
from isc_opt.references.solvers.coarse import Found, Trial, search

_SPEEDS = 33
_ONE_TURN = 0.02  # of a coil, where the motor file gives no turns
_SHARES = (0.1, 0.3, 1.0)  # of the hardest short of the design
LOAD_SHARE = 0.5  # of the torque that the healthy motor can hold for good at that speed


class TurnsLoss(NamedTuple):
    """The loss in the shorted turns over their loss at I_max in a healthy motor."""

    omega_e: Array  # rad/s
    sigma: Array
    ratio: Array  # by short and speed, at the most torque; NaN where nothing is feasible


class HottestTurns(NamedTuple):
    sentence: str
    ratio: float  # the largest of `TurnsLoss`


class Endurance(NamedTuple):
    """Arrays are by short and speed. A time is infinite for never, and NaN with no current."""

    omega_e: Array  # rad/s
    sigma: Array
    t_aim: float  # degrees Celsius, at which the torques are held
    healthy_torque: Array  # Nm, by speed
    torque: Array  # Nm that can be held for good; NaN where not even zero can
    unmitigated: Array  # s from the short to t_max, under plain FOC
    paper: Array  # s, under the paper's limits
    limited: Array  # s, under the limits of heat; where finite, at the current of least heat


def _grid(motor: Motor) -> tuple[Array, Array]:
    """The speeds, denser where a short still leaves torque; and the shorts, from one turn up."""
    turn = 1 / motor.turns if motor.turns else _ONE_TURN
    larger = (round(share * largest_sigma(motor), 3) for share in _SHARES)
    sigma = np.array([turn, *(share for share in larger if share > 1.5 * turn)])
    return motor.omega_e_max * np.linspace(0, 1, _SPEEDS) ** 1.5, sigma


def _references(
    motor: Motor, fault: Fault, omega_e: Array, request: Real = np.inf, aware: bool = True
) -> Found:
    """With the fixed limits and the motor file's R_s. If not `aware`, they are those of MTPA."""
    p_res_max = motor.p_res_max
    motor = replace(motor, p_res_limit=None) if aware else _bare(motor)

    def attempt(i_h: Vec) -> Trial:
        point = heated(motor, fault, i_h, omega_e)
        loss = point.losses.p_res / p_res_max
        if aware:
            return Trial(point.torque, point.largest_usage, loss, loss)
        return Trial(point.torque, point.largest_usage, 0.0 * loss, point.usage["current"][0])

    return search(motor, attempt, np.broadcast(fault.sigma, omega_e).shape, request)


def _bare(motor: Motor) -> Motor:
    return replace(motor, i_peak_max=None, p_segment_max=None, p_res_limit=None)


def turns_loss(motor: Motor, strategy: Strategy = "isc-aware") -> TurnsLoss:
    """With constant currents. The baselines are taken as MTPA."""
    omega_e, sigma = _grid(motor)
    shorts = Fault(sigma[:, None])
    best = _references(with_margins(motor), shorts, omega_e, aware=minimises_loss(strategy))
    ratio = heated(motor, shorts, best.i_h, omega_e).losses.p_hot / motor.p_res_rated
    return TurnsLoss(omega_e, sigma, np.where(np.isnan(best.torque), np.nan, ratio))


def turns_caution(motor: Motor, strategy: Strategy = "isc-aware") -> HottestTurns | None:
    """None if the limits follow the temperature, or the turns never pass their rated loss."""
    if motor.thermal and minimises_loss(strategy):
        return None
    omega_e, sigma, ratio = turns_loss(motor, strategy)
    short, speed = np.unravel_index(np.nanargmax(ratio), ratio.shape)
    if (worst := float(ratio[short, speed])) <= 1:
        return None
    at = speed_text(round(omega_e[speed]), to_rpm(omega_e[speed], motor.pole_pairs))
    remedy = "a [thermal] table" + (
        "" if minimises_loss(strategy) else " and the isc-aware strategy"
    )
    return HottestTurns(
        f"Nothing limits the temperature of the shorted turns: a bolted short of "
        f"{100 * sigma[short]:.3g} % of a coil can take {float(f'{worst:.3g}'):,g} times its rated "
        f"loss, at {at}. With {remedy}, the firmware derates for it.",
        worst,
    )


def endurance(motor: Motor) -> Endurance:
    """Each short strikes a motor that has settled at LOAD_SHARE, and the speed stays as it is."""
    assert motor.thermal
    (omega_e, sigma), thermal, t_aim = _grid(motor), motor.thermal, float(calibrate(motor).t_aim)
    aimed, with_healthy = with_margins(motor), Fault(np.r_[0.0, sigma][:, None])
    held = held_for_good(aimed, with_healthy, omega_e, t_aim)
    torque = held.torque
    if motor.flux_map:  # its references stay within the tables, which keep the default loss limit
        torque = np.minimum(torque, _references(aimed, with_healthy, omega_e).torque)

    load, shorts = LOAD_SHARE * np.nan_to_num(torque[0]), Fault(sigma[:, None])
    plain = _references(motor, HEALTHY, omega_e, load, aware=False)
    paper = _references(replace(_bare(motor), p_res_limit=motor.p_res_limit), shorts, omega_e, load)
    t_winding = thermal.t_coolant
    for _ in range(5):
        before = heated(motor, HEALTHY, plain.i_h, omega_e, thermal.r_s_ratio(t_winding)).losses
        t_winding = np.minimum(thermal.settled(before).t_winding, thermal.t_max)

    i_d_h = np.stack(np.broadcast_arrays(plain.i_h.re, paper.i_h.re, held.i_h.re[1:]))
    i_q_h = np.stack(np.broadcast_arrays(plain.i_h.im, paper.i_h.im, held.i_h.im[1:]))
    seconds = seconds_to_t_max(motor, shorts, Vec(i_d_h, i_q_h), omega_e, Heat(t_winding, 0.0))
    seconds[2, np.isfinite(held.torque[1:])] = np.inf
    allowed = np.broadcast_arrays(plain.allowed, paper.allowed, held.allowed[1:])
    seconds = np.where(allowed, seconds, np.nan)
    return Endurance(omega_e, sigma, t_aim, torque[0], torque[1:], *seconds)
