"""The abc circuit as a plant, for a round rotor.

The mesh equations L di/dt + R i = S u - d(psi)/dt are split into modes, each of which is
integrated exactly. A mode's time constant may vanish, so sigma -> 0 needs no small step.
"""

from collections.abc import Iterator
from functools import reduce

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.machine.connection import Connection
from isc_opt.machine.steady import turns_loss
from isc_opt.simulation.circuit import AXES, mesh_circuit, mesh_count, modes
from isc_opt.simulation.plant import Loops, Machine, Snapshot, Span


def _power(rotor: Vec, order: int) -> Vec:
    return reduce(Vec.__mul__, [rotor if order > 0 else rotor.conj()] * abs(order))


# Rows of the parameters, with one entry for each mode.
_TAU, _I_ALPHA, _I_BETA, _PSI_ALPHA, _PSI_BETA, _I_F, _I_BRANCH, _PSI_ZERO, _DECAYS = range(9)
_R_ADDED, _R_SEG, _SIGMA, _R_SC, _POLE_PAIRS, _LAMBDA, _SCALARS = range(7)


class CircuitPlant:
    def __init__(
        self, n_p: int, harmonics: tuple[float, float, float], connection: Connection = "star"
    ) -> None:
        """`harmonics` are the 3rd, 5th and 7th of the back-EMF, over its fundamental.

        In a delta, the 3rd is each winding's own, and the others are the equivalent star's.
        """
        sizes = {1: 1.0, **dict(zip((3, -5, 7), harmonics, strict=True))}
        self._orders = {order: size for order, size in sizes.items() if size}
        self.states, self._delta = mesh_count(n_p, connection), connection == "delta"

    def parameters(self, machine: Machine, spans: list[float]) -> Array:
        motor, fault, circuit = machine.motor, machine.fault, mesh_circuit(machine)
        tau, shapes = modes(circuit)
        rows = [
            tau,
            *(2 / 3 * AXES.T @ circuit.terminals @ shapes),
            *(motor.lambda_pm * circuit.axes.T @ circuit.turns @ shapes),
            shapes[2],
            circuit.branch @ shapes,
            motor.lambda_pm * circuit.turns.sum(axis=0) @ shapes,
            *(np.exp(-span / tau) for span in spans),
        ]
        scalars = [
            0.0,
            circuit.r_coil,
            fault.sigma,
            circuit.r_sc,
            motor.pole_pairs,
            motor.lambda_pm,
        ]
        return np.concatenate([scalars, *rows])

    def _row(self, parameters: Real, row: int) -> Real:
        start = _SCALARS + row * self.states
        return parameters[start : start + self.states]

    def _fluxes(self, parameters: Real) -> Iterator[tuple[int, Vec]]:
        """The magnet links each mode with the sum of Re(flux exp(j order theta_e))."""
        rotating = Vec(self._row(parameters, _PSI_ALPHA), -self._row(parameters, _PSI_BETA))
        # The 3rd is alike in all windings, so it drives no terminal current. It drives a star's
        # short, or a current around a delta, where it leads by 3 times 30 degrees.
        zero = self._row(parameters, _PSI_ZERO)
        common = Vec(0.0, zero) if self._delta else Vec(zero, 0.0)
        for order, size in self._orders.items():
            yield order, (common if order == 3 else rotating) * (size / abs(order))

    def time_constants(self, parameters: Real) -> Real:
        return self._row(parameters, _TAU)

    def resistance(self, parameters: Real) -> Real:
        """Between the modes: their own, which is one, and what is added to R_sc."""
        i_f = self._row(parameters, _I_F)
        return ca.SX.eye(self.states) + (parameters[_R_ADDED] * i_f) @ i_f.T

    def pole_pairs(self, parameters: Real) -> Real:
        return parameters[_POLE_PAIRS]

    def held(self, parameters: Real, u: Vec) -> Real:
        """Where a constant voltage would take each mode."""
        return 1.5 * Vec(self._row(parameters, _I_ALPHA), self._row(parameters, _I_BETA)).dot(u)

    def magnet_flux(self, parameters: Real, rotor: Vec) -> Real:
        return sum((flux * _power(rotor, order)).re for order, flux in self._fluxes(parameters))

    def flux_current(self, parameters: Real) -> Vec:
        """The alpha-beta current that makes flux, A, for each unit of each mode."""
        rows = Vec(self._row(parameters, _PSI_ALPHA), self._row(parameters, _PSI_BETA))
        return rows * (1 / (1.5 * parameters[_LAMBDA]))

    def _loops(self, parameters: Array) -> Array:
        per_ampere = 1.5 * parameters[_LAMBDA]
        psi = [self._row(parameters, row) / per_ampere for row in (_PSI_ALPHA, _PSI_BETA)]
        zero = [self._row(parameters, _PSI_ZERO) / (2 * per_ampere)] if self._delta else []
        return np.array([*psi, self._row(parameters, _I_F), *zero])

    def to_loops(self, state: Array, parameters: Array, rotor: Vec) -> Loops:
        alpha, beta, *others = self._loops(parameters) @ state
        return Loops(Vec(alpha, beta), *others)

    def from_loops(self, loops: Loops, parameters: Array, rotor: Vec) -> Array:
        # The least-norm state has the least loss, and so no current between the branches.
        rows, values = self._loops(parameters), [loops.i_h.re, loops.i_h.im, loops.i_f, loops.i_0]
        scale = 1 / np.maximum(np.abs(rows).max(axis=1), 1e-300)
        return np.linalg.pinv(rows * scale[:, None]) @ (scale * values[: len(rows)])

    def advance(
        self, state: Real, parameters: Real, span: Span, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        def row(index: int) -> Real:
            return self._row(parameters, index)

        before = after = self.held(parameters, u)
        for order, flux in self._fluxes(parameters):
            speed = order * omega_e
            swing = flux.times_j() * -speed / Vec(1.0, speed * row(_TAU))
            before = before + (swing * _power(start, order)).re
            after = after + (swing * _power(end, order)).re
        exponent = span.seconds / row(_TAU)
        decay = ca.exp(-exponent) if span.listed is None else row(_DECAYS + span.listed)
        after = after + (state - before) * decay

        # The drop across what is added to R_sc acts as a source that is linear in time.
        i_f, r_added = row(_I_F), parameters[_R_ADDED]
        mean_decay = (1 - decay + 1e-8) / (exponent + 1e-8)
        after = after - i_f * (mean_decay - decay) * (r_added * ca.dot(i_f, state))
        by_end = i_f * (1 - mean_decay) * r_added
        return after - by_end * (ca.dot(i_f, after) / (1 + ca.dot(i_f, by_end)))

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot:
        i_alpha, i_beta, psi_alpha, psi_beta, i_f, i_branch = (
            ca.dot(self._row(parameters, row), state) for row in range(_I_ALPHA, _PSI_ZERO)
        )
        r_added, r_seg, sigma, r_sc, pole_pairs = (parameters[k] for k in range(_LAMBDA))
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
            p_res=ca.sumsqr(state) + r_added * i_f**2,
            p_segment=r_seg * coil + (r_sc + r_added) * i_f**2,
            p_turns=turns_loss(r_seg, sigma, r_sc + r_added, i_branch, i_f),
        )
