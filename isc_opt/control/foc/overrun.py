"""What the fast side does by itself while the slow side has no results for it."""

from dataclasses import dataclass

from isc_opt._maths import Real, Vec, absolute, clip, minimum, saturate, where
from isc_opt.blocks.records import Record, flag, signal
from isc_opt.blocks.schedule import ROUND, Schedule
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.fast import Measurement

MOST_LATE_ROUNDS = 16.0  # a background task may well be held up for a few milliseconds


@dataclass
class Overrun(Record):
    """How far the slow step has fallen behind."""

    rounds: Real = signal("", "Rises by 1 in a late round, and falls by a quarter in any other")
    stops: Real = flag("1 from sixteen late rounds until they have been made good")


def watch_overrun(last: Overrun, schedule: Schedule, task: Task) -> Overrun:
    """The thermal model and the limits lose the time of each late round, so many are unsafe.

    rounds += 1 if late, else -1 / 4
    """
    half, share = MOST_LATE_ROUNDS / 2, task.period / ROUND
    step = where(schedule.late, share - half, -0.25 * share - half)
    rounds = half + saturate(last.rounds + step, half)
    return Overrun(rounds, rounds >= where(last.stops, 0.01, MOST_LATE_ROUNDS))


def starting_current(torque: Real, measurement: Measurement, cal: Calibration) -> Vec:
    """A, dq. The reference of the first round: as much of `torque`, Nm, as the voltage allows."""
    flux = cal.voltage_gain * measurement.u_dc / (absolute(measurement.omega_e) + 1e-3)
    spare = flux - cal.lambda_pm
    most = clip(spare / cal.l_q, 0.0, cal.i_max)
    return Vec(minimum(spare, 0.0) / cal.l_d, clip(torque / cal.k_t, -most, most))
