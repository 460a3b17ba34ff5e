"""The paper's discrete model as a plant: (i_d_h, i_q_h, i_f), in the equivalent star."""

import casadi as ca
import numpy as np

from isc_opt._maths import TINY, Array, Real, Vec
from isc_opt.machine import discrete, steady
from isc_opt.machine.connection import Connection, turns_ratio
from isc_opt.machine.fault import fault_loop, phase_shift, referred_r_sc
from isc_opt.simulation.plant import Loops, Machine, Snapshot, Span

_R_ADDED, _R_S, _L_EQ, _LAMBDA, _K_T, _MU, _MU_R_F, _SIGMA, _R_SC = range(9)
_SHIFT_RE, _SHIFT_IM, _CONDUCTANCE, _TAU_F, _SPANS = range(9, 14)


def _phase(parameters: Real, rotor: Vec) -> Vec:
    """exp(j (theta_e + phi))."""
    return rotor * Vec(parameters[_SHIFT_RE], parameters[_SHIFT_IM])


def _coefficients(p: Real, r_added: Real, span: Span) -> list[Real]:
    """The decay and the gain, S, of the stator and then of the fault loop."""
    if span.listed is not None and r_added.is_zero():
        return [p[_SPANS + 4 * span.listed + k] for k in range(4)]
    growth = 1 + r_added / (p[_MU_R_F] + 1e-300)
    stator = span.seconds * p[_R_S] / p[_L_EQ]
    loop = span.seconds * growth / (p[_TAU_F] + TINY)
    gains = -ca.expm1(-stator) / p[_R_S], -ca.expm1(-loop) * p[_CONDUCTANCE] / growth
    return [ca.exp(-stator), gains[0], ca.exp(-loop), gains[1]]


class DiscretePlant:
    states = 3

    def __init__(self, n_p: int, n_s: int, connection: Connection = "star") -> None:
        self._n_p, self._n_s, self._connection = n_p, n_s, connection
        self._ratio = turns_ratio(connection)

    def _r_added(self, parameters: Real) -> Real:
        return parameters[_R_ADDED] / self._ratio**2

    def parameters(self, machine: Machine, spans: list[float]) -> Array:
        motor, fault = machine.motor, machine.fault
        loop, shift = fault_loop(motor, fault), Vec.unit(phase_shift(motor, fault))
        mu_r_f = loop.mu / loop.conductance if loop.conductance else 0.0
        values = [0.0, motor.r_s, motor.l_eq, motor.lambda_pm, motor.k_t, loop.mu, mu_r_f]
        values += [
            fault.sigma,
            referred_r_sc(motor, fault),
            shift.re,
            shift.im,
            loop.conductance,
            loop.time_constant,
        ]
        for span in spans:
            values += discrete.stator_coefficients(motor, span)
            values += discrete.loop_coefficients(loop, span)
        return np.array(values, dtype=float)

    def to_loops(self, state: Array, parameters: Array, rotor: Vec) -> Loops:
        return Loops(Vec(state[0], state[1]) * rotor, state[2] / self._ratio)

    def from_loops(self, loops: Loops, parameters: Array, rotor: Vec) -> Array:
        i_h = loops.i_h * rotor.conj()
        return np.array([i_h.re, i_h.im, loops.i_f * self._ratio])

    def advance(
        self, state: Real, parameters: Real, span: Span, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        p = parameters
        decay, gain, loop_decay, loop_gain = _coefficients(p, self._r_added(p), span)
        u_dq = u * start.conj()
        i_sc = discrete.short_circuit_current(omega_e, p[_R_S], p[_L_EQ], p[_LAMBDA])
        i_h = Vec(state[0], state[1])
        i_h = discrete.healthy_step(i_h, u_dq, i_sc, start * end.conj(), decay, gain)
        i_f = discrete.fault_step(state[2], u_dq, _phase(p, start), loop_decay, loop_gain)
        return ca.vertcat(i_h.re, i_h.im, i_f)

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot:
        p, i_h, i_f = parameters, Vec(state[0], state[1]), state[2]
        phase, r_added = _phase(p, rotor), self._r_added(p)
        i_branch = steady.branch_current(self._n_p, p[_MU], (i_h * phase).re, i_f, self._connection)
        r_seg = p[_R_S] * self._n_p / self._n_s
        return Snapshot(
            i=discrete.total_current(i_h, i_f, phase, p[_MU]) * rotor,
            i_h=i_h,
            i_f=i_f / self._ratio,
            torque=p[_K_T] * i_h.im,
            p_res=discrete.instant_loss(p[_R_S], p[_MU_R_F] + r_added, i_h, i_f),
            p_segment=steady.coil_loss(r_seg, p[_SIGMA], p[_R_SC] + r_added, i_branch, i_f),
            p_turns=steady.turns_loss(r_seg, p[_SIGMA], p[_R_SC] + r_added, i_branch, i_f),
        )
