"""The records of the machine's model that other stages, or its own earlier blocks, read."""

from dataclasses import dataclass, make_dataclass
from itertools import combinations_with_replacement
from typing import Any, Self

from isc_opt._maths import Real, Vec
from isc_opt.blocks.records import Record, flag, initial, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.tuning import Tuning
from isc_opt.machine.magnetics import Inductance, TangentMagnetics


@dataclass
class Interval(Record):
    """The terms of the voltage equation over the period that has just ended."""

    i: Vec = vector("A", "Current at its end, alpha-beta")
    omega_e: Real = signal("rad/s", "Speed at its end")
    i_mean: Vec = vector("A", "Mean of the two current samples")
    i_change: Vec = vector("A", "Their difference")
    emf: Vec = vector("V", "Nominal back-EMF, dq")
    dead: Vec = vector("V", "Voltage that a dead time of one whole period would take")
    observable: Real = flag("1 if the speed is high enough to diagnose")
    rate: Real = signal("", "Gain of the diagnostic filters, per period; 0 holds them")

    def rate_of(self, task: Task) -> Real:
        """The same from one run of a task to the next."""
        return task.period * self.rate


@dataclass
class Residual(Record):
    """The healthy voltage equation, evaluated with the online estimates."""

    drop: Vec = vector("V", "Voltage across R_s and L_eq, and lost to dead time, alpha-beta")
    emf: Vec = vector("V", "Back-EMF, with that of the saliency, dq")
    error: Vec = vector("V", "What is left of the applied voltage, alpha-beta")
    impedance: Vec = vector("ohm", "Impedance of the sampled winding")


@dataclass
class Saliency(Record):
    """The terms that only a salient rotor has."""

    x: Real = signal("A", "Projection of the fault current, with L_f at this angle")
    x_model: Real = signal("A", "The same from the voltage alone")
    trusted: Real = signal("A", "As much of it as its variance lets the residual rest on")
    l_f: Real = signal("", "L_f over its mean")
    flux: Vec = vector("Wb", "Nominal flux that a round rotor would not have, alpha-beta")


@dataclass
class SaliencyTerm(Record):
    """That flux at this sample."""

    flux: Vec = vector("Wb", "Alpha-beta")
    voltage: Vec = vector("V", "Its change over the period, alpha-beta")


@dataclass
class UnmodelledTerm(Record):
    """That current at this sample."""

    i: Vec = vector("A", "Alpha-beta")
    flux: Vec = vector("V", "The saliency's share of its flux, over the period")
    voltage: Vec = vector("V", "What that share takes from the residual")


@dataclass
class TorqueRatio(Record):
    """The motor's torque over the flux map's."""

    value: Real = signal("", "At the present current", start=1.0)


@dataclass
class Tangent(Record):
    """The flux map's tangent at the measured fault-free current."""

    i_h: Vec = vector("A", "Where it touches the map, dq")
    flux: Vec = vector("Wb", "The map's flux there, less the magnet's, dq")
    l_d: Real = signal("H", "Incremental inductance")
    l_q: Real = signal("H", "Incremental inductance")
    l_dq: Real = signal("H", "Incremental cross-saturation")
    torque_ratio: Real = signal("", "The factor on its torque", start=1.0)

    @classmethod
    def at(cls, i_h: Vec, ratio: TorqueRatio, cal: Calibration, build: Build) -> Self:
        assert build.motor.flux_map
        flux, inductance = build.motor.flux_map.magnetics.flux_and_inductance(i_h)
        return cls(i_h, flux - Vec(cal.lambda_pm, 0.0), *inductance, ratio.value)

    def magnetics(self, cal: Calibration) -> TangentMagnetics:
        flux, slope = self.flux + Vec(cal.lambda_pm, 0.0), Inductance(self.l_d, self.l_q, self.l_dq)
        return TangentMagnetics(self.i_h, flux, slope, cal.pole_pairs * self.torque_ratio)

    def beyond_round(self, cal: Calibration) -> Vec:
        """Wb, dq: the flux that the magnet and L_eq do not account for."""
        return self.flux - self.i_h * cal.l_eq


@dataclass
class Currents(Record):
    """The Kalman filter's state."""

    i_h: Vec = vector("A", "Fault-free current, alpha-beta")
    x: Real = signal("A", "Projection of the fault current")
    i_h_corrections: Vec = vector(
        "A", "What the samples have added to i_h, along and across the axis"
    )
    x_corrections: Real = signal("A", "What they have added to x")

    @property
    def unexplained(self) -> Vec:
        """The current that neither the healthy model nor the short's predicts, A."""
        return self.i_h_corrections + Vec(self.x_corrections, 0.0)


@dataclass
class Gains(Record):
    """The Kalman filter's model and gains for the coming round, and its covariance after it."""

    axis: Vec = vector("", "Of the short, or of phase a")
    decay: Real = signal("", "Of i_h in a period")
    per_volt: Real = signal("S", "Rise of i_h in a period")
    k_along: Real = signal("", "Gain for i_h along the axis")
    k_across: Real = signal("", "Gain for i_h across the axis")
    k_x: Real = signal("", "Gain for x")
    trace: Real = signal("A^2", "tr(P)")
    p_along: Real = signal("A^2", "Variance of i_h along the axis")
    p_across: Real = signal("A^2", "Variance of i_h across the axis")
    p_x: Real = signal("A^2", "Variance of x")
    p_cross: Real = signal("A^2", "Covariance of x with i_h along the axis")


# For each estimate: nominal value, how far it is expected to stray, and its bounds.
PRIORS = {
    "r_s": (1.0, 0.25, 0.4, 2.5),
    "l_eq": (1.0, 0.15, 0.4, 2.0),
    "flux": (1.0, 0.05, 0.6, 1.4),
    "angle": (0.0, 0.015, -0.4, 0.4),
    "dead_time": (0.0, 0.005, -0.08, 0.08),  # negative where it is overcompensated
    "saliency": (1.0, 0.3, 0.1, 2.5),
}
PAIRS = list(combinations_with_replacement(range(len(PRIORS)), 2))
# Heat raises R_s and weakens the magnets together, and saturation lowers L_q most.
CORRELATIONS = {(i, j): float(i == j) for i, j in PAIRS} | {(0, 2): -0.4, (1, 5): 0.6}


@dataclass
class Winding(Record):
    """Online estimates of the healthy machine."""

    r_s: Real = signal("", "R_s over its nominal value", start=1.0)
    l_eq: Real = signal("", "L_eq over its nominal value", start=1.0)
    flux: Vec = vector("", "lambda_pm over its nominal value, and its angle error", start=1.0)
    dead_time: Real = signal("", "Dead time over the period")
    saliency: Real = signal("", "L_d - L_q over its nominal value", start=1.0)

    @property
    def beyond_round(self) -> Vec:
        """The factor on the saliency's flux. An error in the angle turns that twice as far."""
        return Vec(self.saliency, 2 * self.flux.im)

    def flux_factors(self, cal: Calibration) -> tuple[Real, Real]:
        """On the nominal flux of a current, along d and along q."""
        swing = cal.saliency * self.saliency
        return (self.l_eq + swing) / (1 + cal.saliency), (self.l_eq - swing) / (1 - cal.saliency)


_NAMES = list(PRIORS)
Covariance: Any = make_dataclass(
    "Covariance",
    [
        (
            f"{_NAMES[i]}_{_NAMES[j]}",
            Real,
            signal("", "In units of the priors", start=CORRELATIONS[i, j]),
        )
        for i, j in PAIRS
    ],
    bases=(Record,),
    namespace={"__doc__": "Covariance of the winding estimates: its upper triangle."},
)


@dataclass
class Correction(Record):
    """One scalar update of the winding estimates, on the d and the q equation in turn."""

    clock: Real = signal("", "Time constants since the last update")
    on_q: Real = flag("1 if this update uses the q equation")
    updates_left: Real = signal(
        "", "Updates left before learning stops", start=initial(Tuning).learning_updates
    )
    forget: Real = signal("", "Share of the knowledge that has aged since then")
    weight: Real = signal("1/V^2", "Inverse variance of the innovation; 0 between updates")
    innovation: Real = signal("V", "Error of the equation")
    jump: Real = signal("V", "By which this update moves the model")
    k_r_s: Real = signal("V", "Covariance of the estimate with the innovation")
    k_l_eq: Real = signal("V", "Covariance of the estimate with the innovation")
    k_flux: Real = signal("V", "Covariance of the estimate with the innovation")
    k_angle: Real = signal("V", "Covariance of the estimate with the innovation")
    k_dead_time: Real = signal("V", "Covariance of the estimate with the innovation")
    k_saliency: Real = signal("V", "Covariance of the estimate with the innovation")

    @property
    def k(self) -> list[Real]:
        return [
            self.k_r_s,
            self.k_l_eq,
            self.k_flux,
            self.k_angle,
            self.k_dead_time,
            self.k_saliency,
        ]
