"""The abc circuit with a flux map.

The map acts on the ampere-turns of all coils together, and each turn links its share of that flux.
The leakage between the coils of a phase stays that of l_d, l_q and l_0. So this is the salient
circuit, plus the saturation: the map's flux less the linear one.

Each step runs on the map's tangent at its first current, which keeps it affine in the voltage, as
the diodes need. The saturation at its end is kept as two more states. So no flux is lost, and the
next step takes back the tangent's error.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.machine.flux_fit import TERMS
from isc_opt.machine.magnetics import Inductance
from isc_opt.machine.saturation import SaturatedMagnetics, Term
from isc_opt.simulation.plant import Loops, Machine, Snapshot, Span
from isc_opt.simulation.salient_plant import SalientPlant, collocation_points

_OWN = 4 + TERMS * len(Term._fields)  # the last parameters: lambda_pm, and the coefficients


def _saturation(parameters: Real, i_h: Vec) -> tuple[Vec, Inductance]:
    coefficients = [parameters[k] for k in range(1 - _OWN, 0)]
    return SaturatedMagnetics.of(coefficients, 1.0, 1.0).flux_and_inductance(i_h)


class SaturatingPlant:
    def __init__(self, linear: SalientPlant) -> None:
        self._linear, self.states = linear, linear.states + 2

    def parameters(self, machine: Machine, spans: list[float]) -> Array:
        motor = machine.motor
        assert motor.flux_map
        whole = motor.flux_map.magnetics
        rest = replace(
            whole,
            psi_0=whole.psi_0 - motor.lambda_pm,
            l_d=whole.l_d - motor.l_d,
            l_q=whole.l_q - motor.l_q,
        )
        return np.r_[self._linear.parameters(machine, spans), motor.lambda_pm, rest.coefficients]

    def to_loops(self, state: Array, parameters: Array, rotor: Vec) -> Loops:
        return self._linear.to_loops(state[:-2], parameters[:-_OWN], rotor)

    def from_loops(self, loops: Loops, parameters: Array, rotor: Vec) -> Array:
        flux, _ = _saturation(parameters, loops.i_h * rotor.conj())
        return np.r_[self._linear.from_loops(loops, parameters[:-_OWN], rotor), flux.re, flux.im]

    def advance(
        self, state: Real, parameters: Real, span: Span, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        linear, p, modes = self._linear, parameters[:-_OWN], state[:-2]
        rotors = collocation_points(span, omega_e, start, end)
        in_dq = [linear.flux_current(p) * rotor.conj() for rotor in rotors]
        rows = [ca.horzcat(part.re, part.im).T for part in in_dq]  # from the modes to i_h
        i_h = rows[0] @ modes
        flux, (l_dd, l_qq, l_dq) = _saturation(parameters, Vec(i_h[0], i_h[1]))
        slope = ca.blockcat([[l_dd, l_dq], [l_dq, l_qq]])
        offset = ca.vertcat(flux.re, flux.im) - slope @ i_h
        inductances = [linear.inductance(p, rotor) for rotor in rotors]
        magnets = [linear.magnet_flux(p, rotor) for rotor in rotors]
        magnets[0] += rows[0].T @ (1.5 * state[-2:])
        for k in (1, 2):
            inductances[k] += ca.triu2symm(ca.triu(rows[k].T @ (1.5 * slope @ rows[k])))
            magnets[k] += rows[k].T @ (1.5 * offset)
        after = linear.collocate(modes, p, span.seconds, u, inductances, magnets)
        return ca.vertcat(after, offset + slope @ (rows[2] @ after))

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot:
        p, flux = parameters[:-_OWN], Vec(state[-2], state[-1])
        seen = self._linear.observe(state[:-2], p, rotor)
        torque = seen.torque + 1.5 * self._linear.pole_pairs(p) * flux.times_j().dot(seen.i_h)
        return seen._replace(torque=torque, saturation=flux * (1 / parameters[-_OWN]))
