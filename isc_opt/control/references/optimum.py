"""The optimum for the present request: the paper's answer wherever the order of limits allows it."""

from dataclasses import dataclass
from functools import reduce

from isc_opt._maths import (
    TINY,
    ZERO,
    Real,
    Vec,
    absolute,
    both,
    clip,
    either,
    interpolate,
    maximum,
    minimum,
    negate,
    where,
)
from isc_opt.blocks.records import flag, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import UNLIMITED, Calibration
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.mode.misfit import Misfit
from isc_opt.control.mode.peak import Peak
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.fast import Command, Measurement
from isc_opt.control.records.loops import DrivingLoad
from isc_opt.control.records.mitigation import Mitigation, Plan
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.flux_map import ReferenceTangent
from isc_opt.control.references.harmonic import Shaping
from isc_opt.control.references.query import Query
from isc_opt.control.references.reluctance import FaultTorque
from isc_opt.control.references.unbalanced.circuit import Circuit, phase_peak
from isc_opt.control.references.unbalanced.optima import SIDES, Optima, Solution, solution
from isc_opt.control.thermal.limits import Allowance
from isc_opt.control.tuning import Tuning

_RESOLUTION = 0.005  # of the rated torque


@dataclass
class Optimum(Plan):
    """Where the governor is to take the reference, and the limits behind that."""

    i_peak: Real = signal("A", "Phase peak that it makes")
    torque_min: Real = signal("Nm", "Lowest torque within the limits")
    torque_max: Real = signal("Nm", "Highest torque within the limits")
    feasible: Real = flag("1 if some current meets all limits, and no limit has given way")
    derated: Real = flag("1 if the request is out of reach")
    peak_limited: Real = flag("1 if the limit of the peak is why")
    on_voltage_limit: Real = flag("1 in field weakening and at MTPV")
    over_peak_limit: Real = flag("1 if the peak has given way to the voltage")
    balanced: Real = flag("1 if it is the paper's answer")


def _for_torque(optima: Optima, torque: Real) -> Solution:
    """The instances lag the request. Between two of them the limits hold too, as they are convex."""
    lowest, middle, highest = (solution(optima, side) for side in SIDES)
    above, gap = torque > middle.torque, torque - middle.torque
    end = Solution(*(where(above, *pair) for pair in zip(highest, lowest, strict=True)))
    span = end.torque - middle.torque
    weight = clip(gap * span / (span * span + TINY), 0.0, 1.0)
    between = (interpolate(a, b, weight) for a, b in zip(middle[:6], end[:6], strict=True))
    return Solution(*between, *middle[6:])


def choose_optimum(
    paper: Reference,
    optima: Optima,
    mitigation: Mitigation,
    circuit: Circuit,
    peak: Peak,
    misfit: Misfit,
    load: DrivingLoad,
    query: Query,
    diagnosis: Diagnosis,
    command: Command,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
    tangent: ReferenceTangent | None = None,
    shaping: Shaping | None = None,
    fault: FaultTorque | None = None,
    allowance: Allowance | None = None,
) -> Optimum:
    """The tables' answer is exact, and at once. It stands if no limit that they lack is passed.

    x = Y u_a
    """
    motor, engaged = build.motor, mitigation.engaged
    magnetics, own = magnetics_near(tangent, cal, build), 0.0 if fault is None else fault.mean
    flux = (magnetics.flux(paper.i_h) - Vec(cal.lambda_pm, 0.0)) * (1 / cal.l_eq)
    flux = flux if motor.salient else paper.i_h
    h = ZERO if shaping is None else (measurement.i_sc - paper.i_h) * shaping.gain

    def share(i_p: Vec, i_n: Vec, flux_p: Vec, flux_n: Vec) -> Vec:
        return circuit.admittance * circuit.driving(i_p + i_n, flux_p, flux_n, build)

    request, small = query.torque + own, _RESOLUTION * cal.torque_rated
    made = clip(request, paper.torque_min, paper.torque_max)
    # A speed loop needs every torque up to its request, and must not be given more.
    most = where(command.speed_mode, absolute(request), UNLIMITED)
    along = where(request < 0, -made, made)
    opposed = either(both(along < -small, absolute(request) > small), absolute(made) > most + small)
    back = where(query.omega_e > 0, -1.0, 1.0)
    lets_go = back * made < minimum(load.torque, back * request) - small
    lets_go = both(lets_go, load.torque > 0)
    of_x = circuit.third if build.cancels_ripple else 0.0
    x = share(paper.i_h, h, flux, h)
    i_peak = phase_peak(paper.i_h, h, x, of_x * x.abs(), motor.connection)
    ripple_helps = both(
        paper.derated, cal.torque_ripple_max > 0 if build.strategy == "isc-aware" else 0.0
    )
    lacking = [negate(paper.feasible), i_peak > peak.limit, lets_go, opposed, ripple_helps]
    # The limits of heat act on a healthy motor too, and must not let its load go either.
    hot = 0.0 if allowance is None else both(allowance.active, lets_go)
    solved = where(engaged, reduce(either, lacking), hot)

    found = _for_torque(optima, query.torque)
    i_p, flux_p = where(solved, found.i_p, paper.i_h), where(solved, found.flux_p, flux)
    i_n, flux_n = (
        where(engaged, where(solved, part, h), ZERO) for part in (found.i_n, found.flux_n)
    )
    x = where(engaged, share(i_p, i_n, flux_p, flux_n), ZERO)
    third = where(both(engaged, solved), found.third, 0.0) + of_x * x.abs()

    lowest, middle, highest = (solution(optima, side) for side in SIDES)
    low, high = lowest.torque + own, highest.torque + own
    low, high = where(solved, low, minimum(low, made)), where(solved, high, maximum(high, made))
    as_tabled = either(negate(either(engaged, solved)), both(negate(solved), paper.derated))
    meets_all = [
        negate(either(s.overloaded, s.over_ripple_limit)) for s in (lowest, middle, highest)
    ]
    feasible = both(reduce(either, meets_all), negate(middle.overloaded))
    short = absolute(found.torque - query.torque) > small
    # An error in the short's model reaches the current through the Kalman filter, times this.
    gain = maximum(diagnosis.theta_2 * cal.l_step, misfit.x / cal.i_max)
    return Optimum(
        i_p=i_p,
        i_n=i_n,
        flux_p=flux_p,
        flux_n=flux_n,
        third=third,
        x=x,
        fade=where(engaged, 1.0, 0.0),
        kalman=tune.kalman_gain / maximum(gain, tune.kalman_gain),
        shaping=where(both(engaged, negate(solved)), 1.0, 0.0),
        i_peak=phase_peak(i_p, i_n, x, third, motor.connection),
        torque_min=where(as_tabled, paper.torque_min, minimum(low, high)),
        torque_max=where(as_tabled, paper.torque_max, high),
        feasible=where(solved, feasible, paper.feasible),
        derated=where(solved, both(feasible, short), paper.derated),
        peak_limited=both(solved, both(short, optima.on_peak_limit)),
        on_voltage_limit=where(solved, optima.on_voltage_limit, paper.on_voltage_limit),
        over_peak_limit=both(solved, optima.over_peak_limit),
        balanced=negate(solved),
    )
