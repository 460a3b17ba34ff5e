"""The hardware around a plant: sensors, inverter, computation delay and shaft."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import Array, Real, Vec, clarke, clip, to_phases, where
from isc_opt.control.blocks import Record, column, flatten, signal, symbolic, vector
from isc_opt.control.interface import Input, Mode
from isc_opt.machine.fault import HEALTHY, Fault
from isc_opt.machine.parameters import Motor
from isc_opt.simulation.circuit_plant import CircuitPlant
from isc_opt.simulation.discrete_plant import DiscretePlant
from isc_opt.simulation.plant import GAUSS_POINTS, Plant
from isc_opt.simulation.scenario import Scenario

_DEAD_TIME_WIDTH = 0.005  # of I_max: ripple and stray capacitance soften the sign of a current


@dataclass
class Stimulus(Record):
    """What the scenario sets in each period."""

    omega_e: Real = signal("rad/s", "Speed request, or the dynamometer's speed")
    torque: Real = signal("Nm", "Load, or the torque request")
    u_dc: Real = signal("V", "DC link")
    error_a: Real = signal("A", "Sensor noise and offset")
    error_b: Real = signal("A", "Sensor noise and offset")
    error_c: Real = signal("A", "Sensor noise and offset")


@dataclass
class _Settings(Record):
    t_s: Real = signal("s", "Period")
    speed_mode: Real = signal("", "0: a dynamometer sets the speed")
    mitigation: Real = signal("", "The controller's switch")
    spin_up: Real = signal("rad/s/Nm", "Speed that a torque adds in one period")
    gain_a: Real = signal("", "Sensor gain")
    gain_b: Real = signal("", "Sensor gain")
    gain_c: Real = signal("", "Sensor gain")
    dead_time: Real = signal("", "Over the period")
    dead_slope: Real = signal("1/A", "Of the sign of a current, at zero")


@dataclass
class _State(Record):
    theta_e: Real = signal("rad", "Angle")
    rotor: Vec = vector("", "exp(j theta_e)")
    omega_e: Real = signal("rad/s", "Speed")
    torque: Real = signal("Nm", "Mean of the last period")
    pending: Vec = vector("", "Voltage over u_dc of the duties that wait out the delay")
    switching: Real = signal("", "0 until the first duties arrive")


@dataclass
class Truth(Record):
    """What really happens in one period. Torque and powers are its means."""

    u: Vec = vector("V", "Voltage that the duties stand for, alpha-beta")
    i_f: Real = signal("A", "Fault current at the sample")
    torque: Real = signal("Nm", "Air-gap torque")
    p_e: Real = signal("W", "Electrical input power")
    p_res: Real = signal("W", "Resistive loss")
    p_segment: Real = signal("W", "Loss in the faulted coil and its short")


def true_motor(motor: Motor, scenario: Scenario) -> Motor:
    """The motor that is simulated, which the controller does not know."""
    off = scenario.imperfections
    inductances = {key: getattr(motor, key) * (1 + off.l_eq) for key in ("l_d", "l_q", "l_0")}
    return replace(
        motor,
        r_s=motor.r_s * (1 + off.r_s),
        lambda_pm=motor.lambda_pm * (1 + off.lambda_pm),
        **inductances,
    )


class Structure(NamedTuple):
    """What shapes a drive's equations. Everything else is a parameter of them."""

    plant: str
    n_p: int
    n_s: int
    delay: float

    def make_plant(self) -> Plant:
        return CircuitPlant(self.n_p) if self.plant == "abc" else DiscretePlant(self.n_p, self.n_s)

    @property
    def holds(self) -> list[tuple[bool, float]]:
        """(old duties, share of the period): the old ones act for the delay, then the new ones."""
        return [hold for hold in ((True, self.delay), (False, 1 - self.delay)) if hold[1] > 0]


class Drive:
    """The simulated hardware of one scenario.

    Its two CasADi functions go on either side of the controller:
    sense(state, stimulus, parameters) -> controller input, and
    actuate(state, stimulus, duties, parameters) -> (state, truth).
    """

    def __init__(self, motor: Motor, scenario: Scenario) -> None:
        self._motor, self._scenario = true_motor(motor, scenario), scenario
        structure = Structure(scenario.plant, motor.n_p, motor.n_s, motor.delay)
        self.plant = structure.make_plant()
        self._spans = [
            motor.t_s * share * at for _, share in structure.holds for at in (*GAUSS_POINTS, 1.0)
        ]
        self.sense, self.actuate = _functions(structure, len(self._winding(HEALTHY)))

    def _winding(self, fault: Fault) -> Array:
        return self.plant.parameters(self._motor, fault, self._spans)

    def parameters(self, fault: Fault) -> Array:
        motor, off = self._motor, self._scenario.imperfections
        gain_a, gain_b, gain_c = (1 + error for error in off.current_gain)
        settings = _Settings(
            t_s=motor.t_s,
            speed_mode=self._scenario.mode == "speed",
            mitigation=self._scenario.mitigation,
            spin_up=motor.t_s * motor.pole_pairs / motor.inertia,
            gain_a=gain_a,
            gain_b=gain_b,
            gain_c=gain_c,
            dead_time=off.dead_time,
            dead_slope=1 / (_DEAD_TIME_WIDTH * motor.i_max),
        )
        return np.concatenate([flatten(settings), self._winding(fault)])

    def initial_state(self) -> Array:
        """Turning at the first speed of the scenario, with no current and the gates off."""
        own = _State(0.0, Vec(1.0, 0.0), self._scenario.omega_e[0][1], 0.0, Vec(0.0, 0.0), 0.0)
        return np.concatenate([flatten(own), np.zeros(self.plant.states)])

    def change_fault(self, state: Array, old: Fault, new: Fault) -> Array:
        """Keep the flux. The fault current carries on only if the same turns stay shorted."""
        own, electrical = np.split(state, [-self.plant.states])
        rotor = Vec.unit(own[0])
        i_h, i_f = self.plant.to_loops(electrical, self._winding(old), rotor)
        i_f = i_f if (old.sigma, old.phase) == (new.sigma, new.phase) else 0.0
        return np.concatenate([own, self.plant.from_loops(i_h, i_f, self._winding(new), rotor)])


@cache
def _functions(structure: Structure, size: int) -> tuple[ca.Function, ca.Function]:
    plant = structure.make_plant()
    own, given, settings = symbolic(_State), symbolic(Stimulus), symbolic(_Settings)
    x, duties = ca.SX.sym("x", plant.states), ca.SX.sym("duties", 3)
    p = ca.SX.sym("p", size)
    state, parameters = ca.vertcat(column(own), x), ca.vertcat(column(settings), p)
    sensed = _sense(plant, own, x, given, settings, p)
    after, x_after, truth = _actuate(structure, own, x, given, duties, settings, p)
    return (
        ca.Function("sense", [state, column(given), parameters], [column(sensed)]),
        ca.Function(
            "actuate",
            [state, column(given), duties, parameters],
            [ca.vertcat(column(after), x_after), column(truth)],
            {"cse": True},
        ),
    )


def _sense(
    plant: Plant, own: _State, x: Real, given: Stimulus, settings: _Settings, p: Real
) -> Input:
    i_a, i_b, i_c = to_phases(plant.observe(x, p, own.rotor).i)
    return Input(
        i_a=settings.gain_a * i_a + given.error_a,
        i_b=settings.gain_b * i_b + given.error_b,
        i_c=settings.gain_c * i_c + given.error_c,
        theta_e=own.theta_e,
        omega_e=where(settings.speed_mode, own.omega_e, given.omega_e),
        u_dc=given.u_dc,
        torque_ref=where(settings.speed_mode, 0.0, given.torque),
        omega_e_ref=given.omega_e,
        mode=where(settings.speed_mode, float(Mode.SPEED), float(Mode.TORQUE)),
        mitigation_enabled=settings.mitigation,
    )


def _actuate(
    structure: Structure,
    own: _State,
    x: Real,
    given: Stimulus,
    duties: Real,
    settings: _Settings,
    p: Real,
) -> tuple[_State, Real, Truth]:
    plant = structure.make_plant()
    midway = own.omega_e + 0.5 * settings.spin_up * (own.torque - given.torque)
    omega_e = where(settings.speed_mode, midway, given.omega_e)
    newest = clarke(*(clip(duties[k], 0.0, 1.0) for k in range(3)))
    first = plant.observe(x, p, own.rotor)
    signs = clarke(*(clip(i * settings.dead_slope, -1.0, 1.0) for i in to_phases(first.i)))

    theta_e, rotor = own.theta_e, own.rotor
    commanded, means = Vec(0.0, 0.0), ca.SX.zeros(4)
    for hold, (old, share) in enumerate(structure.holds):
        asked = (own.pending if old else newest) * given.u_dc
        u = asked - signs * (settings.dead_time * given.u_dc)
        commanded = commanded + asked * share
        angle = omega_e * settings.t_s * share
        early = Vec.unit(angle * GAUSS_POINTS[0])
        theta_e = theta_e + angle
        end = Vec.unit(theta_e)
        rotors = rotor * early, end * early.conj(), end
        states = [
            plant.advance(x, p, 3 * hold + k, u, omega_e, rotor, at) for k, at in enumerate(rotors)
        ]
        if old:  # before the first duties the gates are off, and no current flows
            states = [where(own.switching, state, x) for state in states]
        for state, at in zip(states[:2], rotors, strict=False):
            seen = plant.observe(state, p, at)
            powers = ca.vertcat(seen.torque, 1.5 * u.dot(seen.i), seen.p_res, seen.p_segment)
            means += 0.5 * share * powers
        x, rotor = states[2], end

    torque, p_e, p_res, p_segment = ca.vertsplit(means)
    after = _State(
        theta_e=theta_e - math.tau * ca.floor(theta_e / math.tau + 0.5),
        rotor=rotor,
        omega_e=own.omega_e + settings.spin_up * (torque - given.torque),
        torque=torque,
        pending=newest,
        switching=1.0,
    )
    return after, x, Truth(commanded, first.i_f, torque, p_e, p_res, p_segment)
