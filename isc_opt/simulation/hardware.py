"""The equations of the hardware around a plant: sensors, DC link, inverter and shaft."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import casadi as ca

from isc_opt._maths import Real, Vec, clarke, clip, lag, to_phases, where
from isc_opt.control.blocks import Record, column, signal, symbolic, vector
from isc_opt.control.interface import Input, Mode
from isc_opt.simulation import inverter
from isc_opt.simulation.circuit_plant import CircuitPlant
from isc_opt.simulation.discrete_plant import DiscretePlant
from isc_opt.simulation.plant import LEGS, Plant
from isc_opt.simulation.salient_plant import SalientPlant

_LINK_RATE = 0.05  # per period: the link capacitor's smoothing of a sag


class Structure(NamedTuple):
    """What shapes a drive's equations. Everything else is a parameter of them."""

    plant: str
    n_p: int
    n_s: int
    delay: float
    harmonics: tuple[float, float, float]
    switched: bool
    salient: bool

    def make_plant(self) -> Plant:
        if self.plant == "abc":
            return (SalientPlant if self.salient else CircuitPlant)(self.n_p, self.harmonics)
        return DiscretePlant(self.n_p, self.n_s)


@dataclass
class Stimulus(Record):
    """What the scenario sets in each period."""

    omega_e: Real = signal("rad/s", "Speed request, or the dynamometer's speed")
    torque: Real = signal("Nm", "Load, or the torque request")
    u_dc: Real = signal("V", "DC link before any sag")
    error_a: Real = signal("A", "Sensor noise and offset")
    error_b: Real = signal("A", "Sensor noise and offset")
    error_c: Real = signal("A", "Sensor noise and offset")


@dataclass
class Settings(Record):
    """The constants of a run."""

    t_s: Real = signal("s", "Period")
    speed_mode: Real = signal("", "0: a dynamometer sets the speed")
    mitigation: Real = signal("", "The controller's switch")
    pole_pairs: Real = signal("", "Pole pairs")
    spin_up: Real = signal("rad/s/Nm", "Speed that a torque adds in one period")
    gain_a: Real = signal("", "Sensor gain")
    gain_b: Real = signal("", "Sensor gain")
    gain_c: Real = signal("", "Sensor gain")
    current_step: Real = signal("A", "Resolution; 0 for none")
    angle_offset: Real = signal("rad", "Of the sensor")
    angle_ripple: Real = signal("rad", "Of the sensor")
    ripple_order: Real = signal("", "Of the sensor")
    dead_time: Real = signal("", "Over the period")
    dead_slope: Real = signal("1/A", "Of the sign of a current, at zero")
    sag: Real = signal("1/W", "Share of the link that a power takes")
    friction: Real = signal("Nm", "Coulomb friction")
    friction_slope: Real = signal("s/rad", "Of the sign of the speed, at zero")
    iron: Real = signal("Nm s/rad", "Drag of the iron loss with no current")
    reaction_d: Real = signal("1/A", "L_d / lambda_pm")
    reaction_q: Real = signal("1/A", "L_q / lambda_pm")


@dataclass
class State(Record):
    """Everything that the hardware remembers, except the plant's own state."""

    theta_e: Real = signal("rad", "Angle")
    rotor: Vec = vector("", "exp(j theta_e)", start=1.0)
    omega_e: Real = signal("rad/s", "Speed")
    shaft_torque: Real = signal("Nm", "Mean of the last period, less drag")
    sag: Real = signal("", "Share of the link that is lost")
    duty_a: Real = signal("", "Waits out the delay")
    duty_b: Real = signal("", "Waits out the delay")
    duty_c: Real = signal("", "Waits out the delay")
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
    p_drag: Real = signal("W", "Friction and iron loss")


@cache
def functions(structure: Structure, size: int) -> tuple[ca.Function, ca.Function]:
    """The two functions that go on either side of the controller, for `size` plant parameters.

    sense(state, stimulus, parameters) -> controller input
    actuate(state, stimulus, duties, parameters) -> (state, truth)
    """
    plant = structure.make_plant()
    own, given, settings = symbolic(State), symbolic(Stimulus), symbolic(Settings)
    x, duties, p = ca.SX.sym("x", plant.states), ca.SX.sym("duties", 3), ca.SX.sym("p", size)
    state, parameters = ca.vertcat(column(own), x), ca.vertcat(column(settings), p)
    sensed = _sense(plant.observe(x, p, own.rotor).i, own, given, settings)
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


def _sense(current: Vec, own: State, given: Stimulus, settings: Settings) -> Input:
    def convert(value: Real) -> Real:
        step = settings.current_step
        return where(step > 0, step * ca.floor(value / (step + 1e-300) + 0.5), value)

    i_a, i_b, i_c = to_phases(current)
    ripple = settings.angle_ripple * ca.sin(settings.ripple_order * own.theta_e)
    return Input(
        i_a=convert(settings.gain_a * i_a + given.error_a),
        i_b=convert(settings.gain_b * i_b + given.error_b),
        i_c=convert(settings.gain_c * i_c + given.error_c),
        theta_e=own.theta_e + settings.angle_offset + ripple,
        omega_e=where(settings.speed_mode, own.omega_e, given.omega_e),
        u_dc=given.u_dc * (1 - own.sag),
        torque_ref=where(settings.speed_mode, 0.0, given.torque),
        omega_e_ref=given.omega_e,
        mode=where(settings.speed_mode, float(Mode.SPEED), float(Mode.TORQUE)),
        mitigation_enabled=settings.mitigation,
        reset=0.0,
    )


def _actuate(
    structure: Structure,
    own: State,
    x: Real,
    given: Stimulus,
    duties: Real,
    settings: Settings,
    p: Real,
) -> tuple[State, Real, Truth]:
    plant = structure.make_plant()
    midway = own.omega_e + 0.5 * settings.spin_up * (own.shaft_torque - given.torque)
    omega_e, u_dc = where(settings.speed_mode, midway, given.omega_e), given.u_dc * (1 - own.sag)
    first = plant.observe(x, p, own.rotor)
    old, new = [own.duty_a, own.duty_b, own.duty_c], [clip(duties[k], 0.0, 1.0) for k in range(3)]
    lost = [settings.dead_time * clip(i * settings.dead_slope, -1, 1) for i in to_phases(first.i)]
    modulate = inverter.switched if structure.switched else inverter.averaged

    theta_e, rotor, means = own.theta_e, own.rotor, ca.SX.zeros(4)
    for number, hold in enumerate(modulate(old, new, lost, structure.delay)):
        u, seconds = hold.voltage * u_dc, settings.t_s * hold.share
        early = Vec.unit(omega_e * seconds * LEGS[0])
        theta_e = theta_e + omega_e * seconds
        end = Vec.unit(theta_e)
        for k, at in enumerate((rotor * early, end * early.conj(), end)):
            span = seconds * LEGS[k] if structure.switched else 3 * number + k
            state = plant.advance(x, p, span, u, omega_e, rotor, at)
            # Before the first duties the gates are off, and no current flows.
            x, rotor = state * own.switching if hold.old else state, at
            if at is not end:
                seen = plant.observe(x, p, at)
                powers = ca.vertcat(seen.torque, 1.5 * u.dot(seen.i), seen.p_res, seen.p_segment)
                means += 0.5 * hold.share * powers

    torque, p_e, p_res, p_segment = ca.vertsplit(means)
    # Eddy loss goes with the squares of speed and flux, and the shaft pays for it as a drag.
    flux2 = Vec(1 + first.i_h.re * settings.reaction_d, first.i_h.im * settings.reaction_q).abs2()
    drag = settings.iron * omega_e * flux2
    drag += settings.friction * clip(omega_e * settings.friction_slope, -1, 1)
    after = State(
        theta_e=theta_e - math.tau * ca.floor(theta_e / math.tau + 0.5),
        rotor=rotor,
        omega_e=own.omega_e + settings.spin_up * (torque - drag - given.torque),
        shaft_torque=torque - drag,
        sag=lag(own.sag, clip(settings.sag * p_e, -0.5, 0.9), _LINK_RATE),
        duty_a=new[0],
        duty_b=new[1],
        duty_c=new[2],
        switching=1.0,
    )
    commanded = lag(clarke(*new), clarke(*old), structure.delay) * u_dc
    p_drag = drag * omega_e / settings.pole_pairs
    return after, x, Truth(commanded, first.i_f, torque, p_e, p_res, p_segment, p_drag)
