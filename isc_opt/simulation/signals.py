"""The records on which the hardware's equations work."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import casadi as ca

from isc_opt._maths import Real, Vec
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.machine.connection import Connection
from isc_opt.simulation.circuit_plant import CircuitPlant
from isc_opt.simulation.discrete_plant import DiscretePlant
from isc_opt.simulation.plant import Plant
from isc_opt.simulation.salient_plant import SalientPlant
from isc_opt.simulation.saturating_plant import SaturatingPlant


class Structure(NamedTuple):
    """What shapes a drive's equations. Everything else is a parameter of them."""

    plant: str
    n_p: int
    n_s: int
    delay: float
    harmonics: tuple[float, float, float]
    switched: bool
    salient: bool
    growing: bool  # R_sc moves from one period to the next
    current_sensors: int
    position_sensor: Literal["resolver", "encoder", "both"] | None
    derived_speed: bool
    connection: Connection = "star"
    saturating: bool = False
    heated: bool = False

    def canonical(self) -> "Structure":
        """The same equations. The circuit's depend only on whether there are parallel branches."""
        return self._replace(n_p=min(self.n_p, 2), n_s=1) if self.plant == "abc" else self

    def make_plant(self) -> Plant:
        if self.saturating:
            return SaturatingPlant(SalientPlant(self.n_p, self.harmonics, self.connection))
        if self.plant == "abc":
            kind = SalientPlant if self.salient else CircuitPlant
            return kind(self.n_p, self.harmonics, self.connection)
        return DiscretePlant(self.n_p, self.n_s, self.connection)

    def with_growth(self, parameters: Real, r_added: Real) -> Real:
        """A plant's parameters with `r_added`, ohm. A plain zero takes its terms out."""
        return ca.vertcat(r_added if self.growing else 0.0, parameters[1:])


@dataclass
class Stimulus(Record):
    """What the scenario sets in each period."""

    omega_e: Real = signal("rad/s", "Speed request, or the dynamometer's speed")
    torque: Real = signal("Nm", "Load, or the torque request")
    u_dc: Real = signal("V", "DC link before any sag")
    error_a: Real = signal("A", "Sensor noise and offset")
    error_b: Real = signal("A", "Sensor noise and offset")
    error_c: Real = signal("A", "Sensor noise and offset")
    t_coolant: Real = signal("degC", "The true one")
    r_added: Real = signal("ohm", "R_sc, less the one in the plant's parameters")


@dataclass
class Settings(Record):
    """The constants of a stage. Those that change least often come first."""

    t_s: Real = signal("s", "Period")
    speed_mode: Real = signal("", "0: a dynamometer sets the speed")
    mitigation: Real = signal("", "The controller's switch")
    pole_pairs: Real = signal("", "Pole pairs")
    spin_up: Real = signal("rad/s/Nm", "Speed that a torque adds in one period")
    current_step: Real = signal("A", "Resolution; 0 for none")
    angle_offset: Real = signal("rad", "Of the sensor")
    angle_ripple: Real = signal("rad", "Of the sensor")
    ripple_order: Real = signal("", "Of the sensor")
    resolver_pole_pairs: Real = signal("", "Its cycles in a revolution")
    resolver_imbalance: Real = signal("", "Of the sine's amplitude")
    resolver_quadrature: Real = signal("rad", "By which the cosine leads")
    resolver_offset: Vec = vector("", "Of the cosine and the sine, over their amplitude")
    encoder_step: Real = signal("rad", "One count, mechanical; 0 for no counts")
    encoder_eccentricity: Real = signal("rad", "Amplitude of its error, mechanical")
    angle_gain: Real = signal("", "Of the tracking loop")
    speed_gain: Real = signal("1/s", "Of the tracking loop")
    dead_time: Real = signal("", "Over the period")
    dead_slope: Real = signal("1/A", "Of the sign of a current, at zero")
    sag: Real = signal("1/W", "Share of the DC link that a power takes")
    friction: Real = signal("Nm", "Coulomb friction")
    friction_slope: Real = signal("s/rad", "Of the sign of the speed, at zero")
    r_th: Real = signal("K/W", "The true one")
    c_th: Real = signal("J/K", "The true one")
    tau_hot: Real = signal("s", "The true one")
    winding_sensor: Real = signal("", "1 if the controller is told the winding's temperature")
    coolant_sensor: Real = signal("", "1 if it is told the coolant's")
    sensor_offset: Real = signal("K", "Of the winding's sensor")
    sensor_gain: Real = signal("", "Share of its lag that it makes up in a period")
    fixed_limits: Real = signal("", "The controller's switch")
    gain_a: Real = signal("", "Sensor gain")
    gain_b: Real = signal("", "Sensor gain")
    gain_c: Real = signal("", "Sensor gain")
    iron: Real = signal("Nm s/rad", "Drag of the iron loss with no current")
    reaction_d: Real = signal("1/A", "L_d / lambda_pm")
    reaction_q: Real = signal("1/A", "L_q / lambda_pm")
    open_upper: Real = signal("", "The leg, 1 to 3, whose upper switch stays open; 0 for none")
    open_lower: Real = signal("", "The same for a lower switch")
    open_line: Real = signal("", "The same for the line to the motor")
    coils: Real = signal("", "In the whole winding, if one of them has a short; 0 otherwise")


@dataclass
class State(Record):
    """Everything that the hardware remembers, except the plant's own state."""

    theta_e: Real = signal("rad", "Angle")
    rotor: Vec = vector("", "exp(j theta_e)", start=1.0)
    omega_e: Real = signal("rad/s", "Speed")
    shaft_torque: Real = signal("Nm", "Mean of the last period, less drag")
    sag: Real = signal("", "Share of the DC link that is lost")
    duty_a: Real = signal("", "Waits out the delay")
    duty_b: Real = signal("", "Waits out the delay")
    duty_c: Real = signal("", "Waits out the delay")
    switching: Real = signal("", "0 until the first duties arrive")
    bridge: Real = signal("", "Waits out the delay")
    turns: Real = signal("", "Whole electrical turns within the revolution")
    theta_tracked: Real = signal("rad", "Angle that the tracking loop expects")
    omega_tracked: Real = signal("rad/s", "Speed of the tracking loop")
    t_winding: Real = signal("degC", "Temperature")
    excess: Real = signal("K", "Of the shorted turns over that")
    t_sensor: Real = signal("degC", "Of the winding's sensor")


@dataclass
class Truth(Record):
    """What really happens in one period. Torque and powers are its means."""

    u: Vec = vector("V", "Voltage that the duties stand for, or a stopped bridge's, alpha-beta")
    i_f: Real = signal("A", "Fault current at the sample")
    torque: Real = signal("Nm", "Air-gap torque")
    p_e: Real = signal("W", "Electrical input power")
    p_res: Real = signal("W", "Resistive loss")
    p_segment: Real = signal("W", "Loss in the faulted coil and its short")
    p_drag: Real = signal("W", "Friction and iron loss")
    i_a_true: Real = signal("A", "Phase current at the sample")
    i_b_true: Real = signal("A", "Phase current at the sample")
    i_c_true: Real = signal("A", "Phase current at the sample")
    t_winding_true: Real = signal("degC", "At the sample; 0 with no thermal model")
    t_hot_spot_true: Real = signal("degC", "At the sample; 0 with no thermal model")
