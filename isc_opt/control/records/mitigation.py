"""What the state machine and the governor hand on, and back to the stages before them."""

from dataclasses import dataclass
from enum import IntEnum

from isc_opt._maths import Real, Vec, either
from isc_opt.blocks.records import Record, choice, flag, signal, vector
from isc_opt.control.calibration import UNLIMITED
from isc_opt.control.interface import State


class Reason(IntEnum):
    """Why mitigation is held off."""

    NONE = 0
    PEAK = 1
    MODEL = 2


@dataclass
class Mitigation(Record):
    """The state machine. The diagnosis knows of mitigation through this record alone."""

    state: Real = choice(State, "The present state")
    reason: Real = choice(Reason, "Why mitigation is held off, or on its way there")
    misfit_for: Real = signal("rad", "Travelled while the current belies the short's model")
    omega_e_retry: Real = signal("rad/s", "Under which it is no longer held off")
    i_ceiling: Real = signal("A", "Phase current at which the guard acts", start=UNLIMITED)
    shapes_current: Real = flag("1 if it changes the current enough to change a fault's signature")
    explains_current: Real = flag("1 if a known fault may be why a phase carries no current")
    unbalance: Real = signal("A", "Negative sequence that it asks of the fault-free current")

    @property
    def engaged(self) -> Real:
        return either(self.state == float(State.ENGAGING), self.state == float(State.MITIGATING))

    @property
    def held_off(self) -> Real:
        return self.reason != float(Reason.NONE)

    @property
    def believed(self) -> Real:
        """Whether the short's model may set the speed limit."""
        return either(self.engaged, self.reason == float(Reason.PEAK))


@dataclass
class Plan(Record):
    """A steady state to regulate to. Phasors are in the frame of the short's axis."""

    i_p: Vec = vector("A", "Positive sequence of the fault-free current, dq")
    i_n: Vec = vector("A", "Conjugate of its negative sequence")
    flux_p: Vec = vector("A", "The flux of i_p less the magnet's, over L_eq")
    flux_n: Vec = vector("A", "The flux of i_n, over L_eq")
    third: Real = signal("A", "Third harmonic that a salient rotor makes of flux_n")
    x: Vec = vector("A", "The short's share of the current")
    fade: Real = signal("", "0 plain FOC, 1 full mitigation")
    kalman: Real = signal("", "Weight of the Kalman filter's i_h in the feedback")
    tabled: Real = signal("", "Share of the fade that is the strategy's own answer")


@dataclass
class Governed(Plan):
    """The reference in force, on its way to the optimum."""

    axis: Vec = vector("", "Of the short, kept until mitigation has faded out")
    i_peak: Real = signal("A", "Phase peak that this reference makes")
    paced: Real = flag("1 if the torque request has to pass the governor")
    exhausted: Real = flag("1 if the reference cannot lower the peak any further")
