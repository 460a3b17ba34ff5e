"""Why a trip cannot be made, in the user's terms."""

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import Array, Vec
from isc_opt.machine.speeds import speed_text, to_rpm
from isc_opt.references.heated import heated, seconds_to_t_max
from isc_opt.references.limp.trip import Trip


def _allowed(trip: Trip, omega_e: float) -> tuple[Vec, Array]:
    """The currents of a polar grid that keep the limits at the start, A, and their torques, Nm."""
    size, angle = np.meshgrid(np.linspace(0, 1 - 1e-9, 400), np.linspace(0, 2 * np.pi, 241))
    i_h = Vec.unit(angle.ravel()) * (trip.motor.i_max * size.ravel())
    ratio = trip.thermal.r_s_ratio(trip.start.t_winding)
    point = heated(trip.motor, trip.fault, i_h, omega_e, ratio)
    kept = point.largest_usage <= 1
    return Vec(i_h.re[kept], i_h.im[kept]), point.torque[kept]


def _speed(trip: Trip, omega_e: float) -> str:
    return speed_text(omega_e, to_rpm(omega_e, trip.motor.pole_pairs))


def _seconds_at_rest(trip: Trip, load: float) -> float:
    """For which the least current that holds a load, Nm, can flow."""
    i_h, torque = _allowed(trip, 0.0)
    if not (enough := torque >= load).any():
        return 0.0
    least = np.where(enough, i_h.abs2(), np.inf).argmin()
    current = Vec(i_h.re[least], i_h.im[least])
    return float(seconds_to_t_max(trip.motor, trip.fault, current, 0.0, trip.start))


def check_start(trip: Trip) -> None:
    """Refuse what needs no solver to be seen."""
    if trip.start.t_hot_spot > trip.thermal.t_max:
        raise InputError(
            f"no motion is possible: the hot spot starts at {trip.start.t_hot_spot:g} degC, over "
            f"t_max = {trip.thermal.t_max:g} degC. Let the motor cool first"
        )
    torque, load = _allowed(trip, trip.omega_e)[1], trip.load.at(0.0)
    if not torque.size and not (trip.unbalanced and trip.omega_e):
        raise InputError(
            f"no current keeps the limits at the starting speed of {_speed(trip, trip.omega_e)}"
        )
    if not trip.omega_e and load >= torque.max():
        raise InputError(
            f"no motion is possible: the load takes {load:.4g} Nm at rest, and the limits allow "
            f"{torque.max():.4g} Nm"
        )
    top_rpm = to_rpm(trip.top_speed, trip.motor.pole_pairs)
    soonest = trip.duration or 60 * (trip.revolutions or 0.0) / top_rpm
    if not trip.omega_e and (reason := _too_heavy(trip, soonest)):
        raise InputError(reason)


def _too_heavy(trip: Trip, duration: float) -> str:
    load = np.abs(trip.load.at(np.linspace(0, trip.top_speed, 200))).min()
    seconds = _seconds_at_rest(trip, load) if load > 0 else np.inf
    if seconds >= duration:
        return ""
    return (
        f"no motion is possible for that {'long' if trip.duration else 'distance'}: even at rest, "
        f"the load of {load:.4g} Nm takes the winding to t_max in about {seconds:.3g} s. "
        "Shorten the trip, or lighten the load"
    )


def explain(trip: Trip, infeasible: bool) -> str:
    """After the solver has failed; empty if the trip may not be the cause."""
    if (reason := _too_heavy(trip, trip.duration or np.inf)) or not infeasible:
        return reason
    causes = ["the load may be too heavy for so long a trip"]
    if trip.load.at(0.0) < 0:
        causes = ["the load may drive the motor harder than it can brake"]
    if trip.omega_e:
        causes += [f"the turns may overheat before it has slowed from {_speed(trip, trip.omega_e)}"]
    return f"no motion was found that keeps every limit: {', or '.join(causes)}"
