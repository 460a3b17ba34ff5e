"""The abc circuit as a plant, for a round rotor.

The mesh equations L di/dt + R i = S u - d(psi)/dt are split into modes, each of which is
integrated exactly. A mode's time constant may vanish, so sigma -> 0 needs no small step.
"""

from collections.abc import Iterator
from functools import reduce

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.circuit import AXES, mesh_circuit, modes
from isc_opt.simulation.plant import Snapshot


def _power(rotor: Vec, order: int) -> Vec:
    return reduce(Vec.__mul__, [rotor if order > 0 else rotor.conj()] * abs(order))


# Rows of the parameters, with one entry for each mode.
_TAU, _I_ALPHA, _I_BETA, _PSI_ALPHA, _PSI_BETA, _I_F, _I_BRANCH, _PSI_ZERO, _DECAYS = range(9)
_R_SEG, _SIGMA, _R_SC, _POLE_PAIRS, _LAMBDA, _SCALARS = range(6)


class CircuitPlant:
    def __init__(self, n_p: int, harmonics: tuple[float, float, float]) -> None:
        """`harmonics` are the 3rd, 5th and 7th of the back-EMF, over its fundamental."""
        sizes = {1: 1.0, **dict(zip((3, -5, 7), harmonics, strict=True))}
        self._orders = {order: size for order, size in sizes.items() if size}
        self.states = 3 if n_p == 1 else 4

    def parameters(self, motor: Motor, fault: Fault, spans: list[float]) -> Array:
        circuit = mesh_circuit(motor, fault)
        tau, shapes = modes(circuit)
        rows = [
            tau,
            *(2 / 3 * AXES.T @ circuit.terminals @ shapes),
            *(motor.lambda_pm * AXES.T @ circuit.turns @ shapes),
            shapes[2],
            circuit.branch @ shapes,
            motor.lambda_pm * circuit.turns.sum(axis=0) @ shapes,
            *(np.exp(-span / tau) for span in spans),
        ]
        r_seg = motor.r_s * motor.n_p / motor.n_s
        scalars = [r_seg, fault.sigma, fault.r_sc, motor.pole_pairs, motor.lambda_pm]
        return np.concatenate([scalars, *rows])

    def _row(self, parameters: Real, row: int) -> Real:
        start = _SCALARS + row * self.states
        return parameters[start : start + self.states]

    def _fluxes(self, parameters: Real) -> Iterator[tuple[int, Vec]]:
        """The magnet links each mode with the sum of Re(flux exp(j order theta_e))."""
        rotating = Vec(self._row(parameters, _PSI_ALPHA), -self._row(parameters, _PSI_BETA))
        # The 3rd is alike in all phases: it drives no terminal current, but it drives a short.
        common = Vec(self._row(parameters, _PSI_ZERO), 0.0)
        for order, size in self._orders.items():
            yield order, (common if order == 3 else rotating) * (size / abs(order))

    def time_constants(self, parameters: Real) -> Real:
        return self._row(parameters, _TAU)

    def span_row(self, parameters: Real) -> Real:
        return parameters[_SCALARS + _DECAYS * self.states :]

    def pole_pairs(self, parameters: Real) -> Real:
        return parameters[_POLE_PAIRS]

    def held(self, parameters: Real, u: Vec) -> Real:
        """Where a constant voltage would take each mode."""
        return 1.5 * Vec(self._row(parameters, _I_ALPHA), self._row(parameters, _I_BETA)).dot(u)

    def magnet_flux(self, parameters: Real, rotor: Vec) -> Real:
        return sum((flux * _power(rotor, order)).re for order, flux in self._fluxes(parameters))

    def _loops(self, parameters: Array) -> Array:
        per_ampere = 1.5 * parameters[_LAMBDA]
        psi = [self._row(parameters, row) / per_ampere for row in (_PSI_ALPHA, _PSI_BETA)]
        return np.array([*psi, self._row(parameters, _I_F)])

    def to_loops(self, state: Array, parameters: Array, rotor: Vec) -> tuple[Vec, float]:
        alpha, beta, i_f = self._loops(parameters) @ state
        return Vec(alpha, beta), i_f

    def from_loops(self, i_h: Vec, i_f: float, parameters: Array, rotor: Vec) -> Array:
        # The least-norm state has the least loss, and so no current between the branches.
        loops = self._loops(parameters)
        scale = 1 / np.maximum(np.abs(loops).max(axis=1), 1e-300)
        return np.linalg.pinv(loops * scale[:, None]) @ (scale * [i_h.re, i_h.im, i_f])

    def advance(
        self, state: Real, parameters: Real, span: Real, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        def row(index: int) -> Real:
            return self._row(parameters, index)

        before = after = self.held(parameters, u)
        for order, flux in self._fluxes(parameters):
            speed = order * omega_e
            swing = flux.times_j() * -speed / Vec(1.0, speed * row(_TAU))
            before = before + (swing * _power(start, order)).re
            after = after + (swing * _power(end, order)).re
        decay = row(_DECAYS + span) if isinstance(span, int) else ca.exp(-span / row(_TAU))
        return after + (state - before) * decay

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot:
        i_alpha, i_beta, psi_alpha, psi_beta, i_f, i_branch = (
            ca.dot(self._row(parameters, row), state) for row in range(_I_ALPHA, _PSI_ZERO)
        )
        r_seg, sigma, r_sc, pole_pairs = (parameters[k] for k in range(_LAMBDA))
        slope = sum(
            order * ca.dot((flux * _power(rotor, order)).times_j().re, state)
            for order, flux in self._fluxes(parameters)
        )
        coil = (1 - sigma) * i_branch**2 + sigma * (i_branch - i_f) ** 2
        return Snapshot(
            i=Vec(i_alpha, i_beta),
            i_h=Vec(psi_alpha, psi_beta) * rotor.conj() * (1 / (1.5 * parameters[_LAMBDA])),
            i_f=i_f,
            torque=pole_pairs * slope,
            p_res=ca.sumsqr(state),
            p_segment=r_seg * coil + r_sc * i_f**2,
        )
