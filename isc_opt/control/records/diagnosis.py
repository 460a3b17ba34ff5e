"""The records of the diagnosis that other stages, or its own earlier blocks, read."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec, both, negate, sqrt
from isc_opt.blocks.records import Record, choice, flag, signal, vector
from isc_opt.control.interface import FaultKind


@dataclass
class Fundamentals(Record):
    """This period's signals without their third harmonics."""

    error: Vec = vector("V", "The residual, alpha-beta")
    drop: Vec = vector("V", "The winding drop, alpha-beta")
    u: Vec = vector("V", "The voltage without the dead time's, alpha-beta")
    thrice: Vec = vector("", "exp(3 j theta_e)")


@dataclass
class Sequences(Record):
    """Phasors p, n and c of a signal p exp(j theta_e) + n exp(-j theta_e) + c."""

    error_p: Vec = vector("V", "Residual, positive sequence")
    error_n: Vec = vector("V", "Residual, negative sequence")
    error_c: Vec = vector("V", "Residual, constant part")
    drop_p: Vec = vector("V", "Winding drop, positive sequence")
    drop_n: Vec = vector("V", "Winding drop, negative sequence")
    drop_c: Vec = vector("V", "Winding drop, constant part")


@dataclass
class FastChannel(Record):
    """Variances of the residual's negative sequence, by cause."""

    age: Real = signal("", "Time constants since the diagnostics resumed")
    trend_p: Vec = vector("V", "Slow copy of the residual's positive sequence")
    trend_n: Vec = vector("V", "Slow copy of the residual's negative sequence")
    noise_variance: Real = signal("V^2", "Measured: noise and harmonics")
    leakage: Real = signal("V^2", "Bound: from changes in the positive sequence")
    transient: Real = signal("V^2", "Bound: from changes in the current")
    floor: Real = signal("V^2", "Too small to matter or to resolve")
    clamping: Real = signal("V^2", "Bound: dead time at currents too small to tell their sign")
    steady_clamping: Real = signal("V^2", "The part of it that does not average out")


@dataclass
class LongChannel(Record):
    """The signature as an admittance, which a change of load leaves as it is."""

    admittance: Vec = vector("S", "Its long average")
    size2: Real = signal("V^2", "Square of the signature that this stands for")
    limit: Real = signal("V^2", "Square of the alarm threshold", start=1.0)
    floor: Real = signal("V^2", "Square of the signature of a short too small to report")
    hidden: Real = flag("1 while dead time at light load would hide a short that matters")
    leakage: Real = signal("S^2", "Bound: what errors have left in the average")


@dataclass
class Aliasing(Record):
    """Bounds on the negative sequence that dead time makes at this speed."""

    u_dead2: Real = signal("V^2", "Square of the dead-time voltage")
    wide: Real = signal("V^2", "In the fast and the slow channel")
    narrow: Real = signal("V^2", "In the long channel")
    direct: Real = signal("V^2", "In the constant part, which k N = 1 or 5 reaches")


@dataclass
class Signature(Record):
    """The negative sequence that the baseline does not explain, in both channels."""

    fast: Vec = vector("V", "Its phasor, fast channel")
    slow: Vec = vector("V", "Its phasor, slow channel")
    fast_limit: Real = signal("V^2", "Square of the alarm threshold, fast channel")
    slow_limit: Real = signal("V^2", "Square of the alarm threshold, slow channel")
    steady_limit: Real = signal("V^2", "What the latter would be in steady running")
    k_voltage: Vec = vector("V", "Covariance of the first share with the baseline")
    k_drop: Vec = vector("V", "Covariance of the second share with the baseline")
    estimate_variance: Real = signal("V^2", "Variance of the baseline at this operating point")
    baseline_limit: Real = signal("V^2", "Square of how far the baseline may be off")
    angle_leakage: Real = signal("V^2", "The part of it that the angle sensor causes")


@dataclass
class ConstantPart(Record):
    """The constant part, against what it was while the drive looked healthy."""

    mean: Vec = vector("V", "Averaged over several turns, alpha-beta")
    usual: Vec = vector("V", "Its long average, from healthy offsets and angle errors")
    omega_e: Real = signal("rad/s", "The same average of the speed")
    noise_variance: Real = signal("V^2", "Of the mean about the usual value")
    excess: Real = signal("", "Square of their difference over its threshold, if a sensor's")
    significant: Real = flag("1 if noise and healthy offsets cannot explain that difference")
    code: Real = signal("", "The kind and location that its direction points to")

    @property
    def change(self) -> Vec:
        return self.mean - self.usual


@dataclass
class Response(Record):
    """What the signature has done when the operating point changed, by a probe or otherwise."""

    clock: Real = signal("", "Time constants of the pattern's filter since the last look")
    looked: Real = flag("1 in the round of a look")
    admittance: Vec = vector("S", "The pattern at the last look")
    resistance: Vec = vector("ohm", "The pattern at the last look")
    follows_current: Real = signal("", "Evidence; negative if it follows the voltage", saved=18)
    growing: Real = flag("1 if the fault itself had changed by the last look")


@dataclass
class Probe(Record):
    """The step of i_d."""

    i_d: Real = signal("A", "To add to the reference")
    stepped: Real = flag("1 while a fault calls for the step")
    awaited: Real = flag("1 while the kind is in doubt, and the first step has yet to tell")
    edges: Real = signal("", "Of the step, since the fault appeared")
    idle_time: Real = signal("s", "Spent at light load, within a round of lifting")


def verdict_code(kind: Real, location: Real) -> Real:
    """One number for both, so that one comparison tells two verdicts apart."""
    return 4.0 * kind + location


def is_open_circuit(kind: Real) -> Real:
    """Whether that kind of fault is an open phase or an open switch."""
    return both(kind >= float(FaultKind.OPEN_PHASE), kind <= float(FaultKind.OPEN_SWITCH))


@dataclass
class Verdict(Record):
    """The fault that the residual shows, and the evidence that is gathering for another."""

    kind: Real = choice(FaultKind, "ISC_FAULT_*", saved=10)
    location: Real = signal("", "1 a, 2 b, 3 c; 0 if it is not known", saved=11)
    suspect: Real = signal("", "The suspect's code at the last look")
    duration: Real = signal("", "Time constants for which that has stood")
    age: Real = signal("", "Time constants since the first verdict", saved=12)
    confirmed: Real = flag("1 once the settled signature has borne the verdict out", saved=13)
    changed: Real = flag("1 in the round in which the verdict changes")
    steady: Real = flag("1 if the models may learn from this step")

    @property
    def code(self) -> Real:
        return verdict_code(self.kind, self.location)

    @property
    def pulsating(self) -> Real:
        """Whether there is a fault, and one that the classification has a word on."""
        return both(self.kind > 0, negate(is_open_circuit(self.kind)))

    @property
    def stale(self) -> Real:
        """A fault that has stopped fitting may be a new one, so the old evidence must go."""
        return both(self.confirmed, self.kind == float(FaultKind.UNKNOWN))


@dataclass
class Diagnosis(Record):
    """The kind of fault, its location, and the parameters of a short."""

    kind: Real = choice(FaultKind, "ISC_FAULT_*")
    location: Real = signal("", "1 a, 2 b, 3 c; 0 if it is not known")
    axis: Vec = vector("", "Along which the fault acts; zero if there is none")
    changed: Real = flag("1 in the round in which the verdict changes")
    moved: Real = flag("1 if a confirmed verdict gave way to another since the winding's update")
    steady: Real = flag("1 if the models may learn from this step")
    confirmed: Real = flag("1 once the settled signature has borne the verdict out")
    provisional: Real = flag("1 from a first verdict until then")
    unused_sensor: Vec = vector("", "Axis of the one sensor of three that is left out, or zero")
    current_unknown: Real = flag("1 if one of two sensors is lost")
    poor_model: Real = flag("1 while the motor file fits the motor badly")
    count: Real = signal("", "Faults that have appeared so far")
    theta_1: Real = signal("", "Theta_f, first element")
    theta_2: Real = signal("S", "Theta_f, second element; zero unless there is a short")
    x_variance: Real = signal("A^2", "Variance of the fault current's projection")
    g_f: Real = signal("", "G_f at the present speed")
    sigma_hat: Real = signal("", "Severity estimate")
    loss_ratio: Real = signal("", "The short's loss over what G_f gives, if salient", start=1.0)
    coupling: Real = signal("", "|Y Z|: how far the short's current moves for each ampere of i_h")

    @property
    def shorted(self) -> Real:
        return self.kind == float(FaultKind.SHORT)

    @property
    def periods(self) -> Real:
        """L_f / R_f over T_s, as K_f in Eq. (14) has it."""
        return sqrt(self.theta_1) / (1 - self.theta_1)

    def admittance(self, difference: Vec) -> Vec:
        """S: Eq. (2) at the speed where `difference` is 1 - exp(-j omega_e T_s)."""
        return (Vec(1 - self.theta_1, 0.0) + difference * self.theta_1).inverse() * self.theta_2
