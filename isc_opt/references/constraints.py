"""The one list of constraints. The solvers, the firmware, the checks and the plots all read it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from isc_opt._maths import ZERO, Array, Real, Vec, maximum
from isc_opt.machine import admittance, steady
from isc_opt.machine.connection import line_axes, zero_sequence_share
from isc_opt.machine.parameters import Machine, Motor
from isc_opt.references.limits import Limits
from isc_opt.references.problem import Requests, Strategy, minimises_loss


@dataclass(frozen=True)
class Point:
    """A steady operating point, as floats, arrays or CasADi symbols."""

    machine: Machine
    limits: Limits
    omega_e: Real  # rad/s
    u_max: Real  # V
    i_h: Vec  # A, dq
    u: Vec  # V, dq
    p_res: Real  # W, with the short's share, which each solver works out in its own way
    admittance: Vec  # S: the short's, as `admittance.upper_bound` gives it
    r_s_ratio: Real = 1.0  # the estimated R_s over the nominal one
    h: Vec | None = None  # A: i_d_h also holds 2 Re(h exp(2 j (theta_e + phi)))
    torque: Real = None  # Nm; only the steady NLP gives it, for a caller's own constraints

    @property
    def harmonics(self) -> list[tuple[Vec, Vec, Vec]]:
        """The shorted phase's fault-free current and voltage, and the admittance, at each."""
        if self.h is None:
            return [(self.i_h, self.u, self.admittance)]
        first, third = (_impedance(self.machine, k * self.omega_e) * self.h for k in (1, 3))
        return [
            (self.i_h + self.h, self.u + first, self.admittance),
            (self.h, third, admittance.at_third(self.admittance)),
        ]


def _impedance(machine: Machine, omega_e: Real) -> Vec:
    """Of a round rotor, ohm."""
    return Vec(machine.r_s, omega_e * machine.magnetics.inductance(ZERO).d)


@dataclass(frozen=True)
class Constraint:
    """It holds where its usage is at most 1. Where that is a list, the largest counts."""

    name: str  # an identifier, since it also names values in the C
    usage: Callable[[Point], Real | list[Real]]
    key: str = ""  # it applies only to a motor that has this setting
    binds_baselines: bool = True  # whether the mtpa and mtpv strategies keep it

    def terms(self, at: Point) -> list[Real]:
        usage = self.usage(at)
        return usage if isinstance(usage, list) else [usage]


def _current(at: Point) -> Real:
    return at.i_h.abs2() / at.limits.i_max**2


def _voltage(at: Point) -> Real:
    """Eq. (12)."""
    return at.u.abs2() / at.u_max**2


def _loss(at: Point) -> Real:
    """Eq. (15)."""
    return at.p_res / at.limits.p_res_max


def _peak(at: Point) -> list[Real]:
    """The squared amplitude of each of the inverter's phase currents, from Eq. (3).

    It leaves out a shaping, whose peak is no quadratic. That gets only the room which is left.
    """
    axes = line_axes(at.machine.connection)
    shares = [at.admittance * axis.conj() * (2 / 3 * axis.re) for axis in axes]
    return [(at.i_h + share * at.u).abs2() / at.limits.i_peak_max**2 for share in shares]


def _segment(at: Point) -> Real:
    """Eq. (25)."""
    n_p, n_s, r_s = at.machine.n_p, at.machine.n_s, at.machine.r_s * at.r_s_ratio
    # No short has less resistance than a whole coil with R_sc = 0, whatever an estimate says.
    least_resistance = r_s * (n_p * (n_s - 1) + zero_sequence_share(at.machine.connection))
    p_loop = sum(
        0.5 * maximum(y.re, least_resistance * y.abs2()) * u.abs2() for _, u, y in at.harmonics
    )
    currents = [(i, y * u) for i, u, y in at.harmonics]
    p_segment = admittance.segment_loss(at.machine, r_s, currents, p_loop)
    return p_segment / at.limits.p_segment_max


def _total_loss(at: Point) -> Real:
    return (at.p_res + steady.iron_loss(at.machine, at.i_h, at.omega_e)) / at.limits.p_res_max


CURRENT = Constraint("current", _current)
VOLTAGE = Constraint("voltage", _voltage)
LOSS = Constraint("loss", _loss, binds_baselines=False)
PEAK = Constraint("peak", _peak, "i_peak_max", binds_baselines=False)
SEGMENT = Constraint("segment", _segment, "p_segment_max", binds_baselines=False)
_TOTAL_LOSS = Constraint("total_loss", _total_loss, "r_fe")  # only ever an objective

# Where they conflict, the NLP keeps the voltage, and then the others in this order.
CONSTRAINTS = [CURRENT, VOLTAGE, LOSS, PEAK, SEGMENT]


def constraints_of(motor: Motor, strategy: Strategy = "isc-aware") -> tuple[Constraint, ...]:
    """Those that a strategy keeps. The default keeps all that the motor has."""
    return tuple(
        item
        for item in CONSTRAINTS
        if not item.key or getattr(motor, item.key)
        if item.binds_baselines or minimises_loss(strategy)
    )


def objective_of(motor: Motor, strategy: Strategy = "isc-aware") -> Constraint:
    """The usage that a strategy minimises at the requested torque."""
    baselines = {"mtpa": CURRENT, "mtpv": VOLTAGE}
    return baselines.get(strategy, _TOTAL_LOSS if motor.r_fe else LOSS)


def _beyond(motor: Motor, strategy: Strategy, *known: Constraint) -> str:
    if motor.flux_map:
        return "a motor with a flux_map"
    if motor.salient:
        return "a salient motor (l_d and l_q differ)"
    extras = [
        item.key or f"the {item.name} constraint"
        for item in (*constraints_of(motor, strategy), objective_of(motor, strategy))
        if item not in (CURRENT, VOLTAGE, LOSS, *known)
    ]
    return f"a motor with {' and '.join(extras)}" if extras else ""


def beyond_the_paper(motor: Motor, strategy: Strategy) -> str:
    """What the problem has besides the paper's round rotor and three limits; empty if nothing."""
    heated = motor.thermal is not None and minimises_loss(strategy)
    return _beyond(motor, strategy) or ("a motor with a [thermal] table" if heated else "")


def shaping_refusal(motor: Motor, strategy: Strategy) -> str:
    """Why the currents cannot be shaped as a strategy asks; empty if they can."""
    extra = _beyond(motor, strategy, PEAK, SEGMENT) if strategy == "harmonic" else ""
    return extra and f"the harmonic strategy does not apply to {extra}; use isc-aware"


@dataclass(frozen=True)
class Conditions:
    """All of a point but the current, with the short as the drive identifies it."""

    machine: Machine
    limits: Limits
    omega_e: Real  # rad/s
    u_max: Real  # V
    conductance: Real  # S: G_f in other units, by Eq. (19)
    admittance: Vec  # S
    r_s_ratio: Real = 1.0
    gain: Real | None = None  # k of the harmonic strategy; `conductance` is then the equivalent one

    def at(self, i_h: Vec, u: Vec) -> Point:
        machine, omega_e = self.machine, self.omega_e
        p_res = 1.5 * machine.r_s * i_h.abs2() + 0.5 * self.conductance * u.abs2()
        h = None if self.gain is None else u * -self.gain / _impedance(machine, omega_e)
        return Point(
            machine,
            self.limits,
            omega_e,
            self.u_max,
            i_h,
            u,
            p_res,
            self.admittance,
            self.r_s_ratio,
            h,
        )


def conditions_of(motor: Motor, requests: Requests) -> Conditions:
    short = requests.admittance(motor)
    bound = admittance.upper_bound(motor, short)
    omega_e, conductance, gain = requests.omega_e, short.conductance, None
    if requests.shaping is not None:
        gain, g_f = requests.shaping
        conductance = admittance.conductance_of_g_f(g_f, omega_e, motor.r_s, motor.l_eq)
    return Conditions(
        motor, requests.limits, omega_e, requests.u_max, conductance, bound, gain=gain
    )


def usage_of(motor: Motor, requests: Requests, i_h: Vec) -> dict[str, Array]:
    """How much of each of the motor's constraints a current takes, by name."""
    at = conditions_of(motor, requests).at(i_h, steady.voltage(motor, i_h, requests.omega_e))
    return {item.name: np.max(item.terms(at), axis=0) for item in constraints_of(motor)}
