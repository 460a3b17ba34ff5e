"""The paper's discrete model as a plant. Its state is (i_d_h, i_q_h, i_f)."""

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Real, Vec
from isc_opt.machine import discrete, steady
from isc_opt.machine.fault import Fault, fault_loop
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.plant import Snapshot

_R_S, _L_EQ, _LAMBDA, _K_T, _MU, _MU_R_F, _SIGMA, _R_SC, _SHIFT_RE, _SHIFT_IM, _SPANS = range(11)


def _phase(parameters: Real, rotor: Vec) -> Vec:
    """exp(j (theta_e + phi))."""
    return rotor * Vec(parameters[_SHIFT_RE], parameters[_SHIFT_IM])


class DiscretePlant:
    states = 3

    def __init__(self, n_p: int, n_s: int) -> None:
        self._n_p, self._n_s = n_p, n_s

    def parameters(self, motor: Motor, fault: Fault, spans: list[float]) -> Array:
        loop, shift = fault_loop(motor, fault), Vec.unit(fault.phi)
        mu_r_f = loop.mu / loop.conductance if loop.conductance else 0.0
        values = [motor.r_s, motor.l_eq, motor.lambda_pm, motor.k_t, loop.mu, mu_r_f]
        values += [fault.sigma, fault.r_sc, shift.re, shift.im]
        for span in spans:
            values += discrete.stator_coefficients(motor, span)
            values += discrete.loop_coefficients(loop, span)
        return np.array(values, dtype=float)

    def to_loops(self, state: Array, parameters: Array, rotor: Vec) -> tuple[Vec, float]:
        return Vec(state[0], state[1]) * rotor, state[2]

    def from_loops(self, i_h: Vec, i_f: float, parameters: Array, rotor: Vec) -> Array:
        i_h = i_h * rotor.conj()
        return np.array([i_h.re, i_h.im, i_f])

    def advance(
        self, state: Real, parameters: Real, span: Real, u: Vec, omega_e: Real, start: Vec, end: Vec
    ) -> Real:
        p = parameters
        decay, gain, loop_decay, loop_gain = (p[_SPANS + 4 * span + k] for k in range(4))
        u_dq = u * start.conj()
        i_c = discrete.short_circuit_current(omega_e, p[_R_S], p[_L_EQ], p[_LAMBDA])
        i_h = Vec(state[0], state[1])
        i_h = discrete.healthy_step(i_h, u_dq, i_c, start * end.conj(), decay, gain)
        i_f = discrete.fault_step(state[2], u_dq, _phase(p, start), loop_decay, loop_gain)
        return ca.vertcat(i_h.re, i_h.im, i_f)

    def observe(self, state: Real, parameters: Real, rotor: Vec) -> Snapshot:
        p, i_h, i_f = parameters, Vec(state[0], state[1]), state[2]
        phase = _phase(p, rotor)
        i_branch = steady.branch_current(self._n_p, p[_MU], (i_h * phase).re, i_f)
        r_seg = p[_R_S] * self._n_p / self._n_s
        return Snapshot(
            i=discrete.total_current(i_h, i_f, phase, p[_MU]) * rotor,
            i_h=i_h,
            i_f=i_f,
            torque=p[_K_T] * i_h.im,
            p_res=discrete.instant_loss(p[_R_S], p[_MU_R_F], i_h, i_f),
            p_segment=steady.coil_loss(r_seg, p[_SIGMA], p[_R_SC], i_branch, i_f),
        )
