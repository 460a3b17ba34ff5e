"""The verdict on the residual: an alarm first, and then the kind of fault that fits it."""

from dataclasses import replace

from isc_opt._maths import both, either, floor, minimum, negate, where
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import HARD_COUPLING, UNLIMITED, Calibration
from isc_opt.control.diagnosis.alarm import Alarm
from isc_opt.control.diagnosis.blocking import Blocking
from isc_opt.control.diagnosis.channels import OLDEST
from isc_opt.control.diagnosis.sensors import SensorVerdict
from isc_opt.control.diagnosis.suspect import Suspect
from isc_opt.control.foc.dead_short import DeadShort
from isc_opt.control.interface import FaultKind
from isc_opt.control.records.diagnosis import Diagnosis, FastChannel, Verdict, verdict_code
from isc_opt.control.records.estimation import Interval
from isc_opt.control.tuning import Tuning


def judge_residual(
    last: Verdict,
    suspect: Suspect,
    alarm: Alarm,
    blocking: Blocking,
    diagnosis: Diagnosis,
    sensors: SensorVerdict,
    fast: FastChannel,
    interval: Interval,
    cal: Calibration,
    tune: Tuning,
    task: Task,
    build: Build,
) -> Verdict:
    """Adopt or confirm the suspect, once it has stood for long enough.

    duration += weight rate, until it reaches confirmation, classification, relocation or release
    """
    present, faulty, rate = last.code, last.kind > 0, interval.rate_of(task)
    news = either(suspect.code != present, both(suspect.testable, negate(last.confirmed)))
    weight = where(faulty, 1.0, where(alarm.raised, alarm.weight, tune.direct_weight))
    duration = where(both(news, suspect.code == last.suspect), last.duration + weight * rate, 0.0)
    relocation = tune.relocation
    if build.motor.n_s == 1:  # its current loop needs a hard short's gain, or it would swing
        relocation = where(diagnosis.coupling > HARD_COUPLING, UNLIMITED, relocation)
    lasting = where(suspect.code > 0, relocation, tune.release)
    needed = where(faulty, where(last.confirmed, lasting, tune.classification), cal.confirmation)
    proven = both(duration >= needed, negate(sensors.pending))
    adopted = where(proven, where(faulty, suspect.code, suspect.first_guess), present)
    lost = verdict_code(FaultKind.CURRENT_SENSOR, blocking.location)
    # A sensor that is left out takes its part of the residual with it.
    code = where(sensors.changed, 0.0, where(blocking.sensor_lost, lost, adopted))

    kind = floor(0.25 * code)
    changed, remains = code != present, both(faulty, code > 0)
    confirmed = both(remains, either(last.confirmed, both(proven, suspect.testable)))
    # The models would learn a second fault away. That a faint one is gone is often only noise.
    doubted = both(suspect.code != present, suspect.code > 0)
    undisturbed = where(code > 0, both(confirmed, negate(doubted)), negate(alarm.stirred))
    return Verdict(
        kind=kind,
        location=code - 4 * kind,
        suspect=suspect.code,
        duration=where(proven, 0.0, duration),
        age=where(remains, minimum(last.age + rate, OLDEST), 0.0),
        confirmed=either(confirmed, blocking.sensor_lost),
        changed=changed,
        steady=both(both(fast.age >= tune.fast_settling, negate(changed)), undisturbed),
    )


def adopt_dead_short(last: Verdict, dead_short: DeadShort) -> Verdict:
    """The bridge may stop before a signature has formed, and its safe state needs the verdict.

    verdict = a short in the winding whose lines carry the surge
    """
    named = both(dead_short.location > 0, negate(last.confirmed))
    adopted = both(named, verdict_code(FaultKind.SHORT, dead_short.location) != last.code)
    return replace(
        last,
        kind=where(adopted, float(FaultKind.SHORT), last.kind),
        location=where(adopted, dead_short.location, last.location),
        changed=either(adopted, last.changed),
        steady=both(last.steady, negate(adopted)),
    )
