"""The abc circuit with inductances that swing with twice the rotor's angle.

Its modes are those of the mean inductances. The swing couples them, so there is no exact step.
Two-stage Radau collocation takes its place: it is of third order, and stays accurate when the
fault loop's time constant vanishes.
"""

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.simulation.circuit import mesh_circuit, modes
from isc_opt.simulation.circuit_plant import CircuitPlant
from isc_opt.simulation.plant import Machine, Snapshot, Span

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


def collocation_points(span: Span, omega_e: Real, start: Vec, end: Vec) -> tuple[Vec, Vec, Vec]:
    """The rotor at the start of a step, and at its two stages."""
    return start, start * Vec.unit(omega_e * span.seconds / 3), end


class SalientPlant(CircuitPlant):
    def parameters(self, machine: Machine, spans: list[float]) -> Array:
        circuit = mesh_circuit(machine)
        shapes = modes(circuit)[1]
        swings = [(shapes.T @ part @ shapes).ravel() for part in circuit.swing]
        return np.concatenate([super().parameters(machine, []), *swings])

    def _swing(self, parameters: Real, twice: Vec) -> Real:
        size = self.states
        by_cos, by_sin = ca.vertsplit(parameters[-2 * size * size :], size * size)
        return ca.triu2symm(ca.triu(ca.reshape(by_cos * twice.re + by_sin * twice.im, size, size)))

    def advance(
        self, state: Real, parameters: Real, span: Span, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        rotors = collocation_points(span, omega_e, start, end)
        inductances = [self.inductance(parameters, rotor) for rotor in rotors]
        magnets = [self.magnet_flux(parameters, rotor) for rotor in rotors]
        return self.collocate(state, parameters, span.seconds, u, inductances, magnets)

    def inductance(self, parameters: Real, rotor: Vec) -> Real:
        """Between the modes."""
        return ca.diag(self.time_constants(parameters)) + self._swing(parameters, rotor * rotor)

    def collocate(
        self,
        state: Real,
        parameters: Real,
        seconds: Real,
        u: Vec,
        inductances: list[Real],
        magnets: list[Real],
    ) -> Real:
        """The next state, if the flux is inductance @ state + magnet at each collocation point."""
        resistance, held = self.resistance(parameters), self.held(parameters, u)
        flux = inductances[0] @ state + magnets[0]
        blocks = [[resistance * (seconds * a) for a in row] for row in _RADAU]
        for i in range(2):
            blocks[i][i] += inductances[i + 1]
        right = [flux - magnets[i + 1] + held * (seconds * sum(_RADAU[i])) for i in range(2)]
        return _solve(ca.densify(ca.blockcat(blocks)), ca.vertcat(*right))[self.states :]

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot:
        seen = super().observe(state, parameters, rotor)
        half_slope = self._swing(parameters, (rotor * rotor).times_j())
        reluctance = self.pole_pairs(parameters) * ca.dot(state, half_slope @ state)
        return seen._replace(torque=seen.torque + reluctance)
