"""Terminals that can float: ideal diodes, solved implicitly so that they cannot chatter.

Each pole voltage has a range. It is at the low end while current flows into the motor, at the high
end while it flows out, and anywhere between while there is none. The currents at the end of a step
are linear in the voltages, so this is a small complementarity problem, and its cases are all tried.
Only the terminals enter, whatever winding lies behind them.
"""

from functools import cache
from typing import NamedTuple

import casadi as ca

from isc_opt._maths import (
    PHASE_AXES,
    Real,
    Vec,
    absolute,
    both,
    clarke,
    clip,
    interpolate,
    maximum,
    to_phases,
    where,
)
from isc_opt.simulation.plant import Span
from isc_opt.simulation.signals import Structure

_ROUNDING = 1e-6  # of the current that a pole's whole range drives in one step


class _Terminals(NamedTuple):
    """The alpha-beta current at the end of a step, as a function of the voltage held in it."""

    shorted: Vec  # A, with no voltage
    by_alpha: Vec  # S
    by_beta: Vec  # S

    def _driven(self, u: Vec) -> Vec:
        return self.by_alpha * u.re + self.by_beta * u.im

    def currents(self, poles: list[Real]) -> list[Real]:
        return to_phases(self.shorted + self._driven(clarke(*poles)))

    def self_admittances(self) -> list[Real]:
        """Of each line's current to its own pole voltage, S."""
        return [2 / 3 * axis.dot(self._driven(axis)) for axis in PHASE_AXES]

    def open_circuit_voltage(self) -> Vec:
        i, a, b = self
        return Vec(b.times_j().dot(i), i.times_j().dot(a)) * (1 / a.times_j().dot(b))


def _poles(terminals: _Terminals, low: list[Real], high: list[Real]) -> list[Real]:
    """The pole voltages, V, that agree with the currents which they cause."""
    admittances, floating = (
        terminals.self_admittances(),
        to_phases(terminals.open_circuit_voltage()),
    )
    a, b, c = (end - u for end, u in zip(low, floating, strict=True))
    common = maximum(maximum(a, b), c)
    cases = [[clip(u + common, *ends) for u, *ends in zip(floating, low, high, strict=True)]]
    # Unless all lines block, current enters by one and leaves by another. The third follows.
    for third in range(3):
        for enters in ((third + 1) % 3, (third + 2) % 3):
            poles = [0.0 if k == third else (low if k == enters else high)[k] for k in range(3)]
            blocking = -terminals.currents(poles)[third] / admittances[third]
            poles[third] = clip(blocking, low[third], high[third])
            cases.append(poles)

    def residual(poles: list[Real]) -> Real:
        legs = zip(poles, terminals.currents(poles), admittances, low, high, strict=True)
        return sum(absolute(u - clip(u - i / y, *ends)) for u, i, y, *ends in legs)

    best, least = cases[0], residual(cases[0])
    for poles in cases[1:]:
        better = (found := residual(poles)) < least
        best = [where(better, new, old) for new, old in zip(poles, best, strict=True)]
        least = where(better, found, least)
    return best


def _until_commutation(
    terminals: _Terminals, before: list[Real], low: list[Real], high: list[Real]
) -> tuple[list[Real], list[Real]]:
    """The ranges of the step's mean voltages: a pole stays put until its current has died.

    Without this, a current that reverses would take its pole across a part of a step too early.
    """
    legs = zip(terminals.self_admittances(), low, high, strict=True)
    least = [_ROUNDING * y * (top - bottom) for y, bottom, top in legs]
    enters = [before[k] > least[k] for k in range(3)]
    leaves = [before[k] < -least[k] for k in range(3)]
    held_low = [where(leaves[k], high[k], low[k]) for k in range(3)]
    held_high = [where(enters[k], low[k], high[k]) for k in range(3)]
    after = terminals.currents(_poles(terminals, held_low, held_high))
    shares = [
        where(both(i * j < 0, absolute(i) > bound), i / (i - j), 0.0)
        for i, j, bound in zip(before, after, least, strict=True)
    ]
    return (
        [interpolate(low[k], held_low[k], shares[k]) for k in range(3)],
        [interpolate(high[k], held_high[k], shares[k]) for k in range(3)],
    )


@cache
def step(structure: Structure, size: int) -> ca.Function:
    """(state, parameters, seconds, omega_e, start, end, low, high) -> (state, u).

    As `Plant.advance` with `size` parameters, for poles between `low` and `high`, V. `u` is the
    mean alpha-beta voltage.
    """
    plant = structure.make_plant()
    sizes = plant.states, size, 1, 1, 2, 2, 3, 3
    inputs = [ca.SX.sym(f"in_{k}", n) for k, n in enumerate(sizes)]
    x, p, seconds, omega_e = inputs[:4]
    p = structure.with_growth(p, p[0])
    start, end = (Vec(*ca.vertsplit(rotor)) for rotor in inputs[4:6])
    low, high = (ca.vertsplit(ends) for ends in inputs[6:])

    u = ca.SX.sym("u", 2)
    after = plant.advance(x, p, Span(seconds), Vec(u[0], u[1]), omega_e, start, end)
    parts = ca.substitute(ca.horzcat(after, ca.jacobian(after, u)), u, ca.SX.zeros(2))
    terminals = _Terminals(*(plant.observe(part, p, end).i for part in ca.horzsplit(parts)))
    before = to_phases(plant.observe(x, p, start).i)
    mean = clarke(*_poles(terminals, *_until_commutation(terminals, before, low, high)))
    outputs = [parts @ ca.vertcat(1, mean.re, mean.im), ca.vertcat(mean.re, mean.im)]
    # A period takes many of these steps, which would be slow to compile one by one.
    options = {"cse": True, "never_inline": True}
    return ca.Function("diodes", inputs, [ca.densify(value) for value in outputs], options)
