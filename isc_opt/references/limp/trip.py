"""What a trip asks of the motor."""

from dataclasses import dataclass
from itertools import pairwise

from isc_opt._maths import Real
from isc_opt.machine.fault import Fault
from isc_opt.machine.parameters import Motor
from isc_opt.machine.thermal import Heat, Thermal
from isc_opt.references.unbalanced.merge import uses_ripple

_CORNER = 0.01  # of the shorter of the two lines that meet there


@dataclass(frozen=True)
class Load:
    """The torque, Nm, against the electrical speed. It also acts at rest, as a slope does."""

    constant: float = 0.0  # Nm
    viscous: float = 0.0  # Nm s/rad
    quadratic: float = 0.0  # Nm s^2/rad^2
    points: tuple[tuple[float, float], ...] = ()  # rad/s and Nm, from rest; added to the terms

    def at(self, omega_e: Real) -> Real:
        """The corners between the points are rounded, as the solver needs a smooth curve."""
        torque = self.constant + omega_e * (self.viscous + self.quadratic * omega_e)
        if not self.points:
            return torque
        lines = [(a, b - a, (y - x) / (b - a)) for (a, x), (b, y) in pairwise(self.points)]
        torque += self.points[0][1] + lines[0][2] * omega_e
        for (_, before, old), (corner, after, new) in pairwise(lines):
            past, width = omega_e - corner, _CORNER * min(before, after)
            torque += 0.5 * (new - old) * (past + (past * past + width * width) ** 0.5)
        return torque


@dataclass(frozen=True)
class Trip:
    """It has a `duration` or `revolutions`, and the other is to be found."""

    motor: Motor
    fault: Fault
    load: Load
    start: Heat
    omega_e: float = 0.0  # rad/s, at the start
    duration: float | None = None  # s
    revolutions: float | None = None

    @property
    def thermal(self) -> Thermal:
        assert self.motor.thermal
        return self.motor.thermal

    @property
    def unbalanced(self) -> bool:
        """Whether the negative sequence is among the controls."""
        return uses_ripple(self.motor) and bool(self.motor.torque_ripple_max and self.fault.sigma)

    @property
    def top_speed(self) -> float:
        """rad/s. Nothing is known of a load past its last point."""
        return min([self.motor.omega_e_max, *(speed for speed, _ in self.load.points[-1:])])

    @property
    def inertia(self) -> float:
        """Nm for each electrical rad/s^2."""
        return self.motor.inertia / self.motor.pole_pairs
