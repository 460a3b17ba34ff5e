"""The records of the samples, the protection and the modulator that other stages read."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec
from isc_opt.blocks.records import Record, counter, flag, signal, vector


@dataclass
class Measurement(Record):
    """The measurements, with bad ones replaced."""

    i: Vec = vector("A", "Current, alpha-beta")
    rotor: Vec = vector("", "exp(j theta_e)", start=1.0)
    omega_e: Real = signal("rad/s", "Electrical speed")
    u_dc: Real = signal("V", "DC-link voltage")
    half_turn: Vec = vector("", "exp(j omega_e T_s / 2)")
    turn: Vec = vector("", "exp(j omega_e T_s)")
    i_sc: Vec = vector("A", "Nominal short-circuit current, dq")
    good_steps: Real = counter("Good samples in a row, counted up to 3")

    @property
    def difference(self) -> Vec:
        """1 - exp(-j omega_e T_s), in a form that float32 does not cancel at low speed."""
        return Vec(2 * self.half_turn.im * self.half_turn.im, self.turn.im)


@dataclass
class Command(Record):
    """The requests, with bad ones replaced."""

    torque: Real = signal("Nm", "Torque request")
    omega_e: Real = signal("rad/s", "Speed request")
    speed_mode: Real = flag("1 in speed mode")
    bad_steps: Real = counter("Periods in a row with a bad request")


@dataclass
class AngleError(Record):
    """The second harmonics of the measured angle's step and of the measured speed."""

    rotor: Vec = vector("", "exp(j theta_e) at the last run, as the mean of two samples")
    mean_step: Real = signal("rad", "Of the angle, from one run to the next")
    mean_speed: Real = signal("rad/s", "Of the speed")
    step_ripple: Vec = vector("", "Phasor, over the mean")
    speed_ripple: Vec = vector("", "Phasor, over the mean")
    left: Vec = vector("", "Negative sequence that the fit leaves in the back-EMF, over that")
    left_smooth: Vec = vector("", "The same after a second filter, as in the fast channel")

    def corrected(self, rotor: Vec, omega_e: Real) -> tuple[Vec, Real]:
        """A measured exp(j theta_e) and speed, without their second harmonics."""
        twice = rotor * rotor
        error = 0.5 * (self.step_ripple * twice).im
        speed = omega_e - omega_e * (self.speed_ripple * twice).re
        return rotor * Vec(1 - 0.5 * error * error, -error), speed


@dataclass
class AngleTrust(Record):
    """The gains of that fit, and how far it can be trusted."""

    age: Real = signal("", "Time constants for which it has run")
    mean_step: Real = signal("rad", "At the last look")
    ramp2: Real = signal("rad^2", "Peak of its squared change from one look to the next")
    per_step: Real = signal("1/rad", "1 / the angle's step from one run to the next")
    step_gain: Real = signal("", "Twice its gain per time constant")
    speed_gain: Real = signal("", "The same for the speed")
    most_innovation: Real = signal("rad", "Keeps a glitch from throwing the fit far")
    left: Vec = vector("", "Slow copy of what the fit leaves in the negative sequence")
    leakage: Real = signal("", "Bound on the square of that, over the back-EMF")
    fast_leakage: Real = signal("", "The same in the fast channel")


@dataclass
class Demand(Record):
    """The voltages asked of the inverter, over the DC link."""

    newest: Vec = vector("", "Voltage over u_dc, alpha-beta")
    older: Vec = vector("", "The same, one period earlier")
    u_dc: Real = signal("V", "DC link when the newest was computed")


@dataclass
class Applied(Record):
    """The voltage of the period that has just ended."""

    u: Vec = vector("V", "Voltage, alpha-beta")
    known: Real = flag("1 if it and the samples at both ends can be trusted")


@dataclass
class Protection(Record):
    """The reasons to stop."""

    blind_steps: Real = counter("Rises by 4 with each bad sample, and falls by 1 with a good one")
    blind: Real = flag("1 from ten bad samples until they have been made good")
    undervoltage: Real = flag("1 while the DC link is collapsed")
    overcurrent: Real = flag("1 while the current is over the trip level, or latched")
    overload: Real = signal("", "Time over the trip level; latches at 1")
    reset: Real = flag("The reset input at the last step")
    running_steps: Real = counter("Periods since the last stop, counted up to 3; 0 is stopped")
