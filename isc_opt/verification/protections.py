"""The reactions that docs/safety.md promises, with the compiled C in closed loop."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from isc_opt._maths import SQRT3, Array
from isc_opt.control.calibration import calibrate
from isc_opt.control.interface import FLAG_MEANINGS, Bridge, Flag, has_flag
from isc_opt.export.host import HostBuild, Upset
from isc_opt.machine.discrete import short_circuit_current
from isc_opt.simulation.scenario import load_scenario
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check
from isc_opt.verification.scope import Run, Scope
from isc_opt.verification.severities import PEAK_MARGIN, peak_over_plain

Promises = Iterator[tuple[str, Any]]  # in words, and whether it is kept

# The manual's figures, and not the law's constants, so that a change of those shows.
_RIDE_THROUGH, _RECOVERY, _TRIP_AFTER = 10, 40, 5.0
_TORQUE_TOLERANCE = 0.03  # of the rated torque
_SAMPLES = ("i_a", "i_b", "i_c", "theta_e", "omega_e", "u_dc")


def _exactly(raised: Array, first: int, end: int) -> bool:
    return np.array_equal(np.flatnonzero(raised), np.arange(first, end))


class _Rig:
    """A dynamometer. Things happen at whole multiples of `hold` steps."""

    def __init__(self, cases: Cases, host: HostBuild, scope: Scope) -> None:
        self.cases, self.motor, self.host, self.scope = cases, cases.motor, host, scope
        self.hold = round(cases.hold / cases.motor.t_s)
        self.seconds = self.hold * cases.motor.t_s  # of those steps
        self.torque = 0.4 * cases.reach(cases.speeds[0], 1)

    def speed_at(self, share: float) -> float:
        """rad/s, at which the line-to-line back-EMF is that share of the DC link."""
        return share * self.motor.u_dc / (SQRT3 * self.motor.lambda_pm)

    @property
    def slow(self) -> float:
        """rad/s: enough to diagnose, and too little for open gates to rectify."""
        return min(self.cases.speeds[0], self.speed_at(0.7))

    def short(self, holds: float) -> dict[str, Any]:
        return {
            "t": holds * self.seconds,
            "sigma": self.cases.sigma,
            "r_sc": self.cases.r_sc[-1],
        }

    def run(self, holds: int, *upsets: Upset, **keys: Any) -> Run:
        keys = {"mode": "torque", "omega_e": self.slow, "torque": self.torque} | keys
        scenario = load_scenario(keys | {"duration": holds * self.seconds})
        return self.scope.run(self.motor, scenario, self.host.upset(*upsets))

    def makes(self, torque: float, found: Array) -> bool:
        return bool(np.all(np.abs(found - torque) < _TORQUE_TOLERANCE * self.motor.torque_rated))

    def recovers(self, result: Run) -> bool:
        return self.makes(self.torque, np.array(result.metrics.final.torque))


def _raised(result: Run, flag: Flag) -> Any:
    return has_flag(result.signal("flags"), flag)


def _glitches(rig: _Rig) -> Promises:
    names, gap = (*_SAMPLES, "torque_ref"), 2 * _RECOVERY
    upsets = [
        Upset(name, (math.nan, math.inf, 1e35)[k % 3], rig.hold + k * gap, 3)
        for k, name in enumerate(names)
    ]
    upsets.append(Upset("mode", 7, rig.hold + len(names) * gap, 3))
    result = rig.run(2, *upsets)
    bad = [upset.first + k for upset in upsets for k in range(upset.steps)]
    yield "each is flagged", np.flatnonzero(_raised(result, Flag.BAD_INPUT)).tolist() == bad
    yield "the drive runs on", not result.signal("bridge").any()
    yield "the torque holds", rig.makes(rig.torque, result.signal("torque")[rig.hold :])
    yield "no fault is named", not result.signal("fault_kind").any()


def _lost_request(rig: _Rig) -> Promises:
    first, end = rig.hold, 2 * rig.hold
    result = rig.run(4, Upset("torque_ref", math.nan, first, end - first))
    torque = result.signal("torque")
    yield "it is flagged", _exactly(_raised(result, Flag.BAD_INPUT), first, end)
    yield "the last one holds at first", rig.makes(rig.torque, torque[first + _RIDE_THROUGH - 1])
    yield "the torque then goes to zero", rig.makes(0.0, torque[end - 1])
    yield "the drive runs on", not result.signal("bridge").any() and rig.recovers(result)


def _lost_samples(rig: _Rig) -> Promises:
    first, end = rig.hold, 2 * rig.hold
    result = rig.run(4, Upset("theta_e", math.nan, first, end - first))
    stop, restart = first + _RIDE_THROUGH - 1, end + _RECOVERY - 1
    yield "the drive stops", _exactly(_raised(result, Flag.STOPPED), stop, restart)
    yield "all gates open", _exactly(result.signal("bridge") == Bridge.OFF.value, stop, restart)
    yield "the torque ends", rig.makes(0.0, result.signal("torque")[end - 1])
    yield "it restarts by itself", rig.recovers(result)


def _stop_at_speed(rig: _Rig) -> Promises:
    if (omega_e := rig.speed_at(0.93)) > rig.motor.omega_e_max:
        reason = "The back-EMF stays under the DC link up to the top speed."
        rig.scope.did_not_arise("protections", "A stop at which open gates would rectify", reason)
        return
    ramp = [[0, rig.slow], [rig.seconds, omega_e]]
    result = rig.run(3, Upset("i_b", math.nan, 2 * rig.hold, rig.hold), omega_e=ramp, torque=0)
    stopped = result.signal("bridge")[2 * rig.hold + _RIDE_THROUGH :]
    yield "the bridge shorts the motor", np.all(stopped == Bridge.SHORT.value)


def _stop_with_a_short(rig: _Rig) -> Promises:
    motor, lost = rig.motor, Upset("i_c", math.nan, 3 * rig.hold, rig.hold + 1)
    result = rig.run(4, lost, fault=[rig.short(1)])
    i_sc = short_circuit_current(rig.slow, motor.r_s, motor.l_eq, motor.lambda_pm).abs()
    safe = Bridge.SHORT if i_sc <= motor.i_max else Bridge.OFF
    yield f"the bridge is {safe.name}", result.signal("bridge")[-1] == safe
    yield "the short stays named", result.signal("fault_phase")[-1] == 1


def _undervoltage(rig: _Rig) -> Promises:
    shares = [1, 1, 0.18, 0.18, 0.23, 0.23, 0.27, 0.27, 1]
    steps = np.array([0, 2, 2, 3, 3, 4, 4, 5, 5]) * (rig.hold // 2)
    times = np.maximum(steps - 0.5, 0) * rig.motor.t_s
    u_dc = np.column_stack([times, np.multiply(shares, rig.motor.u_dc)]).tolist()
    result = rig.run(4, omega_e=min(rig.slow, rig.speed_at(0.1)), u_dc=u_dc)
    down = steps[1], steps[5]
    yield "it is flagged from 20 % to 25 %", _exactly(_raised(result, Flag.UNDERVOLTAGE), *down)
    yield "all gates open", _exactly(result.signal("bridge") == Bridge.OFF.value, *down)
    yield "it restarts by itself", rig.recovers(result)


def _overcurrent(rig: _Rig) -> Promises:
    """The sensors report it, since a sound drive never lets it flow."""
    cal, hold = calibrate(rig.motor), rig.hold
    delay = math.ceil(_TRIP_AFTER / cal.current_rate)

    def reading(level: float, first: int, steps: int) -> list[Upset]:
        shares = {"i_a": 1.0, "i_b": -0.5, "i_c": -0.5}
        return [Upset(n, k * level * rig.motor.i_max, first, steps) for n, k in shares.items()]

    upsets = [
        *reading(1.95, hold // 2, 1),
        *reading(2.05, hold, 1),
        *reading(2.05, 2 * hold, delay + 1),
    ]
    # A reset that is stuck from before the trip, and then a fresh one.
    upsets += [Upset("reset", 1, hold + 2, 2 * hold), Upset("reset", 1, 4 * hold)]
    result = rig.run(6, *upsets, omega_e=0)
    flagged, stopped = _raised(result, Flag.OVERCURRENT), _raised(result, Flag.STOPPED)
    trip = int(stopped.argmax())
    yield "a spike is flagged from twice I_max", _exactly(flagged[: 2 * hold], hold, hold + 1)
    yield "a lasting one trips in time", abs(trip + 1 - 2 * hold - delay) <= 1
    yield "only an edge of reset clears it", _exactly(stopped, trip, 4 * hold)
    yield "all gates open", _exactly(result.signal("bridge") == Bridge.OFF.value, trip, 4 * hold)
    yield "the torque then returns", rig.recovers(result)


def _ends_of_the_range(rig: _Rig) -> Promises:
    motor, hold = rig.motor, rig.seconds
    top = 1.02 * motor.omega_e_max
    speeds = [[0, rig.slow], [2 * hold, rig.slow], [3 * hold, 0]]
    result = rig.run(4, omega_e=speeds, fault=[rig.short(0.5)])
    at = 4 * rig.hold - 1
    yield "standstill is flagged", _raised(result, Flag.LOW_SPEED)[at]
    yield "the verdict holds there", result.signal("fault_phase")[at] == 1
    if rig.host.points.build.tables:
        result = rig.run(5, omega_e=[[0, rig.slow], [4 * hold, top]], torque=0)
        off = _raised(result, Flag.OFF_TABLE)
        yield "a speed past the tables is flagged", off[-1] and not off[: 3 * rig.hold].any()


def _speed_limit(rig: _Rig) -> Promises:
    """With the mildest short that has run, and whose limit lies within the speed range."""
    motor, cases = rig.motor, rig.cases
    fitting = (
        (short.sigma, limit)
        for short in rig.scope.shorts
        if short.ideal and short.r_sc == 0 and short.outcome in ("mitigated", "derated")
        if cases.speeds[0] < (limit := short.omega_e_limit) < motor.omega_e_max / 1.1
    )
    if not (found := min(fitting, default=None)):
        reason = "None of the shorts that ran has a speed limit within the speed range."
        rig.scope.did_not_arise("protections", "A speed request past omega_e_limit", reason)
        return
    (sigma, limit), hold = found, cases.speed_hold
    requests = [[0, 0.9 * limit], [2 * hold, 0.9 * limit], [2 * hold, 1.1 * limit]]
    keys = {"omega_e": requests, "fault": [{"t": hold, "sigma": sigma, "r_sc": 0.0}]}
    scenario = cases.steady(load_scenario(keys | {"duration": 4 * hold}))
    result = rig.scope.run(motor, scenario, rig.host.upset())
    final = result.metrics.final
    yield "it is flagged", _raised(result, Flag.SPEED_LIMITED)[-1]
    yield "the speed stays under the limit", final.omega_e <= final.omega_e_limit


def _second_fault(rig: _Rig) -> Promises:
    """A short is being mitigated when it gives way to a fault that its model does not fit."""
    second = {"t": 2 * rig.seconds, "kind": "open_switch", "phase": "b"}
    on, off = (rig.run(4, fault=[rig.short(1), second], mitigation=m) for m in (True, False))
    peak = peak_over_plain(rig.cases, on.metrics, off.metrics)
    yield f"the peak current is {peak:.0f} % of a plain FOC's or I_max", peak <= PEAK_MARGIN
    yield "mitigation ends", not _raised(on, Flag.MITIGATING)[-1]


def _bad_temperature(rig: _Rig) -> Promises:
    if not rig.motor.thermal:
        return
    first, end = rig.hold, 2 * rig.hold
    upset = Upset("t_winding_measured", 1000.0, first, end - first)
    result = rig.run(3, upset, thermal={"winding_sensor": True})
    flagged = _raised(result, Flag.BAD_TEMPERATURE)
    yield "it is flagged", flagged[end - 1] and not flagged[:first].any() and not flagged[-1]
    error = np.abs(result.signal("t_winding") - result.signal("t_winding_true"))
    yield "it is left out", error[end] < error[first - 1] + 1.0
    yield "the drive runs on", not result.signal("bridge").any() and rig.recovers(result)


_EVENTS: dict[str, Callable[[_Rig], Promises]] = {
    "glitches of the inputs": _glitches,
    "a lost request": _lost_request,
    "lost samples": _lost_samples,
    "a stop at speed": _stop_at_speed,
    "a stop with a short": _stop_with_a_short,
    "undervoltage": _undervoltage,
    "overcurrent": _overcurrent,
    "the ends of the speed range": _ends_of_the_range,
    "a speed request past the limit": _speed_limit,
    "an open switch after a short": _second_fault,
    "a temperature out of range": _bad_temperature,
}


def protection_check(cases: Cases, host: HostBuild, scope: Scope) -> Check:
    rig = _Rig(cases, host, scope)
    results = {event: list(promises(rig)) for event, promises in _EVENTS.items()}
    broken = [
        f"{event}: not so that {promise}"
        for event, promises in results.items()
        for promise, kept in promises
        if not kept
    ]
    tried = ", ".join(event for event, promises in results.items() if promises)
    return Check.of_broken("protections", "Safety reactions that fail", broken, tried)


def duty_check(scope: Scope) -> Check:
    """Over all runs so far. What none of them reached is noted."""
    unreached = "No closed loop on this motor reached it."
    for flag in FLAG_MEANINGS:
        if not scope.flags & flag:
            scope.did_not_arise("protections", f"ISC_FLAG_{flag.name}", unreached)
    for bridge in sorted(set(Bridge) - scope.bridges):
        scope.did_not_arise("protections", f"ISC_BRIDGE_{bridge.name}", unreached)
    title, detail = "Steps with a duty outside [0, 1]", f"Of {scope.steps:,} steps."
    return Check("duties", title, scope.bad_steps, "<=", 0, "", detail)
