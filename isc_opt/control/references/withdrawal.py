"""The levels of the current at which mitigation gives way."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from isc_opt._maths import TINY, Real, both, either, low_pass, maximum, negate, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import UNLIMITED, Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.estimation.residual import Interval, Residual
from isc_opt.control.foc.sampling import Measurement
from isc_opt.control.records.diagnosis import is_open_circuit
from isc_opt.control.tuning import Tuning
from isc_opt.machine.fault import can_join_lines

if TYPE_CHECKING:
    from isc_opt.control.references.mitigation import Mitigation
    from isc_opt.control.references.supervisor import PeakCurrent, Supervisor


@dataclass
class Withdrawal(Record):
    """What the supervisor holds the current against."""

    i_runaway: Real = signal("A", "Phase current that ends mitigation at once", start=UNLIMITED)
    i_fading: Real = signal("A", "Peak up to which it fades in, and over which it fades back")
    i_unexplained: Real = signal("A", "The most that the models may miss")
    explained: Real = flag("1 if a known fault may be why a phase carries no current")
    coupling: Real = signal("", "Slow copy of |Y Z|, which a short that grows runs ahead of")


def plan_withdrawal(
    last: Withdrawal,
    supervisor: Supervisor,
    seen: PeakCurrent,
    mitigation: Mitigation,
    residual: Residual,
    measurement: Measurement,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> Withdrawal:
    """To end mitigation at once jolts an inductive winding, unless the current loop outruns it.

    i_runaway = peak_ceiling unmitigated, if there is no jolt
    i_runaway = peak_runaway unmitigated + (coupling - 1) |i_sc| G_f / (1 + G_f), otherwise
    i_fading = peak_fade unmitigated - what a growing short will add before a fade could tell
    """
    turn, impedance = measurement.omega_e * cal.t_s, residual.impedance
    outrun = (turn * impedance.im) ** 2 < (tune.jolt_lag * cal.current_rate) ** 2 * impedance.abs2()
    step = measurement.i_sc.abs() * mitigation.g_f / (1 + mitigation.g_f)
    jolt = tune.peak_runaway * seen.unmitigated + maximum(seen.coupling - 1, 0.0) * step
    i_runaway = where(outrun, tune.peak_ceiling * seen.unmitigated, jolt)
    if can_join_lines(build.motor):
        # With the diagnosis held, the loop would meet the gain of a short that has grown unseen.
        i_runaway = where(interval.observable, i_runaway, UNLIMITED)
    slow = where(supervisor.fade > 0, last.coupling, seen.coupling)
    growth = maximum(1 - tune.growth_ignored - slow / (seen.coupling + TINY), 0.0)
    return replace(
        last,
        i_runaway=where(supervisor.guarding, i_runaway, UNLIMITED),
        i_fading=tune.peak_fade * seen.unmitigated - tune.growth_ahead * growth * seen.x,
        coupling=low_pass(slow, seen.coupling, tune.growth_gain * seen.angle),
    )


def bound_unexplained(
    last: Withdrawal,
    supervisor: Supervisor,
    seen: PeakCurrent,
    diagnosis: Diagnosis,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> Withdrawal:
    """An error of the angle turns the back-EMF, and so drives a share of i_sc that no model has.

    i_unexplained = max(unexplained_floor I_max, unexplained_angle |i_sc|) + unexplained_share x
    """
    faint = seen.x <= tune.least_share * cal.i_max
    floor = where(faint, tune.unexplained_most, tune.unexplained_floor) * cal.i_max
    floor = maximum(floor, tune.unexplained_angle * measurement.i_sc.abs())
    i_unexplained = floor + tune.unexplained_share * seen.x
    opened = both(is_open_circuit(diagnosis.kind), diagnosis.confirmed)
    explained = either(supervisor.guarding, opened)
    if build.motor.connection == "delta":  # its windings lie on the axes of a lost sensor
        fits = both(negate(faint), seen.unexplained < i_unexplained)
        explained = either(explained, both(diagnosis.confirmed, fits))
    return replace(last, i_unexplained=i_unexplained, explained=explained)
