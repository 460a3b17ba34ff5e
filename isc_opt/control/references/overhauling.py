"""A load that drives the motor. In speed mode, mitigation must leave the torque that holds it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from isc_opt._maths import Real, absolute, where
from isc_opt.blocks.records import Record, flag, initial, signal
from isc_opt.control.build import Build
from isc_opt.control.calibration import UNLIMITED, Calibration
from isc_opt.control.foc.sampling import Command
from isc_opt.control.tuning import Tuning

if TYPE_CHECKING:
    from isc_opt.control.foc.speed_loop import SpeedLoop
    from isc_opt.control.references.circles import Reference


@dataclass
class Overhauling(Record):
    """The braking torque that the load needs, against what the references allow."""

    torque: Real = signal("Nm", "That no cut may go below; negative if the load does not drive")
    room: Real = signal("A", "Braking current to spare, for the fade", start=UNLIMITED)
    lacking: Real = flag("1 if the references cannot hold the load")


def weigh_load(
    speed: SpeedLoop,
    target: Reference,
    command: Command,
    cal: Calibration,
    tune: Tuning,
    build: Build,
) -> Overhauling:
    """A slow current loop takes long to withdraw, so the fade must stop before the speed rises.

    spare = (braking torque within the limits - driving load) / torque_rated + allowance
    room = load_gain (spare + load_error) I_max

    The allowance is load_error, until the speed has passed its request. The fade stops where the
    torque is plainly lacking, so that the supervisor's patience runs out.
    """
    forward = speed.omega_e > 0
    load = where(command.speed_mode, where(forward, -speed.load, speed.load), -UNLIMITED)
    most = where(forward, -target.torque_min, target.torque_max)
    fastest = (1 + tune.speed_error) * absolute(command.omega_e)
    # The limits of heat give way to the load by themselves, and two such loops would swing.
    tolerated = UNLIMITED if build.limits_heat else tune.load_error
    allowance = where(absolute(speed.omega_e) > fastest, 0.0, tolerated)
    spare = (most - load) / cal.torque_rated + allowance
    return Overhauling(
        torque=tune.load_margin * load,
        room=tune.load_gain * (spare + tune.load_error) * cal.i_max,
        lacking=spare < 0,
    )


def ignore_load() -> Overhauling:
    """Beside somebody else's speed loop.

    room = unlimited
    """
    return initial(Overhauling)
