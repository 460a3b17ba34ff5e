"""The diagnosis's step of i_d, laid over the reference."""

from dataclasses import replace

from isc_opt._maths import Vec, where
from isc_opt.blocks.schedule import Schedule
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.diagnosis.probing import Probe
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.foc.overrun import starting_current
from isc_opt.control.foc.sampling import Measurement
from isc_opt.control.foc.speed_loop import SpeedLoop
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.flux_map import ReferenceTangent
from isc_opt.control.references.pacing import Pacing


def add_probe(
    last: Reference,
    probe: Probe,
    pacing: Pacing,
    schedule: Schedule,
    speed: SpeedLoop,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
    tangent: ReferenceTangent | None = None,
) -> Reference:
    """Keep the torque, and the current limit. A mitigated short would multiply the step.

    i_d_h += probe_share probe
    """
    i_d, i_q = last.i_h.re + probe.i_d * pacing.probe_share, last.i_h.im
    if build.motor.salient:
        magnetics = magnetics_near(tangent, cal, build)
        i_q = magnetics.i_q_for(magnetics.torque(last.i_h), i_d)
    i_h = where(probe.i_d < 0, Vec(i_d, i_q).limited(cal.i_max), last.i_h)
    return replace(
        last, i_h=where(schedule.ready, i_h, starting_current(speed.torque, measurement, cal))
    )
