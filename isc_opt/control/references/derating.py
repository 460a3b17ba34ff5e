"""The supervisor's first resort: less torque, for a lower peak of the phase currents."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from isc_opt._maths import (
    Real,
    absolute,
    both,
    clip,
    either,
    maximum,
    minimum,
    negate,
    saturate,
    where,
)
from isc_opt.blocks.records import Record, flag, initial, signal
from isc_opt.control.calibration import UNLIMITED, Calibration
from isc_opt.control.foc.sampling import Command
from isc_opt.control.references.overhauling import Overhauling, speed_tolerance
from isc_opt.control.references.pacing import Pacing
from isc_opt.control.references.supervisor import PeakCurrent, Supervisor
from isc_opt.control.tuning import Tuning

if TYPE_CHECKING:
    from isc_opt.control.foc.speed_loop import SpeedLoop
    from isc_opt.control.references.circles import Reference
    from isc_opt.control.references.speed_limit import SpeedLimit

_DOMINANT = 2.0  # the bound on the short's current is up to 1.4 times its amplitude


@dataclass
class Derating(Record):
    """The bound on the torque request."""

    torque: Real = signal("Nm", "On its magnitude", start=UNLIMITED)
    active: Real = flag("1 if it cuts a torque that the other limits would allow")
    exhausted: Real = flag("1 if a lower bound would not move the reference")
    too_fast: Real = flag("1 if mitigation is withdrawn, at a speed where nothing is feasible")
    infeasible: Real = flag("1 then, and while mitigation waits for a load that drives")
    braked: Real = flag("1 from braking to the speed limit, until the request is regained")


def _astray(speed: SpeedLoop, command: Command, cal: Calibration, tune: Tuning) -> Real:
    """Whether the speed is held off its request, or has yet to return to it."""
    off = absolute(speed.omega_e - command.omega_e) > speed_tolerance(command, cal, tune)
    return either(speed.limited, both(command.speed_mode, off))


def _changes_speed(
    last: Derating, supervisor: Supervisor, speed: SpeedLoop, command: Command, astray: Real
) -> Real:
    """Braking to the speed limit is mitigation too, even once the rest of it is withdrawn.

    So is the way back to the request, also after the short has proved to be another fault.
    """
    limited = either(speed.limited, both(command.speed_mode, supervisor.withdrawn))
    return either(both(supervisor.believed, limited), both(astray, last.braked))


def derate(
    last: Derating,
    supervisor: Supervisor,
    seen: PeakCurrent,
    pacing: Pacing,
    load: Overhauling,
    speed: SpeedLoop,
    target: Reference,
    limit: SpeedLimit,
    command: Command,
    cal: Calibration,
    tune: Tuning,
) -> Derating:
    """Integrate the room under the peak's aim. The bound leads the torque by no more than that.

    room = (aim unmitigated - peak) torque_rated / I_max
    bound += angle (fade_gain room / (2 - fade + coupling), or gain room if that is negative)

    It stays over a load that drives, which would otherwise run away.
    """
    aim = where(supervisor.fade < 1, tune.fading_aim, tune.peak_aim)
    highest = minimum(aim * seen.unmitigated, tune.highest_aim * cal.i_trip)
    room = (highest - seen.peak) * (cal.torque_rated / cal.i_max)
    lead = maximum(room, 0.0) / (2 - supervisor.fade + seen.coupling)
    # Once mitigation is on its way out, a hard short would multiply a quick cut.
    quick = tune.stalled_gain * where(supervisor.engaged, supervisor.fade < 1, pacing.gentle)
    gain = maximum(quick, tune.derating_gain)
    # A braking current opposes that of the short. Where it is the lesser, a cut raises the peak.
    braking = both(supervisor.guarding, target.i_h.im * speed.omega_e < 0)
    futile = both(braking, seen.x > _DOMINANT * absolute(target.i_h.im))
    # The fault's first spike may still count as the peak, and must not make a step of the cut.
    half = 0.5 * tune.most_cut * cal.torque_rated
    over = saturate(room + half, half) - half
    step = seen.angle * (tune.fade_gain * lead + where(futile, 0.0, gain) * over)
    wanted = absolute(clip(speed.torque, target.torque_min, target.torque_max))
    # A torque that full mitigation has borne stays allowed.
    borne = where(both(supervisor.fade >= 1, room > 0), last.torque, 0.0)
    torque = clip(last.torque + step, 0.0, maximum(wanted + lead, borne))
    astray = _astray(speed, command, cal, tune)
    slowing = _changes_speed(last, supervisor, speed, command, astray)
    # Any fault would multiply the step with which the braking starts.
    brakes = both(both(slowing, speed.limited), speed.torque * speed.omega_e < 0)
    torque = where(both(brakes, negate(last.braked)), 0.0, torque)
    torque = maximum(torque, load.torque)
    # The speed loop has fallen behind by then, and would step to full torque.
    released = last.torque + seen.angle * tune.release_slope * cal.torque_rated * pacing.gentle
    released = where(released < cal.torque_rated, released, UNLIMITED)
    torque = where(either(supervisor.guarding, slowing), torque, released)
    least = absolute(clip(0.0, target.torque_min, target.torque_max))
    lowest = torque <= maximum(least, load.torque)
    exhausted = either(either(lowest, futile), negate(target.feasible))
    held_off = both(supervisor.believed, supervisor.fade < 1)
    too_fast = both(held_off, absolute(speed.omega_e) > limit.omega_e)
    return Derating(
        torque=torque,
        active=maximum(torque, least) < wanted,
        exhausted=exhausted,
        too_fast=too_fast,
        infeasible=either(too_fast, load.stalling),
        braked=both(astray, either(last.braked, brakes)),
    )


def cannot_derate() -> Derating:
    """Beside somebody else's controller, withdrawal is the only resort.

    bound = none
    """
    return replace(initial(Derating), exhausted=1.0)
