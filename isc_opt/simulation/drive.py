"""The simulated drive of one scenario: the numbers that its hardware equations run on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import ZERO, Array, Vec
from isc_opt.control.blocks import flatten, initial, members
from isc_opt.machine import steady
from isc_opt.machine.fault import HEALTHY, Fault
from isc_opt.machine.parameters import Motor
from isc_opt.simulation import hardware, inverter
from isc_opt.simulation.plant import LEGS
from isc_opt.simulation.scenario import Scenario

_DEAD_TIME_WIDTH = 0.005  # of I_max: ripple and stray capacitance soften the sign of a current
_FRICTION_WIDTH = 0.01  # of base speed


def true_motor(motor: Motor, scenario: Scenario, t: float = 0.0) -> Motor:
    """The motor that is simulated at time `t`, s, which the controller does not know."""
    off, heat = scenario.imperfections, t / scenario.duration
    inductances = {key: getattr(motor, key) * (1 + off.l_eq) for key in ("l_d", "l_q", "l_0")}
    inductances["l_q"] *= 1 + off.l_q
    return replace(
        motor,
        r_s=motor.r_s * (1 + off.r_s) * (1 + heat * off.r_s_drift),
        lambda_pm=motor.lambda_pm * (1 + off.lambda_pm) * (1 + heat * off.lambda_pm_drift),
        **inductances,
    )


class Machine(NamedTuple):
    """The simulated motor and the state of its winding, for as long as neither changes."""

    motor: Motor
    fault: Fault


class Drive:
    def __init__(self, motor: Motor, scenario: Scenario) -> None:
        self._nominal, self._scenario, off = motor, scenario, scenario.imperfections
        if off.switched_pwm and motor.delay not in (0, 0.5, 1):
            raise InputError(f"switched_pwm needs a delay of 0, 0.5 or 1, not {motor.delay:g}")
        self._first = Machine(true_motor(motor, scenario), HEALTHY)
        salient = self._first.motor.salient
        if salient and scenario.plant == "discrete":
            raise InputError('the discrete model does not apply to a salient motor; use "abc"')
        structure = hardware.Structure(
            scenario.plant,
            motor.n_p,
            motor.n_s,
            motor.delay,
            off.harmonics,
            off.switched_pwm,
            salient,
        )
        self._plant = structure.make_plant()
        parts = (share for _, share in inverter.shares(motor.delay))
        self._spans = [motor.t_s * share * at for share in parts for at in LEGS]
        self._windings: dict[Machine, Array] = {}
        size = len(self._winding(self._first))
        self.sense, self.actuate = hardware.functions(structure, size)

    def _winding(self, machine: Machine) -> Array:
        if machine not in self._windings:
            latest = dict(list(self._windings.items())[-1:])  # a change needs the old and the new
            self._windings = latest | {machine: self._plant.parameters(*machine, self._spans)}
        return self._windings[machine]

    def parameters(self, machine: Machine) -> Array:
        motor, real, off = self._nominal, machine.motor, self._scenario.imperfections
        gain_a, gain_b, gain_c = (1 + error for error in off.current_gain)
        settings = hardware.Settings(
            t_s=motor.t_s,
            speed_mode=self._scenario.mode == "speed",
            mitigation=self._scenario.mitigation,
            pole_pairs=motor.pole_pairs,
            spin_up=motor.t_s * motor.pole_pairs / motor.inertia,
            gain_a=gain_a,
            gain_b=gain_b,
            gain_c=gain_c,
            current_step=off.current_step * motor.i_max,
            angle_offset=off.angle_offset,
            angle_ripple=off.angle_ripple,
            ripple_order=off.angle_ripple_order,
            dead_time=off.dead_time,
            dead_slope=1 / (_DEAD_TIME_WIDTH * motor.i_max),
            sag=off.link_sag / (1.5 * motor.u_max * motor.i_max),
            friction=off.friction * motor.torque_rated,
            friction_slope=1 / (_FRICTION_WIDTH * motor.omega_scale),
            iron=off.iron_loss * motor.torque_rated / motor.omega_scale
            + real.pole_pairs * steady.iron_loss(real, ZERO, 1.0),
            reaction_d=real.l_d / real.lambda_pm,
            reaction_q=real.l_q / real.lambda_pm,
        )
        return np.concatenate([flatten(settings), self._winding(machine)])

    @property
    def fixed(self) -> tuple[float, ...]:
        """The leading parameters, which neither a short nor heat changes."""
        iron = [name for name, _ in members(hardware.Settings)].index("iron")
        values = self.parameters(self._first)
        return tuple(values[: iron + (values[iron] == 0)])

    def initial_state(self) -> Array:
        """Turning at the first speed of the scenario, with no current and the gates off."""
        own = replace(initial(hardware.State), omega_e=self._scenario.omega_e[0][1])
        return np.concatenate([flatten(own), np.zeros(self._plant.states)])

    def carry_over(self, state: Array, old: Machine, new: Machine) -> Array:
        """Keep the flux. The fault current carries on only if the same turns stay shorted."""
        own, electrical = np.split(state, [-self._plant.states])
        rotor = Vec.unit(own[0])
        i_h, i_f = self._plant.to_loops(electrical, self._winding(old), rotor)
        same = (old.fault.sigma, old.fault.phase) == (new.fault.sigma, new.fault.phase)
        electrical = self._plant.from_loops(i_h, i_f if same else 0.0, self._winding(new), rotor)
        return np.concatenate([own, electrical])
