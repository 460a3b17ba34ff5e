"""Limp home: the best profile for a trip, its replay, and the firmware's own rule beside it."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np

from isc_opt._errors import InputError, SolverError
from isc_opt._files import check_writable, write_files
from isc_opt._maths import Array
from isc_opt._native import find_compiler, one_at_a_time
from isc_opt.export.host import exported_controller
from isc_opt.export.sheets import Sheet, format_sheet
from isc_opt.jobs._arguments import MotorLike, Place, Progress, number, short
from isc_opt.machine.motor_file import load_motor
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import from_rpm, given_speed, speed_text, to_rpm
from isc_opt.machine.thermal import COLDEST, HOTTEST, Heat
from isc_opt.machine.thermal_table import celsius
from isc_opt.references.limp.plan import LONGEST, Plan, best_plan
from isc_opt.references.limp.trip import Load, Trip
from isc_opt.references.problem import check_choice
from isc_opt.simulation import trips
from isc_opt.simulation.trips import Run

FORMAT_VERSION = 1
UNMEASURED = "The thermal model has met no measurement."
Replay = Literal["auto", "all", "none"]
AUTO_STEPS = 2_000_000  # control periods in each of the two runs
_LEAST_STEPS = 1000  # the plan takes the currents to follow at once
_DISTANCE_TOLERANCE, _HEAT_TOLERANCE = 0.02, 0.03  # the second of the rise from t_coolant to t_max
_PATIENCE = 3.0  # times the best time, after which the firmware has not arrived
_WORTH = 1e-3  # of the mean speed: the least gain for which ripple is spent
_MOST_POINTS = 100
_UNITS = {
    "t": "s",
    "omega_e": "rad/s",
    "rpm": "rpm",
    "i_d": "A",
    "i_q": "A",
    "torque": "Nm",
    "load": "Nm",
    "t_winding": "degC",
    "t_hot_spot": "degC",
    "revolutions": "1",
}
_RIPPLE_UNITS = {"i_n_d": "A", "i_n_q": "A", "torque_ripple": "Nm"}


@dataclass(frozen=True, eq=False)
class Limp:
    """The best trip. Its temperatures come from a model that has met no measurement."""

    duration: float  # s
    revolutions: float
    omega_e_mean: float  # rad/s
    rpm_mean: float
    t_hot_spot_peak: float  # degrees Celsius
    t_max: float
    active_limits: dict[str, float]  # the share of the time for which each is reached
    profile: dict[str, Array] = field(repr=False)  # the columns of profile.csv
    replay: Run | None = None  # of the profile, or of its start
    confirmed: bool | None = None  # whether the replay agrees; None unless it covers the whole trip
    firmware: Run | None = None  # asked for full speed
    firmware_share: float | None = None  # its mean speed over the best; None unless it ran the trip
    notes: tuple[str, ...] = ()
    # If ripple is allowed: the best balanced trip's mean speed over this one's; 0 for no trip
    balanced_share: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """For JSON, without the traces of the runs."""
        runs = {
            name: run and {key: value for key, value in vars(run).items() if key != "trace"}
            for name, run in (("replay", self.replay), ("firmware", self.firmware))
        }
        profile = {name: column.tolist() for name, column in self.profile.items()}
        plain = {"notes": [*self.notes, UNMEASURED], "profile": profile}
        return {"format_version": FORMAT_VERSION, **vars(self), **runs, **plain}

    @property
    def traces(self) -> dict[str, dict[str, Array]]:
        """Of the closed-loop runs, by their names in a plot."""
        runs = {"replay": self.replay, "firmware at full speed": self.firmware}
        return {name: run.trace for name, run in runs.items() if run}

    def describe(self) -> dict[str, str]:
        """The findings in words, by subject."""
        shares = (f"{name} {100 * share:.3g} %" for name, share in self.active_limits.items())
        lines = {
            "best": _covered(self),
            "mean speed": speed_text(self.omega_e_mean, self.rpm_mean),
            "on a limit": ", ".join(shares) + " of the time" if self.active_limits else "never",
        }
        if self.balanced_share is not None:
            lines["no ripple"] = (
                f"{100 * self.balanced_share:.1f} % of the best"
                if self.balanced_share
                else "no trip was found"
            )
        if self.replay:
            verdict = {True: "confirmed", False: "NOT CONFIRMED", None: "agrees so far"}
            lines["replay"] = f"{_covered(self.replay)}: {verdict[self.confirmed]}"
        if self.firmware:
            share = self.firmware_share
            near = "" if share is None else f": {100 * share:.1f} % of the best"
            lines["firmware"] = _covered(self.firmware) + near
        return lines


def _covered(run: Limp | Run) -> str:
    return (
        f"{run.revolutions:.{0 if run.revolutions > 999 else 2}f} revolutions in "
        f"{run.duration:.4g} s, hot spot up to {run.t_hot_spot_peak:.1f} degC"
    )


def load_curve(
    motor: Motor, points: Sequence[Sequence[Any]] | str
) -> tuple[tuple[float, float], ...]:
    given: Any = points
    if isinstance(points, str):
        given = [point.split(":") for point in points.split(",") if point]
    try:
        pairs = [(rpm, torque) for rpm, torque in given]
    except (TypeError, ValueError):
        raise InputError(
            'load_points must be pairs of rpm and Nm, as in "0:0.2, 1500:0.5"'
        ) from None
    found = tuple(
        (
            from_rpm(number("load_points", rpm, "rpm", 0, 1e7), motor.pole_pairs),
            number("load_points", torque, "Nm", -1e9, 1e9),
        )
        for rpm, torque in pairs
    )
    if not found:
        return ()
    if not 2 <= len(found) <= _MOST_POINTS or found[0][0]:
        raise InputError(f"load_points needs 2 to {_MOST_POINTS} points, the first at 0 rpm")
    if any(b <= a for (a, _), (b, _) in pairwise(found)):
        raise InputError("load_points must rise in speed")
    return found


def _temperature(name: str, value: object, default: float) -> float:
    try:
        reading = default if value is None else celsius(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    return number(name, reading, "degC", COLDEST, HOTTEST)


def _start(t_coolant: float, t_winding: object, t_hot_spot: object) -> Heat:
    winding = _temperature("t_winding", t_winding, t_coolant)
    hot_spot = _temperature("t_hot_spot", t_hot_spot, winding)
    if hot_spot < winding:
        raise InputError(f"t_hot_spot must be at least the winding's {winding:g} degC")
    return Heat(winding, hot_spot - winding)


def _plans(trip: Trip) -> tuple[Plan, Plan | None]:
    """The best, and the best balanced one if there is any. Both are one if ripple buys nothing."""
    if not trip.unbalanced:
        return (plan := best_plan(trip)), plan
    try:
        balanced = best_plan(replace(trip, motor=replace(trip.motor, torque_ripple_max=None)))
    except (InputError, SolverError):
        return best_plan(trip), None
    plan = best_plan(trip)
    return plan if plan.mean_speed > (1 + _WORTH) * balanced.mean_speed else balanced, balanced


def _result(trip: Trip, plan: Plan, balanced: Plan | None) -> Limp:
    pole_pairs, duration = trip.motor.pole_pairs, float(plan.t[-1])
    rpm = 60 * float(plan.revolutions[-1]) / duration
    columns = (
        *(plan.t, plan.omega_e, to_rpm(plan.omega_e, pole_pairs), plan.i_h.re, plan.i_h.im),
        *(plan.torque, trip.load.at(plan.omega_e), plan.heat.t_winding, plan.heat.t_hot_spot),
        plan.revolutions,
    )
    profile, share = dict(zip(_UNITS, columns, strict=True)), None
    if trip.unbalanced:
        none = np.zeros_like(plan.t)
        more = (plan.i_n.re, plan.i_n.im, plan.torque_ripple) if plan.i_n else (none, none, none)
        profile |= dict(zip(_RIPPLE_UNITS, more, strict=True))
        share = balanced.mean_speed / plan.mean_speed if balanced else 0.0
    return Limp(
        duration=duration,
        revolutions=float(plan.revolutions[-1]),
        omega_e_mean=from_rpm(rpm, pole_pairs),
        rpm_mean=rpm,
        t_hot_spot_peak=float(plan.heat.t_hot_spot.max()),
        t_max=trip.thermal.t_max,
        active_limits={name: share for name, share in plan.active.items() if share},
        profile=profile,
        balanced_share=share,
    )


def _reporter(progress: Progress, what: str, start: float) -> Callable[[float], None]:
    """For one of the two runs. A slow one says how long it will take."""
    began, message = math.nan, what

    def report(share: float) -> None:
        nonlocal began, message
        began = time.monotonic() if math.isnan(began) else began  # after any compiling
        if message == what and (spent := time.monotonic() - began) > 5 and spent > 30 * share:
            message = f"{what}, which may take {math.ceil(spent / share / 60)} min"
        progress(message, start + 0.45 * share)

    return report


def _replayed(trip: Trip, plan: Plan, span: float, progress: Progress) -> tuple[Run, bool]:
    """The first `span` seconds, and whether they agree with the plan."""
    motor, thermal = trip.motor, trip.thermal
    what = f"Replaying {span:.4g} s, or {span / motor.t_s:,.0f} control periods"
    run = trips.replay(trip, plan, span, _reporter(progress, what, 0.1))
    hottest = thermal.t_max + _HEAT_TOLERANCE * (thermal.t_max - thermal.t_coolant)
    speeds = np.interp(np.linspace(0, span, 100_001), plan.t, plan.omega_e)
    planned = to_rpm(speeds.mean(), motor.pole_pairs) * span / 60
    agrees = abs(run.revolutions - planned) <= _DISTANCE_TOLERANCE * planned
    return run, bool(agrees and run.t_hot_spot_peak <= hottest)


def _in_closed_loop(trip: Trip, plan: Plan, best: Limp, whole: bool, progress: Progress) -> Limp:
    motor, thermal, notes = trip.motor, trip.thermal, []
    if best.duration < _LEAST_STEPS * motor.t_s:
        return replace(best, notes=(f"A trip under {_LEAST_STEPS} periods is not replayed.",))
    if not find_compiler():
        return replace(best, notes=("The replay needs a C compiler: install gcc or clang.",))
    most = math.inf if whole else AUTO_STEPS * motor.t_s
    span, complete = min(best.duration, most), best.duration <= most
    run, agrees = _replayed(trip, plan, span, progress)
    best = replace(best, replay=run, confirmed=None if agrees and not complete else agrees)

    progress("Building the firmware", 0.55)
    law, report = exported_controller(motor, "isc-aware"), "Running the firmware at full speed"
    span *= _PATIENCE if trip.revolutions and complete else 1
    own = trips.at_full_speed(trip, law, span, _reporter(progress, report, 0.55))
    share = own.revolutions / own.duration / (best.revolutions / best.duration)
    if not complete:
        notes.append(
            f"Only the first {span:.4g} s ran in closed loop. Replay all of it for a verdict and "
            f"for the firmware's share; that takes {best.duration / span:.1f} times as long."
        )
    elif trip.revolutions and own.revolutions < trip.revolutions:
        notes.append(f"The firmware had not arrived after {own.duration:.4g} s.")
    if own.t_hot_spot_peak > thermal.t_max:
        notes.append("Asked for full speed, the firmware passes t_max, which the profile does not.")
    return replace(
        best,
        firmware=own,
        firmware_share=share if complete else None,
        notes=tuple(notes),
    )


def profile_csv(motor: Motor, result: Limp) -> str:
    about = {"format_version": FORMAT_VERSION, "motor": motor.name, "motor_hash": motor.hash}
    about["note"] = f"The currents hold until the next row. {UNMEASURED}"
    units = {name: (_UNITS | _RIPPLE_UNITS)[name] for name in result.profile}
    return format_sheet(Sheet(about, units, result.profile))


def _write(motor: Motor, result: Limp, folder: Path) -> None:
    from isc_opt.report.limp import profile_png  # Matplotlib is slow to import

    plot = profile_png(motor, result.profile, result.traces)
    write_files(folder, {"profile.csv": profile_csv(motor, result), "profile.png": plot})


@one_at_a_time
def limp(
    motor: MotorLike,
    *,
    sigma: float | None = None,
    r_sc: float | None = None,
    duration: float | str | None = None,
    revolutions: float | str | None = None,
    load: float | str = 0.0,
    viscous: float | str = 0.0,
    quadratic: float | str = 0.0,
    load_rpm: float | str | None = None,
    load_points: Sequence[Sequence[Any]] | str = (),
    t_winding: float | str | None = None,
    t_hot_spot: float | str | None = None,
    omega_e: float | None = None,
    rpm: float | None = None,
    replay: Replay = "auto",
    out: Place | None = None,
    progress: Progress | None = None,
) -> Limp:
    """The most revolutions in `duration` (s), or `revolutions` soonest, with a short.

    The load is the sum of a constant `load`, of `viscous` and `quadratic` terms, each given by its
    Nm at `load_rpm`, and of lines through `load_points` (rpm, Nm). The trip starts at the given
    temperatures (degrees Celsius) and speed, or else cold and at rest. `replay` says how much of
    it runs in closed loop. `out` names a folder for profile.csv and profile.png.
    """
    motor, progress = load_motor(motor), progress or (lambda message, share: None)
    if motor.thermal is None:
        raise InputError(
            f"limp home needs the thermal model: add a [thermal] table for {motor.name} in the "
            "motor file, with i_continuous, tau_th and insulation_class from its datasheet"
        )
    check_choice("replay", replay, ("auto", "all", "none"))
    if (duration is None) == (revolutions is None):
        raise InputError("give the trip once: as a duration, or as revolutions")
    linear = number("viscous", viscous, "Nm", 0, 1e9)
    square = number("quadratic", quadratic, "Nm", 0, 1e9)
    if (linear or square) and load_rpm is None:
        raise InputError("viscous and quadratic are torques at load_rpm, so give that speed too")
    at = 1.0 if load_rpm is None else number("load_rpm", load_rpm, "rpm", 1e-3, 1e7)
    at, constant = from_rpm(at, motor.pole_pairs), number("load", load, "Nm", -1e9, 1e9)
    trip = Trip(
        motor,
        short(sigma, r_sc),
        Load(constant, linear / at, square / at**2, load_curve(motor, load_points)),
        _start(motor.thermal.t_coolant, t_winding, t_hot_spot),
        duration=None if duration is None else number("duration", duration, "s", 0.01, LONGEST),
        revolutions=None
        if revolutions is None
        else number("revolutions", revolutions, "", 0.01, 1e10),
    )
    if (omega_e, rpm) != (None, None):
        speed = given_speed(omega_e, rpm, motor.pole_pairs)
        trip = replace(
            trip, omega_e=number("the starting speed", speed, "rad/s", 0, trip.top_speed)
        )
    if out is not None:
        check_writable(Path(out), folder=True)
    progress("Optimising", 0.0)
    plan, balanced = _plans(trip)
    result = _result(trip, plan, balanced)
    if replay != "none":
        result = _in_closed_loop(trip, plan, result, replay == "all", progress)
    if out is not None:
        _write(motor, result, Path(out))
    return result
