"""A load that drives the motor. In speed mode, mitigation must leave the torque that holds it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from isc_opt._maths import Real, absolute, both, either, saturate, where
from isc_opt.blocks.records import Record, flag, initial, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import UNLIMITED, Calibration
from isc_opt.control.diagnosis.diagnosis import Diagnosis
from isc_opt.control.foc.sampling import Command
from isc_opt.control.tuning import Tuning

if TYPE_CHECKING:
    from isc_opt.control.foc.speed_loop import SpeedLoop
    from isc_opt.control.references.benefit import Benefit
    from isc_opt.control.references.circles import Reference
    from isc_opt.control.references.derating import Derating
    from isc_opt.control.references.supervisor import Supervisor


@dataclass
class Overhauling(Record):
    """The braking torque that the load needs, against what the references allow."""

    torque: Real = signal("Nm", "That no cut may go below; negative if the load does not drive")
    needed: Real = signal("Nm", "That the fade must leave", start=-UNLIMITED)
    room: Real = signal("A", "Braking current to spare, for the fade", start=UNLIMITED)
    losing: Real = flag("1 if torque is lacking, above the speed limit or with no loss saved")
    stalling: Real = flag("1 if the fade waits for the load, with the loss over its limit")


def speed_tolerance(command: Command, cal: Calibration, tune: Tuning) -> Real:
    """rad/s: an error that the speed loop makes by itself."""
    return tune.speed_error * absolute(command.omega_e) + 0.2 * cal.omega_min


def weigh_load(
    last: Overhauling,
    speed: SpeedLoop,
    command: Command,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> Overhauling:
    """The load's estimate errs, so a little less will do, until the speed passes its request.

    needed = load - load_error torque_rated, at the request
    needed = load_margin load, from the speed's tolerance above it
    """
    load = where(command.speed_mode, where(speed.omega_e > 0, -speed.load, speed.load), -UNLIMITED)
    over = absolute(speed.omega_e) - absolute(command.omega_e)
    left = 0.5 + saturate(0.5 - over / speed_tolerance(command, cal, tune), 0.5)
    # The limits of heat give way to the load by themselves, and two such loops would swing.
    tolerated = where(left > 0.01, UNLIMITED, 0.0) if build.limits_heat else tune.load_error
    holding = tune.load_margin * load
    needed = holding - left * (holding - load + tolerated * cal.torque_rated)
    return replace(last, torque=holding, needed=needed)


def hold_load(
    last: Overhauling,
    speed: SpeedLoop,
    target: Reference,
    supervisor: Supervisor,
    derating: Derating,
    benefit: Benefit,
    diagnosis: Diagnosis,
    cal: Calibration,
    tune: Tuning,
) -> Overhauling:
    """A slow current loop takes long to withdraw, so the fade must stop before the speed rises.

    Above the speed limit that is too late, since less torque is left as the speed rises.

    room = load_gain I_max (braking torque within the limits - needed) / torque_rated
    """
    most = where(speed.omega_e > 0, -target.torque_min, target.torque_max)
    useless = diagnosis.p_res > benefit.p_plain
    return replace(
        last,
        room=tune.load_gain * cal.i_max * (most - last.needed) / cal.torque_rated,
        losing=both(most < last.needed, either(derating.too_fast, useless)),
        stalling=both(both(supervisor.engaged, supervisor.fade < 1), most < last.torque),
    )


def ignore_load() -> Overhauling:
    """Beside somebody else's speed loop.

    room = unlimited
    """
    return initial(Overhauling)
