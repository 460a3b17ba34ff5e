"""A log as the signals that the estimator takes, checked against the physics."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isc_opt._errors import InputError
from isc_opt._maths import Array, Vec, clarke
from isc_opt.logs.angle import electrical_angle, rotor_travel
from isc_opt.logs.balance import Complex
from isc_opt.logs.channels import Channels, Rows, label_of, read_channels
from isc_opt.logs.channels import open_log as open_log
from isc_opt.logs.checks import Given, find_convention
from isc_opt.logs.clock import Clock, read_clock
from isc_opt.logs.conventions import Logged
from isc_opt.logs.remarks import Remarks
from isc_opt.logs.source import Series
from isc_opt.machine.parameters import Motor

_SPEED_SPAN = 16  # rows on either side, over which a missing speed is derived from the angle
_Signals = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Reading:
    """How a log was read: as the user said, or as its physics showed."""

    angle_scale: float  # electrical rad for each unit of the logged angle; negative if backwards
    angle_offset: float  # rad, added to that
    voltage_delay: float  # periods
    voltage_advance: float  # periods


@dataclass(frozen=True)
class Recording:
    """One row for each control period. A row's voltage acts from its time to the next row's."""

    t: Array  # s
    period: float  # s
    i: Vec  # A, alpha-beta
    i_sum: NDArray[Any]  # A, of the three phases; zero unless all three are logged
    u: Vec  # V, alpha-beta
    theta_e: Array  # rad
    omega_e: NDArray[Any]  # rad/s
    u_dc: NDArray[Any]  # V
    columns: dict[str, str]  # the column that each signal came from
    reading: Reading
    delay_spread: float  # periods: the standard deviation of the voltage's timing
    remarks: Remarks


def _some(values: NDArray[Any]) -> Array:
    return values[:: len(values) // 20_000 + 1].astype(float)


def _right_probes(signals: _Signals, remarks: Remarks) -> NDArray[Any] | None:
    """The sum of three phase currents, once a probe that points the wrong way is turned round."""
    names = ("i_a", "i_b", "i_c")
    if not all(name in signals for name in names):
        return None
    phases = np.nan_to_num([_some(signals[name]) for name in names])
    total = phases.sum(axis=0)
    for name, values in zip(names, phases, strict=True):
        # A sensor that fails later in the log leaves a large sum either way.
        if np.linalg.norm(total - 2 * values) < 0.1 * np.linalg.norm(total):
            signals[name] *= -1
            remarks.warnings.append(
                f"The currents sum to zero only if {name} is of the opposite sign, so it was "
                "negated. Check that probe."
            )
            break
    return signals["i_a"] + signals["i_b"] + signals["i_c"]


def _duty_scale(duties: list[NDArray[Any]], remarks: Remarks) -> float:
    """To a share of the period, for duties of no stated unit."""
    low, high = np.nanpercentile([_some(duty) for duty in duties], [0.1, 99.9])
    if low > -0.02 and high < 1.02:
        return 1.0
    if low > -1.2 and high < 1.2:
        remarks.notes.append("The duties go below zero, so they were taken to span -1 to 1.")
        return 0.5
    if low > -2 and high < 102:
        remarks.notes.append("The duties go above 1, so they were taken to be in percent.")
        return 0.01
    raise InputError(
        f"the duties run from {low:.4g} to {high:.4g}. Give each the factor that makes it a share "
        "of the period, such as --unit duty_a=0.0002"
    )


def _vector(signals: _Signals, x: str) -> Complex:
    """Of the currents (x = "i"), voltages or duties: dq where the log has that, else alpha-beta."""
    if pair := next((p for p in (("alpha", "beta"), ("d", "q")) if f"{x}_{p[0]}" in signals), None):
        return signals.pop(f"{x}_{pair[0]}") + 1j * signals.pop(f"{x}_{pair[1]}")
    between = any(f"{x}_{line}" in signals for line in ("ab", "bc"))
    parts = [
        signals.pop(f"{x}_{name}", None) for name in (("ab", "bc", "ca") if between else "abc")
    ]
    known = [values for values in parts if values is not None]
    vector = clarke(*(-known[0] - known[1] if values is None else values for values in parts))
    # The voltages between lines are sqrt(3) times those of the phases, and 30 degrees ahead.
    return (vector.re + 1j * vector.im) * (complex(0.5, -0.5 / 3**0.5) if between else 1)


def _voltage(signals: _Signals, channels: Channels, motor: Motor, remarks: Remarks) -> Complex:
    if "duty_a" not in signals:
        return _vector(signals, "u")
    if "u_dc" not in signals:
        remarks.notes.append(f"The log has no u_dc, so its duties were taken of {motor.u_dc:g} V.")
    duties = [signals[f"duty_{phase}"] for phase in "abc"]
    scale = 1.0 if "duty_a" in channels.with_unit else _duty_scale(duties, remarks)
    return _vector(signals, "duty") * (scale * signals.get("u_dc", motor.u_dc))


def _speed(
    logged: NDArray[Any] | None,
    theta_e: Array,
    clock: Clock,
    motor: Motor,
    sure: bool,
    remarks: Remarks,
) -> NDArray[Any]:
    """The logged speed if it matches the angle, or else the slope of an angle that is `sure`."""
    span = _SPEED_SPAN
    slope = (theta_e[2 * span :] - theta_e[: -2 * span]) / (2 * span * clock.period)
    derived = np.pad(slope.astype(np.float32), span, mode="edge")
    if logged is None:
        return derived
    a, b = _some(derived), _some(logged)
    moving = np.isfinite(a + b) & (np.maximum(abs(a), abs(b)) > 0.05 * motor.omega_scale)
    if moving.mean() <= 0.1 or 0.9 < (ratio := np.median(b[moving] / (a[moving] + 1e-9))) < 1.1:
        return logged
    if not sure:
        raise InputError(
            f"the speed is {ratio:.3g} times the slope of the angle. Check their units (--unit "
            "theta_e=deg, omega_e=rpm), and map mechanical ones to theta_m or omega_m"
        )
    remarks.notes.append(
        f"The logged speed is {ratio:.3g} times the slope of the angle, so the slope was used."
    )
    return derived


def _assemble(channels: Channels, motor: Motor, given: Given, remarks: Remarks) -> Recording:
    series, scales, rows = channels.series, channels.scales, Rows(channels)
    clock = read_clock(rows.t, motor.t_s, "t" in channels.with_unit or "t" not in scales)
    if not clock.rows:
        remarks.notes.append(f"The log was resampled to the control rate, {1 / motor.t_s:.5g} Hz.")
    name = next((name for name in ("theta_e", "theta_m") if name in series), "sin")
    angle = None if name == "sin" else series.pop(name)
    # A long log's columns are freed as they are used.
    signals = {s: rows.align(s, series.pop(s)) * np.float32(scales[s]) for s in list(series)}
    raw, own_clock = angle or Series(
        np.arctan2(signals.pop("sin"), signals.pop("cos"), dtype=float)
    )
    in_dq = {x for x in "iu" if f"{x}_d" in signals}
    probes = "".join(phase for phase in "abc" if f"i_{phase}" in signals)
    i_sum = _right_probes(signals, remarks)
    i, u = (
        clock.sample(_vector(signals, "i")),
        clock.mean(_voltage(signals, channels, motor, remarks)),
    )

    fine, scale, sure = electrical_angle(
        raw,
        scales[name] * (motor.pole_pairs if name == "theta_m" else 1) if angle else 1.0,
        lambda values: clock.sample(rows.align(name, Series(values, own_clock))),
        rotor_travel(motor, clock.period, {"i": i, "u": u}, in_dq),
        motor.pole_pairs,
        remarks,
    )
    fine = rows.align(name, Series(fine, own_clock))
    log = Logged(i, u, clock.sample(fine), in_dq, _lead(clock, fine))
    del raw, angle, fine, i, u
    convention, spread = find_convention(
        motor, clock.period, log, probes, given, clock.rows == 1, remarks
    )
    i, u, theta_e = convention.apply(log)
    del log

    way = -1 if convention.backwards else 1
    if "omega_m" in signals:
        signals["omega_e"] = signals.pop("omega_m") * motor.pole_pairs
    omega_e = way * clock.sample(signals.pop("omega_e")) if "omega_e" in signals else None
    nothing = np.broadcast_to(0.0, len(clock.t))
    return Recording(
        t=clock.t,
        period=clock.period,
        i=Vec(i.real, i.imag),
        i_sum=nothing if i_sum is None else convention.i.sign * clock.sample(i_sum),
        u=Vec(u.real, u.imag),
        theta_e=theta_e,
        omega_e=_speed(omega_e, theta_e, clock, motor, sure, remarks),
        u_dc=clock.sample(signals["u_dc"])
        if "u_dc" in signals
        else np.broadcast_to(motor.u_dc, len(clock.t)),
        columns=channels.columns,
        reading=Reading(
            way * scale,
            convention.offset + convention.misalignment,
            convention.delay,
            convention.advance,
        ),
        delay_spread=spread,
        remarks=remarks,
    )


def _lead(clock: Clock, theta_e: Array) -> float:
    """Periods by which the angle's mean over a period leads its sample."""
    if clock.rows == 1:
        return 0.0
    sampled = clock.sample(theta_e)
    ahead, steps = (clock.mean(theta_e) - sampled)[:-1], np.diff(sampled)
    return float(np.nansum(ahead * steps) / (np.nansum(steps * steps) + 1e-30))


def read_log(
    log: Any,
    motor: Motor,
    *,
    columns: Mapping[str, str],
    units: Mapping[str, str],
    given: Given,
    period: float | None,
    progress: Callable[[float], None],
) -> Recording:
    """See `isc_opt.diagnose` for the options."""
    remarks = Remarks()
    with np.errstate(all="ignore"):  # what is not finite is flagged by the estimator
        channels = read_channels(log, columns, units, period, progress, remarks)
        try:
            return _assemble(channels, motor, given, remarks)
        except InputError as error:
            raise InputError(f"{label_of(log)}: {error}") from None
