"""Lookup tables over G_f and speed.

The reference columns hold what does not depend on the DC link: the d-axis reference and the
q-axis limits from the current and loss limits. The voltage limit is a disc that the firmware
applies from the measured DC link, so one table serves every DC link voltage.

Where the limits are not discs, the tables hold the whole optimum at the design DC link, at five
torques across the envelope, and the firmware searches from there. A flux map has eleven torques,
so that i_d_h can be read off.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from isc_opt._maths import Array, Real, Vec, absolute, interpolate
from isc_opt.machine.fault import largest_g_f
from isc_opt.machine.parameters import Motor
from isc_opt.references.limits import limits_of
from isc_opt.references.problem import Requests, Status, Strategy, minimises_loss, unshaped
from isc_opt.references.solvers import closed_form, search
from isc_opt.references.solvers.choice import SEARCH, check_strategy, fast_solver
from isc_opt.references.solvers.discs import Disc

MAX_BYTES = 32 * 1024
_BUDGET = 28 * 1024  # leaves room for the code in a 64 KiB scratchpad
AXES = {"g_f": "1", "omega_e": "rad/s"}
DISC_COLUMNS = ("i_d_ref", "i_q_min", "i_q_max")
_I_D_BY_TORQUE = ("i_d_at_min", "i_d_at_half_min", "i_d_ref", "i_d_at_half_max", "i_d_at_max")
SEED_COLUMNS = ("torque_min", "torque_max", *_I_D_BY_TORQUE)
# With a flux map: further torques, as shares of the way from that of i_d_ref to either end.
_SHARES = {"quarter": 1 / 4, "eighth": 1 / 8, "sixteenth": 1 / 16}
LIGHT_LOAD_COLUMNS = {
    f"i_d_at_{name}_{end}": sign * share
    for end, sign in (("min", -1), ("max", 1))
    for name, share in _SHARES.items()
}
I_D_BY_SHARE = dict(zip(_I_D_BY_TORQUE, (-1, -0.5, 0, 0.5, 1), strict=True)) | LIGHT_LOAD_COLUMNS
MAP_COLUMNS = ("torque_min", "torque_max", *I_D_BY_SHARE)
UNBALANCED_VALUES = ("torque", "ripple_at", "i_d_at", "i_q_at", "i_n_d_at", "i_n_q_at")
UNITS = {
    **AXES,
    **dict.fromkeys((*DISC_COLUMNS, *_I_D_BY_TORQUE, *LIGHT_LOAD_COLUMNS), "A"),
    **{"torque_min": "Nm", "torque_max": "Nm", "feasible": "1", "unbalanced_feasible": "1"},
    **{
        f"unbalanced_{name}_{end}": "A" if name.startswith("i_") else "Nm"
        for name in UNBALANCED_VALUES
        for end in ("min", "max")
    },
}
_SEED_NODES = 12, 25  # 11 KiB: the searches take more code than the discs
_MAP_NODES = 9, 59  # 32 KiB
_G_F_HEADROOM = 1.5  # estimates are noisy, and a cold winding has a larger G_f
_TOLERANCE = 5e-4  # of the loss limit, of I_max and of the rated torque
_MAX_SPEEDS = 100


@dataclass(frozen=True)
class Tables:
    """Float32 values at the nodes, shaped (G_f, speed), for speeds from zero up."""

    strategy: Strategy
    motor_name: str
    motor_hash: str
    u_dc: float  # V, at which the torque envelope and `feasible` hold
    g_f: NDArray[np.float32]
    omega_e: NDArray[np.float32]
    columns: dict[str, NDArray[np.float32 | np.uint8]]
    # Only the files have these, and only for a motor with a torque_ripple_max.
    unbalanced: dict[str, NDArray[np.float32 | np.uint8]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """Bytes in the firmware."""
        return sum(array.nbytes for array in (self.g_f, self.omega_e, *self.columns.values()))

    @property
    def by_torque(self) -> bool:
        """Whether i_d_h is tabulated at several torques."""
        return "i_d_at_max" in self.columns

    @property
    def units(self) -> dict[str, str]:
        return {name: UNITS[name] for name in (*AXES, *self.columns, *self.unbalanced)}


def _disc_size(rows: int, speeds: int) -> int:
    return 4 * (rows + speeds) + (4 * (len(DISC_COLUMNS) + 2) + 1) * rows * speeds


def node_disc(i_d_ref: Real, i_q_min: Real, i_q_max: Real) -> Disc:
    """The disc of one node. Crossed limits stand for a negative r^2: an empty set."""
    radius = 0.5 * (i_q_max - i_q_min)
    return Disc(Vec(i_d_ref, 0.5 * (i_q_max + i_q_min)), radius * absolute(radius))


def blend(low: Disc, high: Disc, weight: Real) -> Disc:
    """Interpolate r^2, not r: it stays smooth where the feasible set vanishes."""
    return Disc(interpolate(low.centre, high.centre, weight), interpolate(low.r2, high.r2, weight))


def g_f_weight(g_low: Real, g_high: Real, g_f: Real) -> Real:
    """The place of G_f between two nodes, measured in G_f / (1 + G_f)."""
    return (g_f - g_low) / (g_high - g_low) * (1 + g_high) * (1 / (1 + g_f))


def blend_over_g_f(low: Disc, high: Disc, g_low: Real, g_high: Real, g_f: Real) -> Disc:
    """Interpolate two loss discs over G_f, with no error.

    The centre and (1 + G_f) r^2 are linear in G_f / (1 + G_f). Plain weights would pass the
    loss limit by about 1 % on efficient motors, whose G_f spans decades.
    """
    healthy, weight = 1 / (1 + g_f), g_f_weight(g_low, g_high, g_f)
    r2 = interpolate(low.r2 * (1 + g_low), high.r2 * (1 + g_high), weight) * healthy
    return Disc(interpolate(low.centre, high.centre, weight), r2)


def _discs(motor: Motor, strategy: Strategy, g_f: Array, omega_e: Array) -> Disc:
    rows, speeds = np.meshgrid(g_f, omega_e, indexing="ij")
    disc = closed_form.loss_circle(motor, limits_of(motor), strategy, rows, speeds)
    i_d, i_q, r2, _ = np.broadcast_arrays(disc.centre.re, disc.centre.im, disc.r2, rows)
    return Disc(Vec(i_d, i_q), r2)


def _envelope(motor: Motor, strategy: Strategy, g_f: Array, omega_e: Array) -> dict[str, Array]:
    shape = len(g_f), len(omega_e)
    strategy = unshaped(strategy)  # G_f is the equivalent one
    low, high = (
        closed_form.solve(motor, Requests.of(motor, omega_e, torque, g_f[:, None]), strategy)
        for torque in (-2 * motor.torque_rated, 2 * motor.torque_rated)
    )
    return {
        "torque_min": low.torque.reshape(shape),
        "torque_max": high.torque.reshape(shape),
        "feasible": (high.status != Status.INFEASIBLE).reshape(shape),
    }


def _with_midpoints(axis: Array) -> Array:
    return np.interp(np.arange(2 * len(axis) - 1) / 2, np.arange(len(axis)), axis)


def _bend(values: Array, axis: int) -> Array:
    """On a grid with midpoints: how far each midpoint lies off the chord, by interval."""
    values = np.moveaxis(values, axis, 0)
    return np.abs(values[1::2] - 0.5 * (values[:-2:2] + values[2::2]))


def _speed_errors(motor: Motor, strategy: Strategy, g_f: Array, omega_e: Array) -> Array:
    """The worst reference error in each speed interval, as a share of the loss limit or I_max."""
    disc = _discs(motor, strategy, g_f, _with_midpoints(omega_e))
    growth = 1 + g_f if minimises_loss(strategy) else 1.0
    largest = np.maximum(disc.r2[:, :-2:2], disc.r2[:, 2::2]).T
    shift = np.hypot(_bend(disc.centre.re, 1), _bend(disc.centre.im, 1))
    loss = growth * (_bend(disc.r2, 1) + 2 * np.sqrt(np.abs(largest)) * shift)
    error = np.maximum(loss * 1.5 * motor.r_s / motor.p_res_max, shift / motor.i_max)
    # An interval with no feasible end only needs the sign of r^2.
    return np.where(largest > 0, error, 0.0).max(axis=1)


def _envelope_errors(motor: Motor, strategy: Strategy, axes: list[Array]) -> list[Array]:
    """The mean torque error in each interval of each axis, as a share of the rated torque."""
    envelope = _envelope(motor, strategy, *map(_with_midpoints, axes))
    return [
        (_bend(envelope["torque_min"], axis) + _bend(envelope["torque_max"], axis)).mean(axis=1)
        / (2 * motor.torque_rated)
        for axis in (0, 1)
    ]


def _split_worst(axis: Array, errors: Array) -> Array:
    at = int(errors.argmax())
    return np.insert(axis, at + 1, np.float32(0.5 * (axis[at] + axis[at + 1])))


def g_f_range(motor: Motor) -> float:
    """The end of the G_f axis: past the worst short that the winding can have."""
    worst = largest_g_f(motor, np.linspace(0, motor.omega_e_max, 9)).max()
    return motor.overrides.g_f_max or float(f"{_G_F_HEADROOM * worst:.2g}")


def _disc_columns(motor: Motor, strategy: Strategy, g_f: Array, omega_e: Array) -> dict[str, Array]:
    disc = _discs(motor, strategy, g_f, omega_e)
    radius = np.sign(disc.r2) * np.sqrt(np.abs(disc.r2))
    return {
        "i_d_ref": disc.centre.re + 0.0,
        "i_q_min": disc.centre.im - radius,
        "i_q_max": disc.centre.im + radius,
        **_envelope(motor, strategy, g_f, omega_e),
    }


def _seed_columns(motor: Motor, strategy: Strategy, g_f: Array, omega_e: Array) -> dict[str, Array]:
    def solve(torques: Array) -> dict[str, Array]:
        requests = Requests.of(motor, omega_e, torques, g_f[:, None])
        best = search.solve(motor, requests, unshaped(strategy))
        keys = "status", "i_d_h", "i_q_h", "torque"
        return {key: getattr(best, key).reshape(-1, len(g_f), len(omega_e)) for key in keys}

    ends = solve(np.reshape([-2, 2], (2, 1, 1)) * motor.torque_rated)
    low, high = ends["torque"]
    least = np.clip(0.0, low, high)
    half_min, middle, half_max = solve(np.array([low + least, 2 * least, high + least]) / 2)[
        "i_d_h"
    ]
    light = {}
    if motor.flux_map:
        shares = LIGHT_LOAD_COLUMNS.values()
        torques = np.array([least + abs(s) * ((high if s > 0 else low) - least) for s in shares])
        light = dict(zip(LIGHT_LOAD_COLUMNS, solve(torques)["i_d_h"], strict=True))
    return {
        "i_d_ref": middle,
        "i_q_min": ends["i_q_h"][0],
        "i_q_max": ends["i_q_h"][1],
        "torque_min": low,
        "torque_max": high,
        "feasible": ends["status"][1] != Status.INFEASIBLE,
        "i_d_at_min": ends["i_d_h"][0],
        "i_d_at_half_min": half_min,
        "i_d_at_half_max": half_max,
        "i_d_at_max": ends["i_d_h"][1],
        **light,
    }


def tabulate(motor: Motor, strategy: Strategy, g_f: Array, omega_e: Array) -> Tables:
    """Tables on the given axes."""
    fill = _seed_columns if fast_solver(motor, strategy) is SEARCH else _disc_columns
    columns = fill(motor, strategy, g_f, omega_e)
    return Tables(
        strategy=strategy,
        motor_name=motor.name,
        motor_hash=motor.hash,
        u_dc=motor.u_dc,
        g_f=g_f.astype(np.float32),
        omega_e=omega_e.astype(np.float32),
        columns={
            name: values.astype(np.uint8 if name == "feasible" else np.float32)
            for name, values in columns.items()
        },
    )


def _map_speeds(motor: Motor, count: int) -> Array:
    """Closer together near R_s / L, where the loss at a given G_f changes its shape, rad/s."""
    omega_e = np.linspace(0, 1, 2001) ** 2 * motor.omega_e_max
    place = np.arcsinh(omega_e * 2 * motor.l_q / motor.r_s)
    place = 0.5 * (place / place[-1] + omega_e / motor.omega_e_max)
    return np.interp(np.linspace(0, 1, count), place, omega_e)


def build_tables(motor: Motor, strategy: Strategy = "isc-aware") -> Tables:
    """Place speeds where the references bend, then spend what is left on the envelope."""
    check_strategy(motor, strategy)
    ends = g_f_range(motor), motor.omega_e_max
    if fast_solver(motor, strategy) is SEARCH:
        rows, speeds = _MAP_NODES if motor.flux_map else _SEED_NODES
        share = np.linspace(0, 1, rows) ** 2 * ends[0] / (1 + ends[0])
        axes = [share / (1 - share), np.linspace(0, ends[1], speeds)]
        if motor.flux_map:
            axes[1] = _map_speeds(motor, speeds)
        return tabulate(motor, strategy, *(axis.astype(np.float32).astype(float) for axis in axes))
    axes = [np.linspace(0, end, 5).astype(np.float32).astype(float) for end in ends]
    dense_g_f = np.geomspace(1e-6, 1, 200) * ends[0]
    while len(axes[1]) < _MAX_SPEEDS:
        errors = _speed_errors(motor, strategy, dense_g_f, axes[1])
        if errors.max() <= _TOLERANCE:
            break
        axes[1] = _split_worst(axes[1], errors)
    while True:
        by_axis = _envelope_errors(motor, strategy, axes)
        which = int(np.argmax([errors.max() for errors in by_axis]))
        grown = [len(axis) + (index == which) for index, axis in enumerate(axes)]
        if by_axis[which].max() <= _TOLERANCE or _disc_size(*grown) > _BUDGET:
            return tabulate(motor, strategy, *axes)
        axes[which] = _split_worst(axes[which], by_axis[which])
