"""The abc circuit with inductances that swing with twice the rotor's angle.

Its modes are those of the mean inductances. The swing couples them, so there is no exact step.
Two-stage Radau collocation takes its place: it is of third order, and stays accurate when the
fault loop's time constant vanishes.
"""

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.circuit import mesh_circuit, modes
from isc_opt.simulation.circuit_plant import CircuitPlant
from isc_opt.simulation.plant import Snapshot

_RADAU = ((5 / 12, -1 / 12), (3 / 4, 1 / 4))


def _solve(matrix: Real, right: Real) -> Real:
    """Gaussian elimination. The matrix is positive definite, so it needs no pivots."""
    size, rows = right.numel(), ca.horzcat(matrix, right)
    for k in range(size):
        rows[k, k + 1 :] *= 1 / rows[k, k]
        for below in range(k + 1, size):
            rows[below, k + 1 :] -= rows[below, k] * rows[k, k + 1 :]
    for k in reversed(range(1, size)):
        rows[:k, size] -= rows[:k, k] * rows[k, size]
    return rows[:, size]


class SalientPlant(CircuitPlant):
    def parameters(self, motor: Motor, fault: Fault, spans: list[float]) -> Array:
        circuit = mesh_circuit(motor, fault)
        shapes = modes(circuit)[1]
        swings = [(shapes.T @ part @ shapes).ravel() for part in circuit.swing]
        return np.concatenate([super().parameters(motor, fault, []), spans, *swings])

    def _swing(self, parameters: Real, twice: Vec) -> Real:
        size = self.states
        by_cos, by_sin = ca.vertsplit(parameters[-2 * size * size :], size * size)
        return ca.triu2symm(ca.triu(ca.reshape(by_cos * twice.re + by_sin * twice.im, size, size)))

    def advance(
        self, state: Real, parameters: Real, span: Real, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        seconds = self.span_row(parameters)[span] if isinstance(span, int) else span
        rotors = start, start * Vec.unit(omega_e * seconds / 3), end
        tau, held = ca.diag(self.time_constants(parameters)), self.held(parameters, u)
        inductances = [tau + self._swing(parameters, rotor * rotor) for rotor in rotors]
        magnets = [self.magnet_flux(parameters, rotor) for rotor in rotors]
        flux = inductances[0] @ state + magnets[0]
        blocks = [[ca.SX.eye(self.states) * (seconds * a) for a in row] for row in _RADAU]
        for i in range(2):
            blocks[i][i] += inductances[i + 1]
        right = [flux - magnets[i + 1] + held * (seconds * sum(_RADAU[i])) for i in range(2)]
        return _solve(ca.densify(ca.blockcat(blocks)), ca.vertcat(*right))[self.states :]

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot:
        seen = super().observe(state, parameters, rotor)
        half_slope = self._swing(parameters, (rotor * rotor).times_j())
        reluctance = self.pole_pairs(parameters) * ca.dot(state, half_slope @ state)
        return seen._replace(torque=seen.torque + reluctance)
