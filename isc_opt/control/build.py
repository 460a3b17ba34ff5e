"""What is fixed when the law is built."""

from dataclasses import dataclass, field

from isc_opt.blocks.records import flatten, symbolic
from isc_opt.control.calibration import Calibration
from isc_opt.machine.admittance import l_f_second_harmonic
from isc_opt.machine.magnetics import LinearMagnetics
from isc_opt.machine.parameters import CalibratedMachine, Motor
from isc_opt.references.constraints import constraints_of, objective_of
from isc_opt.references.limits import limits_of, loss_implies_current
from isc_opt.references.problem import Strategy, minimises_loss
from isc_opt.references.solvers.choice import SEARCH, fast_solver
from isc_opt.references.solvers.quadratics import Expansion
from isc_opt.references.tables import Tables


@dataclass(frozen=True)
class Build:
    """A block may ask for it like a record, and so leave out what this motor does not need."""

    motor: Motor
    strategy: Strategy = "isc-aware"
    tables: Tables | None = None  # None: the closed form
    # Of the strategy's constraints and then its objective, in a build that searches.
    expansion: Expansion | None = field(default=None, init=False, compare=False)

    def __post_init__(self) -> None:
        # Not inside a block, all of whose values must be functions of the records that it reads.
        if self.searches:
            motor, strategy, cal = self.motor, self.strategy, symbolic(Calibration)
            usages = *constraints_of(motor, strategy), objective_of(motor, strategy)
            expansion = Expansion(usages, self.machine(cal), flatten(cal), strategy == "harmonic")
            object.__setattr__(self, "expansion", expansion)

    @property
    def searches(self) -> bool:
        """Whether the references come from the search, and not from the paper's discs."""
        return fast_solver(self.motor, self.strategy) is SEARCH

    @property
    def limits_heat(self) -> bool:
        """Whether the limits follow the temperature. The baselines only estimate it."""
        return self.motor.thermal is not None and minimises_loss(self.strategy)

    @property
    def cancels_ripple(self) -> bool:
        """Whether the fault current makes a reluctance torque, which the references cancel."""
        return self.motor.salient and l_f_second_harmonic(self.motor) != 0

    @property
    def limits_peak(self) -> bool:
        """Whether the motor file's i_peak_max holds. The baselines do not know it."""
        return self.motor.i_peak_max is not None and minimises_loss(self.strategy)

    @property
    def loss_implies_current(self) -> bool:
        """Whether the motor file's limits let the discs do without that of the current."""
        return loss_implies_current(self.motor, limits_of(self.motor))

    def machine(self, cal: Calibration) -> CalibratedMachine:
        """The motor's model, on the calibration's values. A round rotor pays for no saliency."""
        l_d, l_q = (cal.l_d, cal.l_q) if self.motor.salient else (cal.l_eq, cal.l_eq)
        magnetics = LinearMagnetics(l_d, l_q, cal.lambda_pm, cal.pole_pairs, cal.k_t)
        r_fe = cal.r_fe if self.motor.r_fe else None
        return CalibratedMachine(magnetics, cal.r_s, r_fe, cal.n_p, cal.n_s, self.motor.connection)
