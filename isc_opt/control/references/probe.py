"""The diagnosis's step of i_d, laid over the balanced reference."""

from dataclasses import replace

from isc_opt._maths import Vec, where
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.records.diagnosis import Diagnosis, Probe
from isc_opt.control.records.mitigation import Governed, Mitigation
from isc_opt.control.references.circles import Reference
from isc_opt.control.references.flux_map import ReferenceTangent


def add_probe(
    last: Reference,
    probe: Probe,
    diagnosis: Diagnosis,
    mitigation: Mitigation,
    governed: Governed,
    cal: Calibration,
    build: Build,
    tangent: ReferenceTangent | None = None,
) -> Reference:
    """Keep the torque, and the current limit. A short multiplies the step by |Y Z|.

    i_d_h += probe / (1 + |Y Z|^2), and nothing while mitigation shapes the current
    """
    share = where(mitigation.shapes_current, 1 - governed.fade, 1.0)
    i_d, i_q = last.i_h.re + probe.i_d * share / (1 + diagnosis.coupling**2), last.i_h.im
    if build.motor.salient:
        magnetics = magnetics_near(tangent, cal, build)
        i_q = magnetics.i_q_for(magnetics.torque(last.i_h), i_d)
    return replace(last, i_h=where(probe.i_d < 0, Vec(i_d, i_q).limited(cal.i_max), last.i_h))
