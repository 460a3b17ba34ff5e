"""The current at which there is no time left to fade mitigation out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import Real, maximum, where
from isc_opt.blocks.records import Record, signal
from isc_opt.control.calibration import UNLIMITED, Calibration
from isc_opt.control.estimation.residual import Residual
from isc_opt.control.foc.sampling import Measurement
from isc_opt.control.tuning import Tuning

if TYPE_CHECKING:
    from isc_opt.control.references.mitigation import Mitigation
    from isc_opt.control.references.supervisor import PeakCurrent, Supervisor


@dataclass
class Withdrawal(Record):
    """The level that every sample is held against."""

    i_runaway: Real = signal("A", "Phase current that ends mitigation at once", start=UNLIMITED)


def plan_withdrawal(
    supervisor: Supervisor,
    seen: PeakCurrent,
    mitigation: Mitigation,
    residual: Residual,
    measurement: Measurement,
    cal: Calibration,
    tune: Tuning,
) -> Withdrawal:
    """To end mitigation at once jolts an inductive winding, unless the current loop outruns it.

    i_runaway = peak_ceiling unmitigated, if there is no jolt
    i_runaway = peak_runaway unmitigated + (coupling - 1) |i_sc| G_f / (1 + G_f), otherwise
    """
    turn, impedance = measurement.omega_e * cal.t_s, residual.impedance
    outrun = (turn * impedance.im) ** 2 < (tune.jolt_lag * cal.current_rate) ** 2 * impedance.abs2()
    step = measurement.i_sc.abs() * mitigation.g_f / (1 + mitigation.g_f)
    jolt = tune.peak_runaway * seen.unmitigated + maximum(seen.coupling - 1, 0.0) * step
    i_runaway = where(outrun, tune.peak_ceiling * seen.unmitigated, jolt)
    return Withdrawal(where(supervisor.guarding, i_runaway, UNLIMITED))
